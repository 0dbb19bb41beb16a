"""Step 6: tabu search by single exchanges.

The counts of the strata always hold. Side constraints may be broken on the way, at a penalty that
rises while they are broken and falls while they hold: under a tight budget, good designs are seldom
one feasible exchange apart. The same rule repairs an infeasible start. Only feasible designs of
full rank are returned.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, smallest
from skaqua.solvers.landscapes import Landscape, View, with_null
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.subproblem import Subproblem

PAIRS = 8_000
"""Exchanges weighed in one step. If there are more, those of steepest slope are."""

_CHECKED = 8
"""Exchanges judged on the true criterion in one step, where gains are estimates."""

_STALL = 12
"""Fruitless steps after which a few random exchanges restart the search."""

_REPAIR_PATIENCE = 60
_REPAIR_GRACE = 0.3
"""Seconds that the search may take, past the deadline, to find its first feasible design."""


@dataclass(frozen=True)
class Effort:
    """When to stop: after `patience` steps without progress, at the height `goal`, or at the
    first feasible design after `steps` steps.
    """

    patience: float
    goal: float = np.inf
    steps: float = np.inf


class Neighbourhood:
    """The exchanges that a subproblem allows. Its last point is the null point."""

    def __init__(self, sub: Subproblem, pairs: int = PAIRS) -> None:
        self.sub = sub
        self.strata = np.append(sub.strata, len(sub.counts))
        self.starts = np.append(sub.starts, len(sub))
        self.A = with_null(sub.A)
        self.sides = sub.sides.widened(sub.tolerance)
        self.pairs = min(pairs, 1_000_000 // max(len(sub.sides), 1))

    def freedom(self, weights: Array) -> tuple[Array, Array, Array, Array]:
        """Return which points can lose and gain a trial, and which strata can."""
        sub = self.sub
        counts = np.add.reduceat(weights, self.starts[:-1])
        shrinks, grows = counts > sub.counts.low, counts < sub.counts.high
        return (
            np.append(weights > sub.lower, grows.any()),
            np.append(weights < sub.upper, shrinks.any()),
            np.append(shrinks, True),
            np.append(grows, True),
        )

    def shortlist(
        self, slopes: Array, leaves: Array, enters: Array, shrinks: Array, grows: Array
    ) -> tuple[Array, Array]:
        """Return the leaving and entering points whose best partner gives the steepest ascent."""
        out, into = np.flatnonzero(leaves), np.flatnonzero(enters)
        if len(out) * len(into) <= self.pairs:
            return out, into
        worst = np.minimum.reduceat(np.where(leaves, slopes, np.inf), self.starts)
        best = np.maximum.reduceat(np.where(enters, slopes, -np.inf), self.starts)
        worst[grows], best[shrinks] = (
            np.minimum(worst[grows], worst[shrinks].min()),
            np.maximum(best[shrinks], best[grows].max()),
        )
        n_out = max(int(0.7 * self.pairs**0.5), self.pairs // len(into))
        out = out[smallest(slopes[out] - best[self.strata[out]], n_out)]
        return out, into[smallest(worst[self.strata[into]] - slopes[into], self.pairs // len(out))]

    def barred(self, out: Array, into: Array, shrinks: Array, grows: Array) -> Array:
        """Return which exchanges change nothing or would break a count."""
        source, target = self.strata[out, None], self.strata[into]
        return (out[:, None] == into) | ((source != target) & ~(shrinks[source] & grows[target]))

    def fines(self, used: Array, out: Array, into: Array, penalties: Array) -> tuple[Array, int]:
        """Return the penalty after each exchange, and how many constraints were at risk."""
        leaving, entering = self.A[out], self.A[into]
        risky = np.flatnonzero(
            (used + entering.max(axis=0) - leaving.min(axis=0) > self.sides.high)
            | (used + entering.min(axis=0) - leaving.max(axis=0) < self.sides.low)
        )
        after = (used - leaving).T[risky, :, None] + entering.T[risky, None, :]
        low, high = self.sides.low[risky, None, None], self.sides.high[risky, None, None]
        after -= np.clip(after, low, high)
        return np.einsum("j,joi->oi", penalties[risky], np.abs(after, out=after)), len(risky)


def _judge(view: View, gains: Array, merits: Array, out: Array, into: Array) -> Array:
    """Return true gains for the most promising exchanges, and rule out the rest."""
    if view.check is None:
        return gains
    judged = np.full(gains.shape, -np.inf)
    for move in smallest(-merits.ravel(), _CHECKED):
        o, i = divmod(int(move), len(into))
        if np.isfinite(merits[o, i]):
            judged[o, i] = view.check(out[o], into[i])
    return judged


def exchange(
    sub: Subproblem,
    landscape: Landscape,
    start: Array,
    prices: Array,
    effort: Effort,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array | None:
    """Return the highest feasible design that the search meets, or None if it meets none.

    `prices` are the relaxation's, for one unit of each side constraint. They guide the shortlist
    and set the scale of the penalties.
    """
    moves, k = Neighbourhood(sub), len(sub)
    weights, best = start.copy(), None
    best_height, least_excess, idle, stalled, kicks, step = -np.inf, np.inf, 0.0, 0, 0, 0
    least_penalties = 0.5 * np.abs(prices) + 1e-3 / max(start.sum() + sub.held.sum(), 1.0)
    penalties = 4 * least_penalties
    no_exit, no_entry = np.zeros(k + 1), np.zeros(k + 1)
    grace = monitor.seconds_late + _REPAIR_GRACE

    while True:
        step += 1
        view, used = landscape(weights), weights @ sub.A
        overshoot = used - np.clip(used, moves.sides.low, moves.sides.high)
        excess = np.abs(overshoot).sum()
        if not excess and view.height > best_height + 1e-12:
            best, best_height, idle, stalled = weights.copy(), view.height, 0.0, 0
        elif best is None and excess < least_excess and view.height > -np.inf:
            least_excess, idle = excess, 0.0
        patience = effort.patience if best is not None else _REPAIR_PATIENCE + 2 * sub.F.shape[2]
        if idle > patience or best_height >= effort.goal or (step > effort.steps and not excess):
            return best
        if monitor.out_of_time(grace if best is None else 0.0):
            return best
        penalties = np.clip(penalties * np.where(overshoot, 1.5, 0.8), least_penalties, 1e9)

        leaves, enters, shrinks, grows = moves.freedom(weights)
        slopes = view.slopes - moves.A @ np.where(overshoot, np.sign(overshoot) * penalties, prices)
        out, into = moves.shortlist(slopes, leaves, enters, shrinks, grows)
        if not len(out) or not len(into):
            return best
        gains = view.gains(out, into)
        gains[moves.barred(out, into, shrinks, grows)] = -np.inf
        fines, at_risk = np.zeros(()), 0
        if len(used):
            fines, at_risk = moves.fines(used, out, into, penalties)
        taboo = 1e6 * ((no_exit[out, None] > step) | (no_entry[into] > step))
        gains = _judge(view, gains, gains - fines - taboo, out, into)

        # A feasible exchange that sets a record is always taken, taboo or not.
        merits = np.where(fines, -np.inf, gains)
        if view.height == -np.inf or view.height + merits.max() <= best_height + 1e-10:
            merits = gains - fines - taboo
            if kicks:
                merits = np.where(gains > -1.0, rng.random(gains.shape), gains) - fines - taboo
                kicks -= 1
        o, i = divmod(int(merits.argmax()), len(into))
        if merits[o, i] == -np.inf:
            return best
        weights[out[o] : out[o] + 1] -= 1
        weights[into[i] : into[i] + 1] += 1
        no_entry[out[o]] = step + 2 + rng.random() * min(len(into) / 3, 4)
        no_exit[into[i]] = step + 1 + rng.random() * min(len(out) / 2, 2)

        idle += 1 + gains.size * at_risk / 50_000 + (2 if view.check else 0)
        stalled += 1
        if stalled > _STALL:
            stalled, kicks = 0, int(rng.integers(2, 8))
