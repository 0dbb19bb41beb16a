"""I-optimality: the least mean variance of prediction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skaqua.core.numerics.arrays import Array, is_singular, square_root
from skaqua.core.numerics.whitening import Whitening
from skaqua.criteria.algebra.objectives import KieferObjective, Objective
from skaqua.criteria.information import Criterion, as_information_matrix

# The share of the candidates' own moment matrix that is added to a singular one.
REGULARISATION = 1e-6

# A smaller share of a region outside the candidates' span is a rounding error.
_OUTSIDE_SPAN = 1e-5


def whitened_root(moments: Array) -> Array:
    """Return K with KᵀK = `moments`, which are whitened.

    Their rounding errors are absolute, so `square_root`, which scales them, would magnify those.
    """
    if np.array_equal(moments, np.eye(len(moments))):
        return moments
    values, vectors = np.linalg.eigh(moments)
    return (vectors * np.sqrt(np.maximum(values, 0.0))).T


@dataclass(frozen=True, eq=False)
class IOptimal(Criterion):
    """Least mean prediction variance tr(M⁻¹L). The criterion value is m / tr(M⁻¹L).

    With no argument, L is the mean of ffᵀ over the candidates. If your L is singular, as for the
    variance of one linear combination, a millionth of that default (scaled to L) is added to it.

    Parameters
    ----------
    region : table or array, optional
        Where to predict. For the estimators, a table with the same feature columns as X. For
        `exact_design`, regressors of shape (k, m) or (k, r, m), or one vector c of length m.
    moments : array of shape (m, m), optional
        L itself, intercept first.
    """

    region: Any = None
    moments: Any = None

    def __post_init__(self) -> None:
        if self.region is not None and self.moments is not None:
            raise ValueError("IOptimal takes region or moments, not both.")

    def encoded(self, encode: Callable[[Any], Array]) -> Self:
        if self.region is None:
            return self
        try:
            return replace(self, region=encode(self.region))
        except ValueError as error:
            raise ValueError(f"IOptimal's region cannot be read as X is: {error}") from error

    @property
    def follows_weights(self) -> bool:
        return self.region is None and self.moments is None

    @property
    def can_be_reduced(self) -> bool:
        return self.moments is None

    @property
    def points(self) -> Array | None:
        return self.region

    def full_value(self, value: float, kept: int, m: int, alpha: float) -> float:
        return value * m / kept

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        if self.region is None and self.moments is None:
            # Where these moments are singular, a prior holds the information that they ignore.
            return KieferObjective(1, whitened_root(moments), input_error=whitening.error)
        L = self._whitened_moments(whitening)
        if not whitening.is_ridged and is_singular(L):
            L = L + REGULARISATION * np.trace(L) / len(L) * np.eye(len(L))
        return KieferObjective(1, square_root(L), input_error=whitening.error)

    def _whitened_moments(self, whitening: Whitening) -> Array:
        """Return the user's L in whitened coordinates."""
        root = self._root(len(whitening.forward))
        if not root.any():
            raise ValueError("IOptimal's region or moment matrix is all zeros.")
        whitened = whitening.whiten(root)
        outside = np.linalg.norm(whitening.centring.centre(root) @ whitening.null)
        if outside > _OUTSIDE_SPAN * np.linalg.norm(whitened):
            raise ValueError(
                "IOptimal's region varies in a direction in which the candidate rows do not, "
                "so no selection can predict there. Drop the constant or collinear feature."
            )
        n_points = 1 if self.region is None else len(np.atleast_2d(self.region))
        return whitened.T @ whitened / n_points

    def _root(self, m: int) -> Array:
        """Return K of shape (k, m), in the user's units, such that L is a multiple of KᵀK."""
        if self.moments is not None:
            return square_root(as_information_matrix(self.moments, m, "IOptimal's moments"))
        region = np.atleast_2d(np.asarray(self.region, dtype=float))
        if region.shape[-1] != m or region.ndim > 3 or not region.size:
            raise ValueError(
                f"IOptimal's region must hold rows of {m} regressors, not shape {region.shape}."
            )
        if not np.isfinite(region).all():
            raise ValueError("IOptimal's region holds NaN or inf.")
        return region.reshape(-1, m)
