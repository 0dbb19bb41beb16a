"""Run a method from start to finish, and verify its design (step 7)."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skaqua.core.arrays import Array, is_singular
from skaqua.core.criteria import Robust
from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.problem import Problem
from skaqua.core.rows import fetch
from skaqua.solvers import paper, robust
from skaqua.solvers.ascent import Ascent
from skaqua.solvers.auto import auto
from skaqua.solvers.diagnosis import explain
from skaqua.solvers.drawing import draw_feasible
from skaqua.solvers.merging import unmerge
from skaqua.solvers.monitor import Monitor, monitored
from skaqua.solvers.relaxation import Relaxation, relax, settle
from skaqua.solvers.solution import Solution, describe
from skaqua.solvers.task import Task, prepare

_METHODS = {
    "auto": auto,
    "conic": paper.all_points,
    "iqp": paper.all_points,
    "exchange": paper.model_exchange,
    "misocp": paper.misocp,
    "rounding": paper.rounding,
}

APPROXIMATE_TOLERANCE = 1e-9
"""How far, relative to its limit, a total of fractional weights may stray."""


@contextmanager
def _prepared(problem: Problem, options: Options) -> Iterator[tuple[Task, Monitor]]:
    """Run steps 1 and 2, and explain any proof of infeasibility that the caller then finds."""
    with monitored(options) as monitor:
        task = prepare(problem, options)
        try:
            yield task, monitor
        except InfeasibleError:
            raise InfeasibleError(explain(task, monitor)) from None


def _relaxed(task: Task, options: Options, monitor: Monitor) -> Ascent:
    """Run steps 3 and 4. For the robust criterion, run them on the problem that bounds it."""
    tol = max(options.tol / 10, 1e-9)
    if isinstance(task.problem.criterion, Robust):
        task, tol = robust.variance_task(task), robust.BOUND_TOLERANCE
    rng = np.random.default_rng(options.seed)
    return Ascent(task, relax(task, tol, monitor), options, monitor, rng)


def _check_size(task: Task, options: Options, monitor: Monitor) -> None:
    """Refuse a size that no design of full rank can have, unless no design is feasible at all."""
    m, responses = task.whitening.rank, task.start.F.shape[1]
    known = np.linalg.matrix_rank(task.prior, hermitian=True)
    if (size := task.counts.high.sum()) * responses + known < m:
        if len(task.sides):
            draw_feasible(task, options, monitor)
        raise SingularDesignError(
            f"The size is at most {size:,.0f}, which is fewer than the model's {m} parameters"
            + (f" less the prior's rank of {known}" if known else "")
            + f". Ask for at least {-(-(m - known) // responses)}, or use fewer features."
        )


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


def _nothing_found(monitor: Monitor) -> RuntimeError:
    limit = "time_limit" if monitor.out_of_time() else "search's node limit"
    return RuntimeError(
        f"The {limit} was reached before any feasible design of full rank was found. That does "
        "not prove that there is none. Allow more time, or loosen the constraints."
    )


def _conclude(
    ascent: Ascent, points: Points, weights: Array, scorer: robust.Scorer | None = None
) -> Solution:
    """Describe a feasible design, unless it is singular, and warn if a limit cut it short."""
    M = ascent.task.information(points, weights)
    if is_singular(M):
        if ascent.monitor.out_of_time():
            raise _nothing_found(ascent.monitor)
        rank = np.linalg.matrix_rank(M, rtol=1e-10, hermitian=True)
        raise SingularDesignError(
            f"The best selection found is singular: its size is {weights.sum():,.0f} and its rank "
            f"{rank}, but the model has {len(M)} parameters. The constraints allow too few rows, "
            "or too little variety among them. Loosen them, or use fewer features."
        )
    solution = describe(ascent, points, weights, scorer=scorer)
    if solution.status.endswith("_limit"):
        parameter = "time_limit" if solution.status == "time_limit" else "max_iter"
        warnings.warn(
            f"The search stopped at {parameter}. The result is feasible, and its efficiency is at "
            f"least {np.floor(solution.efficiency * 1e4) / 1e4}.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return solution


def solve_exact(problem: Problem, options: Options) -> Solution:
    """Find an integer design."""
    paper.check_method(problem, options)
    with _prepared(problem, options) as (task, monitor):
        _check_size(task, options, monitor)
        ascent, scorer = _relaxed(task, options, monitor), None
        if isinstance(problem.criterion, Robust):
            scorer = robust.Scorer.of(task, ascent.relaxation.size)
            pool, weights = robust.search(ascent, scorer)
        else:
            ascent, best = _METHODS[options.method](ascent)
            pool, weights = ascent.relaxation.pool, best.weights
        if not task.is_feasible(pool, weights):
            raise _nothing_found(monitor)
        points, weights = _on_own_rows(task, pool, weights)
        if not task.is_feasible(points, weights):
            raise _nothing_found(monitor)
        return _conclude(ascent, points, weights, scorer)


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
    with _prepared(problem, options) as (task, monitor):
        ascent = _relaxed(task, options, monitor)
        state = settle(task, ascent.relaxation, monitor)
        if not _is_nearly_feasible(task, state):
            raise _nothing_found(monitor)
        return _conclude(ascent, *_on_own_rows(task, state.pool, state.weights))


def evaluate(problem: Problem, options: Options, ids: Array) -> Solution:
    """Describe given rows, against the bound on all feasible designs."""
    with _prepared(problem, options) as (task, monitor):
        points = fetch(problem.rows, ids)
        if len(lost := np.setdiff1d(ids, points.ids)):
            raise ValueError(
                f"{len(lost):,} of the given rows, such as position {lost[0]}, are trimmed or have "
                "missing values, so they cannot be scored."
            )
        ascent, scorer = _relaxed(task, options, monitor), None
        if isinstance(problem.criterion, Robust):
            scorer = robust.Scorer.of(task, ascent.relaxation.size)
        weights, required = np.ones(len(points)), task.start.ids[task.start.lower > 0]
        feasible = task.is_feasible(points, weights) and bool(np.isin(required, ids).all())
        points = task.whiten(replace(points, upper=weights))
        return describe(ascent, points, weights, feasible, scorer)
