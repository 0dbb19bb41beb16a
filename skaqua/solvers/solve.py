"""Run a method from start to finish, and verify its design (step 7)."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skaqua.core.arrays import Array, is_singular
from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.rows import fetch
from skaqua.solvers import tuning
from skaqua.solvers.diagnosis import explain
from skaqua.solvers.methods.choice import Optimiser, choose_optimiser
from skaqua.solvers.monitor import Monitor, monitored
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.merging import unmerge
from skaqua.solvers.presolve.presolved import Presolved, presolve
from skaqua.solvers.problem import Problem
from skaqua.solvers.relaxation.bound import Relaxation, settle
from skaqua.solvers.search.random_start import draw_feasible
from skaqua.solvers.solution import Solution, describe


@contextmanager
def _presolved(stated: Problem, options: Options) -> Iterator[tuple[Presolved, Monitor]]:
    """Run steps 1 and 2, and explain any proof of infeasibility that the caller then finds."""
    with monitored(options) as monitor:
        problem = presolve(stated, options)
        try:
            yield problem, monitor
        except InfeasibleError:
            raise InfeasibleError(explain(problem, monitor)) from None


def _check_size(problem: Presolved, options: Options, monitor: Monitor) -> None:
    """Refuse a size that no design of full rank can have, unless no design is feasible at all."""
    m, responses = problem.whitening.rank, problem.start.F.shape[1]
    size = problem.counts.high.sum()
    if size * responses >= m or problem.original.is_ridged:
        return
    if size * responses + (known := np.linalg.matrix_rank(problem.prior, hermitian=True)) < m:
        if problem.original.linear:
            draw_feasible(problem, options, monitor)
        raise SingularDesignError(
            f"The size is at most {size:,.0f}, which is fewer than the model's {m} parameters"
            + (f" less the prior's rank of {known}" if known else "")
            + (
                f". Ask for at least {-(-(m - known) // responses)}, or "
                f"{problem.original.rank_advice}."
            )
        )


def _on_own_rows(
    problem: Presolved, pool: Points, weights: Array, is_as_stated: bool = True
) -> tuple[Points, Array]:
    """Keep the support only, as it was before taming, and undo the merging."""
    support = np.flatnonzero(weights)
    points, weights = pool.take(support), weights[support]
    if not len(support) or (is_as_stated and not problem.merged):
        return points, weights
    chosen = fetch(problem.rows, points.ids)
    weights = weights[pd.Index(points.ids).get_indexer(chosen.ids)]
    if problem.merged:
        chosen, weights = unmerge(problem.original.rows, chosen, weights, problem.seed)
    return problem.whiten(chosen), weights


def _nothing_found(monitor: Monitor) -> RuntimeError:
    limit = "time_limit" if monitor.out_of_time() else "search's node limit"
    return RuntimeError(
        f"The {limit} was reached before any feasible design of full rank was found. That does "
        "not prove that there is none. Allow more time, or loosen the constraints."
    )


def _conclude(optimiser: Optimiser, points: Points, weights: Array, warns: bool = True) -> Solution:
    """Describe a feasible design, unless it is singular, and warn if a limit cut it short."""
    M, monitor = optimiser.search.problem.information(points, weights), optimiser.search.monitor
    if is_singular(M):
        if monitor.out_of_time():
            raise _nothing_found(monitor)
        rank = np.linalg.matrix_rank(M, rtol=tuning.SHOWN_RANK, hermitian=True)
        raise SingularDesignError(
            f"The best selection found is singular: its size is {weights.sum():,.0f} and its rank "
            f"{rank}, but the model has {len(M)} parameters. The constraints allow too few rows, "
            "or too little variety among them. Loosen them, or "
            f"{optimiser.search.problem.original.rank_advice}."
        )
    solution = describe(
        optimiser, points, weights, optimiser.search.problem.original.observed(points.ids, weights)
    )
    if warns:
        warn_of_limit(solution.status, solution.efficiency)
    return solution


def warn_of_limit(status: str, efficiency: float) -> None:
    """Warn if a limit cut a search short."""
    if status.endswith("_limit"):
        parameter, unit = (
            "time_limit" if status == "time_limit" else "max_iter",
            10**tuning.SHOWN_DECIMALS,
        )
        proved = f", and its efficiency is at least {np.floor(efficiency * unit) / unit}"
        message = f"The search stopped at {parameter}. The result is feasible"
        warnings.warn(
            f"{message}{'' if np.isnan(efficiency) else proved}.", ConvergenceWarning, stacklevel=5
        )


def solve_exact(stated: Problem, options: Options, warns: bool = True) -> Solution:
    """Find an integer design: presolve, relax, search, verify, describe."""
    build = choose_optimiser(stated.criterion, options)
    with _presolved(stated, options) as (presolved, monitor):
        problem, start = clip_coefficients(presolved), None
        _check_size(problem, options, monitor)
        if options.time_limit is not None and stated.linear:
            # Feasibility comes first, so that the deadline finds a design in hand.
            start = draw_feasible(problem, options, monitor)
        optimiser = build(problem, options, monitor)
        points, weights = optimiser.run(start)
        if not problem.is_feasible(points, weights):
            raise _nothing_found(monitor)
        points, weights = _on_own_rows(presolved, points, weights, problem.rows is presolved.rows)
        if not presolved.is_feasible(points, weights):
            raise _nothing_found(monitor)
        return _conclude(optimiser, points, weights, warns)


def _is_nearly_feasible(problem: Presolved, state: Relaxation) -> bool:
    pool, weights = state.pool, state.weights
    counts = np.bincount(pool.strata, weights, len(problem.counts))
    scale = np.maximum(problem.linear.magnitude(), problem.units * state.size)
    return bool(
        np.all(problem.counts.excess(counts) <= tuning.APPROXIMATE_TOLERANCE * state.size)
        and np.all(
            problem.linear.excess(pool.usage(weights)) <= tuning.APPROXIMATE_TOLERANCE * scale
        )
    )


def solve_approximate(stated: Problem, options: Options) -> Solution:
    """Find a fractional design."""
    stated.criterion.require_concave("approximate_design")
    with _presolved(stated, options) as (problem, monitor):
        optimiser = choose_optimiser(stated.criterion, options)(problem, options, monitor)
        state = settle(problem, optimiser.search.relaxation, monitor)
        if not _is_nearly_feasible(problem, state):
            raise _nothing_found(monitor)
        return _conclude(optimiser, *_on_own_rows(problem, state.pool, state.weights))


def evaluate(stated: Problem, options: Options, ids: Array) -> Solution:
    """Describe given rows, against the bound on all feasible designs."""
    with _presolved(stated, options) as (problem, monitor):
        points = fetch(stated.observations, ids)
        if len(lost := np.setdiff1d(ids, points.ids)):
            raise ValueError(
                f"{len(lost):,} of the given rows, such as position {lost[0]}, are trimmed or have "
                "missing values, so they cannot be scored."
            )
        optimiser = choose_optimiser(stated.criterion, options)(
            clip_coefficients(problem), options, monitor
        )
        points = points if stated.groups is None else stated.groups.joined(points)
        weights, required = np.ones(len(points)), problem.start.ids[problem.start.lower > 0]
        feasible = problem.is_feasible(points, weights) and bool(np.isin(required, ids).all())
        feasible = feasible and np.array_equal(stated.observed(points.ids, weights)[0], ids)
        points = problem.whiten(replace(points, upper=weights))
        return describe(optimiser, points, weights, (ids, np.ones(len(ids))), feasible)
