"""An experiment's factors, and the space of all their settings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.errors import check_dense
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_number, require
from skaqua.designs.rules import Rule

# A rule is applied to every combination of levels up to this many, which takes a moment.
MAX_ENUMERATED_POINTS = 200_000

# Transforms such as poly() are fitted to so many even values of a continuous factor.
REFERENCE_VALUES = 21


@dataclass(frozen=True)
class Continuous:
    """A factor that can take any value from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        are_numbers = is_number(self.low) and is_number(self.high)
        valid = are_numbers and -np.inf < self.low < self.high < np.inf
        require(valid, "Continuous", "given finite numbers with low < high", (self.low, self.high))


class Axis(ABC):
    """One factor as a search sees it: a coordinate, and the setting that each value stands for."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest coordinate."""

    @property
    @abstractmethod
    def is_continuous(self) -> bool:
        """Whether every coordinate between those is a setting."""

    @abstractmethod
    def settings(self, coordinates: Array) -> Array | pd.Categorical:
        """Return the factor's settings at some coordinates."""

    @abstractmethod
    def from_unit(self, shares: Array) -> Array:
        """Map shares from 0 to 1 to coordinates, so that uniform ones stay uniform."""

    @abstractmethod
    def plain_coordinates(self) -> Array:
        """Return the coordinates that are worth trying if nothing is known of the model."""

    @abstractmethod
    def reference_coordinates(self) -> Array:
        """Return the coordinates from which a formula learns its categories and transforms."""


@dataclass(frozen=True)
class Interval(Axis):
    """A continuous factor. Its coordinate is its value."""

    low: float
    high: float

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def is_continuous(self) -> bool:
        return True

    def settings(self, coordinates: Array) -> Array:
        return coordinates

    def from_unit(self, shares: Array) -> Array:
        return np.minimum(self.low + shares * (self.high - self.low), self.high)

    def plain_coordinates(self) -> Array:
        return np.array([self.low, self.high])

    def reference_coordinates(self) -> Array:
        return np.linspace(self.low, self.high, REFERENCE_VALUES)


@dataclass(frozen=True)
class Levels(Axis):
    """A factor with a list of levels. Its coordinate is the number of a level, from 0."""

    levels: Array | pd.Categorical

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, len(self.levels) - 1

    @property
    def is_continuous(self) -> bool:
        return False

    def settings(self, coordinates: Array) -> Array | pd.Categorical:
        return self.levels[coordinates.astype(int)]

    def from_unit(self, shares: Array) -> Array:
        return np.minimum(np.floor(shares * len(self.levels)), len(self.levels) - 1)

    def plain_coordinates(self) -> Array:
        return np.arange(len(self.levels), dtype=float)

    def reference_coordinates(self) -> Array:
        return self.plain_coordinates()


def as_axis(name: Hashable, given: Any) -> Axis:
    """Check a factor. Levels become an array of numbers or bools, or else a Categorical."""
    if isinstance(given, Continuous):
        return Interval(float(given.low), float(given.high))
    is_list = is_list_of_levels(given, f"Factor {shown(name)}")
    require(is_list, f"Factor {shown(name)}", "a list of levels or a Continuous", given)
    levels = pd.Series(given if hasattr(given, "dtype") else list(given))
    valid = levels.is_unique and levels.notna().all() and not levels.isin([np.inf, -np.inf]).any()
    require(valid, f"The levels of {shown(name)}", "different and not missing", list(given))
    if levels.dtype.kind in "biuf":
        return Levels(levels.to_numpy())
    labels = pd.Index(levels.tolist(), dtype=object)
    return Levels(pd.Categorical.from_codes(range(len(levels)), labels))


def is_list_of_levels(given: Any, what: str) -> bool:
    """Tell whether something is a flat list that is not empty. Refuse one too long to hold."""
    if isinstance(given, str | Mapping | set) or not hasattr(given, "__len__"):
        return False
    if getattr(given, "ndim", 1) != 1:
        return False
    # A range takes no memory until it is listed.
    check_dense(len(given), 1, what)
    return len(given) > 0 and np.ndim(given) == 1


@dataclass(frozen=True)
class FactorSpace:
    """Every combination of the factors' settings, and the rule that says which may be run.

    A *point* is a row of numbers with a coordinate for each factor, and a last one for the block.
    A coordinate is a continuous factor's value, or else the number of a level or block, from 0.
    """

    factors: dict[Hashable, Axis]
    rule: Rule | None = None
    n_blocks: int = 1

    @cached_property
    def axes(self) -> list[Axis]:
        """The factors, and then the block."""
        return [*self.factors.values(), Levels(np.arange(self.n_blocks))]

    @cached_property
    def is_continuous(self) -> Array:
        """A mask of the coordinates."""
        return np.array([axis.is_continuous for axis in self.axes])

    @cached_property
    def is_ruled(self) -> Array:
        """A mask of the coordinates that the rule may read."""
        return self.mask_of(() if self.rule is None else self.rule.reads)

    @cached_property
    def low(self) -> Array:
        """The least value of each coordinate."""
        return np.array([axis.bounds[0] for axis in self.axes], dtype=float)

    @cached_property
    def high(self) -> Array:
        """The greatest value of each coordinate."""
        return np.array([axis.bounds[1] for axis in self.axes], dtype=float)

    def mask_of(self, names: Any) -> Array:
        """Return a mask of the coordinates of some factors."""
        return np.array([*(name in names for name in self.factors), False])

    def settings(self, points: Array) -> pd.DataFrame:
        """Return the factors' settings at some points, without the block."""
        factors = enumerate(self.factors.items())
        columns = {name: axis.settings(points[:, j]) for j, (name, axis) in factors}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(points)))

    def allows(self, points: Array) -> Array:
        """Apply the rule to points that lie along the last axis."""
        if self.rule is None:
            return np.ones(points.shape[:-1], dtype=bool)
        rows = points.reshape(-1, points.shape[-1])
        return self.rule.allows(self.settings(rows)).reshape(points.shape[:-1])

    def from_unit_cube(self, unit: Array) -> Array:
        """Map the unit cube to the space, so that uniform points stay uniform."""
        return np.column_stack([axis.from_unit(unit[:, j]) for j, axis in enumerate(self.axes)])


@dataclass(frozen=True)
class Grid:
    """A finite part of a space: all combinations of some values of each coordinate.

    A row of *codes* holds the position of each of a point's coordinates among those values.
    """

    space: FactorSpace
    values: list[Array]

    @staticmethod
    def over(space: FactorSpace, chosen: Mapping[int, Array]) -> Grid:
        """Take the chosen values of some coordinates, and the plain ones of the others."""
        values = [chosen.get(j, axis.plain_coordinates()) for j, axis in enumerate(space.axes)]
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
        factors: dict[Hashable, Axis] = {
            name: Levels(axis.settings(self.values[j]))
            for j, (name, axis) in enumerate(self.space.factors.items())
        }
        return replace(self.space, factors=factors)


def combinations_of_levels(n_levels: Array) -> Array:
    """List every row of level numbers, with the last factor changing fastest."""
    return np.arange(prod(n_levels.tolist()))[:, None] // strides_of(n_levels) % n_levels


def strides_of(n_levels: Array) -> Array:
    """Return how far one more level of each factor moves down that list."""
    return np.cumprod(n_levels[::-1])[::-1] // n_levels
