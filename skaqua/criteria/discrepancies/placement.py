"""Placing rows in a space in which distance means unlikeness, whatever the columns' units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense
from skaqua.criteria.algebra.scores import Scores

# Z-scores are clipped here. An outlier counts as far away, but does not outweigh the other columns.
Z_LIMIT = 4.0

# Two categories are then as far apart as two typical numbers.
DUMMY_SCALE = 2**0.5

# A larger weight on the squares helped no learner, and costs the bulk its share of the distance.
SQUARE_SCALE = 0.3

# The ridge of the decorrelation: a selection can match the small directions of few columns only.
RIDGE_PER_COLUMN = 1 / 250

# With more columns the ridge leaves next to nothing to decorrelate. More than so many are not made
# dense, if they come sparse.
MANY_COLUMNS = 500

# Coordinates that are too many are replaced by so many of their leading directions.
LEADING_DIRECTIONS = 128

# Those need not be found precisely, since directions of nearly equal variance serve equally well.
POWER_STEPS = 2


def leading_directions(matrix: Matrix, count: int, seed: int) -> Array:
    """Return the leading right singular vectors of a matrix with p columns, shape (p, count)."""
    count = min(count, *matrix.shape)
    single = matrix.astype(np.float32)
    return randomized_svd(single, count, n_iter=POWER_STEPS, random_state=seed % 2**32)[2].T


def _decorrelation(z_scores: Array) -> Array | None:
    """Return the matrix that whitens z-scores, with a ridge, and keeps their total variance."""
    n_rows, n_columns = z_scores.shape
    if not 0 < n_columns <= MANY_COLUMNS:
        return None
    variances, axes = np.linalg.eigh(z_scores.T @ z_scores / n_rows)
    ridged = variances + RIDGE_PER_COLUMN * n_columns
    return axes * np.sqrt(n_columns / np.sum(variances / ridged) / ridged)


@dataclass(frozen=True)
class NumberPlacement:
    """Each number as a decorrelated z-score, a standardised rank and a square.

    Ranks resolve the bulk of a skewed column, squares its tails, and decorrelation the directions
    in which a regression's coefficients are least sure.
    """

    scores: Scores
    decorrelation: Array | None = None

    @staticmethod
    def fit(sample: Array) -> NumberPlacement:
        scores = Scores.fit(sample)
        z_scores, _ = np.hsplit(scores(sample), 2)
        return NumberPlacement(scores, _decorrelation(z_scores.clip(-Z_LIMIT, Z_LIMIT)))

    def __call__(self, rows: Array) -> list[Array]:
        z_scores, ranks = np.hsplit(self.scores(rows), 2)
        z_scores = z_scores.clip(-Z_LIMIT, Z_LIMIT)
        decorrelated = z_scores if self.decorrelation is None else z_scores @ self.decorrelation
        return [decorrelated, ranks, SQUARE_SCALE * z_scores**2]


@dataclass(frozen=True)
class SparsePlacement:
    """Indicators, and sparse numbers, scaled so that zeros stay zeros. Many are projected."""

    scales: Array
    directions: Array | None = None

    @staticmethod
    def fit(sample: Matrix, is_number: Array, seed: int) -> SparsePlacement:
        scales = np.full(len(is_number), DUMMY_SCALE)
        if is_number.any():
            numbers = sample[:, is_number]
            variances = (numbers * numbers).mean(axis=0) - numbers.mean(axis=0) ** 2
            scales[is_number] = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
        scaling = SparsePlacement(scales)
        if len(scales) <= MANY_COLUMNS:
            return scaling
        directions = leading_directions(scaling._scale(sample), LEADING_DIRECTIONS, seed)
        return SparsePlacement(scales, directions)

    def _scale(self, rows: Matrix) -> Matrix:
        if isinstance(rows, np.ndarray):
            return (rows * self.scales).clip(-Z_LIMIT, Z_LIMIT)
        scaled = sparse.csr_array(rows @ sparse.diags_array(self.scales))
        scaled.data.clip(-Z_LIMIT, Z_LIMIT, out=scaled.data)
        return scaled

    def __call__(self, rows: Matrix) -> Array:
        scaled = self._scale(rows)
        if self.directions is None:
            return as_dense(scaled)
        return scaled.astype(self.directions.dtype) @ self.directions


@dataclass(frozen=True)
class Placement:
    """The map from a table's columns to coordinates, as fitted to a sample of its rows."""

    is_dense: Array
    """A mask of the columns that are placed as numbers. The others are placed as sparse ones."""
    numbers: NumberPlacement
    others: SparsePlacement
    directions: Array | None = None
    """If the coordinates are too many, the directions on which they are projected."""

    @staticmethod
    def fit(sample: Matrix, is_number: Array, seed: int, max_width: float = np.inf) -> Placement:
        """Fit to rows of shape (k, p). `is_number` is False for the columns that are indicators."""
        is_dense = is_number
        if sparse.issparse(sample) and np.count_nonzero(is_number) > MANY_COLUMNS:
            is_dense = np.zeros(len(is_number), dtype=bool)
        numbers = NumberPlacement.fit(as_dense(sample[:, is_dense]))
        others = SparsePlacement.fit(sample[:, ~is_dense], is_number[~is_dense], seed)
        placement = Placement(is_dense, numbers, others)
        if placement(sample[:1]).shape[1] <= max(max_width, LEADING_DIRECTIONS):
            return placement
        directions = leading_directions(placement(sample), LEADING_DIRECTIONS, seed)
        return replace(placement, directions=directions)

    @property
    def is_projected(self) -> bool:
        """Whether the columns were too many to keep."""
        return self.directions is not None or self.others.directions is not None

    def __call__(self, rows: Matrix, dtype: type = np.float64) -> Array:
        """Return the coordinates of k rows, shape (k, d)."""
        numbers = self.numbers(as_dense(rows[:, self.is_dense]))
        placed: Array = np.hstack([*numbers, self.others(rows[:, ~self.is_dense])], dtype=dtype)
        return placed if self.directions is None else placed @ self.directions
