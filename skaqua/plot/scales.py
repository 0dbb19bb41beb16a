"""Scales on which the bulk of a column can be seen, however far its tails reach."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.plot import ticks
from skaqua.plot.quantities import Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bulk of a column is the shortest interval that holds this share of its values. With more than
# a half, two clusters of equal size are both in it.
_BULK_SHARE = 2 / 3

# On less of the axis than this, the bulk looks like one line. The bulk of a million normal values
# takes 0.2 of it, and that of exponential ones 0.08.
_LEAST_LINEAR_SPREAD = 0.07

# A log scale is the more familiar cure, so it is used if it gives the bulk this much of the axis.
_LEAST_LOG_SPREAD = 0.15

# The labels of this many ticks fit under a small panel.
_N_TICKS = 6
_N_DATE_TICKS = 5

# Labels with more characters would run together, and are turned upright.
_LONGEST_LEVEL_LABEL = 7


@dataclass(frozen=True)
class _Compression:
    """A scale that is linear within `width` of `centre`, and logarithmic further out."""

    centre: float
    width: float

    def forward(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre) / self.width)

    def inverse(self, positions: Array) -> Array:
        return self.centre + self.width * np.sinh(positions)


def _find_bulk(ordered: Array) -> tuple[float, float]:
    """Return the ends of the bulk of sorted values, of which at least two differ."""
    n_steps = max(int(_BULK_SHARE * (len(ordered) - 1)), 1)
    widths = ordered[n_steps:] - ordered[:-n_steps]
    start = np.argmin(widths)
    if widths[start] == 0:
        # No scale can spread a value that most rows share, so each value is counted once.
        return _find_bulk(np.unique(ordered))
    return ordered[start], ordered[start + n_steps]


def _spread(ordered: Array) -> float:
    """Return the share of the range of sorted values that their bulk takes."""
    if len(ordered) == 0 or ordered[0] == ordered[-1]:
        return 1.0
    low, high = _find_bulk(ordered)
    return (high - low) / (ordered[-1] - ordered[0])


def set_up_axis(ax: Axes, name: Literal["x", "y"], quantity: Quantity, values: Array) -> str:
    """Give an axis the scale and the ticks that suit some values.

    Parameters
    ----------
    ax : Axes
    name : {"x", "y"}
    quantity : Quantity
    values : ndarray of shape (n,)
        All that will be drawn along it. NaN is ignored.

    Returns
    -------
    str
        What its label must say: the unit, the time zone and the scale. It may be empty.
    """
    ordered = np.sort(values[~np.isnan(values)])
    notes = []
    if quantity.unit:
        notes.append(quantity.unit)
    if quantity.time_zone is not None:
        notes.append(str(quantity.time_zone))

    if _spread(ordered) >= _LEAST_LINEAR_SPREAD:
        _set_linear(ax, name, quantity, ordered)
    elif _suits_log_scale(quantity, ordered):
        ax.set(**{f"{name}scale": "log"})
        notes.append("log scale")
    else:
        _set_compressed(ax, name, quantity, ordered)
        notes.append("tails compressed")
    return ", ".join(notes)


def _suits_log_scale(quantity: Quantity, ordered: Array) -> bool:
    if quantity.is_date or ordered[0] <= 0:
        return False
    return _spread(np.log(ordered)) >= _LEAST_LOG_SPREAD


def _set_linear(ax: Axes, name: str, quantity: Quantity, ordered: Array) -> None:
    axis = ax.xaxis if name == "x" else ax.yaxis
    if len(ordered) == 0:
        axis.set_ticks([])
    elif quantity.is_date:
        ticks.use_date_ticks(axis, quantity.time_zone)
        ax.set(**{f"{name}lim": ticks.date_limits(ordered[0], ordered[-1])})
    elif ordered[0] == ordered[-1]:
        axis.set_ticks(ordered[:1])
    else:
        ticks.use_number_ticks(axis, _N_TICKS)


def _set_compressed(ax: Axes, name: str, quantity: Quantity, ordered: Array) -> None:
    low, high = _find_bulk(ordered)
    compression = _Compression(centre=(low + high) / 2, width=(high - low) / 2)
    set_scale = ax.set_xscale if name == "x" else ax.set_yscale
    set_scale("function", functions=(compression.forward, compression.inverse))

    # The ticks are about evenly spaced on the page. Each moves to a round value close by.
    n_ticks = _N_DATE_TICKS if quantity.is_date else _N_TICKS
    start, stop = compression.forward(ordered[[0, -1]])
    positions, step = np.linspace(start, stop, n_ticks, retstep=True)
    lows = compression.inverse(positions - step / 4)
    highs = compression.inverse(positions + step / 4)
    found = []
    for low, high in zip(lows, highs, strict=True):
        if quantity.is_date:
            found.append(ticks.roundest_date(low, high, quantity.time_zone))
        else:
            found.append(ticks.roundest_number(low, high))
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_ticks([tick.value for tick in found], [tick.label for tick in found])
    longest = max(len(line) for tick in found for line in tick.label.splitlines())
    if name == "x" and longest > _LONGEST_LEVEL_LABEL:
        ax.tick_params(axis="x", labelrotation=90)
