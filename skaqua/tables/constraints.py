"""Constraints that name columns, so that they survive cross-validation splits and pipelines."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.options import is_integer, is_number, require

_COUNT = "an integer, 0 or more, or a pair (low, high) with None for an open side"


def count_limits(count: Any) -> tuple[float, float]:
    """Turn one count, or a pair of them, into a lower and an upper limit."""
    pair = count if isinstance(count, tuple | list) else (count, count)
    valid = count is not None and len(pair) == 2
    valid = valid and all(end is None or (is_integer(end) and end >= 0) for end in pair)
    require(valid, "A count per_stratum", f"{_COUNT}, a dict of those, or 'proportional'", count)
    low, high = pair[0] or 0, np.inf if pair[1] is None else pair[1]
    require(low <= high, "A count per_stratum", "a pair with low <= high", count)
    return low, high


def as_keys(columns: Any) -> list[Hashable]:
    """Accept one column or a list of them."""
    several = isinstance(columns, list | tuple | range | np.ndarray | pd.Index)
    return list(columns) if several else [columns]


def _check_column(column: Any, owner: str) -> None:
    if column is None or not isinstance(column, Hashable):
        raise TypeError(
            f"{owner} takes the name or position of a column of X, not {type(column).__name__}. "
            "Put the values in X and name their column."
        )


@dataclass(frozen=True)
class Strata:
    """Limit the number of rows from each stratum.

    Parameters
    ----------
    by : column or list of columns
        Each combination of their values that occurs is a stratum.
    count : int, (low, high), dict or "proportional", default="proportional"
        An exact count, or a range with None for an open side. A dict gives either by label (a
        tuple, for several columns) and leaves other strata free. "proportional" gives each
        stratum the floor or the ceiling of its share.
    """

    by: Any
    count: Any = "proportional"

    def __post_init__(self) -> None:
        require(len(as_keys(self.by)), "strata", "a column or a list of columns", self.by)
        for key in as_keys(self.by):
            _check_column(key, "strata")
        if isinstance(self.count, pd.Series):
            object.__setattr__(self, "count", self.count.to_dict())
        if not self.is_proportional:
            for count in self.count.values() if isinstance(self.count, Mapping) else [self.count]:
                count_limits(count)

    @property
    def is_proportional(self) -> bool:
        return isinstance(self.count, str) and self.count == "proportional"


@dataclass(frozen=True)
class _Range:
    column: Hashable
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        name = f"{type(self).__name__}({self.column!r})"
        _check_column(self.column, type(self).__name__)
        if self.min is None and self.max is None:
            raise ValueError(f"{name} needs min, max or both.")
        for side, limit, wrong in (("min", self.min, np.inf), ("max", self.max, -np.inf)):
            valid = limit is None or (is_number(limit) and limit != wrong)
            require(valid, f"The {side} of {name}", "a finite number or None", limit)
        if self.limits[0] > self.limits[1]:
            raise ValueError(f"{name} has min={self.min}, which is above max={self.max}.")

    def __repr__(self) -> str:
        ends = [
            f", {end}={getattr(self, end)}"
            for end in ("min", "max")
            if getattr(self, end) is not None
        ]
        return f"{type(self).__name__}({self.column!r}{''.join(ends)})"

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -np.inf if self.min is None else float(self.min),
            np.inf if self.max is None else float(self.max),
        )


class Total(_Range):
    """Keep the total of a numeric column over the selection between `min` and `max`."""


class Mean(_Range):
    """Keep the mean of a numeric column over the selection between `min` and `max`."""


@dataclass(frozen=True)
class _Flag:
    column: Hashable

    def __post_init__(self) -> None:
        _check_column(self.column, type(self).__name__)


class Include(_Flag):
    """Select every row where a bool column is true. Those rows count towards all other limits."""


class Exclude(_Flag):
    """Select no row where a bool column is true."""
