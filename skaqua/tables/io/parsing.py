"""The ways in which text can be read as numbers. Dates count days, and times parts of a day.

A reading maps texts to numbers, with NaN for those that it does not fit. A column is read only if
exactly one reading fits all of it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.faults import Fault

MISSING_MARKERS = frozenset(
    {"n/a", "na", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "missing", "unknown"}
    | {"?", "??", "-", "--", "---", "–", "—", ".", "inf", "-inf"}
)
DAY = np.timedelta64(1, "D")

# A reading is tried on so many texts before it is tried on them all.
_FIRST_LOOK = 50
# As in POSIX, two-digit years run from 1969 to 2068.
_CENTURY_PIVOT = 69

# A leading zero makes a code, such as "007", and no numeral.
_WHOLE = "(?:0|[1-9][0-9]*)"
_CLOCK = r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?\s*([AaPp][Mm])?"
_ISO = r"[0-9]{4}-[0-9]{2}(?:-[0-9]{2}(?:[T ][0-9].*)?)?"
# pandas 2 reads no text before 1677 or after 2262.
_DISTANT_DAY = r"(?:1[0-6]|2[2-9]|[3-9][0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}"
_UNIT = r"\s*(?:[$€£¥₹%]|USD|EUR|GBP|CHF)?\s*"
NUMBER_LIKE = (
    rf"[-+−(]?{_UNIT}[-+−]?(?:{_WHOLE}(?:[,.'’_\s][0-9]{{3}})*(?:[.,][0-9]+)?|[.,][0-9]+){_UNIT}\)?"
)
DATE_LIKE = (
    r"(?:[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{4}|[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2})(?:[T "
    r"][0-9].*)?"
)
MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS, start=1)}
_DAY_FIELD = "(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH_FIELD = rf"(?P<month>{MONTH})\.?"
_YEAR_FIELD = "(?P<year>[0-9]{4}|[0-9]{2})"
# With no day, a year must be in full: "Jan-24" may be a month or a day.
_FULL_YEAR_FIELD = "(?P<year>[0-9]{4})"
_NAMED_MONTH_FORMS = (
    f"{_DAY_FIELD}[-/ ]?{_MONTH_FIELD},?[-/ ]?{_YEAR_FIELD}",
    f"{_MONTH_FIELD}[-/ ]{_DAY_FIELD},?[-/ ]{_YEAR_FIELD}",
    f"{_FULL_YEAR_FIELD}[-/ ]{_MONTH_FIELD}[-/ ]{_DAY_FIELD}",
    f"{_MONTH_FIELD},?[-/ ]?{_FULL_YEAR_FIELD}",
    f"{_FULL_YEAR_FIELD}[-/ ]{_MONTH_FIELD}",
)
NAMED_MONTHS = "named months"


def days(dates: pd.Series) -> Array:
    """Count the days since 1970 in UTC."""
    if isinstance(dates.dtype, np.dtype) and dates.dtype.kind == "M":
        instants = dates.to_numpy()
    else:
        instants = _instants_in_utc(dates)
    return (instants - np.datetime64(0, "s")) / DAY


def _instants_in_utc(dates: pd.Series) -> Array:
    try:
        return pd.to_datetime(dates, utc=True).dt.tz_localize(None).to_numpy()
    except pd.errors.OutOfBoundsDatetime:
        # Nanoseconds end in 2262, but 9999-12-31 is a usual way to write "never".
        instants = [pd.Timestamp(date).to_datetime64() for date in dates]
        return np.array(instants, dtype="datetime64[us]")


def _numerals(texts: pd.Series, thousands: str = "", point: str = ".") -> Array:
    whole = _WHOLE
    if thousands:
        whole = rf"(?:{_WHOLE}|[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+)"
    pattern = rf"[-+−]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    to_python = str.maketrans("−" + point, "-.", thousands)
    fits = texts.str.fullmatch(pattern).to_numpy(dtype=bool)
    values = np.full(len(texts), np.nan)
    values[fits] = [float(text.translate(to_python)) for text in texts[fits]]
    return values


def _by_format(texts: pd.Series, pattern: str, form: str) -> Array:
    fitting = texts.where(texts.str.fullmatch(pattern))
    return days(pd.to_datetime(fitting, format=form, errors="coerce", utc=True))


def _iso_dates(texts: pd.Series) -> Array:
    values = _by_format(texts, _ISO, "ISO8601").copy()
    is_distant = texts.str.fullmatch(_DISTANT_DAY).to_numpy(dtype=bool)
    for position in np.flatnonzero(np.isnan(values) & is_distant):
        with suppress(ValueError):
            values[position] = np.datetime64(texts.iloc[position], "D").astype(float)
    return values


def _named_months(texts: pd.Series) -> Array:
    """Read dates such as "5-Jan-24" and "Jan 5, 2024". One with no day is its month's first."""
    values = np.full(len(texts), np.nan)
    for pattern in _NAMED_MONTH_FORMS:
        fields = texts.str.extract(f"(?i)^{pattern}$")
        fits = fields["month"].notna().to_numpy()
        if not fits.any():
            continue
        fields = fields[fits]
        date = pd.DataFrame(
            {
                "year": _with_century(fields["year"].astype(float)),
                "month": fields["month"].str[:3].str.lower().map(_MONTH_NUMBERS),
                "day": fields["day"].astype(float) if "day" in fields else 1,
            }
        )
        values[fits] = days(pd.to_datetime(date, errors="coerce"))
    return values


def _with_century(year: pd.Series) -> pd.Series:
    century = np.where(year < _CENTURY_PIVOT, 2000, 1900)
    return year.mask(year < 100, year + century)


def _part_of_day(fields: pd.DataFrame) -> Array:
    """Read the four groups that `_CLOCK` captures: hours, minutes, seconds, and AM or PM."""
    hours, minutes, seconds = fields.iloc[:, :3].astype(float).to_numpy().T
    half = fields.iloc[:, 3].fillna("").astype(str).str.lower().to_numpy()
    hours = np.select([half == "am", half == "pm"], [hours % 12, hours % 12 + 12], hours)
    part = ((np.nan_to_num(seconds) / 60 + minutes) / 60 + hours) / 24
    return np.where(hours <= 24, part, np.nan)


def _times(texts: pd.Series) -> Array:
    return _part_of_day(texts.str.extract(f"^{_CLOCK}$"))


def _ordered_dates(texts: pd.Series, order: tuple[str, str, str]) -> Array:
    # The lookahead believes a short year only in forms that versions and scores do not take.
    if order[0] == "year":
        lookahead = r"(?=[0-9]{4}|[0-9]{2}(?:[-/.][0-9]{2}){2})"
    else:
        lookahead = r"(?=[0-9]+/|[0-9]{2}(?:[-.][0-9]{2}){2}|.*[0-9]{4})"
    groups = ["([0-9]{2}|[0-9]{4})" if field == "year" else "([0-9]{1,2})" for field in order]
    captured = texts.str.extract(rf"^{lookahead}{'[-/.]'.join(groups)}(?:[T ]{_CLOCK})?$")

    date = captured.iloc[:, :3].astype(float).set_axis(order, axis=1)
    date["year"] = _with_century(date["year"])
    clock = captured.iloc[:, 3:]
    time = np.where(clock.iloc[:, 0].isna(), 0.0, _part_of_day(clock))
    return days(pd.to_datetime(date, errors="coerce")) + time


def _shaped(texts: pd.Series, pattern: str) -> Array:
    return np.where(texts.str.fullmatch(pattern), 0.0, np.nan)


# The names are stored with fitted estimators.
READINGS: dict[str, Callable[[pd.Series], Array]] = {
    "numerals": _numerals,
    "thousands commas": partial(_numerals, thousands=","),
    "a decimal comma": partial(_numerals, thousands=".", point=","),
    "ISO dates": _iso_dates,
    "times": _times,
    "the day first": partial(_ordered_dates, order=("day", "month", "year")),
    "the month first": partial(_ordered_dates, order=("month", "day", "year")),
    "the year first": partial(_ordered_dates, order=("year", "month", "day")),
    NAMED_MONTHS: _named_months,
}
# Text of these shapes is meant as numbers or dates, even if no reading fits it.
_SHAPES = {
    "numbers": partial(_shaped, pattern=NUMBER_LIKE),
    "dates": partial(_shaped, pattern=DATE_LIKE),
}
# These win over any other reading that fits too.
_STANDARD = ("numerals", "ISO dates")
_FIXES = {
    "numbers": "Strip the marks and use pandas.to_numeric, or astype('category') for categories.",
    "dates": "Use pandas.to_datetime with a format, or astype('category') for categories.",
}


def as_texts(levels: list[Any]) -> pd.Series:
    """Return values as stripped text."""
    return pd.Series([str(level).strip() for level in levels], dtype=object)


def _fits_all(read: Callable[[pd.Series], Array], texts: pd.Series) -> bool:
    growing_samples = (texts[:1], texts[:_FIRST_LOOK], texts)
    return not any(np.isnan(read(sample)).any() for sample in growing_samples)


def _first_misfit(texts: pd.Series) -> str:
    """Return a text that the reading which fits the most of them does not fit."""
    is_unread = min((np.isnan(read(texts)) for read in READINGS.values()), key=np.count_nonzero)
    return texts[is_unread].iloc[0]


@dataclass(frozen=True)
class TextProfile:
    """The readings and shapes that fit all of a column but its markers of a missing value."""

    fits: frozenset[str] = frozenset([*READINGS, *_SHAPES])
    markers: frozenset[str] = frozenset()
    example: str = ""
    """A text that is no plain numeral, if there is one. It is empty if there is no text at all."""
    pointed: str = ""
    """A numeral whose point may separate thousands, as in "1.200", if there is one."""

    @staticmethod
    def of(levels: list[Any]) -> TextProfile:
        """Try every reading on a column's distinct values."""
        texts = as_texts(levels)
        is_marker = texts.str.casefold().isin(MISSING_MARKERS)
        markers = frozenset(texts[is_marker])
        texts = texts[~is_marker & (texts != "")]
        if texts.empty:
            return TextProfile(markers=markers)
        fits = []
        if texts[:_FIRST_LOOK].str.contains("[0-9]").all():
            fits = [name for name, read in (READINGS | _SHAPES).items() if _fits_all(read, texts)]
        example = texts.iloc[0]
        pointed = ""
        if "numerals" in fits and "a decimal comma" in fits:
            pointed = next((text for text in texts if "." in text), "")
        if "numbers" in fits and "numerals" not in fits:
            example = texts[np.isnan(_numerals(texts))].iloc[0]
        elif fits == ["dates"]:
            example = _first_misfit(texts)
        return TextProfile(frozenset(fits), markers, example, pointed)

    def merge(self, other: TextProfile) -> TextProfile:
        """Combine two partitions. The one that fewer readings fit has the more telling example."""
        stricter, looser = sorted([self, other], key=lambda profile: len(profile.fits))
        example = stricter.example if stricter.example else looser.example
        pointed = self.pointed or other.pointed
        return TextProfile(self.fits & other.fits, self.markers | other.markers, example, pointed)

    @property
    def _fitting_readings(self) -> list[str]:
        return [name for name in READINGS if name in self.fits]

    @property
    def reading(self) -> str | None:
        """The one reading that fits, if there is one."""
        fitting = self._fitting_readings
        if not self.example or not fitting:
            return None
        if len(fitting) == 1 or fitting[0] in _STANDARD:
            return fitting[0]
        return None

    def fault(self, key: Hashable) -> Fault | None:
        """Say why text that looks like numbers or dates cannot be read."""
        if self.reading or not self.example or not self.fits:
            return None
        shape = "numbers" if "numbers" in self.fits else "dates"
        detail = f"Column {shown(key)} holds {shape} stored as text, such as {shown(self.example)}"
        meanings = [self._meaning(name, shape) for name in self._fitting_readings]
        if meanings:
            detail += f", which is {' or '.join(meanings)}"
        return Fault(key, f"{detail}.", _FIXES[shape])

    def doubt(self, key: Hashable) -> Fault | None:
        """Say so if every point in a column of numerals may as well separate thousands."""
        if not self.pointed or not {"numerals", "a decimal comma"} <= self.fits:
            return None
        detail = (
            f"Column {shown(key)} holds text such as {shown(self.pointed)}, whose point is read as "
            "a decimal point, but may separate thousands."
        )
        fix = "If it does, read the file with thousands='.'. If not, use pandas.to_numeric."
        return Fault(key, detail, fix)

    def _meaning(self, reading: str, shape: str) -> str:
        value = READINGS[reading](as_texts([self.example]))[0]
        if shape == "numbers":
            return f"{value:.12g} with {reading}"
        return f"{np.datetime64(int(np.floor(value)), 'D')} with {reading}"
