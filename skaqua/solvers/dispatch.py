"""Run a method from start to finish, verify its design, and report it in the user's terms."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skaqua.core.arrays import Array, is_singular
from skaqua.core.design import Step
from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.problem import Problem, Usage
from skaqua.core.rows import fetch
from skaqua.solvers import paper
from skaqua.solvers.ascent import Ascent
from skaqua.solvers.auto import auto
from skaqua.solvers.diagnosis import explain
from skaqua.solvers.merging import unmerge
from skaqua.solvers.monitor import Monitor, monitored
from skaqua.solvers.relaxation import Relaxation, relax, settle
from skaqua.solvers.task import Task, prepare

_METHODS = {
    "auto": auto,
    "conic": paper.all_points,
    "iqp": paper.all_points,
    "exchange": paper.model_exchange,
    "misocp": paper.misocp,
    "rounding": paper.rounding,
}

_NEGLIGIBLE_PRICE = 1e-5
"""A price below this share of a typical row's worth is a trace left by the interior-point method."""

APPROXIMATE_TOLERANCE = 1e-9
"""How far, relative to its limit, a total of fractional weights may stray."""


@dataclass(frozen=True)
class Solution:
    """A design on the problem's own rows, with all that is reported about it."""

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
    """The number of uniform rows whose expected information has the same criterion value."""


@contextmanager
def _relaxed(problem: Problem, options: Options, tol: float) -> Iterator[Ascent]:
    """Run steps 1 to 4. Explain any proof of infeasibility, from these steps or the caller's."""
    with monitored(options) as monitor:
        task = prepare(problem, options)
        try:
            relaxation = relax(task, tol, monitor)
            yield Ascent(task, relaxation, options, monitor, np.random.default_rng(options.seed))
        except InfeasibleError:
            raise InfeasibleError(explain(task, monitor)) from None


def _relaxation_tol(options: Options) -> float:
    return max(options.tol / 10, 1e-9)


def _on_own_rows(task: Task, pool: Points, weights: Array) -> tuple[Points, Array]:
    """Keep the support only, and undo the merging."""
    support = np.flatnonzero(weights)
    if not task.merged or not len(support):
        return pool.take(support), weights[support]
    support = support[np.argsort(pool.ids[support])]
    chosen = fetch(task.rows, pool.ids[support])
    chosen = chosen.take(np.argsort(chosen.ids))
    copies, shares = unmerge(task.problem.rows, chosen, weights[support], task.seed)
    return task.whiten(copies), shares


def _usage(task: Task, state: Relaxation, points: Points, weights: Array) -> Usage:
    def in_user_units(prices: Array, units: Array | float) -> Array:
        is_noise = np.abs(prices) * units * state.size < _NEGLIGIBLE_PRICE
        return np.where(is_noise, 0.0, prices * state.expansion.slope)

    return Usage(
        counts=np.bincount(points.strata, weights, len(task.counts)),
        sides=points.usage(weights),
        count_prices=in_user_units(state.pricing.thresholds, 1.0),
        side_prices=in_user_units(state.prices, task.units),
    )


def _report(ascent: Ascent, points: Points, weights: Array, feasible: bool) -> Solution:
    task, monitor = ascent.task, ascent.monitor
    M, objective, order = task.information(points, weights), task.objective, np.argsort(points.ids)
    efficiency = objective.efficiency(M, monitor.bound)
    status = "optimal" if feasible and efficiency >= 1 - ascent.options.tol else None
    variance = np.inf if is_singular(M) else np.trace(np.linalg.solve(M, task.moments))
    return Solution(
        ids=points.ids[order],
        weights=weights[order],
        information=task.whitening.restore_information(M),
        value=objective.value(M),
        efficiency=min(efficiency, 1.0) if feasible else efficiency,
        feasible=feasible,
        status=status or monitor.limit_reached or "feasible",
        history=tuple(monitor.history),
        usage=_usage(task, ascent.relaxation, points, weights),
        prediction_variance=float(variance),
        uniform_size=objective.efficiency(M, objective.value(np.eye(len(M)))),
    )


def _check_size(task: Task) -> None:
    """Refuse a size that no design of full rank can have."""
    m, responses = task.whitening.rank, task.start.F.shape[1]
    known = np.linalg.matrix_rank(task.prior, hermitian=True)
    if (size := task.counts.high.sum()) * responses + known < m:
        raise SingularDesignError(
            f"The size is at most {size:,.0f}, which is fewer than the model's {m} parameters"
            + (f" less the prior's rank of {known}" if known else "")
            + f". Ask for at least {-(-(m - known) // responses)}, or use fewer features."
        )


def _nothing_found(monitor: Monitor) -> RuntimeError:
    limit = "time_limit" if monitor.limit_reached == "time_limit" else "search's node limit"
    return RuntimeError(
        f"The {limit} was reached before any feasible design was found. That does not prove that "
        "there is none. Allow more time, or loosen the constraints."
    )


def _conclude(ascent: Ascent, points: Points, weights: Array) -> Solution:
    """Report a feasible design, unless it is singular."""
    M = ascent.task.information(points, weights)
    if is_singular(M):
        rank = np.linalg.matrix_rank(M, rtol=1e-10, hermitian=True)
        raise SingularDesignError(
            f"The best selection found is singular: its size is {weights.sum():,.0f} and its rank "
            f"{rank}, but the model has {len(M)} parameters. The constraints allow too few rows, "
            "or too little variety among them. Loosen them, or use fewer features."
        )
    solution = _report(ascent, points, weights, feasible=True)
    if solution.status.endswith("_limit"):
        parameter = "time_limit" if solution.status == "time_limit" else "max_iter"
        warnings.warn(
            f"The search stopped at {parameter}. The result is feasible, and its efficiency is at "
            f"least {solution.efficiency:.4f}.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return solution


def solve_exact(problem: Problem, options: Options) -> Solution:
    """Find an integer design."""
    paper.check_method(problem, options)
    with _relaxed(problem, options, _relaxation_tol(options)) as ascent:
        _check_size(ascent.task)
        ascent, best = _METHODS[options.method](ascent)
        points, weights = _on_own_rows(ascent.task, ascent.relaxation.pool, best.weights)
        if not (best.feasible and ascent.task.is_feasible(points, weights)):
            raise _nothing_found(ascent.monitor)
        return _conclude(ascent, points, weights)


def _is_nearly_feasible(task: Task, state: Relaxation) -> bool:
    pool, weights = state.pool, state.weights
    counts = np.bincount(pool.strata, weights, len(task.counts))
    scale = np.maximum(task.sides.magnitude(), task.units * state.size)
    return bool(
        np.all(task.counts.excess(counts) <= APPROXIMATE_TOLERANCE * state.size)
        and np.all(task.sides.excess(pool.usage(weights)) <= APPROXIMATE_TOLERANCE * scale)
    )


def solve_approximate(problem: Problem, options: Options) -> Solution:
    """Find a fractional design."""
    with _relaxed(problem, options, _relaxation_tol(options)) as ascent:
        state = settle(ascent.task, ascent.relaxation, ascent.monitor)
        if not _is_nearly_feasible(ascent.task, state):
            raise _nothing_found(ascent.monitor)
        return _conclude(ascent, *_on_own_rows(ascent.task, state.pool, state.weights))


def evaluate(problem: Problem, options: Options, ids: Array) -> Solution:
    """Report on given rows, against the bound on all feasible designs."""
    with _relaxed(problem, options, _relaxation_tol(options)) as ascent:
        task, points = ascent.task, fetch(problem.rows, ids)
        if len(points) < len(ids):
            lost = np.setdiff1d(ids, points.ids)
            raise ValueError(
                f"{len(lost):,} of the given rows, such as position {lost[0]}, are trimmed or have "
                "missing values, so they cannot be scored."
            )
        weights, required = np.ones(len(points)), task.start.ids[task.start.lower > 0]
        feasible = task.is_feasible(points, weights) and bool(np.isin(required, ids).all())
        points = task.whiten(replace(points, upper=weights))
        return _report(ascent, points, weights, feasible)
