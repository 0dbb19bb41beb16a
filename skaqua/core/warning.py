"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# scikit-learn and joblib stand between the user and us in `transform`, pipelines and searches.
_LIBRARIES = ("skaqua", "sklearn", "joblib", "contextlib")

_IS_SILENCED = ContextVar("is_silenced", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop our warnings in this thread alone, while it tries what the user did not ask for."""
    token = _IS_SILENCED.set(True)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)


def _is_in_library(frame: FrameType) -> bool:
    module = frame.f_globals.get("__name__", "")
    return module.partition(".")[0] in _LIBRARIES


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the nearest caller that is no library."""
    if _IS_SILENCED.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and _is_in_library(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
