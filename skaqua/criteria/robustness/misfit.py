"""The smooth functions that a linear model may lack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.algebra.scores import Scores
from skaqua.criteria.robustness.excess_error import noise_variances, row_products

# The rows on which the Nyström basis is built, and the components of it that are kept.
LANDMARKS = 200
COMPONENTS = 100

# Of two Gaussian kernels that are added, in mean squared differences of standardised features.
BANDWIDTHS = (0.5, 2.0)


# Below this share of the largest, an eigenvalue of the landmarks' kernel is single-precision noise.
_LEAST_EIGENVALUE = 1e-4

# If the model leaves less than this share of the kernel unexplained, it lacks nothing.
_NOTHING_LEFT = 1e-6


def _kernel(left: Array, right: Array) -> Array:
    exponents = left @ (2 * right.T)
    exponents -= row_products(left, left)[:, None]
    exponents -= row_products(right, right)
    np.minimum(exponents, 0, out=exponents)
    return np.exp(exponents / BANDWIDTHS[0]) + np.exp(exponents / BANDWIDTHS[1])


def _place(scores: Scores, regressors: Array) -> Array:
    """Return the rows' z-scores and ranks, scaled to a mean squared norm of 1."""
    placed = scores(regressors)
    return (placed / np.sqrt(placed.shape[1])).astype(np.float32)


def _nystrom_map(landmarks: Array) -> Array:
    """Return the matrix that turns kernel values at the landmarks into basis functions."""
    eigenvalues, vectors = np.linalg.eigh(_kernel(landmarks, landmarks).astype(float))
    kept = eigenvalues > _LEAST_EIGENVALUE * eigenvalues[-1]
    return (vectors[:, kept] / np.sqrt(eigenvalues[kept])).astype(np.float32)


@dataclass(frozen=True)
class Misfit:
    """The functions g: the leading components of a Nyström basis, less their linear part."""

    scores: Scores
    landmarks: Array
    loadings: Array
    linear_part: Array
    uniform_error: float
    """The excess error of N random rows, times N, for large N."""

    @staticmethod
    def fit(
        regressors: Array, whitened: Array, moments: Array, variance: float, seed: int
    ) -> Misfit:
        """Build g on a uniform sample of n rows, scaled so that the mean of ‖g‖² is `variance`.

        Parameters
        ----------
        regressors : ndarray of shape (n, m)
        whitened : ndarray of shape (n, rank)
        moments : ndarray of shape (rank, rank)
            The whitened mean of ffᵀ.
        variance : float
        seed : int
        """
        n = len(regressors)
        scores = Scores.fit(regressors)
        placed = _place(scores, regressors)
        landmarks = placed[np.random.default_rng(seed).permutation(n)[:LANDMARKS]]
        nystrom = _nystrom_map(landmarks)
        G = _kernel(placed, landmarks) @ nystrom
        total_variance = np.einsum("ij,ij->", G, G, dtype=float) / n

        linear_part = np.linalg.pinv(whitened.T @ whitened, hermitian=True) @ (whitened.T @ G)
        G -= whitened.astype(np.float32) @ linear_part.astype(np.float32)
        eigenvalues, axes = np.linalg.eigh((G.T @ G / n).astype(float))
        unexplained = eigenvalues[-COMPONENTS:].sum()
        scale = 0.0
        if unexplained > _NOTHING_LEFT * total_variance:
            scale = np.sqrt(variance / unexplained)
        axes = axes[:, -COMPONENTS:] * scale

        signal = np.square(G @ axes.astype(np.float32)).sum(axis=1)
        influence = row_products(whitened @ moments, whitened)
        uniform_error = float(np.mean(influence * (noise_variances(whitened) + signal)))
        return Misfit(scores, landmarks, nystrom @ axes, linear_part @ axes, uniform_error)

    def __call__(self, regressors: Array, whitened: Array) -> Array:
        """Return g at k rows, shape (k, components)."""
        basis = _kernel(_place(self.scores, regressors), self.landmarks)
        return basis @ self.loadings - whitened @ self.linear_part
