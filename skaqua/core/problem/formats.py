"""How a block of points holds its regressors while a pass goes over it.

In each format, `F` has one entry for each of k points along its first axis, and stands for dense
regressors of shape (k, r, m).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from skaqua.core.numerics.arrays import (
    Array,
    cross_product,
    is_wide_square,
    norm_function,
    stack_responses,
)
from skaqua.core.problem.points import Points


class Format:
    """Dense regressors, of shape (k, r, m). It is the base of the other formats."""

    m = 0
    """The number of regressors, where the shape of `F` does not show it."""

    @property
    def n_kinds(self) -> int:
        """How many kinds of row there may be, where each kind is 0 in the others' regressors."""
        return 1

    def matrix(self, F: Array) -> Array | sparse.csr_array:
        """Return the regressors as a matrix of shape (k r, m), with a row for each response."""
        return stack_responses(F)

    def gram(self, F: Array) -> Array:
        """Return Σ FᵢᵀFᵢ, of shape (m, m)."""
        return cross_product(stack_responses(F))

    def norms(self, matrix: Array) -> Callable[[Array], Array]:
        """Prepare to compute ‖Fᵢ matrix‖² for many blocks.

        Parameters
        ----------
        matrix : ndarray of shape (m, q)

        Returns
        -------
        callable
            Maps a block's `F` to its squared norms, of shape (k,). A format may round them up.
        """
        return norm_function(matrix)

    def greatest_square(self, F: Array, j: int) -> float:
        """Return a number that no point's sum of squares in regressor j exceeds."""
        regressor = F[:, :, j]
        return float(np.einsum("kr,kr->k", regressor, regressor).max(initial=0.0))

    def unpack(self, points: Points) -> Points:
        """Return the points with dense regressors."""
        return points


DENSE = Format()


@dataclass(frozen=True)
class Packed(Format):
    """Sparse regressors, of shape (k, 2, w): w values, then their positions among the m."""

    m: int = field()  # without `field`, the base's 0 would be a default

    @property
    def n_kinds(self) -> int:
        return self.m

    def matrix(self, F: Array) -> sparse.csr_array:
        k, _, w = F.shape
        values = F[:, 0].ravel()
        positions = F[:, 1].astype(np.intp).ravel()
        row_starts = w * np.arange(k + 1)
        return sparse.csr_array((values, positions, row_starts), shape=(k, self.m))

    def gram(self, F: Array) -> Array:
        matrix = self.matrix(F)
        return (matrix.T @ matrix).toarray()

    def norms(self, matrix: Array) -> Callable[[Array], Array]:
        return partial(_packed_norms, G=matrix @ matrix.T)

    def greatest_square(self, F: Array, j: int) -> float:
        regressor = np.sum(F[:, 0], axis=1, where=F[:, 1] == j)
        return float(np.square(regressor).max(initial=0.0))

    def unpack(self, points: Points) -> Points:
        return replace(points, F=self.matrix(points.F).toarray()[:, None])


def _packed_norms(F: Array, G: Array) -> Array:
    """Return an upper bound on fᵀGf for each packed row f.

    Parameters
    ----------
    F : ndarray of shape (k, 2, w)
    G : ndarray of shape (m, m)
        Positive semidefinite.

    Returns
    -------
    ndarray of shape (k,)
    """
    values = F[:, 0].T
    positions = F[:, 1].T.astype(np.intp)
    m = len(G)
    w = len(values)
    total = np.zeros(len(F))
    for slot in range(w):
        # G is symmetric, so the later slots count twice and the earlier ones are skipped.
        terms = G.take(positions[slot] * m + positions[slot:]) * values[slot:]
        total += values[slot] * (2 * terms.sum(axis=0) - terms[0])
    # The terms may cancel, so their greatest rounding error is added: a bound rests on this.
    magnitude = np.einsum("wk,wk->k", np.abs(values), np.sqrt(G.diagonal())[positions]) ** 2
    return total + (m + w**2) * np.finfo(float).eps * magnitude


@dataclass(frozen=True)
class Uncentred(Format):
    """A table's own numbers x, of shape (k, 1, m − 1), which a pass then need not copy.

    They stand for the regressors (1, x − centres). The centres must be moderate, since they are
    subtracted only after the products.
    """

    m: int = field()
    centres: Array

    def matrix(self, F: Array) -> Array:
        return np.column_stack([np.ones(len(F)), F[:, 0] - self.centres])

    def gram(self, F: Array) -> Array:
        numbers = F[:, 0]
        sums = np.dot(np.ones(len(numbers)), numbers)
        gram = np.empty((self.m, self.m))
        gram[0, 0] = len(numbers)
        gram[0, 1:] = sums
        gram[1:, 0] = sums
        gram[1:, 1:] = cross_product(numbers)
        # Centre the left factor of each product, and then the right one.
        gram[1:] -= np.outer(self.centres, gram[0])
        gram[:, 1:] -= np.outer(gram[:, 0], self.centres)
        return gram

    def norms(self, matrix: Array) -> Callable[[Array], Array]:
        # (1, x − centres) @ matrix = x @ slopes + shift.
        slopes = matrix[1:]
        shift = matrix[0] - self.centres @ slopes
        # After a rotation, only the first coordinates depend on x. The rest add a constant.
        rotation, factor = np.linalg.qr(slopes.T, mode="complete")
        shift = shift @ rotation
        n_varying = min(slopes.shape)
        return partial(
            _shifted_norms,
            factor=np.asfortranarray(factor[:n_varying]),
            shift=shift[:n_varying, None],
            constant=shift[n_varying:] @ shift[n_varying:],
        )

    def greatest_square(self, F: Array, j: int) -> float:
        is_intercept = j == 0
        return 1.0 if is_intercept else np.inf

    def unpack(self, points: Points) -> Points:
        return replace(points, F=self.matrix(points.F)[:, None])


def _shifted_norms(F: Array, factor: Array, shift: Array, constant: float) -> Array:
    """Return ‖factor x + shift‖² + constant for each row x.

    Parameters
    ----------
    F : ndarray of shape (k, 1, m − 1)
    factor : ndarray of shape (q, m − 1)
        Upper triangular.
    shift : ndarray of shape (q, 1)
    constant : float

    Returns
    -------
    ndarray of shape (k,)
    """
    numbers = F[:, 0].T
    image = blas.dtrmm(1.0, factor, numbers) if is_wide_square(factor) else factor @ numbers
    image += shift
    return np.einsum("ij,ij->j", image, image) + constant
