"""How a block of points holds its regressors while a pass goes over it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from skaqua.core.arrays import TRIANGULAR_WIDTH, Array, cross_product, norm_function
from skaqua.core.points import Points


class Format:
    """Dense regressors, of shape (k, r, m). It is the base of the other formats."""

    m = 0
    """The number of regressors, where the shape does not show it."""

    @property
    def n_kinds(self) -> int:
        """How many kinds of row there may be, of which each lacks the others' regressors."""
        return 1

    def matrix(self, F: Array) -> Any:
        """Return the regressors as a matrix with a row for each response."""
        return F.reshape(-1, F.shape[2])

    def gram(self, F: Array) -> Array:
        """Return Σ FᵢᵀFᵢ."""
        return cross_product(self.matrix(F))

    def norms(self, matrix: Array) -> Callable[[Array], Array]:
        """Return the function that gives ‖Fᵢ matrix‖², or a little more, for each point."""
        return norm_function(matrix)

    def greatest_square(self, F: Array, j: int) -> float:
        """Return a number that no point's sum of squares in regressor j exceeds."""
        return float(np.einsum("kr,kr->k", F[:, :, j], F[:, :, j]).max(initial=0.0))

    def unpack(self, points: Points) -> Points:
        """Return the points with dense regressors."""
        return points


def _packed_norms(G: Array, F: Array) -> Array:
    values, places = F[:, 0].T, F[:, 1].T.astype(np.intp)
    total = np.zeros(len(F))
    for a in range(len(values)):
        terms = G.take(places[a] * len(G) + places[a:]) * values[a:]
        total += values[a] * (2 * terms.sum(axis=0) - terms[0])
    # The terms may cancel, so their greatest rounding error is added: a bound rests on this.
    magnitude = np.einsum("ak,ak->k", np.abs(values), np.sqrt(G.diagonal())[places]) ** 2
    return total + (len(G) + len(values) ** 2) * np.finfo(float).eps * magnitude


@dataclass(frozen=True)
class Packed(Format):
    """Sparse regressors, of shape (k, 2, w): w values, then their positions among the m."""

    m: int = field()

    @property
    def n_kinds(self) -> int:
        return self.m

    def matrix(self, F: Array) -> sparse.csr_array:
        k, _, w = F.shape
        entries = (F[:, 0].ravel(), F[:, 1].astype(np.intp).ravel(), w * np.arange(k + 1))
        return sparse.csr_array(entries, shape=(k, self.m))

    def gram(self, F: Array) -> Array:
        matrix = self.matrix(F)
        return (matrix.T @ matrix).toarray()

    def norms(self, matrix: Array) -> Callable[[Array], Array]:
        return partial(_packed_norms, matrix @ matrix.T)

    def greatest_square(self, F: Array, j: int) -> float:
        return float(np.square(np.sum(F[:, 0], axis=1, where=F[:, 1] == j)).max(initial=0.0))

    def unpack(self, points: Points) -> Points:
        return replace(points, F=self.matrix(points.F).toarray()[:, None])


@dataclass(frozen=True)
class Uncentred(Format):
    """A table's own numbers, of shape (k, 1, m − 1), which a pass then need not copy.

    The centres must be moderate, since they are taken off only after the products.
    """

    m: int = field()
    centres: Array

    def matrix(self, F: Array) -> Array:
        return np.column_stack([np.ones(len(F)), F[:, 0] - self.centres])

    def gram(self, F: Array) -> Array:
        raw = np.empty((self.m, self.m))
        raw[1:, 1:], raw[0, 0] = cross_product(F[:, 0]), len(F)
        raw[0, 1:] = raw[1:, 0] = np.dot(np.ones(len(F)), F[:, 0])
        raw[1:] -= np.outer(self.centres, raw[0])
        raw[:, 1:] -= np.outer(raw[:, 0], self.centres)
        return raw

    def norms(self, matrix: Array) -> Callable[[Array], Array]:
        level = matrix[0] - self.centres @ matrix[1:]
        # A rotation leaves a square factor for the numbers, and the rest as a constant.
        turn, factor = np.linalg.qr(matrix[1:].T, mode="complete")
        kept, level = min(matrix.shape[1], self.m - 1), level @ turn
        return partial(
            _shifted_norms,
            np.asfortranarray(factor[:kept]),
            level[:kept, None],
            level[kept:] @ level[kept:],
        )

    def greatest_square(self, F: Array, j: int) -> float:
        return np.inf if j else 1.0

    def unpack(self, points: Points) -> Points:
        return replace(points, F=self.matrix(points.F)[:, None])


def _shifted_norms(factor: Array, level: Array, constant: float, F: Array) -> Array:
    if TRIANGULAR_WIDTH <= len(factor) == factor.shape[1]:
        image = blas.dtrmm(1.0, factor, F[:, 0].T)
    else:
        image = factor @ F[:, 0].T
    image += level
    return np.einsum("ij,ij->j", image, image) + constant


DENSE = Format()
