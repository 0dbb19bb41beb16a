"""The exchanges that a subproblem's constraints allow, and what they would break.

Arrays over the points have one entry more than the subproblem has points. The last is the *null
point*, which carries nothing and is a stratum of its own. To trade with it is to add or remove a
trial.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array, smallest
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges.gains import with_null

# Exchanges weighed in a step. Their arithmetic then about equals the step's overhead.
LISTED_SWAPS = 10_000

# The most exchanges times linear constraints in a step, which keeps the penalties in the cache.
PAIR_ENTRIES = 1_000_000


# Among so few rows a step weighs nearly every exchange, so no other move has anything to add.
FEW_ROWS = 200

# Points listed to leave, as a share of the root of `LISTED_SWAPS`. Fewer can leave than enter.
LEAVING_SHARE = 0.7


@dataclass(frozen=True)
class Freedom:
    """What the bounds and the counts allow at one design."""

    can_leave: Array
    """Shape (k + 1,): the points that can lose a trial."""
    can_enter: Array
    """Shape (k + 1,): the points that can gain one."""
    can_shrink: Array
    """Shape (n_strata + 1,): the strata that can lose a trial."""
    can_grow: Array
    """Shape (n_strata + 1,): the strata that can gain one."""


class ConflictGraph:
    """The pairs of points that may not both be selected.

    Parameters
    ----------
    among_free : sparse 0/1 matrix of shape (k, k)
    with_held : ndarray of shape (k,)
        How many held points each free point conflicts with.
    """

    def __init__(self, among_free: sparse.csr_array, with_held: Array) -> None:
        self._matrix = sparse.block_diag([among_free, [[0.0]]], format="csr")
        self._with_held = with_null(with_held)

    def _loads(self, weights: Array) -> Array:
        """Count the selected points that each point conflicts with."""
        return self._with_held + self._matrix @ with_null(weights)

    def count(self, weights: Array) -> float:
        """Count the selected pairs that conflict."""
        return float(weights @ (self._loads(weights) + self._with_held)[:-1] / 2)

    def count_after(self, weights: Array, before: float, out: Array, into: Array) -> Array:
        """Return that count after each exchange, with shape (n_out, n_into)."""
        loads = self._loads(weights)
        return before + loads[into] - loads[out, None] - self._matrix[out].toarray()[:, into]

    def charge(self, slopes: Array, weights: Array, penalty: float) -> Array:
        """Return the slopes, of shape (k + 1,), minus what each point's conflicts cost."""
        is_selected = with_null(weights) > 0
        loads = self._loads(weights)

        # An entering point displaces those that it conflicts with, and not the worst one. Its first
        # conflict with a free point has no penalty, since that can be the point that leaves.
        worst = slopes[is_selected].min(initial=np.inf)
        displaced = self._matrix @ np.where(is_selected, slopes - worst, 0.0)
        entry_costs = displaced + penalty * np.maximum(loads - 1, self._with_held)
        slopes = slopes - np.where(is_selected, penalty * loads, entry_costs)

        # A point is the likelier to leave, the better a candidate that it alone keeps out.
        worst = slopes[is_selected].min(initial=np.inf)
        candidates = np.flatnonzero(~is_selected & (loads == 1) & (self._with_held == 0))
        pairs = self._matrix[candidates].tocoo()
        is_blocking = is_selected[pairs.col]
        blocked = candidates[pairs.row[is_blocking]]
        np.minimum.at(slopes, pairs.col[is_blocking], 2 * worst - slopes[blocked])
        return slopes


class Neighbourhood:
    """The exchanges among the k points of a subproblem, of which only the constraints are read.

    Parameters
    ----------
    sub : Subproblem
    max_pairs : int
        The most exchanges in a shortlist.
    """

    def __init__(self, sub: Subproblem, max_pairs: int = LISTED_SWAPS) -> None:
        self.A = with_null(sub.A)
        self.conflicts = None if sub.conflicts is None else ConflictGraph(*sub.conflicts)
        self._sub = sub
        self._strata = np.append(sub.strata, len(sub.counts))
        self._starts = np.append(sub.starts, len(sub))
        self._linear = sub.linear.loosened(sub.tolerance)
        self._max_pairs = min(max_pairs, PAIR_ENTRIES // max(len(sub.linear), 1))
        self._can_repeat = bool(np.any(sub.upper - sub.lower > 1))

    def violations(self, weights: Array, used: Array) -> Array:
        """Return how far each total in `used` is above (+) or below (−) its linear limits.

        If there are conflicts, a last entry counts the selected pairs that conflict.
        """
        beyond = used - np.minimum(np.maximum(used, self._linear.low), self._linear.high)
        if self.conflicts is None:
            return beyond
        return np.append(beyond, self.conflicts.count(weights))

    def charge_conflicts(self, slopes: Array, weights: Array, penalty: float) -> Array:
        """Return the slopes, of shape (k + 1,), minus what any conflicts cost."""
        if self.conflicts is None:
            return slopes
        return self.conflicts.charge(slopes, weights, penalty)

    def freedom(self, weights: Array) -> Freedom:
        """Return which points and strata can lose or gain a trial, at weights of shape (k,)."""
        sub = self._sub
        counts = np.add.reduceat(weights, self._starts[:-1])
        can_shrink = counts > sub.counts.low
        can_grow = counts < sub.counts.high
        return Freedom(
            can_leave=np.append(weights > sub.lower, can_grow.any()),
            can_enter=np.append(weights < sub.upper, can_shrink.any()),
            can_shrink=np.append(can_shrink, True),
            can_grow=np.append(can_grow, True),
        )

    def shortlist_swaps(self, slopes: Array, freedom: Freedom) -> tuple[Array, Array]:
        """Return the leaving and the entering points whose best partner gives the steepest rise."""
        out = np.flatnonzero(freedom.can_leave)
        into = np.flatnonzero(freedom.can_enter)
        if len(out) * len(into) <= self._max_pairs:
            return out, into
        worst_leaving, best_entering = self._partner_slopes(slopes, freedom)
        n_out = max(int(LEAVING_SHARE * self._max_pairs**0.5), self._max_pairs // len(into))
        out = out[smallest(slopes[out] - best_entering[self._strata[out]], n_out)]
        n_into = self._max_pairs // len(out)
        into = into[smallest(worst_leaving[self._strata[into]] - slopes[into], n_into)]
        return out, into

    def _partner_slopes(self, slopes: Array, freedom: Freedom) -> tuple[Array, Array]:
        """Return, for each stratum, the least slope that can leave and the most that can enter."""
        worst = np.minimum.reduceat(np.where(freedom.can_leave, slopes, np.inf), self._starts)
        best = np.maximum.reduceat(np.where(freedom.can_enter, slopes, -np.inf), self._starts)
        # A stratum that can grow may also trade with any that can shrink.
        grows = freedom.can_grow
        shrinks = freedom.can_shrink
        worst[grows] = np.minimum(worst[grows], worst[shrinks].min())
        best[shrinks] = np.maximum(best[shrinks], best[grows].max())
        return worst, best

    def forbid_swaps(self, gains: Array, out: Array, into: Array, freedom: Freedom) -> None:
        """Set to −inf the gains of exchanges that change nothing or would break a count."""
        if self._can_repeat:
            gains[out[:, None] == into] = -np.inf
        has_strata = len(self._sub.counts) > 1
        if has_strata or freedom.can_shrink[0] or freedom.can_grow[0]:
            source = self._strata[out, None]
            target = self._strata[into]
            can_cross = freedom.can_shrink[source] & freedom.can_grow[target]
            gains[(source != target) & ~can_cross] = -np.inf
            null = len(self._sub)
            gains[np.ix_(out == null, into == null)] = -np.inf

    def penalties_after(
        self, used: Array, out: Array, into: Array, rates: Array
    ) -> tuple[Array, int]:
        """Return the penalty for the linear constraints that each exchange would leave broken.

        Parameters
        ----------
        used : ndarray of shape (n_linear,)
            The constraints' present totals.
        out : ndarray of shape (n_out,)
        into : ndarray of shape (n_into,)
        rates : ndarray of shape (n_linear,) or longer
            The penalty for each unit of violation.

        Returns
        -------
        penalties : ndarray of shape (n_out, n_into)
            Or a zero of shape (), if no constraint is at risk.
        n_at_risk : int
            How many constraints had to be worked out.
        """
        if not len(used):
            return np.zeros(()), 0
        leaving = self.A[out]
        entering = self.A[into]
        may_exceed = used + entering.max(axis=0) - leaving.min(axis=0) > self._linear.high
        may_fall_short = used + entering.min(axis=0) - leaving.max(axis=0) < self._linear.low
        at_risk = np.flatnonzero(may_exceed | may_fall_short)
        if not len(at_risk):
            return np.zeros(()), 0
        low = self._linear.low[at_risk, None, None]
        high = self._linear.high[at_risk, None, None]
        after = (used - leaving).T[at_risk, :, None] + entering.T[at_risk, None, :]
        after -= np.clip(after, low, high)
        return np.einsum("j,joi->oi", rates[at_risk], np.abs(after, out=after)), len(at_risk)
