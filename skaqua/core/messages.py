"""Keeping messages short, whatever the user's table holds."""

from collections.abc import Iterable

# A reader takes in about this many names. A message counts the rest.
MAX_NAMES = 10

# Characters for one name or value, which then fits on a line with some words.
_VALUE_LENGTH = 60

# Characters for a list, so that a message with two lists fits on a screen.
_LIST_LENGTH = 300

_ELLIPSIS = "..."


def clipped(text: str, length: int = _VALUE_LENGTH) -> str:
    """Return a text, with its middle cut out if it is longer than `length`."""
    if len(text) <= length:
        return text
    half = (length - len(_ELLIPSIS)) // 2
    return text[:half] + _ELLIPSIS + text[-half:]


def shown(value: object) -> str:
    """Return a short repr of a name or a value."""
    if isinstance(value, list | tuple) and len(value) > MAX_NAMES:
        return f"[{listed(map(shown, value))}]"
    if isinstance(value, list | tuple | dict):
        return clipped(repr(value), _LIST_LENGTH)
    return clipped(repr(value))


def listed(
    texts: Iterable[str], separator: str = ", ", length: int = _LIST_LENGTH, most: int = MAX_NAMES
) -> str:
    """Join up to `most` texts, as many as fit in `length` characters, and count the rest."""
    all_texts = list(texts)
    kept = all_texts[:most]
    while len(kept) > 1 and len(separator.join(kept)) > length:
        kept.pop()
    joined = clipped(separator.join(kept), length)
    n_left_out = len(all_texts) - len(kept)
    if n_left_out == 0:
        return joined
    return f"{joined} and {n_left_out:,} more"
