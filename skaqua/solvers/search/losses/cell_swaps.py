"""Lowering a quadratic loss in linear time, by swaps within two cells at a time.

Each selected point in turn is replaced by the best feasible candidate, if that gains. The cells
are paired at random in each pass, so that rows can move from any part of the space to any other.
"""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.points import Points
from skaqua.criteria.losses.on_a_pool import CellBlock, CellModel
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.search.exchanges.swaps import entry_gains, exit_costs

# At its limit, a unit of a constraint costs so many standard deviations of the slopes. That is
# more than a swap can gain, so the swaps that free some of it come first.
_PRICE_AT_LIMIT = 5.0

# The price fades over so many units of slack. The slack thus settles where the price is the dual
# variable, and the swaps neither leave a budget unspent nor are all stopped by it.
_SLACK_SCALE = 3.0

# The candidates that each selected point brings to the shortlist of a block with many.
_CANDIDATES_EACH = 8


class _Ledger:
    """How much of each limit a feasible design uses, and so which swaps it can afford."""

    def __init__(self, feasible: PresolvedSet, pool: Points, weights: Array, price: float) -> None:
        self._pool = pool
        self._count_limits = feasible.counts
        self._counts = np.bincount(pool.strata, weights, len(feasible.counts))
        self._units = feasible.units
        # Half the tolerance, so that the sums pass when they are taken in another order too.
        loosened = feasible.linear.loosened(feasible.tolerance / 2)
        self._room = loosened.remaining(pool.usage(weights), feasible.units)
        self._price_at_limit = price
        self.is_idle = len(feasible.counts) == 1 and not len(feasible.linear)

    def open(self, positions: Array) -> None:
        """Turn to these points of the pool. The other methods number them from 0."""
        points = self._pool.take(positions)
        self._strata = points.strata
        self._A = points.coefficients() / self._units

    def charge(self, gains: Array, out: int) -> None:
        """Take the constraints' costs off the gains of swapping one point, or rule swaps out."""
        source = self._strata[out]
        is_barred = self._strata != source
        if self._counts[source] > self._count_limits.low[source]:
            is_barred &= self._counts[self._strata] >= self._count_limits.high[self._strata]
        if len(self._room):
            change = self._A - self._A[out]
            is_barred |= np.any((change < self._room.low) | (change > self._room.high), axis=1)
            from_above = np.exp(-self._room.high / _SLACK_SCALE)
            from_below = np.exp(self._room.low / _SLACK_SCALE)
            gains -= change @ (self._price_at_limit * (from_above - from_below))
        gains[is_barred] = -np.inf

    def swap(self, out: int, into: int) -> None:
        self._counts[self._strata[out]] -= 1
        self._counts[self._strata[into]] += 1
        self._room = self._room.remaining(self._A[into] - self._A[out])


def _shortlist(block: CellBlock, pool: Points, weights: Array, ledger: _Ledger) -> Array:
    """Return the block's selected points and the best candidates for each, unless all are few."""
    positions = block.positions
    everyone = np.arange(len(positions))
    leaving = np.flatnonzero(weights[positions] > pool.lower[positions])
    if len(positions) <= (1 + _CANDIDATES_EACH) * len(leaving):
        return everyone
    entering = entry_gains(block.slopes, block.curvatures)
    entering[weights[positions] >= pool.upper[positions]] = -np.inf
    gains = 2 * block.kernel(leaving, everyone) + entering
    if not ledger.is_idle:
        ledger.open(positions)
        for out, row in zip(leaving.tolist(), gains, strict=True):
            ledger.charge(row, out)
    best = np.argpartition(-gains, min(_CANDIDATES_EACH, len(positions) - 1), axis=1)
    return np.union1d(leaving, best[:, :_CANDIDATES_EACH])


def _swap_in_block(block: CellBlock, pool: Points, weights: Array, ledger: _Ledger) -> float:
    """Try to replace each selected point of a block once. Return the gain in the block's model."""
    shortlist = _shortlist(block, pool, weights, ledger)
    positions = block.positions[shortlist]
    slopes = block.slopes[shortlist]
    curvatures = block.curvatures[shortlist]
    own_weights = weights[positions]
    upper = pool.upper[positions]
    doubled = 2 * block.kernel(shortlist, shortlist)
    entering = entry_gains(slopes, curvatures)
    # The difference between a point's exit cost and its entry gain never changes.
    exit_margins = exit_costs(slopes, curvatures) - entering
    entry_bars = np.where(own_weights < upper, 0.0, -np.inf)
    if not ledger.is_idle:
        ledger.open(positions)

    total = 0.0
    for out in np.flatnonzero(own_weights > pool.lower[positions]).tolist():
        without = entering + doubled[out]
        gains = without + entry_bars
        if not ledger.is_idle:
            ledger.charge(gains, out)
        into = int(gains.argmax())
        exit_cost = entering[out] + exit_margins[out]
        if gains[into] <= exit_cost or into == out:
            continue
        total += without[into] - exit_cost
        entering = without - doubled[into]
        own_weights[out] -= 1
        own_weights[into] += 1
        entry_bars[out] = 0.0
        if own_weights[into] >= upper[into]:
            entry_bars[into] = -np.inf
        if not ledger.is_idle:
            ledger.swap(out, into)
    weights[positions] = own_weights
    return total


def swap_within_cells(
    model: CellModel,
    feasible: PresolvedSet,
    pool: Points,
    weights: Array,
    slope_spread: float,
    rng: np.random.Generator,
    monitor: Monitor,
) -> tuple[Array, float]:
    """Make one pass over all the cells.

    Parameters
    ----------
    model : CellModel
        At `weights`. It is moved along.
    feasible : PresolvedSet
        It has no conflicts.
    pool : Points
    weights : ndarray of shape (n_pool,)
        A feasible design.
    slope_spread : float
        The standard deviation of the loss's slopes, which scales the linear constraints' prices.
    rng, monitor

    Returns
    -------
    weights : ndarray of shape (n_pool,)
        A feasible design.
    fall : float
        By how much the loss fell.
    """
    weights = weights.copy()
    ledger = _Ledger(feasible, pool, weights, _PRICE_AT_LIMIT * slope_spread * model.scale)
    pairs = np.array_split(rng.permutation(model.n_cells), max(model.n_cells // 2, 1))
    gain = 0.0
    with monitor.progress(len(pairs), "swapping rows") as advance:
        for cells in pairs:
            if monitor.out_of_time():
                break
            gain += _swap_in_block(model.expand(cells), pool, weights, ledger)
            model.move(cells, weights)
            advance()
    return weights, gain / model.scale
