"""Two exchanges at once, for exact totals, which hardly any single exchange keeps.

A random linear key sums up what an exchange does to all the equalities. Two exchanges then make a
wanted change if their keys add up to its key, so one sort finds them among all the pairs.
"""

from collections.abc import Callable

import numpy as np

from skaqua.core.arrays import Array, smallest
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search import tuning
from skaqua.solvers.search.gains import with_null


class PairedMoves:
    """Pairs of exchanges within strata. A pair is a row (out, into, out, into) of points."""

    def __init__(self, sub: Subproblem, rng: np.random.Generator) -> None:
        self.sub, self.rng, self.A = sub, rng, with_null(sub.A)
        self.linear = sub.linear.loosened(sub.tolerance)
        self.equalities = sub.linear.low == sub.linear.high

    def _exchanges(self, weights: Array) -> tuple[Array, Array]:
        """List the exchanges, or a sample of them. The first changes nothing."""
        sub, leaving = self.sub, np.flatnonzero(weights > self.sub.lower)
        sizes = np.bincount(sub.strata)[sub.strata[leaving]]
        counts = np.minimum(sizes, tuning.LISTED_EXCHANGES // max(len(leaving), 1) + 1)
        out, shifts = np.repeat(leaving, counts), self.rng.integers(sizes) - np.cumsum(counts)
        places = (np.arange(len(out)) + np.repeat(shifts, counts)) % np.repeat(sizes, counts)
        into = sub.starts[sub.strata[out]] + places
        free = (weights < sub.upper)[into] & (out != into)
        return np.append(len(sub), out[free]), np.append(len(sub), into[free])

    def meeting(self, weights: Array, equalities: Array) -> Array:
        """Return pairs after which these equalities and all the inequalities hold."""
        (out, into), rng = self._exchanges(weights), self.rng
        mix = np.where(equalities, rng.uniform(1, 2, len(equalities)), 0.0)
        own = self.A @ mix
        wanted = mix[equalities] @ self.sub.linear.low[equalities] - weights @ own[:-1]
        order = np.argsort(keys := own[into] - own[out])
        keys, out, into = keys[order], out[order], into[order]
        first = np.searchsorted(keys, wanted - keys - tuning.KEY_ROUNDING)
        counts = np.searchsorted(keys, wanted - keys + tuning.KEY_ROUNDING) - first
        matched = np.flatnonzero(counts)
        tries = np.minimum(counts[matched], tuning.LISTED_PAIRS // max(len(matched), 1) + 1)
        a = np.repeat(matched, tries)[:: len(matched) // tuning.LISTED_PAIRS + 1]
        b = first[a] + rng.integers(counts[a])
        pairs = np.column_stack([out[a], into[a], out[b], into[b]])
        pairs = pairs[(out[a] != out[b]) & (into[a] != into[b])]
        return pairs[self.excess(weights, pairs, ~self.equalities) == 0]

    def excess(self, weights: Array, pairs: Array, columns: Array) -> Array:
        """Return by how much each pair would leave these linear constraints broken, in all."""
        A = self.A[:, columns]
        after = weights @ A[:-1] + sum(sign * A[pairs[:, j]] for j, sign in enumerate(_SIGNS))
        return self.linear.take(columns).excess(after).sum(axis=1)


_SIGNS = np.array([-1.0, 1.0, -1.0, 1.0])


def _applied(weights: Array, pair: Array) -> Array:
    return weights + np.bincount(pair, _SIGNS, len(weights) + 1)[:-1]


def meet_totals(moves: PairedMoves, weights: Array, totals: Array, slopes: Array) -> Array | None:
    """From weights that meet all but the exact `totals`, walk until one pair meets those too."""
    slopes = with_null(slopes)
    for _ in range(tuning.PAIR_STEPS):
        pairs = moves.meeting(weights, moves.equalities)
        if len(pairs):
            return _applied(weights, pairs[np.argmax(slopes[pairs] @ _SIGNS)])
        pairs = moves.meeting(weights, moves.equalities & ~totals)
        if not len(pairs):
            return None
        # A small remainder is the likeliest to be met. Chance keeps the walk from going back.
        nearest = smallest(
            moves.excess(weights, pairs, totals), len(pairs) // tuning.NEAR_PAIRS + 1
        )
        weights = _applied(weights, pairs[moves.rng.choice(nearest)])
    return None


def improve_in_pairs(
    moves: PairedMoves,
    weights: Array,
    slopes_at: Callable[[Array], Array],
    value: Callable[[Array], float],
    monitor: Monitor,
) -> Array:
    """Raise the value of feasible weights by pairs that keep them feasible."""
    sub, best = moves.sub, value(weights)
    for _ in range(tuning.PAIR_ROUNDS):
        before, pairs = best, moves.meeting(weights, moves.equalities)
        gains = with_null(slopes_at(weights))[pairs] @ _SIGNS
        for pair in pairs[np.argsort(-gains)[: min(tuning.CHECKED_PAIRS, int(np.sum(gains > 0)))]]:
            moved = _applied(weights, pair)
            is_allowed = np.all((sub.lower <= moved) & (moved <= sub.upper))
            if is_allowed and not sub.excess(moved).any() and (found := value(moved)) > best:
                weights, best = moved, found
        if best == before or monitor.out_of_time():
            break
    return weights
