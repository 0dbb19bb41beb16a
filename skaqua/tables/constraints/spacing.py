"""`Spacing`: selected rows that lie apart."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_number, require
from skaqua.core.problem.conflicts import Conflicts
from skaqua.core.problem.feasible import Usage
from skaqua.core.problem.limits import LIMIT_TOLERANCE, Limits
from skaqua.core.warning import warn
from skaqua.tables.constraints.base import (
    ColumnBlock,
    Constraint,
    Context,
    Masks,
    RowFunction,
    Tally,
    check_column,
)
from skaqua.tables.io.table import as_keys

# Rounding in the coordinates excuses at most this share of the distance.
MAX_ROUNDING = 1e-4


@dataclass(frozen=True)
class _Sites:
    coordinates: Array
    """Where each row lies, of shape (n_rows, n_coordinates)."""
    owner: Array
    """The first row of each row's group, or with no groups the row itself."""


def _nearest_distances(sites: _Sites, separation: float = 0.0) -> tuple[Array, Array]:
    """Find how far each site is from the nearest other. Equal sites of one owner count as one.

    Parameters
    ----------
    sites : _Sites
    separation : float, default=0.0
        Sites of different owners count as at least this far apart.

    Returns
    -------
    owners : integer ndarray of shape (n_distinct,)
    distances : ndarray of shape (n_distinct,)
    """
    distinct = np.unique(np.column_stack([sites.coordinates, sites.owner]), axis=0)
    owners = distinct[:, -1].astype(np.intp)
    # The owner is one more coordinate, in steps of the separation.
    placed = np.column_stack([distinct[:, :-1], separation * owners])
    # Each site's nearest neighbour is itself, so the second is wanted.
    distances, _ = KDTree(placed).query(placed, k=2)
    return owners, distances[:, 1]


@dataclass(frozen=True, eq=False, kw_only=True)
class _SpacingBlock(ColumnBlock):
    """A block with conflicts and no linear constraints. It reports the least distance."""

    min_distance: float

    def coefficients(self, values: _Sites) -> RowFunction:
        return lambda rows, k: np.zeros((k, 0))

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        assert self.conflicts is not None
        selected = _Sites(self.conflicts.sites[usage.ids], self.conflicts.owner[usage.ids])
        _, distances = _nearest_distances(selected)
        limits = Limits.single(self.min_distance, np.inf)
        return limits, distances.min(keepdims=True), np.array([np.nan])


@dataclass(frozen=True)
class Spacing(Constraint):
    """Keep any two selected rows at least `min` apart, and as far from any rows in hand.

    Parameters
    ----------
    columns : column or list of columns
        The coordinates. Distance is Euclidean, in their own units.
    min : float
        The least distance. With `groups`, the rows of a group that are at exactly one place count
        as one site, and a group whose sites are nearer than this cannot be selected.
    """

    columns: Any
    min: float

    needs_memory = True

    def __post_init__(self) -> None:
        keys = self.reads()
        require(len(keys) > 0, "Spacing's columns", "a column or a list of columns", self.columns)
        for key in keys:
            check_column(key, "Spacing")
        is_distance = is_number(self.min) and 0 < self.min < np.inf
        require(is_distance, "Spacing's min", "a positive number, in days for dates", self.min)

    def _radius(self, coordinates: Array) -> float:
        """Return the distance up to which rows conflict. Rows that are `min` apart do not.

        Far from 0, as dates are, such rows may seem nearer by the last digit of each coordinate.
        """
        largest = np.max(np.abs(coordinates), axis=0, where=np.isfinite(coordinates), initial=0)
        rounding = min(2 * np.spacing(largest).sum(), MAX_ROUNDING * self.min)
        return self.min * (1 - LIMIT_TOLERANCE) - float(rounding)

    def reads(self) -> list[Hashable]:
        return as_keys(self.columns)

    def combine(self, columns: list[Array], owner: Array | None) -> _Sites:
        coordinates = np.column_stack(columns).astype(float)
        if owner is None:
            owner = np.arange(len(coordinates))
        return _Sites(coordinates, owner)

    def barred(self, values: _Sites) -> Array | None:
        """Bar the groups whose own sites are too near each other."""
        is_ungrouped = np.array_equal(values.owner, np.arange(len(values.owner)))
        if is_ungrouped:
            return None
        is_known = np.isfinite(values.coordinates).all(axis=1)
        known = _Sites(values.coordinates[is_known], values.owner[is_known])
        groups, distances = _nearest_distances(known, separation=2 * self.min)
        crowded = np.unique(groups[distances <= self._radius(values.coordinates)])
        if len(crowded) > 0:
            warn(
                f"{len(crowded):,} groups cannot be selected, since their own rows break {self!r}. "
                "To keep whole groups apart, give all the rows of a group the same coordinates."
            )
        return np.isin(values.owner, crowded)

    def barred_by(self, values: _Sites, in_hand: Array) -> Array:
        """Bar the rows that are too near one in hand."""
        sites = values.coordinates
        is_known = np.isfinite(sites).all(axis=1)
        radius = self._radius(sites)
        tree = KDTree(sites[is_known & in_hand])
        distances, _ = tree.query(sites[is_known], distance_upper_bound=self.min)
        is_near = np.zeros(len(sites), dtype=bool)
        is_near[is_known] = distances <= radius
        return is_near

    def tally(self, values: _Sites, masks: Masks) -> Tally:
        """Hand on the sites. The table is in memory, so there is no other tally to add."""
        sites = values.coordinates
        if masks.complete is not None:
            sites = np.where(masks.complete[:, None], sites, np.nan)
        return {"sites": sites, "owner": values.owner}

    def blocks(self, context: Context) -> list[ColumnBlock]:
        sites = context.tally["sites"]
        block = _SpacingBlock(
            name=repr(self),
            limits=Limits.join([]),
            quantity="distance",
            conflicts=Conflicts(sites, self._radius(sites), context.tally["owner"]),
            lines=[f"spacing {', '.join(map(str, self.reads()))}"],
            min_distance=self.min,
        )
        return [block]
