"""The scales under which `alpha="auto"` penalises every column alike."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, column_squares
from skaqua.core.numerics.noise import is_rounding_noise
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.rows import Chunk, blocks
from skaqua.tables.reading.dataset import Dataset

# No scaled value lies further than this from the mean, or a rare dummy would outweigh the common
# columns.
FURTHEST_SCORE = 6


@dataclass(frozen=True)
class _ColumnStatistics:
    """Statistics of some rows. `squares` is about the mean, so that an offset costs no digits."""

    count: int
    mean: Array
    squares: Array
    lowest: Array
    highest: Array

    @staticmethod
    def of(matrix: Matrix) -> _ColumnStatistics:
        count = matrix.shape[0]
        if isinstance(matrix, np.ndarray):
            mean = matrix.mean(axis=0)
            squares = column_squares(matrix - mean)
            return _ColumnStatistics(count, mean, squares, matrix.min(axis=0), matrix.max(axis=0))
        columns = sparse.csc_array(matrix)
        columns.sum_duplicates()
        mean, variance = mean_variance_axis(columns, axis=0)
        lowest = columns.min(axis=0).toarray().ravel()
        highest = columns.max(axis=0).toarray().ravel()
        return _ColumnStatistics(count, mean, count * variance, lowest, highest)

    def merge(self, other: _ColumnStatistics) -> _ColumnStatistics:
        count = self.count + other.count
        shift = other.mean - self.mean
        return _ColumnStatistics(
            count=count,
            mean=self.mean + shift * (other.count / count),
            squares=self.squares + other.squares + shift**2 * (self.count * other.count / count),
            lowest=np.minimum(self.lowest, other.lowest),
            highest=np.maximum(self.highest, other.highest),
        )


def _merge_all(parts: list[_ColumnStatistics | None]) -> _ColumnStatistics | None:
    found = [part for part in parts if part is not None]
    return reduce(_ColumnStatistics.merge, found) if found else None


def _column_statistics(data: Dataset) -> _ColumnStatistics:
    rows, form = data.rows().as_held()

    def scan(chunk: Chunk) -> _ColumnStatistics | None:
        if not len(chunk):
            return None
        parts = (_ColumnStatistics.of(form.matrix(block.F)) for block in blocks(chunk))
        return reduce(_ColumnStatistics.merge, parts)

    statistics = rows.reduce(scan, _merge_all)
    assert statistics is not None, "a dataset has at least one eligible row"
    return statistics


def standardise(data: Dataset) -> Centring:
    """Return the centring under which the model is that of standardised columns."""
    columns = _column_statistics(data)
    deviations = np.sqrt(columns.squares / columns.count)
    furthest = np.maximum(columns.highest - columns.mean, columns.mean - columns.lowest)
    scales = np.maximum(deviations, furthest / FURTHEST_SCORE)

    half_ranges = (columns.highest - columns.lowest) / 2
    magnitudes = np.abs(columns.mean + data.encoding.centring.offsets) + half_ranges
    is_constant = is_rounding_noise(half_ranges, magnitudes)
    offsets = np.zeros(len(scales))
    if data.encoding.fit_intercept:
        offsets[1:] = -columns.mean[1:]
    return Centring(offsets, constant=0, scales=np.where(is_constant, 1.0, scales))
