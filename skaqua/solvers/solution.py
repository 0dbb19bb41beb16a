"""A finished design, with all that is reported about it in the user's terms."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, is_singular
from skaqua.core.design import Step
from skaqua.core.feasible import Usage
from skaqua.core.points import Points
from skaqua.solvers.methods.choice import Optimiser
from skaqua.solvers.tuning import NEGLIGIBLE_PRICE, STEP


@dataclass(frozen=True)
class Solution:
    ids: Array
    """The support, sorted."""
    weights: Array
    information: Array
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


def _usage(optimiser: Optimiser, points: Points, weights: Array, ids: Array) -> Usage:
    problem, state = optimiser.search.problem, optimiser.search.relaxation

    widened, value = problem.original.widened, state.expansion.value
    stretch = (
        1.0 if widened is float else (widened(value * (1 + STEP)) - widened(value)) / (value * STEP)
    )

    def in_user_units(duals: Array, units: Array | float) -> Array:
        is_noise = np.abs(duals) * units * state.size < NEGLIGIBLE_PRICE
        duals = np.where(is_noise, 0.0, duals * state.expansion.slope * stretch)
        return duals if optimiser.has_duals else duals * np.nan

    return Usage(
        ids=ids,
        counts=np.bincount(points.strata, weights, len(problem.counts)),
        linear=points.usage(weights),
        count_duals=in_user_units(state.pricing.thresholds, 1.0),
        linear_duals=in_user_units(state.duals, problem.units),
    )


def describe(
    optimiser: Optimiser,
    points: Points,
    weights: Array,
    observed: tuple[Array, Array],
    feasible: bool = True,
) -> Solution:
    """Describe weights on whitened points. `observed` is the same design on the table's rows."""
    search = optimiser.search
    problem, monitor, M = (
        search.problem,
        search.monitor,
        search.problem.information(points, weights),
    )
    value, efficiency, uniform_size = optimiser.assess(M, *observed)
    widened = problem.original.widened
    is_optimal = feasible and efficiency >= 1 - search.options.tol
    variance = np.inf if is_singular(M) else np.trace(np.linalg.solve(M, problem.moments))
    return Solution(
        ids=observed[0],
        weights=observed[1],
        information=problem.whitening.restore_information(M),
        value=value,
        efficiency=float(np.minimum(efficiency, 1.0)) if feasible else efficiency,
        feasible=feasible,
        status="optimal" if is_optimal else monitor.limit_reached or "feasible",
        history=tuple(
            Step(stage, widened(value), widened(bound)) for stage, value, bound in monitor.history
        ),
        usage=_usage(optimiser, points, weights, observed[0]),
        prediction_variance=float(variance) if problem.original.criterion.fits_model else np.nan,
        uniform_size=uniform_size,
    )
