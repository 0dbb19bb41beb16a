"""Holding what a search claims against the recomputed value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn

# Two sound routes to a value agree far better than this, unless the design is nearly singular.
VALUE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Claim:
    """What a search says of its design.

    Attributes
    ----------
    value : float
        The criterion value, as the search computed it.
    bound : float
        No feasible design has a higher value. It is NaN if nothing was proved.
    tol : float
        An efficiency of at least 1 − tol is called optimal.
    limit_reached : str or None
        The limit that cut the search short, if any.
    rounding : float
        The relative error that rounding can explain in `value`.
    is_optimistic : bool
        Whether the search worked on a model that overrates designs, so that the true value may be
        any amount lower than `value`.
    is_feasible : bool
        Whether the design meets the constraints. If not, the bound does not apply to it.
    """

    value: float
    bound: float = np.nan
    tol: float = 0.0
    limit_reached: str | None = None
    rounding: float = VALUE_TOLERANCE
    is_optimistic: bool = False
    is_feasible: bool = True


@dataclass(frozen=True)
class Recomputed:
    """A criterion value that was computed from the user's own regressors.

    Attributes
    ----------
    value : float
    efficiency_against : callable, optional
        Maps another value to the design's efficiency relative to it. The default is their ratio.
    objection : str or None
        A reason to distrust the search that came to light on the way.
    advice : str
        What a user can do about a withheld bound.
    prediction_variance : float, optional
    information : ndarray of shape (m, m), optional
        These two are given together, where the search's own are not the user's model's. The
        matrix is left out if it is too large.
    """

    value: float
    efficiency_against: Callable[[float], float] | None = None
    objection: str | None = None
    advice: str = "Centring the features, or dropping nearly collinear ones, may help."
    prediction_variance: float | None = None
    information: Array | None = None

    def relative_to(self, other: float) -> float:
        """Return the design's efficiency relative to another value."""
        if self.efficiency_against is not None:
            return self.efficiency_against(other)
        if other == 0:
            return 1.0 if self.value == 0 else np.inf
        return self.value / other


@dataclass(frozen=True)
class Verdict:
    """What is reported of a design. `bound` and `efficiency` are NaN if nothing is proved."""

    value: float
    bound: float
    efficiency: float
    status: str


def judge(recomputed: Recomputed, claim: Claim) -> Verdict:
    """Accept a claim, or else withhold its bound with a `RuntimeWarning` that says why."""
    objection = recomputed.objection or _find_disagreement(recomputed, claim)
    efficiency = np.nan
    if objection is None and not np.isnan(claim.bound):
        efficiency = _proved_efficiency(recomputed, claim)
        if claim.is_feasible and efficiency > 1:
            objection = (
                f"its value, {recomputed.value:.12g}, exceeds the search's bound on all designs, "
                f"{claim.bound:.12g}"
            )

    status = claim.limit_reached or "feasible"
    if objection is not None:
        warn(
            f"The result has no efficiency bound, because {objection}. {recomputed.advice}",
            RuntimeWarning,
        )
        return Verdict(recomputed.value, bound=np.nan, efficiency=np.nan, status=status)
    if claim.is_feasible and efficiency >= 1 - claim.tol:
        status = "optimal"
    return Verdict(recomputed.value, bound=claim.bound, efficiency=efficiency, status=status)


def _find_disagreement(recomputed: Recomputed, claim: Claim) -> str | None:
    """Describe a difference between the two values that rounding does not explain."""
    if claim.is_optimistic and not claim.is_feasible:
        # What an optimistic model concedes depends on the constraints, such as the size.
        return None
    ratio = recomputed.relative_to(claim.value)
    least_ratio = 0.0 if claim.is_optimistic else 1 - claim.rounding
    if least_ratio <= ratio <= 1 + claim.rounding:
        return None
    return f"its value is {recomputed.value:.9g}, but the search took it to be {claim.value:.9g}"


def _proved_efficiency(recomputed: Recomputed, claim: Claim) -> float:
    """Return the efficiency against the bound, for two values that agree to within rounding.

    The bound shares the rounding errors of the search's value. So if that value came out too low,
    the bound is raised in the same proportion.
    """
    underestimate = max(recomputed.relative_to(claim.value), 1.0) if claim.is_feasible else 1.0
    return float(recomputed.relative_to(claim.bound) / underestimate)
