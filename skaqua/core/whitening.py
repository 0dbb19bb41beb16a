"""Changes of regressor coordinates, each beside its inverse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, square_root


@dataclass(frozen=True)
class Centring:
    """Centred regressors f · scales − f₀ · offsets, where f₀ is the one at position `constant`.

    Subtracting the offsets before any product keeps the digits of prices and timestamps. The scales
    are other than 1 only where the model is that of standardised columns.
    """

    offsets: Array
    constant: int = 0
    scales: Array | float = 1.0

    def matrix(self, sign: float) -> Array:
        """Return the matrix that centres row vectors (sign −1) or restores them (sign +1)."""
        identity = np.eye(len(self.offsets))
        return self.centre(identity) if sign < 0 else self.restore(identity)

    def centre(self, F: Array) -> Array:
        """Centre regressors that lie along the last axis."""
        F = F if np.all(self.scales == 1) else F * self.scales
        return F - F[..., [self.constant]] * self.offsets if self.offsets.any() else F

    def restore(self, F: Array) -> Array:
        """Undo `centre`."""
        return (F + F[..., [self.constant]] * self.offsets) / self.scales


def typical_value(column: Array, default: Any = 0.0) -> Any:
    """Return a central value that the column holds, so that a constant centres to exactly 0."""
    sample = column[:: max(len(column) // 256, 1)]
    sample = sample[np.isfinite(sample)]
    if not len(sample):
        sample = column[np.isfinite(column)]
    return float(np.sort(sample)[len(sample) // 2]) if len(sample) else default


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
    is_ridged: bool = False
    """Whether a penalty makes every design regular."""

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
        restore = self.centring.restore(self.backward)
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
        log_det += np.sum(np.log(self.centring.scales))
        return float(2 * (np.log(np.abs(np.diag(triangle))).sum() - log_det))
