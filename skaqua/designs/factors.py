"""An experiment's factors, and the space of all their settings."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.core.options import is_number, require
from skaqua.designs.rules import Rule

Levels: TypeAlias = Array | pd.Categorical

# A rule is applied to every combination of levels up to this many, which takes a moment.
MAX_ENUMERATED_POINTS = 200_000


@dataclass(frozen=True)
class Continuous:
    """A factor that can take any value from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        are_numbers = is_number(self.low) and is_number(self.high)
        valid = are_numbers and -np.inf < self.low < self.high < np.inf
        require(valid, "Continuous", "given finite numbers with low < high", (self.low, self.high))


def as_factor(name: Hashable, given: Any) -> Continuous | Levels:
    """Check a factor. Levels become an array of numbers or bools, or else a Categorical."""
    if isinstance(given, Continuous):
        return given
    is_list = not isinstance(given, str | Mapping | set) and np.ndim(given) == 1 and len(given) > 0
    require(is_list, f"Factor {shown(name)}", "a list of levels or a Continuous", given)
    levels = pd.Series(given if hasattr(given, "dtype") else list(given))
    valid = levels.is_unique and levels.notna().all() and not levels.isin([np.inf, -np.inf]).any()
    require(valid, f"The levels of {shown(name)}", "different and not missing", list(given))
    if levels.dtype.kind in "biuf":
        return levels.to_numpy()
    return pd.Categorical.from_codes(range(len(levels)), pd.Index(levels.tolist(), dtype=object))


@dataclass(frozen=True)
class FactorSpace:
    """Every combination of the factors' settings, and the rule that says which may be run.

    A *point* is a row of numbers with a coordinate for each factor, and a last one for the block.
    A coordinate is a continuous factor's value, or else the number of a level or block, from 0.
    """

    factors: dict[Hashable, Continuous | Levels]
    rule: Rule | None = None
    n_blocks: int = 1

    @cached_property
    def is_continuous(self) -> Array:
        """A mask of the coordinates."""
        return np.array([*(isinstance(each, Continuous) for each in self.factors.values()), False])

    @cached_property
    def is_ruled(self) -> Array:
        """A mask of the coordinates that the rule may read."""
        return self.mask_of(() if self.rule is None else self.rule.reads)

    @cached_property
    def low(self) -> Array:
        """The least value of each coordinate."""
        lows = [each.low if isinstance(each, Continuous) else 0 for each in self.factors.values()]
        return np.array([*lows, 0], dtype=float)

    @cached_property
    def high(self) -> Array:
        """The greatest value of each coordinate."""
        highs = [
            each.high if isinstance(each, Continuous) else len(each) - 1
            for each in self.factors.values()
        ]
        return np.array([*highs, self.n_blocks - 1], dtype=float)

    def mask_of(self, names: Any) -> Array:
        """Return a mask of the coordinates of some factors."""
        return np.array([*(name in names for name in self.factors), False])

    def settings(self, points: Array) -> pd.DataFrame:
        """Return the factors' settings at some points, without the block."""
        columns = {}
        for j, (name, factor) in enumerate(self.factors.items()):
            if isinstance(factor, Continuous):
                columns[name] = points[:, j]
            else:
                columns[name] = factor[points[:, j].astype(int)]
        return pd.DataFrame(columns, index=pd.RangeIndex(len(points)))

    def allows(self, points: Array) -> Array:
        """Apply the rule to points that lie along the last axis."""
        if self.rule is None:
            return np.ones(points.shape[:-1], dtype=bool)
        rows = points.reshape(-1, points.shape[-1])
        return self.rule.allows(self.settings(rows)).reshape(points.shape[:-1])

    def from_unit_cube(self, unit: Array) -> Array:
        """Map the unit cube to the space, so that uniform points stay uniform."""
        values = self.low + unit * (self.high - self.low)
        level_numbers = np.floor(unit * (self.high + 1))
        return np.minimum(np.where(self.is_continuous, values, level_numbers), self.high)


@dataclass(frozen=True)
class Grid:
    """A finite part of a space: all combinations of some values of each coordinate.

    A row of *codes* holds the position of each of a point's coordinates among those values.
    """

    space: FactorSpace
    values: list[Array]

    @staticmethod
    def over(space: FactorSpace, continuous: Mapping[int, Array]) -> Grid:
        """Take all levels and blocks, and the given values of each continuous coordinate."""
        values = [
            continuous[j] if space.is_continuous[j] else np.arange(high + 1)
            for j, high in enumerate(space.high)
        ]
        return Grid(space, values)

    @cached_property
    def n_levels(self) -> Array:
        return np.array([len(each) for each in self.values])

    @property
    def n_points(self) -> int:
        return prod(self.n_levels.tolist())

    def points(self, codes: Array) -> Array:
        """Map codes to points, both of shape (n, n_factors + 1)."""
        return np.column_stack([each[codes[:, j]] for j, each in enumerate(self.values)])

    def all_codes(self) -> Array:
        """List the grid, with the last coordinate changing fastest."""
        return combinations_of_levels(self.n_levels)

    @cached_property
    def _ruled_levels(self) -> Array:
        """The number of levels of each coordinate, as far as the rule can tell them apart."""
        return np.where(self.space.is_ruled, self.n_levels, 1)

    @cached_property
    def has_rule_table(self) -> bool:
        """Whether `allows` looks the rule up, and need not call it."""
        return prod(self._ruled_levels.tolist()) <= MAX_ENUMERATED_POINTS

    @cached_property
    def _rule_table(self) -> tuple[Array, Array]:
        """Whether each combination of those levels is allowed, and the strides into that list."""
        allowed = self.space.allows(self.points(combinations_of_levels(self._ruled_levels)))
        return allowed, np.where(self.space.is_ruled, strides_of(self._ruled_levels), 0)

    def allows(self, codes: Array) -> Array:
        """Apply the rule to rows of codes."""
        if not self.has_rule_table:
            return self.space.allows(self.points(codes))
        allowed, strides = self._rule_table
        return allowed[codes @ strides]

    def as_space(self) -> FactorSpace:
        """Return the space whose points are this grid's codes."""
        factors = dict(self.space.factors)
        for j, name in enumerate(self.space.factors):
            if self.space.is_continuous[j]:
                factors[name] = self.values[j]
        return replace(self.space, factors=factors)


def combinations_of_levels(n_levels: Array) -> Array:
    """List every row of level numbers, with the last factor changing fastest."""
    return np.arange(prod(n_levels.tolist()))[:, None] // strides_of(n_levels) % n_levels


def strides_of(n_levels: Array) -> Array:
    """Return how far one more level of each factor moves down that list."""
    return np.cumprod(n_levels[::-1])[::-1] // n_levels
