"""Box and Draper's expected excess error of least squares, when the model lacks a smooth signal.

Let the response be fᵀβ + gᵀδ + noise, where g holds smooth functions that are orthogonal to the
model and δ is a standard normal vector. With W = diag(ξ) and noise variances Σ, least squares on
the selected rows has the expected excess error

    J(ξ) = tr(L M⁻¹ FᵀWΣF M⁻¹) + tr(L RRᵀ),    R = M⁻¹ FᵀWG,

where L is the mean of ffᵀ over the table, and R is the alias matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from skaqua.core.numerics.arrays import Array, is_singular, square_root

# The share of the noise variance that grows in proportion to a row's leverage.
NOISE_GROWTH = 0.6


def row_products(left: Array, right: Array) -> Array:
    """Return the inner product of each row of one matrix with the same row of another."""
    return np.einsum("ij,ij->i", left, right)


def noise_variances(whitened: Array) -> Array:
    """Return the assumed noise variance of k whitened rows, shape (k,). It averages 1."""
    leverage = row_products(whitened, whitened) / whitened.shape[1]
    return 1 + NOISE_GROWTH * (leverage - 1)


@dataclass(frozen=True)
class _LeastSquares:
    """Least squares on one design: J, M⁻¹, R, and the mean squared error of the coefficients."""

    error: float
    inverse: Array
    alias: Array
    squared_error: Array


@dataclass(frozen=True)
class ErrorExpansion:
    """J at one design, with the slopes and the curvature of −log J on every point of a pool."""

    loss: float
    slopes: Array
    curvatures: Array
    pool: ExcessError
    fit: _LeastSquares

    def kernel(self, left: Array, right: Array) -> Array:
        """Return a block of the Gauss-Newton curvature."""
        pool = self.pool
        left_influence = pool.F[left] @ self.fit.inverse
        right_influence = pool.F[right] @ self.fit.inverse
        left_residuals = pool.G[left] - pool.F[left] @ self.fit.alias
        right_residuals = pool.G[right] - pool.F[right] @ self.fit.alias
        bias = left_residuals @ right_residuals.T
        deviations = np.sqrt(np.outer(pool.noise[left], pool.noise[right]))
        variance = deviations * (left_influence @ pool.F[right].T)
        return (left_influence @ pool.moments @ right_influence.T) * (bias + variance) / self.loss


class ExcessError:
    """J over a pool of k points.

    Parameters
    ----------
    F : ndarray of shape (k, m)
        The whitened regressors.
    G : ndarray of shape (k, q)
        The functions that the model lacks.
    prior, moments : ndarray of shape (m, m)
        The whitened prior information, and L.
    """

    def __init__(self, F: Array, G: Array, prior: Array, moments: Array) -> None:
        self.F = F
        self.G = G
        self.prior = prior
        self.moments = moments
        self.noise = noise_variances(F)
        self._signal = row_products(G, G)

    def __call__(self, weights: Array) -> float:
        """Return J, which is infinite for a singular design."""
        fit = self._fit(weights)
        return np.inf if fit is None else fit.error

    def by_factorisation(self, weights: Array) -> float:
        """Return J for a design of full rank by QR, with no information matrix."""
        roots = np.sqrt(weights)[:, None]
        prior_rows = square_root(self.prior)
        Q, R = np.linalg.qr(np.vstack([prior_rows, roots * self.F]))
        # What one unit of each observation adds to the predictions over the table.
        influence = square_root(self.moments) @ solve_triangular(R, Q.T)
        noise = np.concatenate([np.ones(len(prior_rows)), self.noise])
        variance = np.sum(influence**2 * noise)
        bias = influence[:, len(prior_rows) :] @ (roots * self.G)
        return float(variance + np.sum(bias**2))

    def expand(self, weights: Array) -> ErrorExpansion:
        """Expand around a design of full rank."""
        fit = self._fit(weights)
        assert fit is not None
        influence = self.F @ fit.inverse
        weighted_influence = influence @ self.moments
        influence_norms = row_products(weighted_influence, influence)
        aliased = self.G @ fit.alias.T
        corrections = row_products(weighted_influence, self.F @ fit.squared_error - aliased)
        slopes = 2 * corrections - self.noise * influence_norms

        explained = row_products(self.F, self.F @ (fit.alias @ fit.alias.T) - 2 * aliased)
        squared_residuals = self._signal + explained
        leverages = row_products(influence, self.F)
        curvatures = influence_norms * (squared_residuals + self.noise * leverages)
        return ErrorExpansion(fit.error, slopes / fit.error, curvatures / fit.error, self, fit)

    def _fit(self, weights: Array) -> _LeastSquares | None:
        used = np.flatnonzero(weights)
        weighted = self.F[used].T * weights[used]
        M = self.prior + weighted @ self.F[used]
        if is_singular(M):
            return None
        inverse = np.linalg.inv(M)
        alias = inverse @ (weighted @ self.G[used])
        covariance = inverse @ (self.prior + (weighted * self.noise[used]) @ self.F[used]) @ inverse
        squared_error = covariance + alias @ alias.T
        error = float(np.sum(self.moments * squared_error))
        return _LeastSquares(error, inverse, alias, squared_error)
