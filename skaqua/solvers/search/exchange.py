"""Step 6: tabu search by single exchanges.

The counts of the strata always hold. Side constraints may be broken on the way, at a penalty that
rises while they are broken and falls while they hold: under a tight budget, good designs are seldom
one feasible exchange apart. The same rule repairs an infeasible start. Only feasible designs of
full rank are returned.
"""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, smallest
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search import tuning
from skaqua.solvers.search.gains import GainModel, LocalGains, with_null


@dataclass(frozen=True)
class StoppingRule:
    """When to stop: after `patience` steps without progress, at the merit `goal`, or at the
    first feasible design after `steps` steps.
    """

    patience: float
    goal: float = np.inf
    steps: float = np.inf


class Neighbourhood:
    """The exchanges that a subproblem allows. Its last point is the null point."""

    def __init__(self, sub: Subproblem, pairs: int = tuning.PAIRS) -> None:
        self.sub = sub
        self.strata = np.append(sub.strata, len(sub.counts))
        self.starts = np.append(sub.starts, len(sub))
        self.A = with_null(sub.A)
        self.sides = sub.sides.widened(sub.tolerance)
        self.pairs = min(pairs, tuning.PAIR_ENTRIES // max(len(sub.sides), 1))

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
        """Return the leaving and entering points whose best partner gives the steepest rise."""
        out, into = np.flatnonzero(leaves), np.flatnonzero(enters)
        if len(out) * len(into) <= self.pairs:
            return out, into
        worst = np.minimum.reduceat(np.where(leaves, slopes, np.inf), self.starts)
        best = np.maximum.reduceat(np.where(enters, slopes, -np.inf), self.starts)
        worst[grows], best[shrinks] = (
            np.minimum(worst[grows], worst[shrinks].min()),
            np.maximum(best[shrinks], best[grows].max()),
        )
        n_out = max(int(tuning.LEAVING_SHARE * self.pairs**0.5), self.pairs // len(into))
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


def _judge(here: LocalGains, gains: Array, merits: Array, out: Array, into: Array) -> Array:
    """Return true gains for the most promising exchanges, and rule out the rest."""
    if here.check is None:
        return gains
    judged = np.full(gains.shape, -np.inf)
    for move in smallest(-merits.ravel(), tuning.CHECKED):
        o, i = divmod(int(move), len(into))
        if np.isfinite(merits[o, i]):
            judged[o, i] = here.check(out[o], into[i])
    return judged


def exchange(
    sub: Subproblem,
    gain_model: GainModel,
    start: Array,
    prices: Array,
    stop: StoppingRule,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array | None:
    """Return the best feasible design that the search meets, or None if it meets none.

    `prices` are the relaxation's, for one unit of each side constraint. They guide the shortlist
    and set the scale of the penalties.
    """
    moves, k = Neighbourhood(sub), len(sub)
    weights, best = start.copy(), None
    best_merit, least_excess, idle, stalled, kicks, step = -np.inf, np.inf, 0.0, 0, 0, 0
    size = max(start.sum() + sub.held.sum(), 1.0)
    least_penalties = tuning.PRICE_SHARE * np.abs(prices) + tuning.LEAST_PENALTY / size
    penalties = tuning.FIRST_PENALTY * least_penalties
    no_exit, no_entry = np.zeros(k + 1), np.zeros(k + 1)
    grace = monitor.seconds_late + tuning.REPAIR_GRACE

    while True:
        step += 1
        here, used = gain_model(weights), weights @ sub.A
        overshoot = used - np.clip(used, moves.sides.low, moves.sides.high)
        excess = np.abs(overshoot).sum()
        if not excess and here.merit > best_merit + tuning.PROGRESS:
            best, best_merit, idle, stalled = weights.copy(), here.merit, 0.0, 0
        elif best is None and excess < least_excess and here.merit > -np.inf:
            least_excess, idle = excess, 0.0
        patience = (
            stop.patience if best is not None else tuning.REPAIR_PATIENCE + 2 * sub.F.shape[2]
        )
        if idle > patience or best_merit >= stop.goal or (step > stop.steps and not excess):
            return best
        if monitor.out_of_time(grace if best is None else 0.0):
            return best
        penalties *= np.where(overshoot, tuning.PENALTY_RISE, tuning.PENALTY_FALL)
        penalties = np.clip(penalties, least_penalties, tuning.LAST_PENALTY)

        leaves, enters, shrinks, grows = moves.freedom(weights)
        slopes = here.slopes - moves.A @ np.where(overshoot, np.sign(overshoot) * penalties, prices)
        out, into = moves.shortlist(slopes, leaves, enters, shrinks, grows)
        if not len(out) or not len(into):
            return best
        gains = here.gains(out, into)
        gains[moves.barred(out, into, shrinks, grows)] = -np.inf
        fines, at_risk = np.zeros(()), 0
        if len(used):
            fines, at_risk = moves.fines(used, out, into, penalties)
        taboo = tuning.TABOO * ((no_exit[out, None] > step) | (no_entry[into] > step))
        gains = _judge(here, gains, gains - fines - taboo, out, into)

        # A feasible exchange that sets a record is always taken, taboo or not.
        merits = np.where(fines, -np.inf, gains)
        if here.merit == -np.inf or here.merit + merits.max() <= best_merit + tuning.RECORD:
            merits = gains - fines - taboo
            if kicks:
                merits = np.where(gains > -1.0, rng.random(gains.shape), gains) - fines - taboo
                kicks -= 1
        o, i = divmod(int(merits.argmax()), len(into))
        if merits[o, i] == -np.inf:
            return best
        weights[out[o] : out[o] + 1] -= 1
        weights[into[i] : into[i] + 1] += 1
        no_entry[out[o]] = (
            step + 2 + rng.random() * min(len(into) / tuning.TENURE_SHARE, tuning.ENTRY_TENURE)
        )
        no_exit[into[i]] = step + 1 + rng.random() * min(len(out) / 2, tuning.EXIT_TENURE)

        idle += (
            1
            + gains.size * at_risk / tuning.STEP_ENTRIES
            + (tuning.CHECK_COST if here.check else 0)
        )
        stalled += 1
        if stalled > tuning.STALL:
            stalled, kicks = 0, int(rng.integers(*tuning.KICKS))
