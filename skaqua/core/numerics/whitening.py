"""Changes of regressor coordinates, each beside its inverse.

Regressors go from the user's units to centred ones, and from those to whitened ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array, square_root

# The median of about this many values is central enough, and costs nothing beside a pass.
_TYPICAL_SAMPLE = 256


@dataclass(frozen=True)
class Centring:
    """Centred regressors f · scales − f₀ · offsets, where f₀ is a regressor that is constant.

    Subtracting the offsets before any product keeps the digits of large values such as timestamps.

    Attributes
    ----------
    offsets : ndarray of shape (m,)
    constant : int
        The position of f₀.
    scales : float or ndarray of shape (m,)
        They are other than 1 only where the model is that of standardised columns.
    """

    offsets: Array
    constant: int = 0
    scales: Array | float = 1.0

    def centring_matrix(self) -> Array:
        """Return the (m, m) matrix C such that `f @ C` is `centre(f)`."""
        return self.centre(np.eye(len(self.offsets)))

    def centre(self, F: Array) -> Array:
        """Centre regressors of shape (..., m)."""
        if np.any(self.scales != 1):
            F = F * self.scales
        if self.offsets.any():
            F = F - F[..., [self.constant]] * self.offsets
        return F

    def restore(self, F: Array) -> Array:
        """Undo `centre`."""
        if self.offsets.any():
            F = F + F[..., [self.constant]] * self.offsets
        return F / self.scales


def typical_value(column: Array, default: Any = 0.0) -> Any:
    """Return a central value that the column holds, so that a constant centres to exactly 0.

    A column with no finite value gives the default.
    """
    stride = max(len(column) // _TYPICAL_SAMPLE, 1)
    for values in (column[::stride], column):
        finite = values[np.isfinite(values)]
        if len(finite) > 0:
            return float(np.sort(finite)[len(finite) // 2])
    return default


@dataclass(frozen=True)
class Whitening:
    """Coordinates in which the candidates' mean information matrix is the identity.

    Attributes
    ----------
    centring : Centring
    forward : ndarray of shape (m, rank)
        Maps centred row vectors to whitened ones.
    backward : ndarray of shape (rank, m)
        Maps whitened row vectors to centred ones.
    null : ndarray of shape (m, m − rank)
        Directions in which no centred candidate has any extent.
    is_ridged : bool
        Whether a penalty makes every design regular.
    error : float
        The relative error that rounding can leave in a value found from whitened regressors. It is
        negligible unless some regressors are nearly collinear.
    """

    centring: Centring
    forward: Array
    backward: Array
    null: Array
    is_ridged: bool = False
    error: float = 0.0

    @property
    def rank(self) -> int:
        return self.forward.shape[1]

    def whiten(self, F: Array) -> Array:
        """Turn regressors in the user's units, (..., m), into whitened ones, (..., rank)."""
        return self.centring.centre(F) @ self.forward

    def whiten_information(self, M: Array) -> Array:
        """Turn an (m, m) information matrix in the user's units into a whitened one."""
        root = self.whiten(square_root(M))
        return root.T @ root

    def restore_information(self, M: Array) -> Array:
        """Turn a whitened (rank, rank) information matrix into one in the user's units."""
        to_user_units = self.centring.restore(self.backward)
        restored = to_user_units.T @ M @ to_user_units
        return (restored + restored.T) / 2

    def coefficients(self) -> Array:
        """Return the matrix K, of shape (m, rank), that maps whitened coefficients to the user's.

        For a whitened M, K M⁻¹ Kᵀ is the pseudo-inverse of that matrix in the user's units.
        """
        centring = self.centring.centring_matrix()
        K = centring @ self.forward
        null_basis, _ = np.linalg.qr(centring @ self.null)
        return K - null_basis @ (null_basis.T @ K)

    def log_volume(self) -> float:
        """Return what to add to a whitened log det M to get the user's log pseudo-determinant."""
        basis = np.hstack([self.forward, self.null])
        # Rows of equal size keep the determinant's digits, whatever the columns' units.
        row_sizes = np.abs(basis).max(axis=1, initial=0.0)
        _, log_det = np.linalg.slogdet(basis / row_sizes[:, None])
        log_det += np.log(row_sizes).sum()
        log_det += np.sum(np.log(self.centring.scales))

        null_factor = np.linalg.qr(self.centring.centring_matrix() @ self.null, mode="r")
        log_null_volume = np.log(np.abs(np.diag(null_factor))).sum()
        return float(2 * (log_null_volume - log_det))
