"""Kiefer's criteria, which include D- and A-optimality."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Whitening
from skaqua.core.options import is_integer
from skaqua.criteria.algebra.objectives import KieferObjective, Objective
from skaqua.criteria.information import Criterion


@dataclass(frozen=True)
class Kiefer(Criterion):
    """Kiefer's criterion Φp⁺(M) = (tr(M⁻ᵖ) / m)^(−1/p), and det(M)^(1/m) for p = 0.

    Parameters
    ----------
    p : int, default=0
        0 is D-optimality and 1 is A-optimality. A larger p gives more weight to the direction
        that is estimated worst.
    """

    p: int = 0

    def __post_init__(self) -> None:
        if not is_integer(self.p) or self.p < 0:
            raise ValueError(f"Kiefer's p must be an integer, 0 or more, not {self.p!r}.")

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        return KieferObjective(
            int(self.p), whitening.coefficients(), whitening.log_volume(), whitening.error
        )

    @property
    def can_be_reduced(self) -> bool:
        return True

    def full_value(self, value: float, kept: int, m: int, alpha: float) -> float:
        if not 0 < value < np.inf:
            return value
        logs = np.log([value, alpha])
        shares = np.array([kept, m - kept]) / m
        if self.p == 0:
            return float(np.exp(shares @ logs))
        return float(np.exp(logsumexp(-self.p * logs, b=shares) / -self.p))
