"""The robust criterion: expected excess prediction error when the model lacks a smooth signal.

Let the response be fᵀβ + gᵀδ + noise, where g holds smooth functions that are orthogonal to the
model and δ is a standard normal vector. With W = diag(ξ) and noise variances Σ, least squares on
the selected rows has the expected excess error of Box and Draper (1959):

    J(ξ) = tr(L M⁻¹ FᵀWΣF M⁻¹) + tr(L RRᵀ),    R = M⁻¹ FᵀWG.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, is_singular
from skaqua.core.errors import check_dense
from skaqua.core.points import Points
from skaqua.core.rows import draw
from skaqua.core.streams import Stream
from skaqua.criteria.losses import LossInputs
from skaqua.criteria.placement import doubled_ranks

REFERENCE_ROWS = (20_000, 100_000)
"""Least and greatest size of the sample on which g is built. Between them it is ten times N."""

POOL_ROWS, POOL_FACTOR = 2_000, 4  # rivals for each place; more hardly lower J

LANDMARKS = 200
COMPONENTS = 100
BANDWIDTHS = (0.5, 2.0)
"""Of two Gaussian kernels that are added, in mean squared differences of standardised features."""

NOISE_GROWTH = 0.6
"""Share of the noise variance that grows in proportion to a row's leverage."""

_NOTHING_LEFT = 1e-6
"""If the model leaves less than this share of the kernel unexplained, it lacks nothing."""


def noise_variances(white: Array) -> Array:
    """Return the assumed noise variance of whitened rows. It averages 1."""
    leverage = np.einsum("ij,ij->i", white, white) / white.shape[1]
    return 1 + NOISE_GROWTH * (leverage - 1)


def _kernel(left: Array, right: Array) -> Array:
    distances = left @ (2 * right.T)
    distances -= np.einsum("ij,ij->i", left, left)[:, None]
    distances -= np.einsum("ij,ij->i", right, right)
    np.clip(distances, -20 * min(BANDWIDTHS) * 2, 0, out=distances)
    return np.exp(distances / BANDWIDTHS[0]) + np.exp(distances / BANDWIDTHS[1])


@dataclass(frozen=True)
class _Coordinates:
    """Each varying regressor twice, as a z-score and as a standardised rank."""

    varying: Array
    ordered: Array
    centre: Array | float = 0.0
    scale: Array | float = 1.0

    @staticmethod
    def fit(raw: Array) -> _Coordinates:
        varying = np.flatnonzero(np.ptp(raw, axis=0) > 0)
        ordered = np.sort(raw.T[varying], axis=1)
        both = _Coordinates(varying, ordered).columns(ordered)
        return _Coordinates(
            varying, ordered, both.mean(axis=0), both.std(axis=0) * both.shape[1] ** 0.5
        )

    def columns(self, values: Array) -> Array:
        return np.vstack([values, doubled_ranks(self.ordered, values)]).T

    def __call__(self, raw: Array) -> Array:
        return ((self.columns(raw.T[self.varying]) - self.centre) / self.scale).astype(np.float32)


@dataclass(frozen=True)
class Misfit:
    """The functions g: the leading components of a Nyström basis, less their linear part."""

    coordinates: _Coordinates
    landmarks: Array
    loadings: Array
    linear_part: Array
    uniform_error: float
    """J of N uniform rows, times N, for large N."""

    @staticmethod
    def fit(raw: Array, white: Array, moments: Array, variance: float, seed: int) -> Misfit:
        """Build g on a uniform sample, scaled so that the mean of ‖g‖² is `variance`."""
        n, coordinates = len(raw), _Coordinates.fit(raw)
        placed = coordinates(raw)
        landmarks = placed[np.random.default_rng(seed).permutation(n)[:LANDMARKS]]
        values, vectors = np.linalg.eigh(_kernel(landmarks, landmarks).astype(float))
        kept = values > 1e-4 * values[-1]
        nystrom = (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32)
        G = _kernel(placed, landmarks) @ nystrom
        whole = np.einsum("ij,ij->", G, G, dtype=float) / n
        linear = np.linalg.pinv(white.T @ white, hermitian=True) @ (white.T @ G)
        G -= white.astype(np.float32) @ linear.astype(np.float32)
        values, axes = np.linalg.eigh((G.T @ G / n).astype(float))
        left = values[-COMPONENTS:].sum()
        scale = np.sqrt(variance / left) if left > _NOTHING_LEFT * whole else 0.0
        axes = axes[:, -COMPONENTS:] * scale
        lacking = np.square(G @ axes.astype(np.float32)).sum(axis=1)
        reach = np.einsum("ij,ij->i", white @ moments, white)
        uniform_error = float(np.mean(reach * (noise_variances(white) + lacking)))
        return Misfit(coordinates, landmarks, nystrom @ axes, linear @ axes, uniform_error)

    def __call__(self, raw: Array, white: Array) -> Array:
        return (
            _kernel(self.coordinates(raw), self.landmarks) @ self.loadings
            - white @ self.linear_part
        )


@dataclass(frozen=True)
class ErrorExpansion:
    """J at one design, with the slopes and the curvature of −log J on every point of a pool."""

    loss: float
    slopes: Array
    curvatures: Array
    _pool: ExcessError
    _inverse: Array
    _alias: Array

    def kernel(self, left: Array, right: Array) -> Array:
        """Return a block of the Gauss-Newton curvature."""
        pool = self._pool
        A, B = pool.F[left], pool.F[right]
        U, V = A @ self._inverse, B @ self._inverse
        residuals = (pool.G[left] - A @ self._alias) @ (pool.G[right] - B @ self._alias).T
        noise = np.sqrt(np.outer(pool.noise[left], pool.noise[right])) * (U @ B.T)
        return (U @ pool.moments @ V.T) * (residuals + noise) / self.loss


class ExcessError:
    """J over a pool of points with whitened regressors F and lacking functions G."""

    def __init__(self, F: Array, G: Array, prior: Array, moments: Array) -> None:
        self.F, self.G, self.prior, self.moments = F, G, prior, moments
        self.noise, self._lacking = noise_variances(F), np.einsum("ij,ij->i", G, G)

    def _fit(self, weights: Array) -> tuple[float, Array, Array, Array] | None:
        used = np.flatnonzero(weights)
        weighted = self.F[used].T * weights[used]
        M = self.prior + weighted @ self.F[used]
        if is_singular(M):
            return None
        inverse = np.linalg.inv(M)
        alias = inverse @ (weighted @ self.G[used])
        covariance = inverse @ (self.prior + (weighted * self.noise[used]) @ self.F[used]) @ inverse
        squared_error = covariance + alias @ alias.T
        return float(np.sum(self.moments * squared_error)), inverse, alias, squared_error

    def __call__(self, weights: Array) -> float:
        """Return J, which is infinite for a singular design."""
        fitted = self._fit(weights)
        return np.inf if fitted is None else fitted[0]

    def expand(self, weights: Array) -> ErrorExpansion:
        """Expand around a design of full rank."""
        fitted = self._fit(weights)
        assert fitted is not None
        error, inverse, alias, squared_error = fitted
        U = self.F @ inverse
        pull, spill = U @ self.moments, self.G @ alias.T
        reach = np.einsum("ij,ij->i", pull, U)
        slopes = (
            2 * np.einsum("ij,ij->i", pull, self.F @ squared_error - spill) - self.noise * reach
        )
        unexplained = self._lacking + np.einsum(
            "ij,ij->i", self.F, self.F @ (alias @ alias.T) - 2 * spill
        )
        bends = reach * (unexplained + self.noise * np.einsum("ij,ij->i", U, self.F))
        return ErrorExpansion(error, slopes / error, bends / error, self, inverse, alias)


class RobustLoss:
    """J as it is built for one table."""

    is_quadratic = False

    def __init__(self, inputs: LossInputs, variance: float) -> None:
        self._forward, self._prior, self._moments = inputs.forward, inputs.prior, inputs.moments
        n_reference = int(np.clip(10 * inputs.size, *REFERENCE_ROWS))
        raw = draw(inputs.rows, n_reference, Stream.REFERENCE_SAMPLE.seed(inputs.seed)).F[:, 0]
        self._misfit = Misfit.fit(raw, raw @ self._forward, self._moments, variance, inputs.seed)
        self.pool_size = max(POOL_ROWS, POOL_FACTOR * int(inputs.size))

    def on(self, points: Points) -> ExcessError:
        check_dense(len(points), 4 * LANDMARKS, "The robust criterion at this size")
        raw = points.F[:, 0]
        white = raw @ self._forward
        return ExcessError(white, self._misfit(raw, white), self._prior, self._moments)

    def value(self, loss: float) -> float:
        return len(self._prior) / loss

    def uniform_size(self, loss: float) -> float:
        return self._misfit.uniform_error / loss
