"""A finished design, with all that is reported about it in the user's terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array, is_singular
from skaqua.core.design import Step
from skaqua.core.points import Points
from skaqua.core.problem import Usage
from skaqua.solvers.ascent import Ascent
from skaqua.solvers.robust import Scorer

_NEGLIGIBLE_PRICE = 1e-5
"""A price below this share of a typical row's worth is a trace of the interior-point method."""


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


def _usage(ascent: Ascent, points: Points, weights: Array) -> Usage:
    task, state = ascent.task, ascent.relaxation

    def in_user_units(prices: Array, units: Array | float) -> Array:
        is_noise = np.abs(prices) * units * state.size < _NEGLIGIBLE_PRICE
        return np.where(is_noise, 0.0, prices * state.expansion.slope)

    return Usage(
        counts=np.bincount(points.strata, weights, len(task.counts)),
        sides=points.usage(weights),
        count_prices=in_user_units(state.pricing.thresholds, 1.0),
        side_prices=in_user_units(state.prices, task.units),
    )


def describe(
    ascent: Ascent,
    points: Points,
    weights: Array,
    feasible: bool = True,
    scorer: Scorer | None = None,
) -> Solution:
    """Describe weights on whitened points. A scorer gives the robust criterion's figures."""
    task, monitor, usage = ascent.task, ascent.monitor, _usage(ascent, points, weights)
    M, objective, order = task.information(points, weights), task.objective, np.argsort(points.ids)
    if scorer is None:
        value, efficiency = objective.value(M), objective.efficiency(M, monitor.bound)
        uniform_size = objective.efficiency(M, objective.value(np.eye(len(M))))
    else:
        error = scorer.error(points.ids[order], weights[order])
        value, uniform_size = len(M) / error, scorer.misfit.uniform_error / error
        efficiency = value / monitor.bound
        # The relaxation's prices are those of the variance alone.
        unknown = {name: getattr(usage, name) * np.nan for name in ("count_prices", "side_prices")}
        usage = replace(usage, **unknown)
    is_optimal = feasible and efficiency >= 1 - ascent.options.tol
    variance = np.inf if is_singular(M) else np.trace(np.linalg.solve(M, task.moments))
    return Solution(
        ids=points.ids[order],
        weights=weights[order],
        information=task.whitening.restore_information(M),
        value=value,
        efficiency=min(efficiency, 1.0) if feasible else efficiency,
        feasible=feasible,
        status="optimal" if is_optimal else monitor.limit_reached or "feasible",
        history=tuple(monitor.history),
        usage=usage,
        prediction_variance=float(variance),
        uniform_size=uniform_size,
    )
