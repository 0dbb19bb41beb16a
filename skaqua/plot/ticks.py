"""Ticks at round numbers and dates, with labels that are short and complete."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# Matplotlib draws only the years 1 to 9999, and a table may use either end to mean "never". A day
# is spared for time zones.
_CALENDAR = np.array(["0001-01-03", "9999-12-30"], dtype="datetime64[D]")

# Matplotlib's default margin, as a share of the range.
_MARGIN = 0.05

# Numbers in this range of sizes are shorter written out than with an exponent.
_PLAIN_RANGE = (1e-4, 1e6)

# Any further digit of a tick is the noise of the arithmetic that gave it.
_MOST_DIGITS = 14

# From the coarsest date to the finest: the field that is kept last, and the label.
_DATE_LABELS = {
    "year": "%Y",
    "month": "%b\n%Y",
    "day": "%d %b\n%Y",
    "hour": "%H:%M\n%d %b\n%Y",
    "minute": "%H:%M\n%d %b\n%Y",
    "second": "%H:%M:%S\n%d %b\n%Y",
}
_FIRST_VALUES = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}


@dataclass(frozen=True)
class Tick:
    value: float
    label: str


def use_number_ticks(axis: Axis, n_ticks: int) -> None:
    """Give a linear axis at most about so many ticks, so that long labels do not run together."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(n_ticks - 1, steps=[1, 2, 2.5, 5, 10]))


def use_date_ticks(axis: Axis, time_zone: datetime.tzinfo | None) -> None:
    """Make a linear axis show dates. Ticks that are seconds apart have their date in the corner."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    # Dates with no time zone were read as UTC, whatever Matplotlib's own setting is.
    time_zone = time_zone or datetime.UTC
    locator = AutoDateLocator(time_zone, minticks=3, maxticks=7)
    dates = [_DATE_LABELS[field] for field in ("year", "month", "day", "hour", "minute")]
    formatter = ConciseDateFormatter(
        locator,
        time_zone,
        formats=[*dates, "%S.%f"],
        zero_formats=[*dates, "%H:%M"],
        offset_formats=["", "", "", "", "", "%d %b %Y %H:%M"],
    )
    axis.axis_date(time_zone)
    axis.set_major_locator(locator)
    axis.set_major_formatter(formatter)


def clip_to_calendar(days: float) -> float:
    """Return the nearest date that Matplotlib can name."""
    from matplotlib.dates import date2num

    first, last = date2num(_CALENDAR)
    return min(max(days, first), last)


def date_limits(first: float, last: float) -> tuple[float, float]:
    """Return limits for an axis of dates, with margins as far as the calendar allows."""
    margin = _MARGIN * (last - first) if last > first else 2.0
    return clip_to_calendar(first - margin), clip_to_calendar(last + margin)


def roundest_date(low: float, high: float, time_zone: datetime.tzinfo | None) -> Tick:
    """Return a tick between two dates: at the start of a year, or else of a month, and so on."""
    from matplotlib.dates import date2num, num2date

    low = clip_to_calendar(low)
    time_zone = time_zone or datetime.UTC
    earliest = num2date(low, time_zone)
    latest = num2date(clip_to_calendar(high), time_zone)
    if latest.year > earliest.year + 1:
        year = int(roundest_number(earliest.year + 1, latest.year).value)
        latest = latest.replace(year=year, month=1, day=1)
    finer_fields = dict(_FIRST_VALUES)
    for field, label in _DATE_LABELS.items():
        finer_fields.pop(field, None)
        start = latest.replace(**finer_fields)
        if date2num(start) >= low:
            return Tick(date2num(start), start.strftime(label))
    return Tick(date2num(latest), latest.strftime("%H:%M:%S.%f"))


def roundest_number(low: float, high: float) -> Tick:
    """Return a tick at the number with the fewest digits between two others."""
    if low <= 0 <= high:
        return Tick(0.0, "0")
    exponent = math.floor(math.log10(max(abs(low), abs(high))))
    middle = (low + high) / 2
    for n_decimals in range(_MOST_DIGITS):
        unit = 10.0 ** (exponent - n_decimals)
        for step in (unit, unit / 2):
            value = round(middle / step) * step
            if low <= value <= high:
                return Tick(value, _format_number(value))
    return Tick(middle, _format_number(middle))


def _format_number(value: float) -> str:
    least, greatest = _PLAIN_RANGE
    if least <= abs(value) < greatest:
        return f"{value:,.{_MOST_DIGITS}g}"
    mantissa, exponent = f"{value:.{_MOST_DIGITS - 1}e}".split("e")
    return f"{float(mantissa):.{_MOST_DIGITS}g}e{int(exponent)}"
