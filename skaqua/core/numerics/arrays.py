"""Array types, and the few array operations that every layer shares.

Regressors `F` have the shape (k, r, m): k points, r responses a point and m parameters. Fᵢ is the
(r, m) matrix of point i. A problem with no model has m = 0.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, lapack

Array = NDArray[Any]
Index = slice | Array

# A whitened information matrix is singular if its least eigenvalue is below this share of its
# greatest, since only about three digits of that eigenvalue are then right.
SINGULAR_RATIO = 1e-13

# An inverse root raises eigenvalues to this share of the greatest. That keeps it finite, and
# changes no matrix that counts as regular.
_EIGENVALUE_FLOOR = 1e-3 * SINGULAR_RATIO

# From this width on, a triangular or symmetric product is faster than a full one.
TRIANGULAR_WIDTH = 32

# Rows that are worked on at once: enough to hide the overhead of a call, and few for the memory.
BATCH_ROWS = 8_192

# The most entries of a table that is kept only to save time, which is up to 160 MB.
CACHED_ENTRIES = 20_000_000


def stack_responses(F: Array) -> Array:
    """Reshape regressors of shape (k, r, m) to (k r, m), a row for each response."""
    k, r, m = F.shape
    return F.reshape(k * r, m)


def transform(F: Array, matrix: Array) -> Array:
    """Multiply each point's regressors by a matrix.

    Parameters
    ----------
    F : ndarray of shape (k, r, m)
    matrix : ndarray of shape (m, q)

    Returns
    -------
    ndarray of shape (k, r, q)
    """
    k, r, _ = F.shape
    return (stack_responses(F) @ matrix).reshape(k, r, matrix.shape[1])


def squared_norms(F: Array, matrix: Array) -> Array:
    """Return ‖Fᵢ matrix‖² for each point.

    Parameters
    ----------
    F : ndarray of shape (k, r, m)
    matrix : ndarray of shape (m, q)

    Returns
    -------
    ndarray of shape (k,)
    """
    k, r, _ = F.shape
    # With the points along the fast axis, the sum runs over long rows.
    image = matrix.T @ stack_responses(F).T
    norms = np.einsum("ij,ij->j", image, image)
    if r == 1:
        return norms
    return norms.reshape(k, r).sum(axis=1)


def triangular_norms(F: Array, matrix: Array, lower: bool = True) -> Array:
    """Return ‖Fᵢ matrix‖² for a triangular matrix, in half the operations.

    Parameters
    ----------
    F : ndarray of shape (k, r, m)
    matrix : ndarray of shape (m, m)
    lower : bool, default=True
        Whether the matrix is lower triangular, or else upper triangular.

    Returns
    -------
    ndarray of shape (k,)
    """
    k, r, _ = F.shape
    responses = stack_responses(F)
    multiply = get_blas_funcs("trmm", (F,))
    # BLAS gets whichever of the array and its transpose is in Fortran order.
    if responses.flags.f_contiguous:
        image = multiply(1.0, matrix, responses, side=1, lower=lower)
    else:
        image = multiply(1.0, matrix, responses.T, lower=lower, trans_a=1).T
    return np.einsum("ij,ij->i", image, image).reshape(k, r).sum(axis=1)


def is_wide_square(matrix: Array) -> bool:
    """Tell whether a matrix is square, and wide enough for a triangular product to pay."""
    n_rows, n_columns = matrix.shape
    return n_rows == n_columns and n_columns >= TRIANGULAR_WIDTH


def norm_function(matrix: Array) -> Callable[[Array], Array]:
    """Prepare `squared_norms` for one matrix of shape (m, q), to be called on many blocks."""
    if not is_wide_square(matrix):
        return partial(squared_norms, matrix=matrix)
    # A rotation changes no norm, so the triangular factor can stand for the matrix.
    upper = np.linalg.qr(matrix.T, mode="r")
    return partial(triangular_norms, matrix=np.asfortranarray(np.transpose(upper)))


def cross_product(matrix: Array) -> Array:
    """Return matrixᵀ matrix. Unlike `@`, `dot` frees the GIL even when the result is small."""
    return np.dot(matrix.T, matrix)


def information(F: Array, weights: Array) -> Array:
    """Return the information matrix Σ weightsᵢ FᵢᵀFᵢ.

    Parameters
    ----------
    F : ndarray of shape (k, r, m)
    weights : ndarray of shape (k,)
        They may be negative.

    Returns
    -------
    ndarray of shape (m, m)
    """
    support = np.flatnonzero(weights)
    if len(support) < len(weights):
        F = F[support]
        weights = weights[support]
    _, r, m = F.shape
    responses = stack_responses(F)
    response_weights = np.repeat(weights, r)
    if m < TRIANGULAR_WIDTH:
        return (responses.T * response_weights) @ responses

    # A matrix times its own transpose takes half the operations.
    scaled = responses * np.sqrt(np.abs(response_weights)).astype(F.dtype)[:, None]
    is_positive = response_weights > 0
    if is_positive.all():
        return cross_product(scaled)
    return cross_product(scaled[is_positive]) - cross_product(scaled[~is_positive])


def inverse_factor(M: Array) -> Array | None:
    """Return an upper triangular R with RᵀMR = I, or None if M has no Cholesky factor.

    Both have the shape (m, m).
    """
    factor, failed = lapack.dpotrf(M)
    if failed:
        return None
    inverse, _ = lapack.dtrtri(factor, overwrite_c=True)
    return inverse


def _is_clearly_regular(M: Array) -> bool:
    """Tell whether the traces of M and of its inverse prove that it is not singular."""
    factor = inverse_factor(M)
    if factor is None:
        return False
    condition_bound = np.trace(M) * np.sum(factor**2)
    return bool(condition_bound * SINGULAR_RATIO < 1)


def is_singular(M: Array) -> bool:
    """Tell whether a whitened information matrix, (m, m), is singular to working precision."""
    if len(M) == 0:
        return False
    # For a wide matrix, a Cholesky factor costs much less than the eigenvalues.
    if len(M) >= TRIANGULAR_WIDTH and _is_clearly_regular(M):
        return False
    eigenvalues = np.linalg.eigvalsh(M)
    return bool(eigenvalues[0] <= SINGULAR_RATIO * eigenvalues[-1])


def square_root(M: Array) -> Array:
    """Return a matrix K with KᵀK = M, for M positive semidefinite. Both have the shape (m, m)."""
    scale = np.sqrt(np.abs(np.diag(M)))
    is_diagonal = np.count_nonzero(M) == np.count_nonzero(scale)
    if is_diagonal:
        return np.diag(scale)
    # A unit diagonal keeps the digits of columns that have small units.
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(M / np.outer(scale, scale))
    rounding_error = len(M) * np.finfo(float).eps * eigenvalues[-1]
    eigenvalues[eigenvalues < rounding_error] = 0.0
    return (vectors * np.sqrt(eigenvalues)).T * scale


def inverse_root(M: Array) -> Array:
    """Return a matrix R with RᵀMR = I, for M positive definite. Both have the shape (m, m)."""
    eigenvalues, vectors = np.linalg.eigh(M)
    floor = _EIGENVALUE_FLOOR * eigenvalues.max(initial=0.0)
    return vectors / np.sqrt(np.maximum(eigenvalues, floor))


def _scramble(numbers: Array) -> Array:
    """Scramble unsigned integers, with the constants of the SplitMix64 generator."""
    state = numbers * np.uint64(0x9E3779B97F4A7C15)
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    return state


def uniform_hash(ids: Array, seed: int) -> Array:
    """Give each row id a fixed pseudo-random number in [0, 1).

    The number depends on the id and the seed alone, so it is the same however the table is cut
    into partitions.

    Parameters
    ----------
    ids : integer ndarray of shape (k,)
    seed : int

    Returns
    -------
    ndarray of shape (k,)
    """
    # Unscrambled, the next seed would give the same numbers, shifted by one row.
    offset = _scramble(np.array([seed + 1], dtype=np.uint64))
    state = _scramble(ids.astype(np.uint64) + offset)
    top_53_bits = (state >> np.uint64(11)).view(np.int64)
    return top_53_bits * 2.0**-53


def group_order(groups: Array, key: Array) -> Array:
    """Return the order that sorts by group, and within each group by rising key.

    Parameters
    ----------
    groups : integer ndarray of shape (k,)
        Group numbers, from 0.
    key : ndarray of shape (k,)

    Returns
    -------
    integer ndarray of shape (k,)
    """
    by_key = np.argsort(key)
    last_group = groups.max(initial=0)
    if last_group == 0:
        return by_key
    # NumPy sorts 16-bit integers by radix, in linear time.
    dtype = np.uint16 if last_group < 2**16 else np.intp
    return by_key[np.argsort(groups[by_key].astype(dtype), kind="stable")]


def group_ranks(groups: Array, key: Array) -> Array:
    """Return each element's rank within its group, from 0 for the smallest key.

    The shapes are those of `group_order`.
    """
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    ranks = np.empty(len(key), dtype=np.intp)
    ranks[group_order(groups, key)] = np.arange(len(key)) - np.repeat(starts, sizes)
    return ranks


def smallest(key: Array, count: int) -> Array:
    """Return the positions of the `count` smallest keys, in no particular order."""
    if count >= len(key):
        return np.arange(len(key))
    return np.argpartition(key, count)[:count]
