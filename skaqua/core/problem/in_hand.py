"""Rows in hand, which inform a selection but are no part of it.

On a feasible set's rows they are barred, and have no coefficients. An information criterion sums
them up in one matrix. A loss has no such sum, so for it they become a fixed part of the design.
"""

from dataclasses import replace

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet, Usage
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, MappedRows, Rows, blocks


def no_rows() -> Array:
    """Return the ids of no rows."""
    return np.zeros(0, dtype=np.intp)


def information_root(rows: Rows, ids: Array) -> Array:
    """Return a triangular R, of at most m rows, such that RᵀR is the information of some rows."""

    def compress(roots: list[Array]) -> Array:
        stacked = np.vstack(roots)
        return np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) else stacked

    def scan(chunk: Chunk) -> Array:
        return compress([compress([block.F[_among(block, ids), 0]]) for block in blocks(chunk)])

    return rows.reduce(scan, compress)


def with_fixed_rows(feasible_set: FeasibleSet, ids: Array) -> FeasibleSet:
    """Require some rows, in a last stratum of their own, so that they use up no other limit."""
    if not len(ids):
        return feasible_set
    counts = feasible_set.counts
    own_stratum = len(counts.limits)

    def fix(points: Points) -> Points:
        is_fixed = _among(points, ids)
        return replace(
            points,
            lower=np.where(is_fixed, 1.0, points.lower),
            upper=np.where(is_fixed, 1.0, points.upper),
            strata=np.where(is_fixed, own_stratum, points.strata),
            dense=np.where(is_fixed[:, None], 0.0, points.dense),
        )

    groups = feasible_set.groups
    limits = Limits.join([counts.limits, Limits.single(len(ids), len(ids))])
    return replace(
        feasible_set,
        rows=MappedRows(feasible_set.rows, fix),
        counts=replace(counts, limits=limits),
        groups=None if groups is None else replace(groups, rows=MappedRows(groups.rows, fix)),
    )


def without_fixed_rows(usage: Usage, ids: Array) -> Usage:
    """Undo `with_fixed_rows` in what a design uses."""
    return replace(
        usage,
        ids=np.setdiff1d(usage.ids, ids),
        counts=usage.counts[:-1],
        count_duals=usage.count_duals[:-1],
    )


def _among(points: Points, ids: Array) -> Array:
    """Return a mask of the points that have one of some sorted ids."""
    positions = np.minimum(np.searchsorted(ids, points.ids), len(ids) - 1)
    return ids[positions] == points.ids
