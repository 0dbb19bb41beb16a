"""The first pass over the rows."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, uniform_hash
from skaqua.core.points import Points
from skaqua.core.rows import Chunk, as_held, blocks
from skaqua.solvers.presolve import tuning
from skaqua.solvers.problem import Problem


@dataclass(frozen=True)
class RowStatistics:
    """What one pass learns of the rows."""

    gram: Array
    sample: Points
    required: Points
    """The rows with a positive lower bound."""
    capacity: Array
    """The most weight that each stratum can hold."""
    least_capacity: float
    """The smallest positive upper bound, or 1 if that is smaller."""
    extent: Array
    """The least and the greatest coefficient of each linear constraint, shape (2, d)."""
    constant_square: float
    """The greatest square of the regressor on which the others are centred."""


def _extent(columns: Array) -> Array:
    return np.array([columns.min(axis=0, initial=0.0), columns.max(axis=0, initial=0.0)])


def _side_extent(points: Points) -> Array:
    if points.sparse is None:
        return _extent(points.dense)
    ends = np.zeros((2, points.sparse.shape[1]))
    np.minimum.at(ends[0], points.sparse.indices, points.sparse.data)
    np.maximum.at(ends[1], points.sparse.indices, points.sparse.data)
    return np.hstack([_extent(points.dense), ends])


def scan_rows(problem: Problem, seed: int) -> RowStatistics:
    """Make the first pass."""
    (rows, form), n_strata = as_held(problem.rows), len(problem.counts.limits)
    rate = max(tuning.SAMPLE_ROWS, tuning.ROWS_PER_KIND * (form.n_kinds - 1)) / len(rows)

    def combine(found: list[RowStatistics]) -> RowStatistics:
        return RowStatistics(
            np.sum([each.gram for each in found], axis=0),
            Points.join([each.sample for each in found]),
            Points.join([each.required for each in found]),
            np.sum([each.capacity for each in found], axis=0),
            min(each.least_capacity for each in found),
            _extent(np.vstack([each.extent for each in found])),
            max(each.constant_square for each in found),
        )

    def scan(chunk: Chunk) -> RowStatistics:
        gram, capacity, least = np.zeros((1, 1)), np.zeros(n_strata), 1.0
        drawn, required, extents, start, square = [], [], [], 0, 0.0
        for block in blocks(chunk):
            gram = gram + form.gram(block.F)
            capacity += (
                np.bincount(block.strata, block.upper, n_strata)
                if n_strata > 1
                else block.upper.sum()
            )
            if block.upper.min(initial=least) < least:
                least = block.upper.min(initial=least, where=block.upper > 0)
            square = max(square, form.greatest_square(block.F, problem.centring.constant))
            drawn.append(start + np.flatnonzero(uniform_hash(block.ids, seed) < rate))
            required.append(start + np.flatnonzero(block.lower > 0))
            extents.append(_side_extent(block))
            start += len(block)
        sample, held = chunk.take(np.concatenate(drawn)), chunk.take(np.concatenate(required))
        sample, held = form.unpack(sample), form.unpack(held)
        return RowStatistics(
            gram, sample, held, capacity, least, _extent(np.vstack(extents)), square
        )

    with np.errstate(over="ignore", invalid="ignore"):
        return rows.reduce(scan, combine)
