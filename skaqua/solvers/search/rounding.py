"""Rounding fractional weights to integers."""

import numpy as np

from skaqua.core.arrays import Array, group_order
from skaqua.core.limits import Limits
from skaqua.core.points import Points
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.pricing import fill
from skaqua.solvers.search.tuning import APART_BATCH, LIKENESS_BITS, NEARLY_WHOLE


def _systematic(fractions: Array, offset: float) -> Array:
    """Round along a running total, so that every run of entries keeps its sum to within 1."""
    return np.diff(np.floor(np.cumsum(fractions) + offset), prepend=0.0)


def spread_evenly(pool: Points, weights: Array) -> Array:
    """Share each stratum's weight among its points, in proportion to their capacity."""
    capacity = pool.upper - pool.lower
    amounts, held = (
        np.bincount(pool.strata, weights - pool.lower),
        np.bincount(pool.strata, capacity),
    )
    return pool.lower + capacity * (amounts / np.where(held > 0, held, 1.0))[pool.strata]


def round_within_strata(
    pool: Points,
    weights: Array,
    counts: Limits,
    rng: np.random.Generator | None = None,
    by_likeness: bool = False,
) -> Array:
    """Round so that the counts hold: to the nearest integers or, given `rng`, without bias.

    `by_likeness` rounds along an order in which rows of like direction are neighbours, so that each
    kind of row, such as a label's, keeps its weight to within about 1.
    """
    n_strata = len(counts)
    base = np.clip(np.floor(weights + NEARLY_WHOLE), pool.lower, pool.upper)
    totals = np.bincount(pool.strata, weights, n_strata)
    totals = np.clip(_systematic(totals, 0.5), counts.low, counts.high)
    priority = weights - base
    if rng is not None:
        key = rng.random(len(pool))
        if by_likeness:
            sides = pool.F[:, 0] @ rng.standard_normal((pool.F.shape[2], LIKENESS_BITS)) > 0
            key += sides @ 2.0 ** np.arange(LIKENESS_BITS)
        order = group_order(pool.strata, key)
        priority[order] += _systematic(priority[order], rng.random())
    amounts = totals - np.bincount(pool.strata, base, n_strata)
    capacity = np.minimum(pool.upper - base, 1.0)
    return base + fill(group_order(pool.strata, -priority), capacity, pool.strata, amounts)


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

    Where those run out, the total is made up with points that do conflict.
    """
    weights, blocked = pool.lower.copy(), np.zeros(len(pool), dtype=bool)
    left = totals - np.bincount(pool.strata, weights, len(totals))
    order = np.lexsort((-priority, -pool.lower))
    for batch in np.array_split(order, len(order) // APART_BATCH + 1):
        batch = batch[(pool.lower[batch] > 0) | (left[pool.strata[batch]] > 0)]
        if not len(batch):
            continue
        blocked[batch] = problem.conflicts_between(pool.ids[batch], pool.ids[weights > 0]).sum(
            axis=1
        )
        batch = batch[~blocked[batch] & (weights[batch] == 0)]
        near = problem.conflicts_between(pool.ids[batch], pool.ids[batch])
        for j, point in enumerate(batch):
            if not blocked[point] and left[pool.strata[point]] > 0:
                weights[point] = 1
                left[pool.strata[point]] -= 1
                blocked[batch[near.indices[near.indptr[j] : near.indptr[j + 1]]]] = True
    short = np.maximum(problem.counts.low - np.bincount(pool.strata, weights, len(totals)), 0)
    order = group_order(pool.strata, -priority)
    return weights + fill(order, pool.upper - weights, pool.strata, short)
