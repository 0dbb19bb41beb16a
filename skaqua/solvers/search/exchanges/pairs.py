"""Two exchanges at once, for exact totals, which hardly any single exchange keeps.

A random linear key sums up what an exchange does to all the equalities. Two exchanges then make a
wanted change if their keys add up to its key, so one sort finds them among all the pairs.
"""

from collections.abc import Callable

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges.gains import with_null
from skaqua.solvers.tolerances import MAX_ROUNDS, MAX_STEPS, UPDATE_ROUNDING

# The exchanges whose keys are sorted in a step, and the matching pairs that are checked. A step
# then takes some tens of milliseconds.
LISTED = 50_000


# The steepest pairs of a round, which are judged on the true criterion.
CHECKED_PAIRS = 40

# A pair is a row (out, into, out, into) of points, and these are the changes in their weights.
_SIGNS = np.array([-1.0, 1.0, -1.0, 1.0])


class PairedMoves:
    """The pairs of exchanges within a subproblem's strata. Only its constraints are read."""

    def __init__(self, sub: Subproblem, rng: np.random.Generator) -> None:
        self.sub = sub
        self.rng = rng
        self.equalities = sub.linear.low == sub.linear.high
        self._A = with_null(sub.A)
        self._linear = sub.linear.loosened(sub.tolerance)

    def find_pairs(self, weights: Array, equalities: Array) -> Array:
        """Return pairs after which some equalities and all the inequalities hold.

        Parameters
        ----------
        weights : ndarray of shape (k,)
        equalities : ndarray of shape (n_linear,)
            A mask of the equalities to meet.

        Returns
        -------
        pairs : ndarray of shape (n_pairs, 4)
            All of them, or a random sample if they are many.
        """
        out, into = self._list_exchanges(weights)
        mixture = np.where(equalities, self.rng.uniform(1, 2, len(equalities)), 0.0)
        point_keys = self._A @ mixture
        wanted = mixture[equalities] @ self.sub.linear.low[equalities] - weights @ point_keys[:-1]
        first, second = self._match_keys(point_keys[into] - point_keys[out], wanted)

        pairs = np.column_stack([out[first], into[first], out[second], into[second]])
        pairs = pairs[(out[first] != out[second]) & (into[first] != into[second])]
        return pairs[self.excess(weights, pairs, ~self.equalities) == 0]

    def _list_exchanges(self, weights: Array) -> tuple[Array, Array]:
        """Return the leaving and entering points of the exchanges, or of a sample of them.

        The first exchange changes nothing, so that a single exchange also counts as a pair.
        """
        sub = self.sub
        leaving = np.flatnonzero(weights > sub.lower)
        stratum_sizes = np.bincount(sub.strata)[sub.strata[leaving]]
        n_partners = np.minimum(stratum_sizes, LISTED // max(len(leaving), 1) + 1)
        out = np.repeat(leaving, n_partners)

        # A point's partners are a run of its stratum, which starts at random and wraps round.
        shifts = self.rng.integers(stratum_sizes) - np.cumsum(n_partners)
        places = np.arange(len(out)) + np.repeat(shifts, n_partners)
        into = sub.starts[sub.strata[out]] + places % np.repeat(stratum_sizes, n_partners)

        is_allowed = (weights < sub.upper)[into] & (out != into)
        null = len(sub)
        return np.append(null, out[is_allowed]), np.append(null, into[is_allowed])

    def _match_keys(self, keys: Array, wanted: float) -> tuple[Array, Array]:
        """Return the positions of a sample of the pairs of keys that add up to `wanted`."""
        order = np.argsort(keys)
        keys = keys[order]
        starts = np.searchsorted(keys, wanted - keys - UPDATE_ROUNDING)
        n_matches = np.searchsorted(keys, wanted - keys + UPDATE_ROUNDING) - starts

        matched = np.flatnonzero(n_matches)
        n_draws = np.minimum(n_matches[matched], LISTED // max(len(matched), 1) + 1)
        stride = len(matched) // LISTED + 1
        first = np.repeat(matched, n_draws)[::stride]
        second = starts[first] + self.rng.integers(n_matches[first])
        return order[first], order[second]

    def excess(self, weights: Array, pairs: Array, constraints: Array) -> Array:
        """Return each pair's total violation of the linear constraints in a mask."""
        A = self._A[:, constraints]
        change = sum(sign * A[points] for sign, points in zip(_SIGNS, pairs.T, strict=True))
        return self._linear.take(constraints).excess(weights @ A[:-1] + change).sum(axis=1)


def _apply_pair(weights: Array, pair: Array) -> Array:
    return weights + np.bincount(pair, _SIGNS, len(weights) + 1)[:-1]


def _first_order_gains(slopes: Array, pairs: Array) -> Array:
    return with_null(slopes)[pairs] @ _SIGNS


def meet_totals(moves: PairedMoves, weights: Array, totals: Array, slopes: Array) -> Array | None:
    """From weights that meet all but the exact totals, walk until one pair meets those too.

    Parameters
    ----------
    moves : PairedMoves
    weights : ndarray of shape (k,)
    totals : ndarray of shape (n_linear,)
        A mask of the exact totals.
    slopes : ndarray of shape (k,)
        The worth of each point, which decides among the pairs that meet the totals.

    Returns
    -------
    weights : ndarray of shape (k,), or None if the walk finds none.
    """
    for _ in range(MAX_STEPS):
        pairs = moves.find_pairs(weights, moves.equalities)
        if len(pairs):
            return _apply_pair(weights, pairs[np.argmax(_first_order_gains(slopes, pairs))])
        pairs = moves.find_pairs(weights, moves.equalities & ~totals)
        if not len(pairs):
            return None
        # A small remainder is the likeliest to be met.
        remainders = moves.excess(weights, pairs, totals)
        weights = _apply_pair(weights, pairs[remainders.argmin()])
    return None


def improve_in_pairs(
    moves: PairedMoves,
    weights: Array,
    slopes_at: Callable[[Array], Array],
    value_at: Callable[[Array], float],
    monitor: Monitor,
) -> Array:
    """Raise the value of feasible weights by pairs that keep them feasible.

    Parameters
    ----------
    moves : PairedMoves
    weights : ndarray of shape (k,)
    slopes_at, value_at : callable
        Map such weights to the gradient, of shape (k,), and to the value.
    monitor : Monitor

    Returns
    -------
    weights : ndarray of shape (k,)
    """
    best_value = value_at(weights)
    for _ in range(MAX_ROUNDS):
        value_before = best_value
        pairs = moves.find_pairs(weights, moves.equalities)
        gains = _first_order_gains(slopes_at(weights), pairs)
        n_checked = min(CHECKED_PAIRS, np.count_nonzero(gains > 0))
        for pair in pairs[np.argsort(-gains)[:n_checked]]:
            moved = _apply_pair(weights, pair)
            # An earlier pair of this round may have used the same points, or the same slack.
            if not _is_feasible(moves.sub, moved):
                continue
            value = value_at(moved)
            if value > best_value:
                weights = moved
                best_value = value
        if best_value == value_before or monitor.out_of_time():
            break
    return weights


def _is_feasible(sub: Subproblem, weights: Array) -> bool:
    is_within_bounds = bool(np.all((sub.lower <= weights) & (weights <= sub.upper)))
    return is_within_bounds and not sub.excess(weights).any()
