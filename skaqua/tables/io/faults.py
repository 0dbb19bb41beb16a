"""What is wrong with a table, gathered so that one short error can name it all."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from skaqua.core.messages import MAX_NAMES, clipped, listed, shown

_MESSAGE_LENGTH = 990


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


def refuse(faults: Iterable[Fault]) -> None:
    """Raise one error for all the faults, if there are any."""
    kinds: dict[str, dict[Hashable, Fault]] = {}
    for fault in faults:
        kinds.setdefault(fault.fix, {}).setdefault(fault.key, fault)
    if not kinds:
        return
    share, spare, lines = _MESSAGE_LENGTH // len(kinds) - 1, MAX_NAMES - len(kinds), []
    for number, (fix, alike) in enumerate(kinds.items()):
        first, *others = alike.values()
        detail, most = first.detail, min(len(others), spare // (len(kinds) - number))
        room = share - len(fix) - len(detail) - len(" So too  and 1,000 more. ")
        if others and most and room > 0:
            briefs = (fault.brief or shown(fault.key) for fault in others)
            detail += f" So too {listed(briefs, length=max(room, 9), most=most)}."
        elif others:
            detail += f" So too {len(others):,} more."
        spare -= most
        lines.append(f"{clipped(detail, max(share - len(fix) - 1, 60))} {fix}")
    raise ValueError(clipped("\n".join(lines), _MESSAGE_LENGTH))
