"""The feasible design of least linear cost, by column generation and then SCIP."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from skaqua.core.numerics.arrays import Array, is_singular, smallest, transform
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import fetch
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.subproblem import restrict
from skaqua.solvers.relaxation.pricing import SPARE_PER_STRATUM, grow_pool, price
from skaqua.solvers.search.feasibility.exactly import find_design, is_refuted
from skaqua.solvers.search.feasibility.packing import is_overpacked
from skaqua.solvers.search.feasibility.repair import CORE_NODES
from skaqua.solvers.tolerances import MAX_ROUNDS, NEGLIGIBLE_VIOLATION, SAME_WEIGHT

# The cost of a unit of a broken constraint: above any saving, and within the LP's digits.
PENALTY = 1e5


# On so many rows, SCIP finds a limit that works in a second. Each stratum gets a few more.
CORE = 1_500

# An explanation should not take longer than a fit.
GAP = 1e-5


@dataclass(frozen=True)
class Finding:
    """A feasible design, or a proof that there is none, or neither."""

    ids: Array | None = None
    weights: Array | None = None
    is_impossible: bool = False


@dataclass(frozen=True)
class _Fractional:
    """The cheapest fractional weights on a pool, and by how many units they break the limits."""

    pool: Points
    weights: Array
    duals: Array
    violation: float


def _solve_elastic(problem: PresolvedSet, pool: Points, cost: Array) -> _Fractional | None:
    """Minimise the cost plus penalties for broken constraints. Return None if the solver fails.

    The variables are the weights, the totals of the strata and of the linear constraints, and the
    violations of those on either side.
    """
    n_points = len(pool)
    n_strata = len(problem.counts)
    n_linear = len(problem.linear)
    n_totals = n_strata + n_linear
    entries = (np.ones(n_points), (pool.strata, np.arange(n_points)))
    membership = sparse.csr_array(entries, shape=(n_strata, n_points))
    coefficients = sparse.diags_array(1 / problem.units) @ pool.sparse_coefficients().T
    identity = sparse.eye_array(n_totals, format="csc")
    elastic = identity[:, n_strata:]
    equalities = sparse.hstack(
        [sparse.vstack([membership, coefficients]), -identity, elastic, -elastic]
    )
    limits = problem.linear.remaining(np.zeros(n_linear), problem.units)
    lower = [pool.lower, problem.counts.low, limits.low, np.zeros(2 * n_linear)]
    upper = [pool.upper, problem.counts.high, limits.high, np.full(2 * n_linear, np.inf)]
    result = linprog(
        np.concatenate([pool.charges(cost), np.zeros(n_totals), np.full(2 * n_linear, PENALTY)]),
        A_eq=equalities,
        b_eq=np.zeros(n_totals),
        bounds=np.column_stack([np.concatenate(lower), np.concatenate(upper)]),
    )
    if not result.success:
        return None
    duals = cost - result.eqlin.marginals[n_strata:] / problem.units
    violation = float(result.x[n_points + n_totals :].sum())
    return _Fractional(pool, result.x[:n_points], duals, violation)


def _generate_columns(problem: PresolvedSet, cost: Array, monitor: Monitor) -> _Fractional | None:
    """Solve on a pool, and add the rows that its duals favour, until none is new."""
    n_strata = len(problem.counts)
    pool = problem.prepare(problem.start)
    duals = cost
    counts = problem.counts.low
    solved = None
    for _ in range(MAX_ROUNDS):
        amounts = 2 * counts + SPARE_PER_STRATUM + CORE // n_strata
        grown, _ = grow_pool(problem, pool, None, duals, amounts)
        if solved is not None and len(grown) == len(pool):
            break
        pool = grown
        solved = _solve_elastic(problem, pool, cost)
        if solved is None or monitor.out_of_time():
            return None
        if not cost.any() and solved.violation <= NEGLIGIBLE_VIOLATION:
            break
        duals = solved.duals
        counts = np.bincount(pool.strata, solved.weights, n_strata)
    return solved


def _make_integer(
    problem: PresolvedSet, fractional: _Fractional, cost: Array, monitor: Monitor
) -> Finding:
    """Round, and let SCIP choose among the points whose weights are least sure."""
    pool = fractional.pool
    rounded = np.round(fractional.weights)
    sureness = np.abs(price(pool, -pool.charges(fractional.duals), problem.counts).reduced_cost)
    sureness[np.abs(rounded - fractional.weights) > SAME_WEIGHT] = -1.0
    sub = restrict(problem, pool, smallest(sureness, CORE), rounded)
    if not problem.can_state(pool.ids[sub.free]):
        return Finding()
    scores = np.clip(-sub.A @ (cost * problem.units), -PENALTY, PENALTY)
    outcome = find_design(problem, pool, sub, scores, MipSettings(CORE_NODES, GAP), monitor)
    if outcome.designs:
        design = sub.lift(outcome.designs[0])
        return Finding(pool.ids[design > 0], design[design > 0])
    # SCIP's proof holds only if it saw every row.
    return Finding(is_impossible=outcome.infeasible and len(problem.rows) <= CORE)


def find_cheapest(problem: PresolvedSet, cost: Array, monitor: Monitor) -> Finding:
    """Minimise `cost @ usage` over integer designs. `cost` has shape (n_linear,)."""
    if problem.conflicts and is_overpacked(problem):
        return Finding(is_impossible=True)
    fractional = _generate_columns(problem, cost, monitor)
    if fractional is None:
        return Finding()
    if is_refuted(problem, fractional.pool, fractional.duals - cost):
        return Finding(is_impossible=True)
    return _make_integer(problem, fractional, cost, monitor)


def design_of(problem: PresolvedSet, found: Finding) -> tuple[Points, Array]:
    """Return the points of a design that was found, as they are in the rows, and their weights."""
    assert found.ids is not None
    assert found.weights is not None
    points = fetch(problem.rows, found.ids)
    return points, found.weights[pd.Index(found.ids).get_indexer(points.ids)]


def _with_rows_outside(problem: PresolvedSet, information: Array) -> PresolvedSet:
    """Require enough rows outside the span of a singular matrix to make up for its rank.

    Every design of full rank has them.
    """
    values, vectors = np.linalg.eigh(information)
    unseen = vectors[:, values <= max(NEGLIGIBLE_VIOLATION * values[-1], values[0])]

    def is_outside(points: Points) -> Array:
        F = problem.prepare(replace(points, upper=np.ones(len(points)))).F
        outside = np.square(transform(F, unseen)).sum(axis=(1, 2))
        return (outside > NEGLIGIBLE_VIOLATION * np.square(F).sum(axis=(1, 2))).astype(float)

    n_responses = problem.start.F.shape[1]
    least = np.ceil(unseen.shape[1] / n_responses)
    return problem.with_count(is_outside, Limits.single(least, np.inf))


def find_cheapest_regular(problem: PresolvedSet, cost: Array, monitor: Monitor) -> Finding:
    """Minimise over the designs that can estimate the model, by cutting off those that cannot."""
    for n_singular in range(MAX_ROUNDS):
        n_cuts = len(problem.linear) - len(cost)
        found = find_cheapest(problem, np.pad(cost, (n_cuts, 0)), monitor)
        if found.ids is None:
            return found
        points, weights = design_of(problem, found)
        prepared = problem.prepare(points)
        information = problem.information(prepared, weights)
        if len(information) == 0 or not is_singular(information):
            return found
        if n_singular == 0:
            problem = _with_rows_outside(problem, problem.information(prepared, 0 * weights))
        problem = _with_rows_outside(problem, information)
    return Finding()
