"""The place that each selected point would leave, and which other points can fill it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.limits import ROUNDING, Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.presolve.feasible_set import PresolvedSet

NOBODY = -1
"""In the place of a substitute's id or position, where there is none."""


@dataclass(frozen=True)
class Substitutes:
    """A selection's criterion value, and what becomes of it as each of k points leaves.

    Attributes
    ----------
    value : float
    leavers : ndarray of shape (k,)
        The ids of those points.
    values_without : ndarray of shape (k,)
        The value of the rest. That of a singular design is 0, or −∞.
    ids, values_with : ndarray of shape (k,)
        The best substitute and the value with it, or `NOBODY` and NaN.
    """

    value: float
    leavers: Array
    values_without: Array
    ids: Array
    values_with: Array


def _without_regressors(points: Points) -> Points:
    return replace(points, F=np.zeros((len(points), 1, 0)))


class Vacancies:
    """The limits on a substitute for each point of a feasible selection.

    A *leaver* is a position among the selected points. This holds none of the other rows, so that
    it can be sent to the workers of a pass.
    """

    def __init__(self, problem: PresolvedSet, selected: Points) -> None:
        self.selected = _without_regressors(selected)
        self._count_limits = problem.counts
        self._limits = problem.linear
        self._rule = problem.rule
        self._conflicts = problem.conflicts

        ones = np.ones(len(selected))
        self._counts = np.bincount(selected.strata, minlength=len(problem.counts))
        magnitudes = selected.map_coefficients(lambda values, _: np.abs(values)).usage(ones)
        error = (len(selected) + 2) * ROUNDING * (magnitudes + problem.linear.magnitude())
        self._slack = problem.widest_limits.loosened(error).remaining(selected.usage(ones))

    def applicants(self, points: Points) -> Applicants:
        """Return those points that are neither selected, barred, nor too near two selected ones."""
        is_free = (points.upper > 0) & ~np.isin(points.ids, self.selected.ids)
        none = sparse.csr_array((len(points), len(self.selected)))
        near = (each.between(points.ids, self.selected.ids) for each in self._conflicts)
        clashing, rivals = sum(near, none).nonzero()
        is_free &= np.bincount(clashing, minlength=len(points)) <= 1
        rival = np.full(len(points), NOBODY)
        rival[clashing] = rivals
        return Applicants(points, rival).take(np.flatnonzero(is_free))

    def screen(self, leaver: int, applicants: Applicants) -> Array:
        """Return the positions of the applicants that fit, or miss a limit by a rounding error."""
        points = applicants.points
        if self.selected.lower[leaver] > 0:
            return np.zeros(0, dtype=np.intp)
        fits = self._open_strata(leaver)[points.strata]
        if self._conflicts:
            fits &= (applicants.rival == NOBODY) | (applicants.rival == leaver)

        room = self._slack.remaining(-_coefficients(self.selected, leaver))
        for constraint, column in enumerate(points.dense.T):
            fits &= (room.low[constraint] <= column) & (column <= room.high[constraint])
        positions = np.flatnonzero(fits)
        if points.sparse is None:
            return positions
        sparse_room = room.take(slice(points.dense.shape[1], None))
        return positions[_are_within(points.sparse[positions], sparse_room)]

    def first_admitted(self, leaver: int, applicants: Applicants, screened: Array) -> int:
        """Return the first of some screened positions that the rule admits, or `NOBODY`."""
        for position in screened:
            if self._is_admitted(leaver, applicants.points.take(slice(position, position + 1))):
                return int(position)
        return NOBODY

    def _open_strata(self, leaver: int) -> Array:
        """Return a mask of the strata that a substitute may come from."""
        own = self.selected.strata[leaver]
        can_shrink = self._counts[own] - 1 >= self._count_limits.low[own]
        is_open = can_shrink & (self._counts + 1 <= self._count_limits.high)
        is_open[own] = True
        return is_open

    def _is_admitted(self, leaver: int, substitute: Points) -> bool:
        limits = self._limits
        if self._rule.groups is None:
            # A sum that keeps its terms is still within its limits, and exact sums are slow.
            is_changed = _coefficients(self.selected, leaver) != _coefficients(substitute, 0)
            if not is_changed.any():
                return True
            limits = limits.loosened(np.where(is_changed, 0.0, np.inf))
        points = Points.join([self.selected, _without_regressors(substitute)])
        weights = np.ones(len(points))
        weights[leaver] = 0
        return self._rule.is_met(limits, points, weights)


@dataclass(frozen=True)
class Applicants:
    """Points that may be substitutes. One that has a `rival` can replace only that leaver."""

    points: Points
    rival: Array

    def take(self, index: Array | slice) -> Applicants:
        """Return some of them."""
        return Applicants(self.points.take(index), self.rival[index])


def _coefficients(points: Points, position: int) -> Array:
    return points.take(slice(position, position + 1)).coefficients()[0]


def _are_within(matrix: sparse.csr_array, limits: Limits) -> Array:
    """Tell which rows of a matrix lie within the limits, in their zeros too."""
    entries = matrix.tocoo()
    is_outside = limits.take(entries.col).excess(entries.data) > 0
    refuses_zero = limits.excess(np.zeros(len(limits))) > 0
    n_rows = matrix.shape[0]
    n_outside = np.bincount(entries.row, is_outside, n_rows)
    n_refused_zeros = refuses_zero.sum() - np.bincount(
        entries.row, refuses_zero[entries.col], n_rows
    )
    return n_outside + n_refused_zeros == 0
