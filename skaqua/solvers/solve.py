"""Run a method from start to finish, and verify its design (step 7)."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.rows import fetch
from skaqua.solvers import tuning
from skaqua.solvers.diagnosis import explain
from skaqua.solvers.methods.choice import make_optimiser
from skaqua.solvers.methods.concave import ConcaveOptimiser
from skaqua.solvers.methods.optimiser import Optimiser
from skaqua.solvers.methods.rank import nothing_found
from skaqua.solvers.monitor import monitored
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.merging import unmerge
from skaqua.solvers.problem import Problem
from skaqua.solvers.relaxation.bound import Relaxation, settle
from skaqua.solvers.solution import Solution, describe


@contextmanager
def _optimising(problem: Problem, options: Options) -> Iterator[Optimiser]:
    """Run steps 1 and 2, and explain any proof of infeasibility that the caller then finds."""
    with monitored(options) as monitor:
        optimiser = make_optimiser(problem, options, monitor)
        try:
            yield optimiser
        except InfeasibleError:
            raise InfeasibleError(explain(optimiser.presolved, monitor)) from None


def _on_own_rows(
    problem: PresolvedSet, pool: Points, weights: Array, is_as_stated: bool = True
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
    return problem.prepare(chosen), weights


def _conclude(optimiser: Optimiser, points: Points, weights: Array, warns: bool = True) -> Solution:
    """Describe a feasible design, unless it is singular, and warn if a limit cut it short."""
    optimiser.check_rank(points, weights)
    observed = optimiser.problem.original.observed(points.ids, weights)
    solution = describe(optimiser, points, weights, observed)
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
    with _optimising(stated, options) as optimiser:
        presolved = optimiser.presolved
        points, weights = optimiser.run()
        if not optimiser.problem.is_feasible(points, weights):
            raise nothing_found(optimiser.monitor)
        is_as_stated = optimiser.problem.rows is presolved.rows
        points, weights = _on_own_rows(presolved, points, weights, is_as_stated)
        if not presolved.is_feasible(points, weights):
            raise nothing_found(optimiser.monitor)
        return _conclude(optimiser, points, weights, warns)


def _is_nearly_feasible(problem: PresolvedSet, state: Relaxation) -> bool:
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
    with _optimising(stated, options) as optimiser:
        assert isinstance(optimiser, ConcaveOptimiser)
        # Clipping keeps the integer designs, but not the fractional ones.
        problem = optimiser.problem = optimiser.presolved
        state = settle(problem, optimiser.search.relaxation, optimiser.monitor)
        if not _is_nearly_feasible(problem, state):
            raise nothing_found(optimiser.monitor)
        return _conclude(optimiser, *_on_own_rows(problem, state.pool, state.weights))


def evaluate(stated: Problem, options: Options, ids: Array) -> Solution:
    """Describe given rows, against the bound on all feasible designs."""
    with _optimising(stated, options) as optimiser:
        problem = optimiser.presolved
        points = fetch(problem.original.observations, ids)
        if len(lost := np.setdiff1d(ids, points.ids)):
            raise ValueError(
                f"{len(lost):,} of the given rows, such as position {lost[0]}, are trimmed or have "
                "missing values, so they cannot be scored."
            )
        points = (
            points if problem.original.groups is None else problem.original.groups.joined(points)
        )
        weights, required = np.ones(len(points)), problem.start.ids[problem.start.lower > 0]
        feasible = problem.is_feasible(points, weights) and bool(np.isin(required, ids).all())
        feasible = feasible and np.array_equal(
            problem.original.observed(points.ids, weights)[0], ids
        )
        points = problem.prepare(replace(points, upper=weights))
        return describe(optimiser, points, weights, (ids, np.ones(len(ids))), feasible)
