"""Changes of regressor coordinates, each beside its inverse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, cross_product, square_root
from skaqua.core.rows import Part, Rows, blocks

RANK_TOLERANCE = 1e-7
"""Scaled regressors are collinear along any singular value this far below the largest."""

_GRAM_RESOLUTION = 1e-6
"""A Gram matrix whose eigenvalues span more than this ratio is formed a second time."""


@dataclass(frozen=True)
class Centring:
    """Centred regressors f − f₀ · offsets, where f₀ is the regressor at position `constant`.

    Subtracting the offsets before any product keeps the digits of prices and timestamps.
    """

    offsets: Array
    constant: int = 0

    def matrix(self, sign: float) -> Array:
        """Return the matrix that centres row vectors (sign −1) or restores them (sign +1)."""
        matrix = np.eye(len(self.offsets))
        matrix[self.constant] += sign * self.offsets
        return matrix

    def centre(self, F: Array) -> Array:
        """Centre regressors that lie along the last axis."""
        return F - F[..., [self.constant]] * self.offsets if self.offsets.any() else F


def typical_value(column: Array) -> float:
    """Return a central value that the column holds, so that a constant centres to exactly 0."""
    sample = column[:: max(len(column) // 256, 1)]
    sample = sample[np.isfinite(sample)]
    if not len(sample):
        sample = column[np.isfinite(column)]
    return float(np.sort(sample)[len(sample) // 2]) if len(sample) else 0.0


@dataclass(frozen=True)
class Whitening:
    """Coordinates in which the candidates' mean information matrix is the identity."""

    centring: Centring
    forward: Array
    """Maps centred row vectors to whitened ones, shape (m, rank)."""
    backward: Array
    """Maps whitened row vectors to centred ones, shape (rank, m)."""
    null: Array
    """Directions in which no centred candidate has any extent, shape (m, m − rank)."""

    @property
    def rank(self) -> int:
        return self.forward.shape[1]

    def whiten(self, F: Array) -> Array:
        """Whiten row vectors that are in the user's units."""
        return self.centring.centre(F) @ self.forward

    def whiten_information(self, M: Array) -> Array:
        """Whiten an information matrix that is in the user's units."""
        root = self.whiten(square_root(M))
        return root.T @ root

    def restore_information(self, M: Array) -> Array:
        """Return a whitened information matrix in the user's units."""
        restore = self.backward @ self.centring.matrix(+1)
        restored = restore.T @ M @ restore
        return (restored + restored.T) / 2

    def coefficients(self) -> Array:
        """Return K such that K M⁻¹ Kᵀ is the pseudo-inverse of M in the user's units."""
        centre = self.centring.matrix(-1)
        K = centre @ self.forward
        unseen, _ = np.linalg.qr(centre @ self.null)
        return K - unseen @ (unseen.T @ K)

    def log_volume(self) -> float:
        """Return what turns a whitened log det M into the log pseudo-determinant of the user's."""
        square = np.hstack([self.forward, self.null])
        scale = np.abs(square).max(axis=1)
        log_det = np.linalg.slogdet(square / scale[:, None])[1] + np.log(scale).sum()
        triangle = np.linalg.qr(self.centring.matrix(-1) @ self.null, mode="r")
        return float(2 * (np.log(np.abs(np.diag(triangle))).sum() - log_det))


def gram(rows: Rows, basis: Array | None = None) -> Array:
    """Return the mean of FᵀF over the rows, with F multiplied by `basis` first. One pass."""

    def scan(part: Part) -> Array:
        flats = (block.F.reshape(-1, block.F.shape[2]) for block in blocks(part))
        images = (flat if basis is None else flat @ basis for flat in flats)
        return np.asarray(sum(map(cross_product, images)))

    return rows.reduce(scan, lambda grams: np.sum(grams, axis=0)) / len(rows)


def find_whitening(
    rows: Rows, mean_gram: Array, centring: Centring, extra: Array | None = None
) -> Whitening:
    """Whiten rows with this mean Gram matrix, together with the centred row vectors `extra`."""
    extra = np.zeros((0, len(mean_gram))) if extra is None else extra
    total = mean_gram + extra.T @ extra
    if not np.isfinite(total).all():
        raise ValueError("The features are too large to square in floating point. Rescale them.")
    scale = np.sqrt(np.diag(total))
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(total / np.outer(scale, scale))
    singular = np.sqrt(np.abs(eigenvalues))
    if eigenvalues[-1] > 0 and eigenvalues[0] < _GRAM_RESOLUTION * eigenvalues[-1]:
        # Squaring lost the small singular values. In roughly white coordinates they show again.
        stretch = np.maximum(singular, RANK_TOLERANCE * singular[-1])
        basis = vectors / stretch / scale[:, None]
        again = gram(rows, basis) + (extra @ basis).T @ (extra @ basis)
        values, axes = np.linalg.eigh(again)
        _, singular, right = np.linalg.svd((axes * np.sqrt(np.abs(values))).T * stretch)
        vectors = vectors @ right.T
    kept = singular > RANK_TOLERANCE * singular.max()
    return Whitening(
        centring,
        forward=vectors[:, kept] / singular[kept] / scale[:, None],
        backward=(vectors[:, kept] * singular[kept]).T * scale,
        null=vectors[:, ~kept] / scale[:, None],
    )
