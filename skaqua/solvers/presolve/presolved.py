"""Steps 1 and 2 of the algorithm: scan the rows, whiten them and merge equal ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import (
    Array,
    information,
    square_root,
    transform,
    uniform_hash,
)
from skaqua.core.errors import SingularDesignError, check_dense
from skaqua.core.objectives import Objective
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.problem import Limits, Problem
from skaqua.core.rows import MappedRows, MemoryRows, Rows, fetch
from skaqua.core.whitening import Whitening
from skaqua.solvers.presolve import tuning
from skaqua.solvers.presolve.merging import merge
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.solvers.presolve.whitening import find_whitening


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
    sides: Limits
    units: Array
    """A typical coefficient of each side constraint."""
    coefficient_range: Limits
    """Holds every coefficient of each side constraint. It is open for the sparse ones."""
    start: Points
    """The required rows and a uniform sample, as they are in `rows`."""
    capacity: Array
    least_capacity: float
    seed: int

    @property
    def tolerance(self) -> Array:
        """How far each side constraint may stray."""
        return tuning.FEASIBILITY_TOLERANCE * np.maximum(self.sides.magnitude(), self.units)

    def whiten(self, points: Points) -> Points:
        """Whiten points from `rows`, drop those that cannot be chosen, and make bounds finite."""
        if not points.upper.all():
            points = points.take(np.flatnonzero(points.upper))
        upper = np.minimum(points.upper, np.maximum(self.counts.high[points.strata], points.lower))
        return replace(points, F=transform(points.F, self.whitening.forward), upper=upper)

    def mapped(self, change: Callable[[Points], Points]) -> Presolved:
        """Return the problem with other regressors, which `change` gives to each batch of rows."""
        return replace(self, rows=MappedRows(self.rows, change), start=change(self.start))

    def everything(self) -> Points:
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
            and np.all(self.sides.excess(points.usage(weights)) <= self.tolerance)
        )


def _units(sample: Points) -> Array:
    """Return the median size of each side constraint's coefficients, zeros aside."""
    matrix = sample.sparse_sides()
    columns = np.split(np.abs(matrix.data), matrix.indptr[1:-1])[: matrix.shape[1]]
    return np.array([np.median(c[c > 0]) if c.any() else 1.0 for c in columns])


def presolve(problem: Problem, options: Options) -> Presolved:
    """Whiten and merge a problem."""
    found = scan_rows(problem, options.seed)
    mean_gram, m = found.gram / len(problem.rows), len(found.gram)
    counts, sides = problem.counts.limits, Limits.join([block.limits for block in problem.sides])
    counts = Limits(counts.low, np.minimum(counts.high, found.capacity))

    prior = np.zeros((0, m))
    if problem.prior is not None:
        prior = problem.centring.centre(square_root(problem.prior))
    extra = prior / np.sqrt(max(counts.high.sum(), 1.0))
    whitening = find_whitening(problem.rows, mean_gram, problem.centring, extra)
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
    distinct = merge(rows, sample) if problem.criterion.merges_copies else None
    if distinct is not None:
        rows = MemoryRows(Points.join([found.required, distinct]), options.n_jobs)
        drawn = uniform_hash(distinct.ids, options.seed) * len(distinct) < tuning.SAMPLE_ROWS
        sample = distinct.take(np.flatnonzero(drawn))
    unknown = np.full(len(sides) - found.extent.shape[1], np.inf)
    return Presolved(
        original=problem,
        rows=rows,
        merged=distinct is not None,
        whitening=whitening,
        objective=problem.criterion.objective(whitening, moments),
        prior=prior.T @ prior,
        moments=moments,
        counts=counts,
        sides=sides,
        units=_units(found.sample) if len(sides) else np.zeros(0),
        coefficient_range=Limits.join([Limits(*found.extent), Limits(-unknown, unknown)]),
        start=found.required.extended(sample),
        capacity=found.capacity,
        least_capacity=found.least_capacity,
        seed=options.seed,
    )
