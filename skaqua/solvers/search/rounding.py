"""Rounding fractional weights to integers."""

import numpy as np

from skaqua.core.arrays import Array, group_order
from skaqua.core.points import Points
from skaqua.core.problem import Limits
from skaqua.solvers.relaxation.pricing import fill
from skaqua.solvers.search.tuning import NEARLY_WHOLE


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
    pool: Points, weights: Array, counts: Limits, rng: np.random.Generator | None = None
) -> Array:
    """Round so that the counts hold: to the nearest integers or, given `rng`, without bias."""
    n_strata = len(counts)
    base = np.clip(np.floor(weights + NEARLY_WHOLE), pool.lower, pool.upper)
    totals = np.bincount(pool.strata, weights, n_strata)
    totals = np.clip(_systematic(totals, 0.5), counts.low, counts.high)
    priority = weights - base
    if rng is not None:
        order = group_order(pool.strata, rng.random(len(pool)))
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
