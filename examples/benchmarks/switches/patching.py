"""Ways to make a switch.

A target is named by its path, so that a module of switches also loads beside another version of
the package.
"""

from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest.mock import patch

CASES = []
MECHANISMS = []


def put(target, value):
    """Return a switch that replaces a constant or a function."""
    return lambda: patch(target, value)


def returning(target, value):
    return put(target, lambda *_, **__: value)


def around(target, wrapper):
    """Return a switch that calls `wrapper` with the original function and its arguments."""

    def switch():
        original = resolve_name(target)
        return patch(target, lambda *args, **kwargs: wrapper(original, *args, **kwargs))

    return switch


def during(target, switch):
    """Return a switch that holds only within the calls of one function."""

    def wrapper(original, *args, **kwargs):
        with switch():
            return original(*args, **kwargs)

    return around(target, wrapper)


def together(*switches):
    @contextmanager
    def switch():
        with ExitStack() as stack:
            for each in switches:
                stack.enter_context(each())
            yield

    return switch
