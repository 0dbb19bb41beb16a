"""The best fractional weights on a pool, found by solving one small working set after another."""

from dataclasses import replace
from enum import Enum

import numpy as np

from skaqua.core.numerics.arrays import Array, group_ranks, smallest
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import restrict
from skaqua.solvers.relaxation.certificate import FIRST_PENALTY, Relaxation, anchor_at
from skaqua.solvers.relaxation.first_order import WORKING_BATCHES, FirstOrder
from skaqua.solvers.relaxation.inner_solver import InnerSolver, PrimalDual
from skaqua.solvers.relaxation.newton import Newton
from skaqua.solvers.tolerances import (
    MAX_STEPS,
    NEGLIGIBLE_VIOLATION,
    ON_BOUND,
    ROUGH_GAP,
    SAME_WEIGHT,
)

# Beyond this penalty, the Newton system loses its digits.
LAST_PENALTY = 1e8

# A model with more parameters is *wide*: factorising its matrices is most of a step's work.
MANY_PARAMETERS = 30

# For a tolerance that gradient steps cannot reach, Newton's method runs up to so many parameters.
PRECISE_PARAMETERS = 500


class Steps(Enum):
    """The inner solvers, as a route names them."""

    NEWTON = "Newton steps"
    GRADIENT = "gradient steps"

    def solver(self, problem: Presolved, tol: float) -> InnerSolver:
        if self is Steps.NEWTON:
            return Newton(problem, tol)
        assert problem.objective.tangent_function is not None
        return FirstOrder(problem, tol, problem.objective.tangent_function)


def precise_steps(problem: Presolved) -> Steps:
    """Return Newton steps, unless there are too many parameters for them to run."""
    is_too_wide = problem.whitening.rank > PRECISE_PARAMETERS
    has_tangent = problem.objective.tangent_function is not None
    return Steps.GRADIENT if is_too_wide and has_tangent else Steps.NEWTON


def converge_on_pool(solver: InnerSolver, state: Relaxation, monitor: Monitor) -> Relaxation:
    """Alternate solving and pricing, until the pool has nothing more to offer.

    The rounds stop when the optimality gap is within the tolerance or has stalled, unless a linear
    constraint is still violated: then they go on with a higher penalty. They also stop at a
    negative score, which proves that no design on the pool is feasible.

    Returns
    -------
    state : Relaxation
        The very object that was passed in, if time runs out in the first round.
    """
    for _ in range(MAX_STEPS):
        working, weights = _next_working_set(solver, state)
        solved = solve_working_set(solver, state, working, weights, monitor)
        if solved is None:
            break
        is_finished = _is_finished(solver, state, solved)
        state = solved
        monitor.record("relax", state.expansion.value)

        if state.score < 0:
            break
        if is_finished:
            is_violated = state.violation > NEGLIGIBLE_VIOLATION * state.size
            if not is_violated or state.penalty >= LAST_PENALTY:
                break
            state = replace(state, penalty=FIRST_PENALTY * state.penalty)
    return state


def _is_finished(solver: InnerSolver, previous: Relaxation, state: Relaxation) -> bool:
    """Tell whether a further round at the same penalty would gain too little."""
    if state.gap <= solver.tolerance(state.size):
        return True
    has_new_rows = np.any(state.working & ~previous.working)
    if previous.working.any() and not has_new_rows:
        return True
    return solver.has_stalled(state.expansion.merit(previous.expansion.value), state.size)


def _next_working_set(solver: InnerSolver, state: Relaxation) -> tuple[Array, Array]:
    """Choose the rows for the next round.

    These are the rows kept from the last round, those with a fractional weight, those that pricing
    would move, and a batch of the others that are nearest to their thresholds.

    Returns
    -------
    working : ndarray of shape (n_pool,)
        A mask.
    weights : ndarray of shape (n_pool,)
        The present weights, with those outside the mask moved onto their nearer bound.
    """
    pool = state.pool
    capacity = pool.upper - pool.lower
    distance = np.abs(state.pricing.reduced_cost)
    distance[capacity == 0] = np.inf

    is_nearer_lower = state.weights - pool.lower <= pool.upper - state.weights
    nearer_bound = np.where(is_nearer_lower, pool.lower, pool.upper)
    is_fractional = np.abs(state.weights - nearer_bound) > ON_BOUND * np.minimum(capacity, 1)
    working = _rows_to_keep(solver, state, distance) | is_fractional
    weights = np.where(working, state.weights, nearer_bound)

    misplaced = np.flatnonzero(~working & (state.pricing.weights != weights))
    max_misplaced = solver.max_working_rows(state.size) // 2
    if len(misplaced) > max_misplaced:
        is_entering = state.pricing.weights[misplaced] > weights[misplaced]
        is_chosen = _most_misplaced(
            pool.strata[misplaced], is_entering, distance[misplaced], max_misplaced
        )
        misplaced = misplaced[is_chosen]
    working[misplaced] = True

    distance[working] = np.inf
    working[smallest(distance, solver.batch_size(state.size))] = True
    return working & (capacity > 0), weights


def _rows_to_keep(solver: InnerSolver, state: Relaxation, distance: Array) -> Array:
    """Return the last working set, cut to the batch nearest the thresholds if it is too large."""
    batch_size = solver.batch_size(state.size)
    if state.gap > ROUGH_GAP:
        # Until the dual variables settle, a row that is dropped may well be needed again.
        max_rows = solver.max_working_rows(state.size)
    else:
        max_rows = WORKING_BATCHES * batch_size
    members = np.flatnonzero(state.working)
    if len(members) <= max_rows:
        return state.working
    kept = np.zeros_like(state.working)
    kept[members[smallest(distance[members], batch_size)]] = True
    return kept


def _most_misplaced(strata: Array, is_entering: Array, distance: Array, count: int) -> Array:
    """Return a mask of about `count` rows, those furthest from their thresholds.

    It has the same share of each stratum's entries and exits, so that they can trade places.
    """
    groups = 2 * strata + is_entering.astype(int)
    allowed = np.bincount(groups) * count / len(groups)
    return group_ranks(groups, -distance) < allowed[groups]


def solve_working_set(
    solver: InnerSolver, state: Relaxation, working: Array, weights: Array, monitor: Monitor
) -> Relaxation | None:
    """Solve for the rows in a mask, with the others held at `weights`, and price the pool.

    Return None if time runs out.
    """
    problem = solver.problem
    free, weights = _pin_forced_rows(state.pool, problem.counts, working, weights)
    if free.any():
        sub = restrict(problem, state.pool, np.flatnonzero(free), weights)
        start = PrimalDual(weights[sub.free], state.duals * problem.units)
        solution = solver.maximise(sub, start, state.size, state.penalty, monitor)
        if solution is None:
            return None
        weights = sub.lift(solution.weights)
        duals = solution.duals
    else:
        # Nothing can move, so each violated constraint is charged the full penalty.
        used = state.pool.usage(weights)
        violation = used - np.clip(used, problem.linear.low, problem.linear.high)
        duals = np.sign(violation) * state.penalty / state.size
    duals = problem.linear.admissible(duals / problem.units)
    return anchor_at(problem, state.pool, weights, working, duals, state.penalty)


def _pin_forced_rows(
    pool: Points, counts: Limits, free: Array, weights: Array
) -> tuple[Array, Array]:
    """Hold the free rows of any stratum whose count forces them all onto one bound.

    Such a stratum has no interior. Return the mask of the rows that stay free, and the weights.
    """
    greatest = np.bincount(pool.strata, np.where(free, pool.upper, weights), len(counts))
    must_be_full = free & (greatest - counts.low <= SAME_WEIGHT)[pool.strata]
    weights = np.where(must_be_full, pool.upper, weights)
    free = free & ~must_be_full

    least = np.bincount(pool.strata, np.where(free, pool.lower, weights), len(counts))
    must_be_empty = free & (counts.high - least <= SAME_WEIGHT)[pool.strata]
    weights = np.where(must_be_empty, pool.lower, weights)
    return free & ~must_be_empty, weights
