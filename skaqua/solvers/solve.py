"""Run a method from start to finish, and check its design."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import Options
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import fetch
from skaqua.core.warning import warn
from skaqua.solvers.diagnosis import explain
from skaqua.solvers.methods.choice import make_optimiser
from skaqua.solvers.methods.concave import ConcaveOptimiser
from skaqua.solvers.methods.optimiser import Optimiser
from skaqua.solvers.methods.rank import nothing_found
from skaqua.solvers.monitor import monitored
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.merging import unmerge
from skaqua.solvers.problem import Problem
from skaqua.solvers.solution import Solution, describe, describe_singular
from skaqua.solvers.substitutes.vacancies import Substitutes
from skaqua.solvers.verification.selections import (
    Selection,
    meets_constraints,
    nearly_meets_constraints,
    read_selection,
)

_LIMIT_PARAMETERS = {"time_limit": "time_limit", "iteration_limit": "max_iter"}

# Those of the efficiency in a warning.
_SHOWN_DECIMALS = 4


@contextmanager
def _optimising(problem: Problem, options: Options, explains: bool = True) -> Iterator[Optimiser]:
    """Run steps 1 and 2, and explain any proof of infeasibility that the caller then finds.

    Without `explains`, the error has no message, and the diagnosis is left to whoever catches it.
    """
    with monitored(options) as monitor:
        optimiser = make_optimiser(problem, options, monitor)
        try:
            yield optimiser
        except InfeasibleError:
            if not explains:
                raise InfeasibleError from None
            raise InfeasibleError(explain(optimiser.presolved, monitor)) from None


def _support(pool: Points, weights: Array) -> tuple[Points, Array]:
    """Return the points that have any weight, and their weights."""
    used = np.flatnonzero(weights)
    return pool.take(used), weights[used]


def _as_stated(problem: PresolvedSet, ids: Array, weights: Array) -> Selection:
    """Return a design on the problem's own rows, with the merging undone."""
    if not problem.merged:
        return read_selection(problem.original, ids, weights)
    merged = fetch(problem.rows, ids)
    weights = weights[pd.Index(ids).get_indexer(merged.ids)]
    # This reads the copies from the table.
    units, weights = unmerge(problem.original.rows, merged, weights, problem.seed)
    return Selection.of_units(problem.original, units, weights)


def _conclude(
    optimiser: Optimiser,
    pool: Points,
    pool_weights: Array,
    is_feasible: Callable[[PresolvedSet, Selection], bool],
) -> Solution:
    """Check a search's design, and describe it."""
    points, weights = _support(pool, pool_weights)
    selection = _as_stated(optimiser.presolved, points.ids, weights)
    if not is_feasible(optimiser.presolved, selection):
        raise nothing_found(optimiser.monitor)
    optimiser.check_rank(points, weights)
    return describe(optimiser, points, weights, selection)


def warn_of_limit(status: str, efficiency: float) -> None:
    """Warn if a limit cut a search short."""
    if status not in _LIMIT_PARAMETERS:
        return
    message = f"The search stopped at {_LIMIT_PARAMETERS[status]}. The result is feasible"
    if not np.isnan(efficiency):
        # It is rounded down, so that it stays proved.
        shown = np.floor(efficiency * 10**_SHOWN_DECIMALS) / 10**_SHOWN_DECIMALS
        message += f", and its efficiency is at least {shown}"
    warn(f"{message}.", ConvergenceWarning)


def solve_exact(
    problem: Problem, options: Options, warns: bool = True, explains: bool = True
) -> Solution:
    """Find an integer design: presolve, relax, search, check and describe."""
    with _optimising(problem, options, explains) as optimiser:
        pool, weights = optimiser.run()
        if not optimiser.problem.is_feasible(pool, weights):
            raise nothing_found(optimiser.monitor)
        solution = _conclude(optimiser, pool, weights, meets_constraints)
    if warns:
        warn_of_limit(solution.status, solution.efficiency)
    return solution


def solve_approximate(problem: Problem, options: Options) -> Solution:
    """Find a fractional design."""
    with _optimising(problem, options) as optimiser:
        assert isinstance(optimiser, ConcaveOptimiser)
        fractional = optimiser.fractional()
        pool, weights = fractional.run()
        solution = _conclude(fractional, pool, weights, nearly_meets_constraints)
    warn_of_limit(solution.status, solution.efficiency)
    return solution


def evaluate(problem: Problem, options: Options, ids: Array, explains: bool = True) -> Solution:
    """Describe given rows, against the bound on all feasible designs."""
    with _optimising(problem, options, explains) as optimiser:
        rows = fetch(problem.feasible_set.observations, ids)
        ineligible = np.setdiff1d(ids, rows.ids)
        if len(ineligible):
            raise ValueError(
                f"{len(ineligible):,} of the given rows, such as position {ineligible[0]}, are "
                "trimmed or have missing values, so they cannot be scored."
            )
        selection = Selection.of_rows(problem.feasible_set, rows)
        feasible = meets_constraints(optimiser.presolved, selection)
        weights = selection.weights
        # Rows that a constraint excludes are scored too.
        points = optimiser.presolved.prepare(replace(selection.units, upper=weights))
        try:
            return describe(optimiser, points, weights, selection, feasible)
        except SingularDesignError:
            return describe_singular(optimiser, points, weights, selection, feasible)


def find_substitutes(problem: Problem, options: Options, ids: Array, fixed: Array) -> Substitutes:
    """Find the best substitute for each of some selected rows, beside the `fixed` ones.

    Raises
    ------
    InfeasibleError
        If those rows are no feasible selection.
    """
    with monitored(options) as monitor:
        optimiser = make_optimiser(problem, options, monitor)
        wanted = np.union1d(ids, fixed)
        rows = fetch(problem.feasible_set.observations, wanted)
        selection = Selection.of_rows(problem.feasible_set, rows)
        if len(rows) < len(wanted) or not meets_constraints(optimiser.presolved, selection):
            raise InfeasibleError(
                "The selected rows do not meet the constraints on this X and y, so they cannot be "
                "explained. Pass the X and the y that they were selected with, or fit again."
            )
        return optimiser.substitutes(selection.units, fixed)
