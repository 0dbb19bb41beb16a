"""Choosing a *core*: the few points of the pool that an integer step may move."""

import numpy as np

from skaqua.core.numerics.arrays import Array, is_singular, norm_function, smallest
from skaqua.solvers.presolve.subproblem import Subproblem, restrict
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.tolerances import FRACTIONAL, TIED

# Free points in an exchange search. More would slow each step, and are seldom used.
EXCHANGE_CORE = 2_000


def uncertain_core(search: Search, best: Incumbent, size: int) -> Subproblem:
    """Free the `size` points whose weights are least certain, and hold the others.

    Screening holds every point whose reduced cost exceeds the optimality gap, since no better
    design moves it. So if `size` leaves out no other, the core holds every better design on the
    pool.
    """
    relaxation = search.relaxation
    pool = relaxation.pool
    certainty = np.abs(relaxation.pricing.reduced_cost)
    certainty[best.weights != relaxation.pricing.weights] = -1.0
    certainty[np.abs(best.weights - relaxation.weights) > FRACTIONAL] -= 1.0
    certainty[search.problem.clashing(pool, best.weights)] = -np.inf

    can_move = pool.lower < pool.upper
    if best.feasible and not is_singular(best.information):
        anchor = relaxation.expansion
        can_move &= certainty <= (anchor.ceiling(relaxation.score) - best.value) / anchor.slope
    movable = np.flatnonzero(can_move)
    free = movable[smallest(certainty[movable], size)]
    return restrict(search.problem, pool, free, best.weights)


def whole_pool(search: Search, best: Incumbent) -> Subproblem:
    """Free every point of the pool that can move."""
    pool = search.relaxation.pool
    return restrict(search.problem, pool, np.flatnonzero(pool.lower < pool.upper), best.weights)


def promising_core(search: Search, best: Incumbent, size: int) -> Subproblem:
    """Free the incumbent's worst points, and those of the pool that look best from where it is."""
    pool = search.relaxation.pool
    selected = np.flatnonzero(best.weights)
    slopes = _net_slopes(search, best, selected)
    if search.problem.conflicts:
        # Any selected point may be what keeps a better one out.
        leaving = selected
    else:
        leaving = selected[smallest(slopes[selected], size // 2)]

    can_move = pool.lower < pool.upper
    slopes[(best.weights == pool.upper) | ~can_move] = -np.inf
    entering = smallest(-slopes, max(size - len(leaving), size // 2))
    free = np.union1d(leaving, entering[slopes[entering] > -np.inf])
    return restrict(search.problem, pool, free[can_move[free]], best.weights)


def _net_slopes(search: Search, best: Incumbent, selected: Array) -> Array:
    """Return each point's slope at the incumbent, minus what the constraints charge for it."""
    relaxation = search.relaxation
    pool = relaxation.pool
    score = norm_function(search.anchor_at(best).score_matrix)
    slopes = score(pool.F) - pool.charges(relaxation.duals)
    slopes -= relaxation.pricing.thresholds[pool.strata]
    if search.problem.conflicts:
        # A point displaces those that it conflicts with, and a second of them costs a whole row.
        conflicts = search.problem.conflicts_between(pool.ids, pool.ids[selected])
        slopes -= conflicts @ (slopes[selected] - slopes[selected].min())
        slopes[conflicts.sum(axis=1) > 1] -= 1 / relaxation.size
    return slopes


def count_ties(search: Search) -> int:
    """Count the points that the relaxation cannot tell from its threshold."""
    relaxation = search.relaxation
    relative_cost = np.abs(relaxation.pricing.reduced_cost) * relaxation.size
    is_near = relative_cost <= max(relaxation.gap, TIED)
    is_fractional = relaxation.weights % 1 > FRACTIONAL
    return int(np.count_nonzero(is_near | is_fractional))


def is_tied(search: Search) -> bool:
    """Tell whether more points tie than a core can hold."""
    return count_ties(search) > max(EXCHANGE_CORE, search.relaxation.size)
