"""Exact medians of the numeric features that have gaps, in two passes that return little."""

from functools import partial

import numpy as np

from skaqua.core.arrays import Array
from skaqua.tables.io.sources import Source
from skaqua.tables.partition import Partition

_QUANTILES = 512  # from each partition; they place the median to within one of their steps


def _values(partition: Partition, number: int) -> Array:
    column = partition.features[number].values
    if column is None:
        column = partition.matrix[:, [number]].toarray().ravel()
    values = np.asarray(column, dtype=float)
    return values[np.isfinite(values)]


def _sketch(numbers: list[int], partition: Partition) -> list[Array]:
    """Return, for each feature, the last value of each run of sorted ones and the run's length."""
    sketches = []
    for values in (np.sort(_values(partition, number)) for number in numbers):
        ends = np.unique(np.linspace(0, len(values), _QUANTILES + 1).astype(int))
        sketches.append(np.array([values[ends[1:] - 1], values[ends[:-1]], np.diff(ends)]))
    return sketches


def _bracket(sketch: Array) -> tuple[float, float]:
    """Every value lies between its run's first and last, and so does the median between theirs."""
    (lasts, firsts, lengths), total, ends = sketch, sketch[2].sum(), []
    for values, rank in ((firsts, (total - 1) // 2), (lasts, total // 2)):
        order = np.argsort(values)
        ends.append(values[order[np.searchsorted(np.cumsum(lengths[order]), rank, "right")]])
    return ends[0], ends[1]


def _within(brackets: dict[int, tuple[float, float]], partition: Partition) -> list[Array]:
    """Count each distinct value, with those outside the bracket moved onto its ends."""
    return [
        np.array(np.unique(np.clip(_values(partition, number), *ends), return_counts=True))
        for number, ends in brackets.items()
    ]


def _joined(parts: list[list[Array]]) -> list[Array]:
    return [np.hstack(each) for each in zip(*parts, strict=True)]


def medians(source: Source, numbers: list[int]) -> dict[int, float]:
    """Return the median of each of these features, or 0 if it has no value."""
    found = dict.fromkeys(numbers, 0.0)
    sketches = source.scan(partial(_sketch, numbers), _joined) if numbers else []
    brackets = {j: _bracket(s) for j, s in zip(numbers, sketches, strict=True) if s.size}
    counted = source.scan(partial(_within, brackets), _joined) if brackets else []
    for number, (values, counts) in zip(brackets, counted, strict=True):
        found[number] = float(np.mean(_bracket(np.array([values, values, counts]))))
    return found
