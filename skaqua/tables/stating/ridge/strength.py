"""Choosing the penalty for `alpha="auto"`, as a share of the standardised columns' variance."""

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense, column_squares, scale_columns
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.rows import draw
from skaqua.tables.reading.dataset import Dataset

# So many rows show the spectrum well enough.
SAMPLE_ROWS = 1_500

# The shares that did best on real tables of each kind.
DUMMY_SHARE = 0.04
NUMBER_SHARE = 0.15
EMBEDDING_SHARE = 3.0

# The share is 1 at so many effective directions. Tables had under 20, and embeddings over 35.
FLAT_DIRECTIONS = 25


def choose_alpha(data: Dataset, scales: Array, seed: int) -> float:
    """Choose the penalty for the regressors divided by `scales`.

    A table that spreads evenly over many continuous directions, as embeddings do, hides a weak
    signal in each, and gets a large share. Spectra get little, and dummies the least.
    """
    rows, form = data.rows().as_held()
    sample = form.matrix(draw(rows, SAMPLE_ROWS, Stream.SPECTRUM.seed(seed)).F)
    n_rows = sample.shape[0]
    is_filled = _is_mostly_filled(sample)

    filled = as_dense(sample if is_filled.all() else sample[:, np.flatnonzero(is_filled)])
    is_continuous = _is_continuous(filled, zeros=-data.encoding.centring.offsets[is_filled])
    # Taking off a row first makes a constant column exactly 0.
    filled = (filled - filled[0]) / scales[is_filled]
    filled -= filled.mean(axis=0)
    variances = column_squares(filled) / n_rows

    # These columns are mostly 0, so their means are small, and can be taken off after squaring.
    rest = sparse.csr_array(sample[:, np.flatnonzero(~is_filled)])
    rest = scale_columns(rest, 1 / scales[~is_filled])
    rest_variances = column_squares(rest) / n_rows - (rest.sum(axis=0) / n_rows) ** 2

    total = float(variances.sum() + rest_variances.sum())
    if total == 0:
        return 1.0
    continuous_part = variances[is_continuous].sum() / total
    if continuous_part == 0:
        return total * DUMMY_SHARE
    least_share = DUMMY_SHARE * (NUMBER_SHARE / DUMMY_SHARE) ** continuous_part
    share = (_effective_directions(filled, rest) * continuous_part / FLAT_DIRECTIONS) ** 3
    return total * float(np.clip(share, least_share, EMBEDDING_SHARE))


def _is_mostly_filled(sample: Matrix) -> Array:
    """Find the columns that take little more memory when they are dense."""
    if isinstance(sample, np.ndarray):
        return np.ones(sample.shape[1], dtype=bool)
    return np.bincount(sample.indices, minlength=sample.shape[1]) >= sample.shape[0] / 2


def _is_continuous(columns: Array, zeros: Array) -> Array:
    """Find the columns that are neither mostly at their ends, as dummies are, nor mostly 0.

    `zeros` is what a 0 has become in each column by centring.
    """
    is_at_an_end = (columns == columns.min(axis=0)) | (columns == columns.max(axis=0))
    return (is_at_an_end.mean(axis=0) < 1 / 2) & ((columns == zeros).mean(axis=0) < 1 / 2)


def _effective_directions(centred: Array, uncentred: Matrix) -> float:
    """Return (Σλ)² / Σλ² over the eigenvalues of the covariance of two sets of columns."""
    n_rows, n_columns = centred.shape
    if not uncentred.shape[1]:
        products = centred @ centred.T if n_rows < n_columns else centred.T @ centred
    else:
        products = as_dense(uncentred @ uncentred.T)
        products -= products.mean(axis=0)
        products -= products.mean(axis=1, keepdims=True)
        products += centred @ centred.T
    return float(np.trace(products) ** 2 / np.sum(products**2))
