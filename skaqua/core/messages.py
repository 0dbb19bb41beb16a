"""Keeping messages short, whatever the user's table holds."""

from collections.abc import Iterable
from typing import Any

MAX_NAMES = 10
"""The most names that a message lists."""

_VALUE_LENGTH, _LIST_LENGTH = 60, 300  # so that a message with two lists fits on a screen


def clipped(text: str, length: int = _VALUE_LENGTH) -> str:
    """Cut the middle out of a long text."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"


def shown(value: Any) -> str:
    """Return a short repr of a name or a value."""
    if isinstance(value, list | tuple) and len(value) > MAX_NAMES:
        return f"[{listed(map(shown, value))}]"
    return clipped(
        repr(value), _LIST_LENGTH if isinstance(value, list | tuple | dict) else _VALUE_LENGTH
    )


def listed(
    texts: Iterable[str], separator: str = ", ", length: int = _LIST_LENGTH, most: int = MAX_NAMES
) -> str:
    """Join as many texts as fit, and count the rest."""
    every = list(texts)
    kept = every[:most]
    while len(kept) > 1 and len(separator.join(kept)) > length:
        kept.pop()
    rest = len(every) - len(kept)
    return clipped(separator.join(kept), length) + (f" and {rest:,} more" if rest else "")
