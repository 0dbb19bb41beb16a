"""Exact medians of features that are spread over partitions, in two passes that return little.

The first pass brackets each median from a sketch of every partition. The second counts the
distinct values inside the bracket.
"""

from functools import partial

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.sources import Source
from skaqua.tables.reading.partition import Partition

# A partition's sorted values are cut into so many runs, which place the median to within one.
_RUNS = 512


def medians(source: Source, numbers: list[int]) -> dict[int, float]:
    """Return the median of each feature with one of these numbers, or 0 if it has no value."""
    found = dict.fromkeys(numbers, 0.0)
    if not numbers:
        return found
    sketches = source.scan(partial(_sketch, numbers), _join)
    brackets = {
        number: _bracket_median(*sketch)
        for number, sketch in zip(numbers, sketches, strict=True)
        if sketch.size
    }
    if not brackets:
        return found
    counted = source.scan(partial(_count_within, brackets), _join)
    for number, (values, counts) in zip(brackets, counted, strict=True):
        found[number] = float(np.mean(_bracket_median(values, values, counts)))
    return found


def _present_values(partition: Partition, number: int) -> Array:
    column = partition.features[number].values
    if column is None:
        column = partition.matrix[:, [number]].toarray().ravel()
    values = np.asarray(column, dtype=float)
    return values[np.isfinite(values)]


def _sketch(numbers: list[int], partition: Partition) -> list[Array]:
    """Return, for each feature, its runs' first values, last values and lengths, as (3, n_runs)."""
    sketches = []
    for number in numbers:
        values = np.sort(_present_values(partition, number))
        ends = np.unique(np.linspace(0, len(values), _RUNS + 1).astype(int))
        sketches.append(np.array([values[ends[:-1]], values[ends[1:] - 1], np.diff(ends)]))
    return sketches


def _bracket_median(firsts: Array, lasts: Array, lengths: Array) -> tuple[float, float]:
    """Bound the two middle values, given that each value lies between its run's first and last."""
    total = lengths.sum()
    low = _value_at_rank(firsts, lengths, (total - 1) // 2)
    high = _value_at_rank(lasts, lengths, total // 2)
    return low, high


def _value_at_rank(values: Array, counts: Array, rank: int) -> float:
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(counts[order]), rank, side="right")]]


def _count_within(brackets: dict[int, tuple[float, float]], partition: Partition) -> list[Array]:
    """Count each distinct value, with those outside the bracket moved onto its ends."""
    counted = []
    for number, (low, high) in brackets.items():
        clipped = np.clip(_present_values(partition, number), low, high)
        counted.append(np.array(np.unique(clipped, return_counts=True)))
    return counted


def _join(parts: list[list[Array]]) -> list[Array]:
    return [np.hstack(pieces) for pieces in zip(*parts, strict=True)]
