"""Reading a column as numbers that can be drawn, with their meaning and their unit."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.parsing import TextProfile
from skaqua.tables.io.table import Table

_ISO_READING = "ISO dates"
_OTHER_DATE_READINGS = ("the day first", "the month first", "the year first", "named months")
_CLOCK_READING = "times"

_UNITS_PER_DAY = {
    "days": 1,
    "hours": 24,
    "minutes": 24 * 60,
    "seconds": 24 * 60 * 60,
    "milliseconds": 24 * 60 * 60 * 10**3,
    "microseconds": 24 * 60 * 60 * 10**6,
}

# Durations are drawn in the largest unit in which a typical one is at least this: 90 minutes,
# but 3 hours.
_LEAST_TYPICAL_DURATION = 3


@dataclass(frozen=True)
class Quantity:
    """How a column is turned into positions on an axis. It is the same for every set of rows."""

    unit: str = ""
    factor: float = 1.0
    """Turns the table's numbers, in which dates and durations count days, into the unit."""
    is_date: bool = False
    time_zone: datetime.tzinfo | None = None
    reading: str | None = None
    """How text is read. It is settled on the whole table, as a few rows may leave it ambiguous."""

    def read(self, table: Table, position: int, parameter: str) -> Array:
        """Return a column's positions on the axis, with NaN for missing and infinite values."""
        values = table.numbers(position, parameter, self.reading).astype(float) * self.factor
        values[~np.isfinite(values)] = np.nan
        if self.is_date:
            from matplotlib.dates import date2num

            # The table counts days from 1970, and Matplotlib from an epoch that users can set.
            values += date2num(np.datetime64("1970-01-01"))
        return values


def _text_reading(table: Table, position: int) -> str | None:
    """Return how a column of text or categories can be read as numbers or dates, if it can."""
    if table.kind(position) not in ("text", "category"):
        return None
    return TextProfile.of(table.labels(position).levels).reading


def is_quantity(table: Table, position: int) -> bool:
    """Tell whether a column holds numbers, dates or durations, perhaps as text."""
    kind = table.kind(position)
    if kind == "text":
        return _text_reading(table, position) is not None
    return kind in ("number", "date", "duration")


def find_quantity(table: Table, position: int, parameter: str) -> Quantity:
    """Work out what a column's numbers mean."""
    kind = table.kind(position)
    if kind == "duration":
        return _duration(table.numbers(position, parameter))
    if kind == "date":
        return Quantity(is_date=True, time_zone=_time_zone(table, position))
    reading = _text_reading(table, position)
    if reading == _CLOCK_READING:
        return Quantity(unit="hour of the day", factor=_UNITS_PER_DAY["hours"], reading=reading)
    if reading == _ISO_READING:
        return Quantity(is_date=True, time_zone=_utc_offset(table, position), reading=reading)
    return Quantity(is_date=reading in _OTHER_DATE_READINGS, reading=reading)


def _time_zone(table: Table, position: int) -> datetime.tzinfo | None:
    """Return the time zone of a column's first date, if it has one."""
    dates = table.series(position).dropna()
    if dates.empty:
        return None
    return getattr(dates.iloc[0], "tzinfo", None)


def _utc_offset(table: Table, position: int) -> datetime.tzinfo | None:
    """Return the offset of the first date in a column of ISO texts, if it states one."""
    for text in table.labels(position).levels:
        date = pd.to_datetime(str(text).strip(), format="ISO8601", errors="coerce")
        if not pd.isna(date):
            return date.tzinfo
    return None


def _duration(days: Array) -> Quantity:
    lengths = np.abs(days[np.isfinite(days) & (days != 0)])
    if len(lengths) == 0:
        return Quantity(unit="days")
    typical_days = np.median(lengths)
    for unit, per_day in _UNITS_PER_DAY.items():
        if typical_days * per_day >= _LEAST_TYPICAL_DURATION:
            return Quantity(unit=unit, factor=per_day)
    return Quantity(unit="microseconds", factor=_UNITS_PER_DAY["microseconds"])
