"""A feasible set made ready for a search. It can check any selection, and needs no regressors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from skaqua.core.errors import MAX_CONFLICTS, InfeasibleError, check_dense
from skaqua.core.messages import clipped
from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.conflicts import Conflicts
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.limits import LIMIT_TOLERANCE, ROUNDING, Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MappedRows, Rows, fetch
from skaqua.solvers.presolve.rule import Rule
from skaqua.solvers.presolve.scanning import RowStatistics
from skaqua.solvers.tolerances import SUM_DRIFT


@dataclass(frozen=True, kw_only=True)
class PresolvedSet:
    """A feasible set, with what one pass has learnt of its rows.

    Attributes
    ----------
    original : FeasibleSet
    rows : Rows
    merged : bool
        Whether each of `rows` stands for all its copies.
    counts : Limits
        The counts of the strata, made finite.
    linear : Limits
        Those of all the other constraints.
    rule : Rule
        What decides whether a design meets them.
    units : ndarray of shape (n_linear,)
        A typical coefficient of each linear constraint.
    coefficient_range : Limits
        Holds every coefficient of each linear constraint.
    start : Points
        The required rows and a uniform sample, as they are in `rows`.
    capacity : ndarray of shape (n_strata,)
        The most weight that each stratum can hold.
    least_capacity : float
        The smallest positive upper bound of a row, or 1 if that is smaller.
    conflicts : tuple of Conflicts
    seed : int
    """

    original: FeasibleSet
    rows: Rows
    merged: bool = False
    counts: Limits
    linear: Limits
    rule: Rule
    units: Array
    coefficient_range: Limits
    start: Points
    capacity: Array
    least_capacity: float
    conflicts: tuple[Conflicts, ...]
    seed: int

    @property
    def _rounding(self) -> Array:
        """The rule's rounding for each linear constraint, and none for an added count."""
        return self.rule.spread(self.rule.rounding, len(self.linear))

    @cached_property
    def tolerance(self) -> Array:
        """How far a search lets its running sums stray. What it finds must then pass the rule."""
        ends = np.abs([self.linear.low, self.linear.high])
        nearer_limit = np.where(np.isinf(ends).all(axis=0), 0.0, ends.min(axis=0))
        # Only terms of both signs can make a sum's rounding error larger than its limit suggests.
        can_cancel = (self.coefficient_range.low < 0) & (self.coefficient_range.high > 0)
        drift = np.where(can_cancel, (SUM_DRIFT + self._rounding) * self.units, 0.0)
        return (LIMIT_TOLERANCE + self._rounding) * nearer_limit + drift

    @cached_property
    def widest_limits(self) -> Limits:
        """Limits that hold every design that passes the rule. A proof must allow for them."""
        # Near a limit, the terms of one sign exceed those of the other by no more than that limit.
        extent = self.coefficient_range
        cancelled = self.counts.high.sum() * np.minimum(-extent.low, extent.high)
        rounding = self._rounding + ROUNDING
        groups = self.original.groups
        if groups is not None:
            every_row = np.ones(len(groups.terms))
            gains = groups.terms.map_coefficients(lambda values, _: np.maximum(values, 0))
            losses = groups.terms.map_coefficients(lambda values, _: np.maximum(-values, 0))
            stated = self.rule.stated
            cancelled[stated] = np.minimum(gains.usage(every_row), losses.usage(every_row))
            rounding = rounding + ROUNDING * np.bincount(groups.owner).max()
        share = LIMIT_TOLERANCE + 2 * rounding
        return self.linear.widened(share).loosened(2 * rounding * cancelled)

    @cached_property
    def exact_totals(self) -> Array:
        """A mask of the equalities that do more than count, such as an exact sum of costs."""
        matrix = self.start.sparse_coefficients()
        constraints = np.arange(len(self.linear))
        owners = np.repeat(constraints, np.diff(matrix.indptr))
        weighted = owners[np.abs(matrix.data) != self.units[owners]]
        return (self.linear.low == self.linear.high) & np.isin(constraints, weighted)

    def prepare(self, points: Points) -> Points:
        """Drop the points from `rows` that cannot be chosen, and make the others' bounds finite."""
        if not points.upper.all():
            points = points.take(np.flatnonzero(points.upper))
        most = np.maximum(self.counts.high[points.strata], points.lower)
        return replace(points, upper=np.minimum(points.upper, most))

    def all_points(self) -> Points:
        """Return every point, prepared."""
        check_dense(len(self.rows), self.start.width, "Working on all rows at once")
        return self.prepare(fetch(self.rows))

    def mapped(self, change: Callable[[Points], Points]) -> Self:
        """Return the same with each batch of rows changed as it is read."""
        return replace(self, rows=MappedRows(self.rows, change), start=change(self.start))

    def with_size(self, size: int) -> Self:
        """Return the same with the size fixed."""
        limits = Limits.single(size, size)
        if len(self.counts) == 1:
            return replace(self, counts=limits)
        return self.with_count(lambda points: np.ones(len(points)), limits)

    def with_count(self, count: Callable[[Points], Array], limits: Limits, most: float = 1) -> Self:
        """Put first a constraint on the sum of a whole number, 0 to `most`, for each point."""

        def prepend(points: Points) -> Points:
            return replace(points, dense=np.column_stack([count(points), points.dense]))

        return replace(
            self.mapped(prepend),
            linear=Limits.join([limits, self.linear]),
            rule=replace(self.rule, first=self.rule.first + 1),
            units=np.append(1.0, self.units),
            coefficient_range=Limits.join([Limits.single(0, most), self.coefficient_range]),
        )

    def information(self, points: Points, weights: Array) -> Array:
        """Return the information matrix of a design, which is empty without regressors."""
        return np.zeros((0, 0))

    def conflicts_between(self, left: Array, right: Array) -> sparse.csr_array:
        """Return the 0/1 matrix of conflicts between two lists of ids."""
        none = sparse.csr_array((len(left), len(right)))
        return sum((each.between(left, right) for each in self.conflicts), none).sign()

    def can_state(self, ids: Array) -> bool:
        """Tell whether these points have few enough conflicts for an integer solver."""
        return sum(each.count(ids) for each in self.conflicts) <= MAX_CONFLICTS

    def clashing(self, points: Points, weights: Array) -> Array:
        """Return the positions of the selected points that conflict with another."""
        if not self.conflicts:
            return np.zeros(0, dtype=np.intp)
        used = np.flatnonzero(weights)
        return used[self.conflicts_between(points.ids[used], points.ids[used]).sum(axis=1) > 0]

    def is_feasible(self, points: Points, weights: Array) -> bool:
        """Tell whether integer weights meet every constraint."""
        counts = np.bincount(points.strata, weights, len(self.counts))
        return bool(
            np.all((points.lower <= weights) & (weights <= points.upper))
            and not self.counts.excess(counts).any()
            and self.rule.is_met(self.linear, points, weights)
            and not len(self.clashing(points, weights))
        )


def typical_units(sample: Points, negligible: Array) -> Array:
    """Return the median size of each constraint's coefficients, zeros and negligible ones aside."""
    matrix = sample.sparse_coefficients()
    units = np.ones(matrix.shape[1])
    for constraint in range(len(units)):
        sizes = np.abs(matrix.data[matrix.indptr[constraint] : matrix.indptr[constraint + 1]])
        if np.any(sizes > negligible[constraint]):
            sizes = sizes[sizes > negligible[constraint]]
        if sizes.any():
            units[constraint] = np.median(sizes[sizes > 0])
    return units


def _check_required_rows(feasible_set: FeasibleSet, required: Array) -> None:
    """Refuse required rows that conflict with each other."""
    for block in feasible_set.linear:
        if block.conflicts is None or not len(required):
            continue
        first, second = block.conflicts.between(required, required).nonzero()
        if len(first):
            raise InfeasibleError(
                f"No selection meets {clipped(block.name, 200)}: the rows at positions "
                f"{required[first[0]]} and {required[second[0]]} are both required by Include, "
                "and are nearer than that. Lower the distance, or include only one of them."
            )


def presolve_set(feasible_set: FeasibleSet, statistics: RowStatistics, seed: int) -> PresolvedSet:
    """Make a feasible set ready, given the first pass over its rows."""
    _check_required_rows(feasible_set, statistics.required.ids)
    counts = feasible_set.counts.limits
    linear = Limits.join([block.limits for block in feasible_set.linear])
    rule = Rule.of(feasible_set)
    return PresolvedSet(
        original=feasible_set,
        rows=feasible_set.rows,
        counts=Limits(counts.low, np.minimum(counts.high, statistics.capacity)),
        linear=linear,
        rule=rule,
        units=typical_units(statistics.sample, rule.negligible) if len(linear) else np.zeros(0),
        coefficient_range=Limits(*statistics.extent),
        start=statistics.required.extended(statistics.sample),
        capacity=statistics.capacity,
        least_capacity=statistics.least_capacity,
        conflicts=feasible_set.conflicts,
        seed=seed,
    )
