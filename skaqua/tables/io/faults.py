"""What is wrong with a table, gathered so that one short error can name it all."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from skaqua.core.messages import MAX_NAMES, clipped, listed, shown

MESSAGE_LENGTH = 990
"""The most characters in an error, so that it fits on a screen."""

# Whatever else is cut, these leave room to name one column and its cell.
_SHORTEST_DETAIL = 60
_SHORTEST_LIST = 9
_LIST_FRAME = " So too  and 1,000 more. "


class Fault(NamedTuple):
    """One column's fault. Faults with the same fix are reported together."""

    key: Hashable
    detail: str
    fix: str
    brief: str = ""
    """How to list it after another of its kind, if not by its name alone."""


class ColumnError(ValueError):
    """A column cannot be read as it is needed."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(f"{fault.detail} {fault.fix}")
        self.fault = fault

    def __reduce__(self) -> tuple[type, tuple[Fault]]:
        return ColumnError, (self.fault,)


def missing_value_faults(counts: Mapping[Hashable, int], fix: str, n_complete: int) -> list[Fault]:
    """Return a fault for each column, given its number of missing values.

    `fix` is advice without a full stop. That of excluding rows is added if any would be left.
    """
    if n_complete:
        fix += f", or pass missing='exclude', which leaves {n_complete:,} rows"
    faults = []
    for key, count in counts.items():
        brief = f"{shown(key)} in {count:,} rows"
        detail = f"X has missing values (NaN, inf, a blank or a marker) in the column {brief}."
        faults.append(Fault(key, detail, f"{fix}.", brief))
    return faults


def refuse(faults: Iterable[Fault]) -> None:
    """Raise one error for all the faults, if there are any."""
    message = describe(faults)
    if message:
        raise ValueError(message)


def describe(faults: Iterable[Fault], length: int = MESSAGE_LENGTH) -> str:
    """Return a line for each fix, with the columns that need it."""
    by_fix: dict[str, dict[Hashable, Fault]] = {}
    for fault in faults:
        by_fix.setdefault(fault.fix, {}).setdefault(fault.key, fault)
    spare_names = MAX_NAMES - len(by_fix)
    lines: list[str] = []
    for alike in by_fix.values():
        n_lines_to_go = len(by_fix) - len(lines)
        n_others_named = min(len(alike) - 1, spare_names // n_lines_to_go)
        spare_names -= n_others_named
        lines.append(_line(list(alike.values()), n_others_named, length // len(by_fix) - 1))
    return clipped("\n".join(lines), length)


def _line(alike: list[Fault], n_others_named: int, length: int) -> str:
    """Give the first fault in full, then name or count the others, then give their fix."""
    first, *others = alike
    detail = first.detail
    room = length - len(first.fix) - len(detail) - len(_LIST_FRAME)
    if others and n_others_named and room > 0:
        briefs = (fault.brief or shown(fault.key) for fault in others)
        names = listed(briefs, length=max(room, _SHORTEST_LIST), most=n_others_named)
        detail += f" So too {names}."
    elif others:
        detail += f" So too {len(others):,} more."
    detail = clipped(detail, max(length - len(first.fix) - 1, _SHORTEST_DETAIL))
    return f"{detail} {first.fix}"
