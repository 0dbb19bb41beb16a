"""From a table's columns to a `Space` of bounded width. A wide sparse matrix stays sparse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.preprocessing import maxabs_scale

from skaqua.core.numerics.arrays import BATCH_ROWS, Array
from skaqua.core.numerics.dense_or_sparse import Matrix
from skaqua.criteria.algebra.scores import Scores
from skaqua.criteria.discrepancies.placement import (
    DUMMY_SCALE,
    LEADING_DIRECTIONS,
    Placement,
    leading_directions,
)
from skaqua.partitions.reading.space import Space

# The placement of numbers is fitted to about this many rows, whose ranks stay in the cache.
FITTED_ROWS = 20_000


# A wider sparse matrix is placed on so many directions. Finding more takes longer than the search.
SPARSE_DIRECTIONS = 32


# A numeric y is balanced in full, but counts less towards who is a neighbour. Test rows
# whose twins in training share their noise make a flexible model's score optimistic.
TARGET_WEIGHT = 0.5


@dataclass(frozen=True)
class Values:
    """Columns that have been read, with no missing values."""

    numbers: Matrix
    """Of shape (n, p)."""
    indicators: sparse.csr_array
    """Of shape (n, n_categories), with a column for every category of every other column."""

    @staticmethod
    def empty(n_rows: int) -> Values:
        return Values(np.zeros((n_rows, 0)), sparse.csr_array((n_rows, 0)))


def embed(features: Values, target: Values, rng: np.random.Generator) -> Space:
    """Place the rows by their features, and by a target that is no set of classes."""
    own = _embed_values(features, rng)
    of_target = _embed_values(target, rng)
    return Space(
        positions=np.hstack([own.positions, TARGET_WEIGHT * of_target.positions]),
        scores=np.hstack([own.scores, of_target.scores, of_target.positions]),
    )


def _embed_values(values: Values, rng: np.random.Generator) -> Space:
    numbers = _embed_numbers(values.numbers, rng)
    categories = _place_categories(values.indicators, rng)
    positions = np.hstack([numbers.positions, categories])
    return Space(_centre(positions), _centre(numbers.scores))


def _embed_numbers(numbers: Matrix, rng: np.random.Generator) -> Space:
    """Place numbers as the representative criterion does, with their z-scores beside them.

    The placement clips outliers, so it alone would not balance a skewed column's mean.
    """
    seed = int(rng.integers(2**32))
    if not isinstance(numbers, np.ndarray):
        # Hashed text has far more columns than it uses.
        used = numbers[:, np.unique(numbers.indices)]
        if used.shape[1] > LEADING_DIRECTIONS:
            return _embed_sparse(used, seed)
        numbers = used.toarray()

    n_rows, n_columns = numbers.shape
    is_number = np.ones(n_columns, dtype=bool)
    placement = Placement.fit(_sample_rows(numbers, rng), is_number, seed, LEADING_DIRECTIONS)
    starts = range(0, n_rows, BATCH_ROWS)
    batches = [numbers[start : start + BATCH_ROWS] for start in starts]
    return Space(
        positions=np.vstack([placement(batch, np.float32) for batch in batches], dtype=np.float32),
        scores=np.vstack([_z_scores(batch, placement.numbers.scores) for batch in batches]),
    )


def _embed_sparse(numbers: sparse.csr_array, seed: int) -> Space:
    """Place the rows on their leading singular vectors, with a mean variance of 1."""
    scaled = maxabs_scale(numbers)
    positions = _centre(scaled @ leading_directions(scaled, SPARSE_DIRECTIONS, seed))
    spread = positions.std()
    if spread > 0:
        positions /= spread
    return Space(positions.astype(np.float32), np.zeros((len(positions), 0), dtype=np.float32))


def _z_scores(numbers: Array, fitted: Scores) -> Array:
    """Return the z-scores of the columns that vary, without the cost of their ranks."""
    n_varying = len(fitted.varying)
    centred = numbers[:, fitted.varying] - fitted.centre[:n_varying]
    return (centred / fitted.spread[:n_varying]).astype(np.float32, order="C")


def _sample_rows(numbers: Array, rng: np.random.Generator) -> Array:
    """Return some of the rows, among which each column varies if it does in the table."""
    if len(numbers) <= FITTED_ROWS:
        return numbers
    sample = rng.choice(len(numbers), FITTED_ROWS, replace=False)
    constant = numbers[:, np.ptp(numbers[sample], axis=0) == 0]
    extremes = np.concatenate([constant.argmin(axis=0), constant.argmax(axis=0)])
    return numbers[np.union1d(sample, extremes)]


def _place_categories(indicators: sparse.csr_array, rng: np.random.Generator) -> Array:
    """Place categories on random orthogonal directions, so that all are equally far apart.

    With an axis for each, a cut of the k-d tree would set apart just one category.
    """
    n_categories = indicators.shape[1]
    n_axes = min(n_categories, LEADING_DIRECTIONS)
    basis, _ = np.linalg.qr(rng.normal(size=(n_categories, n_axes)))
    directions = DUMMY_SCALE * basis / np.linalg.norm(basis, axis=1, keepdims=True)
    return indicators.astype(np.float32) @ directions.astype(np.float32)


def _centre(columns: Array) -> Array:
    """Subtract each column's mean in place. It is summed in double precision."""
    columns -= columns.mean(axis=0, dtype=float).astype(columns.dtype)
    return columns
