"""Ways to switch off a part of the solvers.

A target is named by its path below `skaqua.solvers`, and is looked up only when its switch is used.
So the switches also load beside another version of the package.
"""

import ast
import inspect
import textwrap
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest.mock import patch

from switches import Mechanism

CASES = []
MECHANISMS = []


def put(module, **values):
    """Return a switch that replaces constants or functions."""
    return lambda: patch.multiple(f"skaqua.solvers.{module}", **values)


def returning(target, value):
    """Return a switch that makes a function return a value at once."""
    return lambda: patch(f"skaqua.solvers.{target}", lambda *_, **__: value)


def edited(target, old, new):
    """Return a switch that rewrites a branch within a function.

    `old` must occur once in the function, as `ast.unparse` writes it.
    """

    @contextmanager
    def switch():
        function = resolve_name(f"skaqua.solvers.{target}")
        original = function.__code__
        source = ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
        if source.count(old) != 1:
            raise LookupError(f"{target} does not hold {old!r} exactly once.")
        module = compile(source.replace(old, new), "<edited>", "exec")
        function.__code__ = next(filter(inspect.iscode, module.co_consts))
        try:
            yield
        finally:
            function.__code__ = original

    return switch


def never(target, condition):
    return edited(target, condition, "False")


def always(target, condition):
    return edited(target, condition, "True")


def mechanism(name, runs_in, *switches):
    """Return a mechanism that is off while all of the switches are on."""

    @contextmanager
    def switched_off():
        with ExitStack() as stack:
            for switch in switches:
                stack.enter_context(switch())
            yield

    return Mechanism(name, runs_in, switched_off)
