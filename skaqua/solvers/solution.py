"""A finished design, checked, with all that is reported about it in the user's terms."""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.design import Step
from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import Usage
from skaqua.core.problem.points import Points
from skaqua.solvers.methods.optimiser import Assessment, Optimiser
from skaqua.solvers.verification.selections import Selection
from skaqua.solvers.verification.verdict import Claim, Verdict, judge


@dataclass(frozen=True)
class Solution:
    """A design that has passed the final check. What its goal lacks is NaN or None.

    Attributes
    ----------
    ids, weights : ndarray
        The selected rows, sorted, and how often each is selected.
    sample_weights : ndarray
        The weights that a model should give to those rows.
    information : ndarray of shape (m, m)
    value, bound, efficiency : float
        The criterion value, the proved bound on that of any design, and what the two prove.
    gain_share : float
        With rows in hand, the proved share of what any design could add to their value.
    feasible : bool
    status : str
    history : tuple of Step
    usage : Usage
    prediction_variance : float
        tr(M⁻¹L), with L the mean of ffᵀ over the rows.
    uniform_size : float
        The number of random rows that would be expected to reach the same criterion value.
    """

    ids: Array
    weights: Array
    sample_weights: Array
    information: Array | None
    value: float
    bound: float
    efficiency: float
    gain_share: float
    feasible: bool
    status: str
    history: tuple[Step, ...]
    usage: Usage
    prediction_variance: float
    uniform_size: float


def describe(
    optimiser: Optimiser,
    points: Points,
    weights: Array,
    selection: Selection,
    feasible: bool = True,
) -> Solution:
    """Check a design, and describe it.

    `points` and `weights` are the design as the search holds it, and `selection` is the same on
    the problem's own rows.

    Raises
    ------
    SingularDesignError
        If the selection does not estimate the goal's model.
    """
    assessment = optimiser.assess(points, weights, selection.observed)
    recomputed = optimiser.recompute(selection, assessment)
    claim = Claim(
        value=assessment.value,
        bound=assessment.bound,
        tol=assessment.tol,
        limit_reached=optimiser.monitor.limit_reached,
        rounding=assessment.rounding,
        is_optimistic=assessment.is_optimistic,
        is_feasible=feasible,
    )
    verdict = judge(recomputed, claim)
    if recomputed.prediction_variance is not None:
        assessment = replace(
            assessment,
            information=recomputed.information,
            prediction_variance=recomputed.prediction_variance,
        )
    return _assemble(assessment, verdict, selection, feasible)


def describe_singular(
    optimiser: Optimiser, points: Points, weights: Array, selection: Selection, feasible: bool
) -> Solution:
    """Describe given rows that do not estimate the model, and so have no efficiency at all."""
    assessment = optimiser.assess(points, weights, selection.observed)
    # The value is 0, or −∞ for a custom criterion, even if the search took noise for a direction.
    value = min(assessment.value, 0.0)
    verdict = Verdict(value, assessment.bound, efficiency=0.0, status="feasible")
    assessment = replace(assessment, prediction_variance=np.inf, uniform_size=0.0)
    return _assemble(assessment, verdict, selection, feasible)


def _gain_share(verdict: Verdict, in_hand: float) -> float:
    if np.isnan(in_hand) or np.isnan(verdict.efficiency):
        return np.nan
    if not np.isfinite(in_hand) or verdict.bound <= in_hand:
        return verdict.efficiency
    return max(verdict.value - in_hand, 0.0) / (verdict.bound - in_hand)


def _assemble(
    assessment: Assessment, verdict: Verdict, selection: Selection, feasible: bool
) -> Solution:
    history = assessment.history
    if np.isnan(verdict.bound):
        history = tuple(step._replace(bound=np.nan) for step in history)
    units = selection.units
    usage = Usage(
        ids=selection.rows.ids,
        counts=np.bincount(units.strata, selection.weights, len(assessment.count_duals)),
        linear=units.usage(selection.weights),
        count_duals=assessment.count_duals,
        linear_duals=assessment.linear_duals,
    )
    return Solution(
        ids=selection.rows.ids,
        weights=selection.row_weights,
        sample_weights=assessment.sample_weights,
        information=assessment.information,
        value=verdict.value,
        bound=verdict.bound,
        efficiency=verdict.efficiency,
        gain_share=_gain_share(verdict, assessment.in_hand),
        feasible=feasible,
        status=verdict.status,
        history=history,
        usage=usage,
        prediction_variance=assessment.prediction_variance,
        uniform_size=assessment.uniform_size,
    )
