"""The best fractional weights over all the rows, and a proved upper bound.

Three nested sets keep this cheap. The inner solver sees only the *working set*. That is grown by
pricing the *pool*, some thousands of promising rows held in memory. Only when the pool has nothing
more to offer is a pass made over *all rows*, which either proves the bound or adds to the pool.
"""

from dataclasses import replace

import numpy as np

from skaqua.core.errors import InfeasibleError
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.certificate import Relaxation, on_pool
from skaqua.solvers.relaxation.inner_solver import InnerSolver
from skaqua.solvers.relaxation.pricing import amounts_to_fetch, grow_pool
from skaqua.solvers.relaxation.screening import Remainder
from skaqua.solvers.relaxation.starts import start_with_pass
from skaqua.solvers.relaxation.working_set import (
    Steps,
    converge_on_pool,
    precise_steps,
    solve_working_set,
)
from skaqua.solvers.tolerances import MAX_ROUNDS, SETTLED_GAP, TRACE_WEIGHT, UPDATE_ROUNDING

__all__ = ["Relaxation", "on_pool", "relax", "settle"]


def relax(
    problem: Presolved, tol: float, monitor: Monitor, steps: Steps = Steps.NEWTON
) -> Relaxation:
    """Find the best fractional weights, and give the monitor a proved bound on every design.

    Parameters
    ----------
    problem : Presolved
    tol : float
        The relative optimality gap at which to stop. The bound is valid whether it is met or not.
    monitor : Monitor
    steps : Steps

    Returns
    -------
    relaxation : Relaxation

    Raises
    ------
    InfeasibleError
        With no message, on proof that not even fractional weights are feasible.
    """
    solver = steps.solver(problem, tol)
    state, remainder = start_with_pass(solver, steps, monitor)
    for _ in range(MAX_ROUNDS):
        solved = converge_on_pool(solver, state, monitor)
        if solved is state:
            break  # Time ran out, and these weights have been priced already.
        gain = solved.expansion.merit(state.expansion.value)

        if _is_screened(problem, solved, remainder):
            state = solved
            _prove(state, state.score, monitor)
            break
        state, remainder = _price_all_rows(problem, solved)
        score = state.score + remainder.surplus
        _prove(state, score, monitor)

        has_new_rows = len(state.pool) > len(solved.pool)
        if not has_new_rows or not _is_worth_a_round(solver, solved, score):
            break
        if solver.has_stalled(gain, state.size) or monitor.out_of_time():
            break
    monitor.record("relax", state.expansion.value)
    return state


def _prove(state: Relaxation, score: float, monitor: Monitor) -> None:
    """Turn a bound on the score of every design into one on the criterion."""
    if score < 0:
        # No design has a negative score, so there is none.
        raise InfeasibleError
    monitor.prove(state.expansion.ceiling(score))


def _is_screened(problem: Presolved, state: Relaxation, remainder: Remainder) -> bool:
    """Tell whether the last pass shows that the pool's bound holds for all the rows."""
    score_matrix = state.expansion.score_matrix
    return remainder.is_screened(problem, score_matrix, state.duals, state.pricing.thresholds)


def _price_all_rows(problem: Presolved, state: Relaxation) -> tuple[Relaxation, Remainder]:
    """Make a pass at a relaxation's anchor, and carry the relaxation over to the larger pool."""
    used = np.bincount(state.pool.strata, state.weights, len(problem.counts))
    pool, remainder = grow_pool(
        problem, state.pool, state.expansion.score_matrix, state.duals, amounts_to_fetch(used)
    )
    return on_pool(problem, state, pool), remainder


def _is_worth_a_round(solver: InnerSolver, solved: Relaxation, score: float) -> bool:
    """Tell whether new rows, which raise the bound to `score`, promise more than was left open."""
    if solved.score < 0:
        # The old pool had no feasible design, and the new one may.
        return True
    return score > solved.score + solver.tolerance(solved.size) / 2


def settle(problem: Presolved, state: Relaxation, monitor: Monitor) -> Relaxation:
    """Put weights that are nearly on a bound onto it, and solve for the others again.

    An interior-point method leaves a trace of weight on every point of its working set.
    """
    pool = state.pool
    cutoff = TRACE_WEIGHT * np.minimum(pool.upper - pool.lower, state.weights.max())
    is_at_lower = state.weights - pool.lower <= cutoff
    is_at_upper = pool.upper - state.weights <= cutoff
    weights = np.select([is_at_lower, is_at_upper], [pool.lower, pool.upper], state.weights)

    solver = precise_steps(problem).solver(problem, SETTLED_GAP)
    settled = solve_working_set(solver, state, ~is_at_lower & ~is_at_upper, weights, monitor)
    allowed_violation = max(state.violation, UPDATE_ROUNDING * state.size)
    if settled is None or settled.violation > allowed_violation:
        return state
    # The dual variables of the larger working set are the ones that hold for all the rows.
    return replace(state, weights=settled.weights, violation=settled.violation)
