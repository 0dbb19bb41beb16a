"""The first pass over the rows."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, uniform_hash
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, blocks

# A sample of this size is enough to seed the pool and to show the scale of each constraint.
SAMPLE_ROWS = 3_000

# With this many sampled rows for each category, next to none is short of rows.
ROWS_PER_KIND = 16


@dataclass(frozen=True)
class RowStatistics:
    """What one pass learns of the rows.

    Attributes
    ----------
    sample : Points
        A uniform sample.
    required : Points
        The rows with a positive lower bound.
    capacity : ndarray of shape (n_strata,)
        The most weight that each stratum can hold.
    least_capacity : float
        The smallest positive upper bound, or 1 if that is smaller.
    extent : ndarray of shape (2, n_linear)
        The least and the greatest coefficient of each linear constraint.
    gram : ndarray of shape (m, m)
        The sum of FᵢᵀFᵢ, if the regressors were scanned.
    constant_square : float
        The greatest square of the regressor on which the others are centred.
    """

    sample: Points
    required: Points
    capacity: Array
    least_capacity: float
    extent: Array
    gram: Array
    constant_square: float


def _extent(columns: Array) -> Array:
    """Return the least and the greatest of each column and 0."""
    return np.array([columns.min(axis=0, initial=0.0), columns.max(axis=0, initial=0.0)])


def _coefficient_extent(points: Points) -> Array:
    if points.sparse is None:
        return _extent(points.dense)
    ends = np.zeros((2, points.sparse.shape[1]))
    np.minimum.at(ends[0], points.sparse.indices, points.sparse.data)
    np.maximum.at(ends[1], points.sparse.indices, points.sparse.data)
    return np.hstack([_extent(points.dense), ends])


def _capacity(points: Points, n_strata: int) -> Array | float:
    if n_strata == 1:
        return points.upper.sum()
    return np.bincount(points.strata, points.upper, n_strata)


def _combine(parts: list[RowStatistics]) -> RowStatistics:
    return RowStatistics(
        sample=Points.join([part.sample for part in parts]),
        required=Points.join([part.required for part in parts]),
        capacity=np.sum([part.capacity for part in parts], axis=0),
        least_capacity=min(part.least_capacity for part in parts),
        extent=_extent(np.vstack([part.extent for part in parts])),
        gram=np.sum([part.gram for part in parts], axis=0),
        constant_square=max(part.constant_square for part in parts),
    )


def scan_rows(feasible_set: FeasibleSet, seed: int, constant: int | None = None) -> RowStatistics:
    """Make the first pass. Given the position of the `constant`, scan the regressors too."""
    rows, layout = feasible_set.rows.as_held()
    n_strata = len(feasible_set.counts.limits)
    rate = max(SAMPLE_ROWS, ROWS_PER_KIND * (layout.n_kinds - 1)) / len(rows)

    def scan(chunk: Chunk) -> RowStatistics:
        gram = np.zeros((1, 1))
        constant_square = 0.0
        capacity = np.zeros(n_strata)
        least_capacity = 1.0
        sampled = []
        required = []
        extents = []
        start = 0
        for block in blocks(chunk):
            if constant is not None:
                gram = gram + layout.gram(block.F)
                constant_square = max(constant_square, layout.greatest_square(block.F, constant))
            capacity += _capacity(block, n_strata)
            if block.upper.min(initial=least_capacity) < least_capacity:
                least_capacity = block.upper.min(initial=least_capacity, where=block.upper > 0)
            sampled.append(start + np.flatnonzero(uniform_hash(block.ids, seed) < rate))
            required.append(start + np.flatnonzero(block.lower > 0))
            extents.append(_coefficient_extent(block))
            start += len(block)
        return RowStatistics(
            sample=layout.unpack(chunk.take(np.concatenate(sampled))),
            required=layout.unpack(chunk.take(np.concatenate(required))),
            capacity=capacity,
            least_capacity=least_capacity,
            extent=_extent(np.vstack(extents)),
            gram=gram,
            constant_square=constant_square,
        )

    # Regressors that overflow when they are squared get a message of their own from the whitening.
    with np.errstate(over="ignore", invalid="ignore"):
        return rows.reduce(scan, _combine)
