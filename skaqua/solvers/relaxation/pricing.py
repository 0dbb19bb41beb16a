"""Pricing: the best weights for a linear score, on the pool and over all the rows.

A concave criterion lies below its tangent at any anchor, so it is enough to bound the linear score
Σ ξᵢ gᵢ. The linear constraints are charged at any dual variables of the right sign, which leaves
each row a *net score*. That is maximised exactly, by taking the best rows of each stratum. The
bound is valid however poor the anchor and the dual variables are. Good ones only make it tight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array, group_order, norm_function
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.leaders import LeaderSearch, quota_scores
from skaqua.solvers.relaxation.screening import Remainder
from skaqua.solvers.tolerances import SCORE_ROUNDING, SUM_ROUNDING

# A pass fetches this many rows beyond twice the size, so that one pass is usually enough.
SPARE_ROWS = 4_000

# So many more rows of each stratum or category leave even a small one candidates to spare.
SPARE_PER_STRATUM = 8


@dataclass(frozen=True)
class Allocation:
    """The best weights for a linear score, above the points' lower bounds."""

    extra: Array
    """The weight of each point beyond its lower bound."""
    amounts: Array
    """The sum of `extra` in each stratum."""
    limits: Limits
    """What the counts allow those sums to be."""


@dataclass(frozen=True)
class Pricing:
    """The best weights on a pool for a linear score, under the counts alone."""

    weights: Array
    total: float
    thresholds: Array
    """The score at which each stratum is cut, which is the dual variable of its count."""
    reduced_cost: Array
    """Score less threshold. Each unit of weight moved against its sign loses that much."""


def fill(order: Array, capacity: Array, strata: Array, amounts: Array) -> Array:
    """Give each stratum's amount to its points in turn, each up to its capacity.

    Parameters
    ----------
    order : ndarray of shape (n_points,)
        The positions of the points, sorted by stratum and then by priority.
    capacity, strata : ndarray of shape (n_points,)
    amounts : ndarray of shape (n_strata,)

    Returns
    -------
    weights : ndarray of shape (n_points,)
    """
    # Lay all the capacities end to end, in order. Each stratum is filled from its own start.
    stratum_capacity = np.bincount(strata, capacity, len(amounts))
    stratum_starts = np.cumsum(stratum_capacity) - stratum_capacity
    filled_to = (stratum_starts + amounts)[strata[order]]
    ordered_capacity = capacity[order]
    point_starts = np.cumsum(ordered_capacity) - ordered_capacity
    weights = np.empty(len(capacity))
    weights[order] = np.clip(filled_to - point_starts, 0.0, ordered_capacity)
    return weights


def allocate(points: Points | Subproblem, scores: Array, counts: Limits) -> Allocation:
    """Maximise `scores @ weights` within the points' bounds and the counts.

    Each stratum takes all its points of positive score, or as near to that as its count allows.
    """
    n_strata = len(counts)
    capacity = points.upper - points.lower
    limits = counts.remaining(np.bincount(points.strata, points.lower, n_strata))
    profitable = np.bincount(points.strata, np.where(scores > 0, capacity, 0.0), n_strata)
    amounts = np.clip(profitable, limits.low, limits.high)
    extra = fill(group_order(points.strata, -scores), capacity, points.strata, amounts)
    return Allocation(extra, amounts, limits)


def price(pool: Points, scores: Array, counts: Limits) -> Pricing:
    """Maximise `scores @ weights` within the points' bounds and the counts, and prove it.

    Parameters
    ----------
    pool : Points
    scores : ndarray of shape (n_points,)
    counts : Limits
        The limits on the total weight in each stratum.

    Returns
    -------
    pricing : Pricing
    """
    allocation = allocate(pool, scores, counts)
    weights = pool.lower + allocation.extra
    thresholds = _thresholds(pool, scores, allocation)
    return Pricing(weights, float(scores @ weights), thresholds, scores - thresholds[pool.strata])


def _thresholds(pool: Points, scores: Array, allocation: Allocation) -> Array:
    """Return for each stratum a score midway between its last point in and its first point out."""
    n_strata = len(allocation.amounts)
    has_weight = allocation.extra > 0
    last_in = np.full(n_strata, np.inf)
    np.minimum.at(last_in, pool.strata[has_weight], scores[has_weight])
    has_room = allocation.extra < pool.upper - pool.lower
    first_out = np.full(n_strata, -np.inf)
    np.maximum.at(first_out, pool.strata[has_room], scores[has_room])

    # A stratum that could shrink has no negative threshold; one that could grow, no positive one.
    can_shrink = allocation.amounts > allocation.limits.low
    first_out = np.where(can_shrink, np.maximum(first_out, 0.0), first_out)
    can_grow = allocation.amounts < allocation.limits.high
    last_in = np.where(can_grow, np.minimum(last_in, 0.0), last_in)

    ends = np.array([first_out, last_in])
    is_finite = np.isfinite(ends)
    return np.where(is_finite, ends, 0.0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)


def net_scores(points: Points, score_matrix: Array | None, duals: Array) -> Array:
    """Return ‖Fᵢ score_matrix‖², or 0 if there is no matrix, less each point's charges."""
    norms = None if score_matrix is None else norm_function(score_matrix)
    return _net_scores(points, norms, duals)


def _net_scores(points: Points, norms: Callable[[Array], Array] | None, duals: Array) -> Array:
    scores = np.zeros(len(points)) if norms is None else norms(points.F)
    if duals.any():
        return scores - points.charges(duals)
    return scores


def amounts_to_fetch(used: Array) -> Array:
    """Return how much weight a pass should fetch from strata that now hold `used`."""
    spare = SPARE_ROWS * (used + 1) / np.sum(used + 1)
    return np.ceil(2 * used + SPARE_PER_STRATUM + spare)


def grow_pool(
    problem: PresolvedSet, pool: Points, score_matrix: Array | None, duals: Array, amounts: Array
) -> tuple[Points, Remainder]:
    """Make one pass, and add each stratum's rows of highest net score to the pool.

    A stratum whose count cannot exceed its amount has no use for the rows that are left out. Any
    other might take all those of positive net score, so their sum is returned as the surplus. The
    best total score over all the rows is at most that over the new pool, plus the surplus.

    Parameters
    ----------
    problem : PresolvedSet
        With a score matrix, it must be a `Presolved`, whose whitening that matrix refers to.
    pool : Points
    score_matrix : ndarray of shape (n_params, n_params) or None
        With None, the rows are ranked by their charges alone, and no regressor is used.
    duals : ndarray of shape (n_linear,)
    amounts : ndarray of shape (n_strata,)
        The weight that each stratum's best rows must be able to hold.

    Returns
    -------
    pool : Points
        The old points in their places, and then the new ones.
    remainder : Remainder
        What is known of the rows that are still outside.
    """
    rows, row_format = problem.rows.as_held()
    quota = np.ceil(np.maximum(amounts, 1) / problem.least_capacity).astype(np.intp)
    check_dense(min(int(quota.sum()), len(rows)), pool.width, "A selection of this size")

    norms = None
    if score_matrix is not None:
        whitening = cast(Presolved, problem).whitening
        norms = row_format.norms(whitening.forward @ score_matrix)
    floors = quota_scores(net_scores(pool, score_matrix, duals), pool.strata, quota)
    open_counts = np.where(amounts < problem.counts.high, problem.counts.high, 0.0)
    search = LeaderSearch(
        score=partial(_net_scores, norms=norms, duals=duals),
        gain=partial(_greatest_gain, max_counts=open_counts),
        floors=floors - SCORE_ROUNDING * np.abs(floors),
        quota=quota,
        seed=problem.seed,
    )
    leaders = rows.reduce(search.scan, search.combine)

    left_out = leaders.total_gain - search.gain(leaders.points, leaders.scores)
    surplus = max(left_out, 0.0) + SUM_ROUNDING * leaders.total_gain
    new_points = leaders.points.take(np.flatnonzero(~np.isin(leaders.points.ids, pool.ids)))
    grown = pool.extended(problem.prepare(row_format.unpack(new_points)))
    return grown, Remainder(score_matrix, duals, leaders.ceilings, surplus)


def _greatest_gain(points: Points, scores: Array, max_counts: Array) -> float:
    """Return the total score if each point of positive score had all the weight that it may."""
    if not max_counts.any():
        return 0.0
    capacity = np.minimum(points.upper, max_counts[points.strata])
    return float(capacity @ np.maximum(scores, 0.0))
