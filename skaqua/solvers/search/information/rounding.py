"""Rounding fractional weights to integers."""

import numpy as np

from skaqua.core.numerics.arrays import Array, group_order, is_singular
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.pricing import fill
from skaqua.solvers.search.information.cores import is_tied
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.tolerances import SAME_WEIGHT

# Random half-spaces that sort rows by direction: enough to tell thousands of directions apart.
LIKENESS_BITS = 24

# Points whose conflicts are listed at once. The number of conflicts is quadratic in it.
APART_BATCH = 500


def round_relaxation(search: Search) -> Incumbent:
    """Round the relaxation in a few ways, and keep the most informative result."""
    tries = _round_to_counts(search)
    if search.problem.conflicts:
        tries = _round_around_conflicts(search, tries[0])
    return search.record("round", max(tries, key=lambda each: each.value))


def _round_to_counts(search: Search) -> list[Incumbent]:
    """Round to the nearest integers and at random, with regard to the counts alone."""
    pool = search.relaxation.pool
    weights = search.relaxation.weights
    counts = search.problem.counts
    rounded = [
        round_within_strata(pool, weights, counts),
        round_within_strata(pool, weights, counts, search.rng),
    ]
    if search.monitor.out_of_time():
        # A relaxation that was cut short can be far worse than random rows.
        rounded.append(round_within_strata(pool, spread_evenly(pool, weights), counts, search.rng))
    tries = [search.judge(each) for each in rounded]
    if is_tied(search) or is_singular(tries[0].information):
        # Among singular tries the first is kept, and this one lacks the fewest directions.
        varied = round_within_strata(pool, weights, counts, search.rng, by_likeness=True)
        tries.insert(0, search.judge(varied))
    return tries


def _round_around_conflicts(search: Search, rounded: Incumbent) -> list[Incumbent]:
    """Fill the strata as `rounded` does, greedily by reduced cost and then by score."""
    relaxation = search.relaxation
    pool = relaxation.pool
    totals = np.bincount(pool.strata, rounded.weights, len(search.problem.counts))
    priorities = [relaxation.pricing.reduced_cost, relaxation.expansion.scores(pool.F)]
    return [search.judge(round_apart(search.problem, pool, totals, each)) for each in priorities]


def _round_systematically(fractions: Array, offset: float) -> Array:
    """Round along a running total, so that every run of entries keeps its sum to within 1."""
    return np.diff(np.floor(np.cumsum(fractions) + offset), prepend=0.0)


def spread_evenly(pool: Points, weights: Array) -> Array:
    """Share each stratum's weight among its points, in proportion to their capacity."""
    capacity = pool.upper - pool.lower
    stratum_weight = np.bincount(pool.strata, weights - pool.lower)
    stratum_capacity = np.bincount(pool.strata, capacity)
    share = stratum_weight / np.where(stratum_capacity > 0, stratum_capacity, 1.0)
    return pool.lower + capacity * share[pool.strata]


def round_within_strata(
    pool: Points,
    weights: Array,
    counts: Limits,
    rng: np.random.Generator | None = None,
    by_likeness: bool = False,
) -> Array:
    """Round so that the count of each stratum holds.

    Parameters
    ----------
    pool : Points
    weights : ndarray of shape (n_pool,)
    counts : Limits of length n_strata
    rng : Generator, optional
        If given, round at random and without bias. Otherwise round to the nearest integers.
    by_likeness : bool
        Round at random along an order in which rows of like direction are neighbours. Each kind of
        row, such as a category's, then keeps its weight to within about 1.

    Returns
    -------
    rounded : ndarray of shape (n_pool,)
    """
    n_strata = len(counts)
    whole = np.clip(np.floor(weights + SAME_WEIGHT), pool.lower, pool.upper)
    totals = _round_systematically(np.bincount(pool.strata, weights, n_strata), 0.5)
    totals = np.clip(totals, counts.low, counts.high)

    priority = weights - whole
    if rng is not None:
        key = rng.random(len(pool))
        if by_likeness:
            key += _hash_directions(pool.F[:, 0], rng)
        order = group_order(pool.strata, key)
        priority[order] += _round_systematically(priority[order], rng.random())

    lacking = totals - np.bincount(pool.strata, whole, n_strata)
    capacity = np.minimum(pool.upper - whole, 1.0)
    return whole + fill(group_order(pool.strata, -priority), capacity, pool.strata, lacking)


def _hash_directions(vectors: Array, rng: np.random.Generator) -> Array:
    """Return a number for each of k vectors, whose bits say which random half-spaces hold it."""
    normals = rng.standard_normal((vectors.shape[1], LIKENESS_BITS))
    bits = vectors @ normals > 0
    return bits @ 2.0 ** np.arange(LIKENESS_BITS)


def efficient_rounding(weights: Array, size: int) -> Array:
    """Apportion `size` trials to the support of `weights`, as Pukelsheim and Rieder (1992) do."""
    support = np.flatnonzero(weights)
    if len(support) > size:
        raise ValueError(
            f"method='rounding' gives every support point a trial, but the approximate design has "
            f"{len(support):,} support points and the size is {size:,}. Use method='auto'."
        )
    shares = weights[support] / weights.sum()
    trials = np.ceil((size - len(support) / 2) * shares)
    while trials.sum() < size:
        trials[np.argmin(trials / shares)] += 1
    while trials.sum() > size:
        trials[np.argmax((trials - 1) / shares)] -= 1
    rounded = np.zeros(len(weights))
    rounded[support] = trials
    return rounded


def round_apart(problem: Presolved, pool: Points, totals: Array, priority: Array) -> Array:
    """Give each stratum its total from its first points that conflict with none taken before.

    Where those run out, the stratum's least count is made up with points that do conflict.

    Parameters
    ----------
    problem : Presolved
    pool : Points
    totals : ndarray of shape (n_strata,)
    priority : ndarray of shape (n_pool,)
        Points are taken from the highest down.

    Returns
    -------
    weights : ndarray of shape (n_pool,)
    """
    n_strata = len(totals)
    weights = pool.lower.copy()
    lacking = totals - np.bincount(pool.strata, weights, n_strata)
    order = np.lexsort((-priority, -pool.lower))
    for batch in np.array_split(order, len(order) // APART_BATCH + 1):
        is_wanted = (weights[batch] == 0) & (lacking[pool.strata[batch]] > 0)
        if is_wanted.any():
            _take_apart(problem, pool, batch[is_wanted], weights, lacking)

    short = np.maximum(problem.counts.low - np.bincount(pool.strata, weights, n_strata), 0)
    order = group_order(pool.strata, -priority)
    return weights + fill(order, pool.upper - weights, pool.strata, short)


def _take_apart(
    problem: Presolved, pool: Points, batch: Array, weights: Array, lacking: Array
) -> None:
    """Take the points of a batch in turn, and update `weights` and `lacking` in place."""
    with_taken = problem.conflicts_between(pool.ids[batch], pool.ids[weights > 0])
    batch = batch[with_taken.sum(axis=1) == 0]
    within = problem.conflicts_between(pool.ids[batch], pool.ids[batch])
    is_blocked = np.zeros(len(batch), dtype=bool)
    for position, point in enumerate(batch):
        stratum = pool.strata[point]
        if is_blocked[position] or lacking[stratum] <= 0:
            continue
        weights[point] = 1
        lacking[stratum] -= 1
        neighbours = within.indices[within.indptr[position] : within.indptr[position + 1]]
        is_blocked[neighbours] = True
