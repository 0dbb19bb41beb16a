"""Deciding from its profile what a column is: numbers, categories, an ID, or a mistake.

Every column that becomes a feature, or the input of one, is decided here.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from skaqua.core.messages import shown
from skaqua.core.warning import warn
from skaqua.tables.features.columns import ColumnCoding
from skaqua.tables.features.profiles import FEW_LEVELS, MAX_LEVELS, ColumnProfile
from skaqua.tables.io.faults import Fault, describe

# A column with more categories is an ID or free text, unless the user names it.
DEFAULT_LEVELS = 500

IMPUTE_ADVICE = "Fill them, or pass missing='impute' to choose as if they were typical"

ID_ADVICE = "Leave it out of features."


class Role(Enum):
    """Why a column is read, which says how much is believed of it."""

    DEFAULT = auto()
    """It is a feature since the user named none. An ID is left out."""
    NAMED = auto()
    """The user made it a feature. An ID is an error."""
    INPUT = auto()
    """The user's code is given it, and may parse it. An ID is allowed."""


@dataclass(frozen=True)
class Decision:
    """How to read a column, and what to tell the user about it."""

    coding: ColumnCoding
    fault: Fault | None = None
    """Why it cannot be used."""
    doubt: Fault | None = None
    """Why its reading may not be what was meant. It draws a warning."""
    is_left_out: bool = False


def decide_column(profile: ColumnProfile, position: int, role: Role, missing: str) -> Decision:
    """Decide how a column is read. The categories in its coding are left to be filled in."""
    reading = profile.reading
    is_numeric = profile.levels is None or reading is not None
    coding = ColumnCoding(
        key=profile.key, position=position, levels=None if is_numeric else [], reading=reading
    )
    is_serial = is_numeric and profile.serials is not None and profile.n_values > FEW_LEVELS
    if is_serial and role is Role.DEFAULT:
        return Decision(coding, is_left_out=True)
    if profile.levels is None:
        return Decision(coding)

    text = profile.text
    ambiguity = None if text is None else text.fault(profile.key)
    if ambiguity is not None:
        return Decision(coding, fault=ambiguity)
    if text is not None and text.reading and text.markers:
        return _decide_markers(profile, coding, missing)
    if is_numeric:
        return Decision(coding, doubt=None if text is None else text.doubt(profile.key))
    return _decide_categories(profile, coding, role, missing)


def _decide_markers(profile: ColumnProfile, coding: ColumnCoding, missing: str) -> Decision:
    """Decide numbers or dates that stand among markers such as "n/a"."""
    assert profile.text is not None
    detail = (
        f"Column {shown(profile.key)} holds {profile.text.reading} and also "
        f"{shown(sorted(profile.text.markers)[:3])}, which look like missing values."
    )
    if profile.reading is None:
        return Decision(coding, doubt=Fault(profile.key, detail, "They are read as categories."))
    if missing == "error":
        fix = "Pass missing='impute' or 'exclude' to read them so."
        return Decision(coding, fault=Fault(profile.key, detail, fix))
    points = profile.text.doubt(profile.key)
    if points is not None:
        detail = f"{points.detail} {detail}"
    return Decision(coding, doubt=Fault(profile.key, detail, "They are read as missing."))


def _decide_categories(
    profile: ColumnProfile, coding: ColumnCoding, role: Role, missing: str
) -> Decision:
    census = profile.census
    near_numbers = None if census is None else census.diagnose(profile.key)
    if _looks_like_id(profile, role):
        if role is Role.DEFAULT:
            return Decision(coding, doubt=near_numbers, is_left_out=True)
        return Decision(coding, fault=near_numbers or _id_fault(profile))
    if census is None or near_numbers is None:
        return Decision(coding)
    # A user who allows missing values expects a messy table to be used as it is.
    if census.is_surely_spoilt and missing == "error" and role is not Role.INPUT:
        return Decision(coding, fault=near_numbers)
    detail = f"{near_numbers.detail} It is read as categories."
    return Decision(coding, doubt=near_numbers._replace(detail=detail))


def _looks_like_id(profile: ColumnProfile, role: Role) -> bool:
    if role is Role.INPUT:
        return False
    limit = DEFAULT_LEVELS if role is Role.DEFAULT else MAX_LEVELS
    n_distinct = len(profile.distinct)
    return n_distinct > limit or n_distinct > max(FEW_LEVELS, profile.n_values / 2)


def _id_fault(profile: ColumnProfile) -> Fault:
    count = f"{len(profile.distinct):,}"
    if len(profile.distinct) > MAX_LEVELS:
        count += " or more"
    detail = (
        f"Column {shown(profile.key)} has {count} distinct values in {profile.n_values:,} rows, "
        "like an ID or free text."
    )
    return Fault(profile.key, detail, ID_ADVICE)


def faults_of(decisions: Iterable[Decision]) -> list[Fault]:
    """Return the reasons why columns cannot be used."""
    return [decision.fault for decision in decisions if decision.fault is not None]


def doubts_of(decisions: Iterable[Decision]) -> list[Fault]:
    """Return the reasons to doubt how columns are read."""
    return [decision.doubt for decision in decisions if decision.doubt is not None]


def warn_of_doubts(decisions: Iterable[Decision]) -> None:
    """Give one warning for all the doubtful columns, if there are any."""
    message = describe(doubts_of(decisions))
    if message:
        warn(message)
