"""Steps 1 and 2 of the algorithm: scan the rows, whiten them and merge equal ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skaqua.core.arrays import (
    Array,
    information,
    square_root,
    transform,
    uniform_hash,
)
from skaqua.core.conflicts import Conflicts
from skaqua.core.errors import MAX_CONFLICTS, SingularDesignError, check_dense
from skaqua.core.limits import Limits
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.rows import MappedRows, MemoryRows, Rows, fetch
from skaqua.core.whitening import Whitening
from skaqua.criteria.objectives import Objective
from skaqua.solvers.presolve import tuning
from skaqua.solvers.presolve.gram import find_whitening
from skaqua.solvers.presolve.merging import merge
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.solvers.problem import Problem


@dataclass(frozen=True)
class Presolved:
    """A problem made ready to solve. Its methods whiten points; `rows` are not whitened."""

    original: Problem
    rows: Rows
    merged: bool
    whitening: Whitening
    objective: Objective
    prior: Array
    moments: Array
    """The whitened mean of ffᵀ over the rows."""
    counts: Limits
    """The problem's counts, made finite."""
    linear: Limits
    units: Array
    """A typical coefficient of each linear constraint."""
    coefficient_range: Limits
    """Holds every coefficient of each linear constraint."""
    start: Points
    """The required rows and a uniform sample, as they are in `rows`."""
    capacity: Array
    least_capacity: float
    seed: int
    conflicts: tuple[Conflicts, ...] = ()
    intercept: Array | None = None
    """A whitened vector e with ‖Fᵢe‖ ≤ 1 for every row, and as a rule equal to 1."""

    @property
    def tolerance(self) -> Array:
        """How far each linear constraint may stray."""
        # Only terms of both signs can make a sum's rounding error larger than its limit suggests.
        cancelling = np.minimum(-self.coefficient_range.low, self.coefficient_range.high) > 0
        scale = np.maximum(self.linear.magnitude(), self.units * cancelling)
        return tuning.FEASIBILITY_TOLERANCE * scale

    @cached_property
    def exact_totals(self) -> Array:
        """A mask of the equalities that do more than count, such as an exact sum of prices."""
        matrix, exact = self.start.sparse_coefficients(), self.linear.low == self.linear.high
        columns = np.repeat(np.arange(len(exact)), np.diff(matrix.indptr))
        return exact & np.isin(
            np.arange(len(exact)), columns[np.abs(matrix.data) != self.units[columns]]
        )

    def whiten(self, points: Points) -> Points:
        """Whiten points from `rows`, drop those that cannot be chosen, and make bounds finite."""
        if not points.upper.all():
            points = points.take(np.flatnonzero(points.upper))
        upper = np.minimum(points.upper, np.maximum(self.counts.high[points.strata], points.lower))
        return replace(points, F=transform(points.F, self.whitening.forward), upper=upper)

    def mapped(self, change: Callable[[Points], Points]) -> Presolved:
        """Return the problem with other regressors, which `change` gives to each batch of rows."""
        return replace(
            self, rows=MappedRows(self.rows, change), start=change(self.start), intercept=None
        )

    def remeasured(self, change: Callable[[Points], Points]) -> Presolved:
        """Return the problem with other regressors, which `change` gives to the observations."""
        if self.original.groups is None:
            return self.mapped(change)
        every = self.original.groups.points(change)
        return self.mapped(
            lambda points: replace(points, F=every.F[np.searchsorted(every.ids, points.ids)])
        )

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

    def all_points(self) -> Points:
        """Return all the points."""
        check_dense(len(self.rows), self.start.width, "Working on all rows at once")
        return self.whiten(fetch(self.rows))

    def information(self, points: Points, weights: Array) -> Array:
        """Return the whitened information matrix of a design."""
        return self.prior + information(points.F, weights)

    def is_feasible(self, points: Points, weights: Array) -> bool:
        """Tell whether integer weights meet every constraint."""
        counts = np.bincount(points.strata, weights, len(self.counts))
        return bool(
            np.all((points.lower <= weights) & (weights <= points.upper))
            and not self.counts.excess(counts).any()
            and np.all(self.linear.excess(points.usage(weights)) <= self.tolerance)
            and not len(self.clashing(points, weights))
        )


def typical_units(sample: Points) -> Array:
    """Return the median size of each linear constraint's coefficients, zeros aside."""
    matrix = sample.sparse_coefficients()
    columns = np.split(np.abs(matrix.data), matrix.indptr[1:-1])[: matrix.shape[1]]
    return np.array([np.median(c[c > 0]) if c.any() else 1.0 for c in columns])


def presolve(problem: Problem, options: Options) -> Presolved:
    """Whiten and merge a problem."""
    found = scan_rows(problem, options.seed)
    mean_gram, m = found.gram / len(problem.observations), len(found.gram)
    counts, linear = problem.counts.limits, Limits.join([block.limits for block in problem.linear])
    counts = Limits(counts.low, np.minimum(counts.high, found.capacity))

    prior = np.zeros((0, m))
    if problem.prior is not None:
        prior = problem.centring.centre(square_root(problem.prior))
    extra = prior / np.sqrt(max(counts.high.sum(), 1.0))
    whitening = find_whitening(problem.observations, mean_gram, problem.centring, extra)
    whitening = replace(whitening, is_ridged=problem.is_ridged)
    if whitening.rank < (1 if problem.reduce_rank else m):
        raise SingularDesignError(
            f"The candidate points have rank {whitening.rank}, but the model has {m} parameters, "
            "so no number of trials can estimate them. Add points or drop collinear regressors."
        )
    prior, extra = prior @ whitening.forward, extra @ whitening.forward
    moments = np.eye(whitening.rank) - extra.T @ extra
    if problem.moments is not None:
        moments = whitening.forward.T @ problem.moments @ whitening.forward

    rows, sample = problem.rows, found.sample
    conflicts = tuple(block.conflicts for block in problem.linear if block.conflicts is not None)
    distinct = merge(rows, sample) if problem.criterion.merges_copies and not conflicts else None
    if distinct is not None:
        rows = MemoryRows(Points.join([found.required, distinct]), options.n_jobs)
        drawn = uniform_hash(distinct.ids, options.seed) * len(distinct) < tuning.SAMPLE_ROWS
        sample = distinct.take(np.flatnonzero(drawn))
    square = found.constant_square
    return Presolved(
        original=problem,
        rows=rows,
        merged=distinct is not None,
        whitening=whitening,
        objective=problem.criterion.objective(whitening, moments),
        prior=prior.T @ prior,
        moments=moments,
        counts=counts,
        linear=linear,
        units=typical_units(found.sample) if len(linear) else np.zeros(0),
        coefficient_range=Limits(*found.extent),
        start=found.required.extended(sample),
        capacity=found.capacity,
        least_capacity=found.least_capacity,
        seed=options.seed,
        conflicts=conflicts,
        intercept=whitening.backward[:, problem.centring.constant] / square**0.5
        if 0 < square < np.inf
        else None,
    )
