"""A finished design, with all that is reported about it in the user's terms."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.design import Step
from skaqua.core.feasible import Usage
from skaqua.core.points import Points
from skaqua.solvers.methods.optimiser import Optimiser


@dataclass(frozen=True)
class Solution:
    ids: Array
    """The support, sorted."""
    weights: Array
    sample_weights: Array
    """The weights that a model should give to those rows."""
    information: Array | None
    value: float
    efficiency: float
    feasible: bool
    status: str
    history: tuple[Step, ...]
    usage: Usage
    prediction_variance: float
    """tr(M⁻¹L), with L the mean of ffᵀ over the rows."""
    uniform_size: float
    """The number of uniform rows that would be expected to reach the same criterion value."""


def describe(
    optimiser: Optimiser,
    points: Points,
    weights: Array,
    observed: tuple[Array, Array],
    feasible: bool = True,
) -> Solution:
    """Describe weights on prepared points. `observed` is the same design on the table's rows."""
    assessment = optimiser.assess(points, weights, observed)
    efficiency = assessment.efficiency
    is_optimal = feasible and efficiency >= 1 - optimiser.options.tol
    ids, row_weights = observed
    usage = Usage(
        ids=ids,
        counts=np.bincount(points.strata, weights, len(optimiser.problem.counts)),
        linear=points.usage(weights),
        count_duals=assessment.count_duals,
        linear_duals=assessment.linear_duals,
    )
    return Solution(
        ids=ids,
        weights=row_weights,
        sample_weights=assessment.sample_weights,
        information=assessment.information,
        value=assessment.value,
        efficiency=float(np.minimum(efficiency, 1.0)) if feasible else efficiency,
        feasible=feasible,
        status="optimal" if is_optimal else optimiser.monitor.limit_reached or "feasible",
        history=assessment.history,
        usage=usage,
        prediction_variance=assessment.prediction_variance,
        uniform_size=assessment.uniform_size,
    )
