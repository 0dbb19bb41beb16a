"""Kernels between placed rows, and their weighted sums, with no n × n matrix."""

from abc import ABC, abstractmethod

import numpy as np

from skaqua.core.numerics.arrays import Array

# The side of a block of kernel values that stays in the cache.
BLOCK_SIDE = 512


class Kernel(ABC):
    """A similarity K, with δᵀKδ ≥ 0 for all weights δ that sum to 0."""

    location: slice = slice(None)
    """The columns that say where a row lies, and so which rows are its neighbours."""

    @abstractmethod
    def __call__(self, left: Array, right: Array) -> Array:
        """Return K between rows of shapes (a, d) and (b, d), as a new array of shape (a, b)."""

    def diagonal(self, rows: Array) -> Array:
        """Return each row's similarity to itself."""
        blocks = np.array_split(rows, len(rows) // BLOCK_SIDE + 1)
        return np.concatenate([self(block, block).diagonal() for block in blocks])

    def sums(self, points: Array, sources: Array, weights: Array) -> Array:
        """Return Σⱼ weightsⱼ K(pointᵢ, sourceⱼ) for each point, a block at a time."""
        total = np.zeros(len(points))
        weights = weights.astype(points.dtype)
        # With few sources, a block has more points.
        step = max(BLOCK_SIDE, BLOCK_SIDE**2 // max(len(sources), 1))
        for start in range(0, len(sources), BLOCK_SIDE):
            columns = slice(start, start + BLOCK_SIDE)
            for row in range(0, len(points), step):
                block = self(points[row : row + step], sources[columns])
                total[row : row + step] += block @ weights[columns]
        return total


def with_norms(coordinates: Array) -> Array:
    """Append to each row its squared norm and a 1, as `distances` needs them."""
    norms = np.einsum("ij,ij->i", coordinates, coordinates)[:, None]
    return np.hstack([coordinates, norms, np.ones_like(norms)])


def distances(left: Array, right: Array) -> Array:
    """Return the Euclidean distances between rows `with_norms`, by one product and one root."""
    factor = -2 * right
    factor[:, -2] = 1
    factor[:, -1] = right[:, -2]
    squares = left @ factor.T
    return np.sqrt(np.abs(squares, out=squares), out=squares)


class NegativeDistance(Kernel):
    """Minus the distance between rows `with_norms`. Its discrepancy is the energy distance."""

    location = slice(0, -2)

    def __call__(self, left: Array, right: Array) -> Array:
        block = distances(left, right)
        return np.negative(block, out=block)

    def diagonal(self, rows: Array) -> Array:
        return np.zeros(len(rows))


class SignedLaplace(Kernel):
    """exp(−distance) times the inner product of two signatures.

    A row holds `n_coordinates` coordinates `with_norms`, and then its signature.
    """

    def __init__(self, n_coordinates: int) -> None:
        self.location = slice(0, n_coordinates)
        self._placed = slice(0, n_coordinates + 2)
        self._signature = slice(n_coordinates + 2, None)

    def __call__(self, left: Array, right: Array) -> Array:
        block = distances(left[:, self._placed], right[:, self._placed])
        np.exp(np.negative(block, out=block), out=block)
        block *= left[:, self._signature] @ right[:, self._signature].T
        return block

    def diagonal(self, rows: Array) -> Array:
        return np.square(rows[:, self._signature], dtype=float).sum(axis=1)
