"""Array types, and the few array operations that every layer shares."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs, lapack

Array = NDArray[Any]
Index = slice | Array

SINGULAR_RATIO = 1e-13
"""A whitened information matrix is singular if its eigenvalues span more than this ratio."""

TRIANGULAR_WIDTH = 32
"""From this width on, a triangular product beats a full one."""


def transform(F: Array, matrix: Array) -> Array:
    """Multiply regressors of shape (k, r, m) by an (m, q) matrix."""
    k, r, m = F.shape
    return (F.reshape(k * r, m) @ matrix).reshape(k, r, matrix.shape[1])


def squared_norms(F: Array, matrix: Array) -> Array:
    """Return ‖Fᵢ matrix‖² for each of the k points of F."""
    k, r, m = F.shape
    # With the points along the fast axis, the sum runs over long rows.
    image = matrix.T @ F.reshape(k * r, m).T
    norms = np.einsum("ij,ij->j", image, image)
    return norms if r == 1 else norms.reshape(k, r).sum(axis=1)


def norm_function(matrix: Array) -> Callable[[Array], Array]:
    """Return `squared_norms` for one matrix and many blocks. A wide one is made triangular."""
    if not TRIANGULAR_WIDTH <= len(matrix) == matrix.shape[1]:
        return partial(squared_norms, matrix=matrix)
    return partial(
        triangular_norms, matrix=np.asfortranarray(np.transpose(np.linalg.qr(matrix.T, mode="r")))
    )


def triangular_norms(F: Array, matrix: Array, lower: bool = True) -> Array:
    """Return ‖Fᵢ matrix‖² for a triangular matrix, in half the operations."""
    k, r, m = F.shape
    flat, multiply = F.reshape(k * r, m), get_blas_funcs("trmm", (F,))
    if flat.flags.f_contiguous:
        image = multiply(1.0, matrix, flat, side=1, lower=lower)
    else:
        image = multiply(1.0, matrix, flat.T, lower=lower, trans_a=1).T
    return np.einsum("ij,ij->i", image, image).reshape(k, r).sum(axis=1)


def cross_product(flat: Array) -> Array:
    """Return flatᵀ flat. Unlike `@`, `dot` frees the GIL even when the result is small."""
    return np.dot(flat.T, flat)


def information(F: Array, weights: Array) -> Array:
    """Return Σ weightsᵢ FᵢᵀFᵢ."""
    used = np.flatnonzero(weights)
    if len(used) < len(weights):
        F, weights = F[used], weights[used]
    flat = F.reshape(-1, F.shape[2])
    if F.shape[2] >= TRIANGULAR_WIDTH:
        # A matrix times its own transpose takes half the operations.
        signs = np.repeat(weights > 0, F.shape[1])
        scaled = flat * np.repeat(np.sqrt(np.abs(weights)), F.shape[1]).astype(F.dtype)[:, None]
        if signs.all():
            return cross_product(scaled)
        return cross_product(scaled[signs]) - cross_product(scaled[~signs])
    return (flat.T * np.repeat(weights, F.shape[1])) @ flat


def inverse_factor(M: Array) -> Array | None:
    """Return an upper triangular R with RᵀMR = I, or None if M has no Cholesky factor."""
    factor, failed = lapack.dpotrf(M)
    return None if failed else lapack.dtrtri(factor, overwrite_c=True)[0]


def is_singular(M: Array) -> bool:
    """Tell whether a whitened information matrix is singular to working precision."""
    factor = inverse_factor(M) if len(M) >= TRIANGULAR_WIDTH else None
    # The traces of M and of its inverse bound the extreme eigenvalues.
    if factor is not None and np.trace(M) * np.sum(factor**2) * SINGULAR_RATIO < 1:
        return False
    eigenvalues = np.linalg.eigvalsh(M)
    return bool(eigenvalues[0] <= SINGULAR_RATIO * eigenvalues[-1])


def square_root(M: Array) -> Array:
    """Return a matrix K with KᵀK = M, for M positive semidefinite."""
    scale = np.sqrt(np.abs(np.diag(M)))
    if np.count_nonzero(M) == np.count_nonzero(scale):
        return np.diag(scale)
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(M / np.outer(scale, scale))
    eigenvalues[eigenvalues < len(M) * np.finfo(float).eps * eigenvalues[-1]] = 0.0
    return (vectors * np.sqrt(eigenvalues)).T * scale


def inverse_root(M: Array) -> Array:
    """Return a matrix R with RᵀMR = I, for M positive definite."""
    eigenvalues, vectors = np.linalg.eigh(M)
    return vectors / np.sqrt(np.maximum(eigenvalues, 1e-3 * SINGULAR_RATIO * eigenvalues[-1]))


def _mixed(numbers: Array) -> Array:
    """Scramble unsigned integers, with the constants of the SplitMix64 generator."""
    state = numbers * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(multiplier)
    return state


def uniform_hash(ids: Array, seed: int) -> Array:
    """Give each row id a fixed pseudo-random number in [0, 1).

    The number depends on the id and the seed alone, so it is the same however the table is cut
    into parts. The seed is scrambled first, or the next seed would give the same stream, shifted.
    """
    state = _mixed(ids.astype(np.uint64) + _mixed(np.array([seed + 1], dtype=np.uint64)))
    return (state >> np.uint64(11)).view(np.int64) * 2.0**-53


def group_order(groups: Array, key: Array) -> Array:
    """Return the order that sorts by group, and within each group by rising key."""
    order = np.argsort(key)
    last = groups.max(initial=0)
    if last == 0:
        return order
    # NumPy sorts 16-bit integers by radix, in linear time.
    narrow = groups[order].astype(np.uint16 if last < 2**16 else np.intp)
    return order[np.argsort(narrow, kind="stable")]


def group_ranks(groups: Array, key: Array) -> Array:
    """Return each element's rank within its group, from 0 for the smallest key."""
    order = group_order(groups, key)
    sizes = np.bincount(groups)
    ranks = np.empty(len(key), dtype=np.intp)
    ranks[order] = np.arange(len(key)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def smallest(key: Array, count: int) -> Array:
    """Return the positions of the `count` smallest keys, in no particular order."""
    return np.arange(len(key)) if count >= len(key) else np.argpartition(key, count)[:count]
