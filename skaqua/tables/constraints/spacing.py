"""`Spacing`: selected rows that lie apart."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skaqua.core.arrays import Array
from skaqua.core.conflicts import Conflicts
from skaqua.core.feasible import Usage
from skaqua.core.limits import Limits
from skaqua.core.options import is_number, require
from skaqua.solvers.presolve.tuning import FEASIBILITY_TOLERANCE
from skaqua.tables.constraints import base
from skaqua.tables.io.table import as_keys


class _Sites(NamedTuple):
    coordinates: Array
    owner: Array


def _nearest(sites: Array, owner: Array, apart: float = 0.0) -> tuple[Array, Array]:
    """Return the owner of each site and its distance to the next. An owner's equal sites are one.

    Different owners' sites count as a further multiple of `apart` from each other.
    """
    distinct = np.unique(np.column_stack([sites, owner]), axis=0)
    placed = distinct * np.append(np.ones(sites.shape[1]), apart)
    return distinct[:, -1].astype(np.intp), KDTree(placed).query(placed, 2)[0][:, 1]


@dataclass(frozen=True, eq=False, kw_only=True)
class _SpacingBlock(base.ColumnBlock):
    least: float

    def coefficients(self, values: Any) -> base.RowFunction:
        return lambda rows, k: np.zeros((k, 0))

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        assert self.conflicts is not None
        _, distances = _nearest(self.conflicts.sites[usage.ids], self.conflicts.owner[usage.ids])
        return Limits.single(self.least, np.inf), distances.min(keepdims=True), np.array([np.nan])


@dataclass(frozen=True)
class Spacing(base.Constraint):
    """Keep any two selected rows at least `min` apart.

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
        require(self.reads(), "Spacing's columns", "a column or a list of columns", self.columns)
        for key in self.reads():
            base.check_column(key, "Spacing")
        valid = is_number(self.min) and 0 < self.min < np.inf
        require(valid, "Spacing's min", "a positive distance", self.min)

    @property
    def _radius(self) -> float:
        return self.min * (1 - FEASIBILITY_TOLERANCE)

    def reads(self) -> list[Hashable]:
        return as_keys(self.columns)

    def combine(self, columns: list[Array], owner: Array | None) -> _Sites:
        coordinates = np.column_stack(columns).astype(float)
        return _Sites(coordinates, np.arange(len(coordinates)) if owner is None else owner)

    def barred(self, values: _Sites) -> Array | None:
        sites, owner = values
        if np.array_equal(owner, np.arange(len(owner))):
            return None
        known = np.isfinite(sites).all(axis=1)
        groups, distances = _nearest(sites[known], owner[known], apart=2 * self.min)
        if len(crowded := np.unique(groups[distances <= self._radius])):
            warnings.warn(
                f"{len(crowded):,} groups cannot be selected, since their own rows break {self!r}. "
                "To keep whole groups apart, give all the rows of a group the same coordinates.",
                stacklevel=2,
            )
        return np.isin(owner, crowded)

    def tally(self, values: _Sites, masks: base.Masks) -> base.Tally:
        usable = True if masks.complete is None else masks.complete[:, None]
        return {"sites": np.where(usable, values.coordinates, np.nan), "owner": values.owner}

    def blocks(self, context: base.Context) -> list[base.ColumnBlock]:
        conflicts = Conflicts(context.tally["sites"], self._radius, context.tally["owner"])
        line, none = f"spacing {', '.join(map(str, self.reads()))}", Limits.join([])
        return [
            _SpacingBlock(repr(self), none, "distance", conflicts, lines=[line], least=self.min)
        ]
