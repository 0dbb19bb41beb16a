"""The exchanges that a subproblem allows, and what they would break."""

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array, smallest
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search import tuning
from skaqua.solvers.search.gains import with_null


class Neighbourhood:
    """The exchanges that a subproblem allows. Its last point is the null point."""

    def __init__(self, sub: Subproblem, pairs: int = tuning.PAIRS) -> None:
        self.sub = sub
        self.strata = np.append(sub.strata, len(sub.counts))
        self.starts = np.append(sub.starts, len(sub))
        self.A = with_null(sub.A)
        self.linear = sub.linear.loosened(sub.tolerance)
        self.pairs = min(pairs, tuning.PAIR_ENTRIES // max(len(sub.linear), 1))
        self._can_repeat = bool(np.any(sub.upper - sub.lower > 1))
        self.conflicts = None
        if sub.conflicts is not None:
            self.conflicts = sparse.block_diag([sub.conflicts[0], [[0.0]]], format="csr")
            self._with_held = with_null(sub.conflicts[1])

    def overshoot(self, weights: Array, used: Array) -> Array:
        """Return how far each linear constraint is broken, and last any pairs in conflict."""
        beyond = used - np.minimum(np.maximum(used, self.linear.low), self.linear.high)
        if self.conflicts is None:
            return beyond
        return np.append(beyond, weights @ (self._load(weights) + self._with_held)[:-1] / 2)

    def _load(self, weights: Array) -> Array:
        """Count the selected points that each point conflicts with."""
        assert self.conflicts is not None
        return self._with_held + self.conflicts @ with_null(weights)

    def apart(self, slopes: Array, weights: Array, penalty: float) -> Array:
        """Charge each slope for conflicts. One is free if it is with the point that leaves."""
        if self.conflicts is None:
            return slopes
        chosen, load = with_null(weights) > 0, self._load(weights)
        displaced = self.conflicts @ np.where(
            chosen, slopes - slopes[chosen].min(initial=np.inf), 0.0
        )
        entering = displaced + penalty * np.maximum(load - 1, self._with_held)
        slopes = slopes - np.where(chosen, penalty * load, entering)
        # A point is the likelier to leave if one that only it keeps out is better.
        rivals = np.flatnonzero(~chosen & (load == 1) & (self._with_held == 0))
        blocked, least = self.conflicts[rivals].tocoo(), slopes[chosen].min(initial=np.inf)
        pairs = chosen[blocked.col]
        np.minimum.at(slopes, blocked.col[pairs], 2 * least - slopes[rivals[blocked.row[pairs]]])
        return slopes

    def clashes(self, weights: Array, before: float, out: Array, into: Array) -> Array:
        """Return the number of pairs in conflict after each exchange."""
        assert self.conflicts is not None
        load = self._load(weights)
        return before + load[into] - load[out, None] - self.conflicts[out].toarray()[:, into]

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

    def bar(self, gains: Array, out: Array, into: Array, shrinks: Array, grows: Array) -> None:
        """Rule out the exchanges that change nothing or would break a count."""
        if self._can_repeat:
            gains[out[:, None] == into] = -np.inf
        if len(self.starts) > 2 or shrinks[0] or grows[0]:
            source, target = self.strata[out, None], self.strata[into]
            gains[(source != target) & ~(shrinks[source] & grows[target])] = -np.inf
            gains[np.ix_(out == len(self.sub), into == len(self.sub))] = -np.inf

    def fines(self, used: Array, out: Array, into: Array, penalties: Array) -> tuple[Array, int]:
        """Return the penalty after each exchange, and how many constraints were at risk."""
        if not len(used):
            return np.zeros(()), 0
        leaving, entering = self.A[out], self.A[into]
        risky = np.flatnonzero(
            (used + entering.max(axis=0) - leaving.min(axis=0) > self.linear.high)
            | (used + entering.min(axis=0) - leaving.max(axis=0) < self.linear.low)
        )
        if not len(risky):
            return np.zeros(()), 0
        after = (used - leaving).T[risky, :, None] + entering.T[risky, None, :]
        low, high = self.linear.low[risky, None, None], self.linear.high[risky, None, None]
        after -= np.clip(after, low, high)
        return np.einsum("j,joi->oi", penalties[risky], np.abs(after, out=after)), len(risky)
