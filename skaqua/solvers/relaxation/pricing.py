"""Step 4: price every row, and prove an upper bound.

A concave criterion lies below its tangent at any anchor, so it is enough to bound the linear score
Σ ξᵢ gᵢ. The linear constraints are charged at any prices of the right sign, and what is left is
maximised exactly: take the best rows of each stratum. The bound is valid however poor the anchor
and the prices are. Good ones only make it tight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skaqua.core.arrays import (
    Array,
    group_order,
    group_ranks,
    is_singular,
    norm_function,
    uniform_hash,
)
from skaqua.core.errors import check_dense
from skaqua.core.limits import Limits
from skaqua.core.points import Points
from skaqua.core.rows import Chunk, as_held, blocks
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation import tuning


@dataclass(frozen=True)
class Pricing:
    """The best weights on a pool for a linear score, under the counts alone."""

    weights: Array
    total: float
    thresholds: Array
    """The score at which each stratum is cut."""
    reduced_cost: Array
    """Score less threshold. Each unit of weight moved against its sign loses that much."""


def fill(order: Array, capacity: Array, strata: Array, amounts: Array) -> Array:
    """Pour each stratum's amount into its points, in an order that is sorted by stratum."""
    held = np.bincount(strata, capacity, len(amounts))
    ordered = capacity[order]
    reach = (np.cumsum(held) - held + amounts)[strata[order]]
    poured = np.empty(len(capacity))
    poured[order] = np.clip(reach - (np.cumsum(ordered) - ordered), 0.0, ordered)
    return poured


def price(pool: Points, scores: Array, counts: Limits) -> Pricing:
    """Maximise `scores @ weights` within the points' bounds and the counts."""
    n_strata, capacity = len(counts), pool.upper - pool.lower
    left = counts.remaining(np.bincount(pool.strata, pool.lower, n_strata))
    amounts = np.clip(
        np.bincount(pool.strata, capacity * (scores > 0), n_strata), left.low, left.high
    )
    extra = fill(group_order(pool.strata, -scores), capacity, pool.strata, amounts)

    last_in, first_out = np.full(n_strata, np.inf), np.full(n_strata, -np.inf)
    np.minimum.at(last_in, pool.strata[extra > 0], scores[extra > 0])
    np.maximum.at(first_out, pool.strata[extra < capacity], scores[extra < capacity])
    # A stratum that could shrink has no negative threshold; one that could grow, no positive one.
    first_out = np.where(amounts > left.low, np.maximum(first_out, 0.0), first_out)
    last_in = np.where(amounts < left.high, np.minimum(last_in, 0.0), last_in)
    ends = np.array([first_out, last_in])
    known = np.isfinite(ends)
    thresholds = np.where(known, ends, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)

    weights = pool.lower + extra
    return Pricing(weights, float(scores @ weights), thresholds, scores - thresholds[pool.strata])


def _leaders(scores: Array, strata: Array, ids: Array, quota: Array, seed: int) -> Array:
    """Return the positions of each stratum's `quota` best scores. Ties are drawn by lot."""
    kept = np.arange(len(scores))
    if len(quota) == 1 and quota[0] < len(scores):
        kept = np.flatnonzero(scores >= np.partition(scores, -quota[0])[-quota[0]])
    if np.all(np.bincount(strata[kept], minlength=len(quota)) <= quota):
        return kept
    key = -scores[kept] * (1 + tuning.TIE_BREAK * uniform_hash(ids[kept], seed))
    return kept[group_ranks(strata[kept], key) < quota[strata[kept]]]


def _floors(scores: Array, strata: Array, quota: Array) -> Array:
    """Return each stratum's `quota`-th best score, or −inf if it has fewer."""
    floors = np.full(len(quota), -np.inf)
    last = group_ranks(strata, -scores) == quota[strata] - 1
    floors[strata[last]] = scores[last]
    return floors


def scores_of(points: Points, matrix: Array | None, duals: Array) -> Array:
    """Return ‖Fᵢ matrix‖² less each point's charges."""
    return _charged(points, None if matrix is None else norm_function(matrix), duals)


def _charged(points: Points, norms: Callable[[Array], Array] | None, duals: Array) -> Array:
    scores = np.zeros(len(points)) if norms is None else norms(points.F)
    return scores - points.charges(duals) if duals.any() else scores


@dataclass(frozen=True)
class Remainder:
    """What a pass showed of the rows that it left outside the pool."""

    matrix: Array | None
    duals: Array
    ceilings: Array
    """For each stratum, a score that none of them exceeds, or −inf if none is left."""
    surplus: float
    """The most that they could add to the best total score. It is 0 if the counts are all capped
    at what the pass fetched."""

    def is_screened(
        self, problem: Presolved, matrix: Array, duals: Array, thresholds: Array
    ) -> bool:
        """Tell, without a pass, whether they all stay below the thresholds at a new anchor.

        If each new score is at most ρ times the old one plus c, then each new score less charges is
        at most ρ (old score less charges) + c + a · (ρ old prices − new prices). c takes up the
        intercept's share, which grows the most as the weight moves out to extreme rows.
        """
        if self.matrix is None or is_singular(self.matrix.T @ self.matrix):
            return False
        change, left = np.linalg.solve(self.matrix, matrix), self.ceilings > -np.inf
        H, constants, u = change @ change.T, [0.0], np.zeros(len(change))
        if problem.intercept is not None:
            u = np.linalg.solve(self.matrix, problem.intercept)
            constants = [
                share * float(u @ H @ u / (u @ u) ** 2) for share in tuning.INTERCEPT_SHARES
            ]
        for c in constants:
            rounding = tuning.SCORE_ROUNDING * np.trace(H)
            growth = max(np.linalg.eigvalsh(H - c * np.outer(u, u))[-1], 0.0) + rounding
            drift = c + problem.coefficient_range.max_charge(growth * self.duals - duals)
            if np.all(growth * self.ceilings[left] + drift <= thresholds[left]):
                return True
        return False


class _Leaders(NamedTuple):
    points: Points
    scores: Array
    ceilings: Array
    total: float
    """The gain of all the rows that were seen."""


def grow_pool(
    problem: Presolved, pool: Points, matrix: Array | None, duals: Array, amounts: Array
) -> tuple[Points, Remainder]:
    """Make one pass, and add each stratum's best rows, enough to hold `amounts`, to the pool."""
    quota = np.ceil(np.maximum(amounts, 1) / problem.least_capacity).astype(np.intp)
    known = _floors(scores_of(pool, matrix, duals), pool.strata, quota)
    known -= tuning.SCORE_ROUNDING * np.abs(known)
    caps, seed = problem.counts.high, problem.seed
    is_open, batch = amounts < caps, tuning.CULL_FACTOR * int(quota.sum())
    rows, form = as_held(problem.rows)
    norms = None if matrix is None else form.norms(problem.whitening.forward @ matrix)
    check_dense(min(int(quota.sum()), len(rows)), pool.width, "A selection of this size")

    def gain(points: Points, scores: Array) -> float:
        capacity = np.minimum(points.upper, caps[points.strata]) * is_open[points.strata]
        return float(capacity @ np.maximum(scores, 0.0))

    def cull(found: list[tuple[Array, ...]]) -> tuple[Array, ...]:
        positions, scores, strata, ids = map(np.concatenate, zip(*found, strict=True))
        best = _leaders(scores, strata, ids, quota, seed)
        return positions[best], scores[best], strata[best], ids[best]

    def scan(chunk: Chunk) -> _Leaders:
        found: list[tuple[Array, ...]] = []
        floors, start, total = known, 0, 0.0
        for block in blocks(chunk):
            scores = _charged(block, norms, duals)
            keep = np.flatnonzero(scores >= (floors if len(floors) == 1 else floors[block.strata]))
            keep = keep[block.upper[keep] > 0]
            found.append((start + keep, scores[keep], block.strata[keep], block.ids[keep]))
            total += gain(block, scores) if is_open.any() else 0.0
            start += len(block)
            if sum(len(each[0]) for each in found) > batch:
                found = [cull(found)]
                floors = np.maximum(floors, _floors(found[0][1], found[0][2], quota))
        positions, scores, strata, _ = cull(found)
        ceilings = np.maximum(known, _floors(scores, strata, quota))
        return _Leaders(chunk.take(positions), scores, ceilings, total)

    # Where a pass is dear, more of what its chunks found is kept, so that the next can be skipped.
    kept = quota * int(
        np.clip(len(rows) * pool.width // tuning.DEAR_ENTRIES, 1, tuning.MOST_QUOTAS)
    )
    kept = kept if kept.sum() * pool.width <= tuning.KEPT_ENTRIES else quota

    def combine(found: list[_Leaders]) -> _Leaders:
        points = Points.join([each.points for each in found])
        scores = np.concatenate([each.scores for each in found])
        best = _leaders(scores, points.strata, points.ids, kept, seed)
        ceilings = [_floors(scores[best], points.strata[best], kept), *(f.ceilings for f in found)]
        return _Leaders(
            points.take(best), scores[best], np.max(ceilings, axis=0), sum(f.total for f in found)
        )

    leaders, scores, ceilings, total = rows.reduce(scan, combine)
    surplus = max(total - gain(leaders, scores), 0.0) + tuning.SUM_ROUNDING * total
    new = np.flatnonzero(~np.isin(leaders.ids, pool.ids))
    return pool.extended(problem.whiten(form.unpack(leaders.take(new)))), Remainder(
        matrix, duals, ceilings, surplus
    )
