"""The ways in which text can be read as numbers. Dates count days, and times parts of a day.

A reading maps texts to numbers, with NaN for those that it does not fit. A column is read only if
exactly one reading fits all of it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.tables.io.faults import Fault

GAP_MARKERS = frozenset(
    [
        "n/a",
        "na",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "missing",
        "unknown",
        "?",
        "??",
        "-",
        "--",
        "---",
        "–",
        "—",
        ".",
        "inf",
        "-inf",
    ]
)
DAY = np.timedelta64(1, "D")

_FIRST_LOOK = 50  # texts on which a reading is tried before it is tried on them all
_CENTURY_PIVOT = 69  # as in POSIX, two-digit years run from 1969 to 2068
_WHOLE = "(?:0|[1-9][0-9]*)"  # a leading zero makes a code, such as "007", and no numeral
_CLOCK = r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?\s*([AaPp][Mm])?"
_ISO = r"[0-9]{4}-[0-9]{2}(?:-[0-9]{2}(?:[T ][0-9].*)?)?"
_UNIT = r"\s*(?:[$€£¥₹%]|USD|EUR|GBP|CHF)?\s*"
_DECORATED = (
    rf"[-+−(]?{_UNIT}[-+−]?(?:{_WHOLE}(?:[,.'’_\s][0-9]{{3}})*(?:[.,][0-9]+)?|[.,][0-9]+){_UNIT}\)?"
)
_DATE_LIKE = (
    r"(?:[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{4}|[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2})(?:[T "
    r"][0-9].*)?"
)


def days(dates: pd.Series) -> Array:
    """Count the days since 1970 in UTC."""
    if not isinstance(dates.dtype, np.dtype) or dates.dtype.kind != "M":
        dates = pd.to_datetime(dates, utc=True).dt.tz_localize(None)
    return (dates.to_numpy() - np.datetime64(0, "s")) / DAY


def _numerals(texts: pd.Series, thousands: str = "", point: str = ".") -> Array:
    whole = rf"(?:{_WHOLE}|[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+)" if thousands else _WHOLE
    pattern = rf"[-+−]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    plain = str.maketrans("−" + point, "-.", thousands)
    fits = texts.str.fullmatch(pattern)
    return np.array(
        [float(t.translate(plain)) if f else np.nan for t, f in zip(texts, fits, strict=True)]
    )


def _by_format(texts: pd.Series, pattern: str, form: str) -> Array:
    return days(
        pd.to_datetime(
            texts.where(texts.str.fullmatch(pattern)), format=form, errors="coerce", utc=True
        )
    )


def _named_months(texts: pd.Series) -> Array:
    month = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
    pattern = rf"(?i)(?:[0-9]{{1,2}}[- ]{month}[- ]|{month} [0-9]{{1,2}},? )[0-9]{{4}}"
    return _by_format(texts, pattern, "mixed")


def _clock(parts: pd.DataFrame) -> Array:
    hours, minutes, seconds = parts.iloc[:, :3].astype(float).to_numpy().T
    half = parts.iloc[:, 3].fillna("").astype(str).str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    return np.where(
        hours <= 24, ((np.nan_to_num(seconds) / 60 + minutes) / 60 + hours) / 24, np.nan
    )


def _ordered_dates(texts: pd.Series, order: tuple[str, str, str]) -> Array:
    # A short year is only believed in forms that version numbers and scores do not take.
    if order[0] == "year":
        date = (
            r"(?=[0-9]{4}|[0-9]{2}([-/.][0-9]{2}){2})([0-9]{2}|[0-9]{4})[-/.]([0-9]{1,2})"
            r"[-/.]([0-9]{1,2})"
        )
    else:
        date = (
            r"(?=[0-9]+/|[0-9]{2}([-.][0-9]{2}){2}|.*[0-9]{4})([0-9]{1,2})[-/.]([0-9]{1,2})"
            r"[-/.]([0-9]{2}|[0-9]{4})"
        )
    parts = texts.str.extract(rf"^{date}(?:[T ]{_CLOCK})?$").iloc[:, 1:]
    fields = parts.iloc[:, :3].astype(float).set_axis(order, axis=1)
    year = fields["year"]
    fields["year"] = year.mask(year < 100, year + np.where(year < _CENTURY_PIVOT, 2000, 1900))
    clock = np.where(parts.iloc[:, 3].isna(), 0.0, _clock(parts.iloc[:, 3:]))
    return days(pd.to_datetime(fields, errors="coerce")) + clock


def _shaped(texts: pd.Series, pattern: str) -> Array:
    return np.where(texts.str.fullmatch(pattern), 0.0, np.nan)


# The names are stored with fitted estimators.
READINGS: dict[str, Callable[[pd.Series], Array]] = {
    "numerals": _numerals,
    "thousands commas": partial(_numerals, thousands=","),
    "a decimal comma": partial(_numerals, thousands=".", point=","),
    "ISO dates": partial(_by_format, pattern=_ISO, form="ISO8601"),
    "times": lambda texts: _clock(texts.str.extract(f"^{_CLOCK}$")),
    "the day first": partial(_ordered_dates, order=("day", "month", "year")),
    "the month first": partial(_ordered_dates, order=("month", "day", "year")),
    "the year first": partial(_ordered_dates, order=("year", "month", "day")),
    "named months": _named_months,
}
_SHAPES = {
    "numbers": partial(_shaped, pattern=_DECORATED),
    "dates": partial(_shaped, pattern=_DATE_LIKE),
}
_STANDARD = ("numerals", "ISO dates")
_FIXES = {
    "numbers": "Strip the marks and use pandas.to_numeric, or astype('category') for labels.",
    "dates": "Use pandas.to_datetime with a format, or astype('category') for labels.",
}


def as_texts(levels: list[Any]) -> pd.Series:
    """Return labels as stripped text."""
    return pd.Series([str(level).strip() for level in levels], dtype=object)


@dataclass(frozen=True)
class TextProfile:
    """The readings and shapes that fit all of a column but its markers of a gap."""

    fits: frozenset[str] = frozenset([*READINGS, *_SHAPES])
    markers: frozenset[str] = frozenset()
    example: str = ""
    """A text that is no plain numeral, if there is one. It is empty if there is no text at all."""

    @staticmethod
    def of(levels: list[Any]) -> TextProfile:
        texts = as_texts(levels)
        is_marker = texts.str.casefold().isin(GAP_MARKERS)
        markers, texts = frozenset(texts[is_marker]), texts[~is_marker & (texts != "")]
        if not len(texts):
            return TextProfile(markers=markers)
        first, fits = texts[:_FIRST_LOOK], []
        if first.str.contains("[0-9]").all():
            fits = [
                name
                for name, read in (READINGS | _SHAPES).items()
                if not any(np.isnan(read(some)).any() for some in (first[:1], first, texts))
            ]
        odd = texts[np.isnan(_numerals(texts))] if "numbers" in fits else texts
        return TextProfile(frozenset(fits), markers, [*odd[:1], *texts[:1]][0])

    def __and__(self, other: TextProfile) -> TextProfile:
        examples = [each.example for each in sorted([self, other], key=lambda each: len(each.fits))]
        return TextProfile(
            self.fits & other.fits, self.markers | other.markers, examples[0] or examples[1]
        )

    @property
    def reading(self) -> str | None:
        """The one reading that fits, if there is one."""
        fitting = [name for name in READINGS if name in self.fits and self.example]
        return fitting[0] if len(fitting) == 1 or (fitting and fitting[0] in _STANDARD) else None

    def fault(self, key: Hashable) -> Fault | None:
        """Say why text that looks like numbers or dates cannot be read."""
        if self.reading or not self.example or not self.fits:
            return None
        what = "numbers" if "numbers" in self.fits else "dates"

        def read_as(name: str) -> str:
            value = READINGS[name](as_texts([self.example]))[0]
            date = np.datetime64(int(np.floor(value)), "D")
            return f"{value:.12g} with {name}" if what == "numbers" else f"{date} with {name}"

        readings = " or ".join(read_as(name) for name in READINGS if name in self.fits)
        detail = f"Column {shown(key)} holds {what} stored as text, such as {shown(self.example)}"
        return Fault(key, detail + (f", which is {readings}." if readings else "."), _FIXES[what])
