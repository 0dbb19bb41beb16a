"""Steps 1 and 2 of the algorithm: survey the rows, whiten them and merge equal ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array, cross_product, information, lottery, square_root, transform
from skaqua.core.criteria import Robust
from skaqua.core.errors import SingularDesignError, check_dense
from skaqua.core.objectives import Objective
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.problem import Limits, Problem
from skaqua.core.rows import MappedRows, MemoryRows, Part, Rows, blocks, fetch
from skaqua.core.whitening import Whitening, find_whitening
from skaqua.solvers.merging import merge

SAMPLE_ROWS = 3_000
"""Size of the uniform sample that seeds the pool and shows the scale of each constraint."""

FEASIBILITY_TOLERANCE = 1e-11
"""How far, relative to its limit, a total may stray: the rounding error of a long sum."""


@dataclass(frozen=True)
class Survey:
    """What one pass learns of the rows."""

    gram: Array
    sample: Points
    required: Points
    """The rows with a positive lower bound."""
    room: Array
    """The most weight that each stratum can hold."""
    least_room: float
    """The smallest positive upper bound, or 1 if that is smaller."""
    extent: Array
    """The least and the greatest coefficient of each dense side constraint, shape (2, d)."""


def _extent(columns: Array) -> Array:
    return np.array([columns.min(axis=0, initial=0.0), columns.max(axis=0, initial=0.0)])


def survey(problem: Problem, seed: int) -> Survey:
    """Make the first pass."""
    rate, n_strata = SAMPLE_ROWS / len(problem.rows), len(problem.counts)

    def combine(found: list[Survey]) -> Survey:
        return Survey(
            np.sum([each.gram for each in found], axis=0),
            Points.join([each.sample for each in found]),
            Points.join([each.required for each in found]),
            np.sum([each.room for each in found], axis=0),
            min(each.least_room for each in found),
            _extent(np.vstack([each.extent for each in found])),
        )

    def scan(part: Part) -> Survey:
        gram, room, least = np.zeros((1, 1)), np.zeros(n_strata), 1.0
        drawn, required, extents, start = [], [], [], 0
        for block in blocks(part):
            gram = gram + cross_product(block.F.reshape(-1, block.F.shape[2]))
            room += np.bincount(block.strata, block.upper, n_strata)
            least = block.upper.min(initial=least, where=block.upper > 0)
            drawn.append(start + np.flatnonzero(lottery(block.ids, seed) < rate))
            required.append(start + np.flatnonzero(block.lower > 0))
            extents.append(_extent(block.dense))
            start += len(block)
        sample, held = part.take(np.concatenate(drawn)), part.take(np.concatenate(required))
        return Survey(gram, sample, held, room, least, _extent(np.vstack(extents)))

    with np.errstate(over="ignore", invalid="ignore"):
        return problem.rows.reduce(scan, combine)


@dataclass(frozen=True)
class Task:
    """A problem made ready to solve. Its methods whiten points; `rows` are not whitened."""

    problem: Problem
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
    room: Array
    least_room: float
    seed: int

    @property
    def tolerance(self) -> Array:
        """How far each side constraint may stray."""
        return FEASIBILITY_TOLERANCE * np.maximum(self.sides.magnitude(), self.units)

    def whiten(self, points: Points) -> Points:
        """Whiten points from `rows`, drop those that cannot be chosen, and make bounds finite."""
        if not points.upper.all():
            points = points.take(np.flatnonzero(points.upper))
        upper = np.minimum(points.upper, np.maximum(self.counts.high[points.strata], points.lower))
        return replace(points, F=transform(points.F, self.whitening.forward), upper=upper)

    def mapped(self, change: Callable[[Points], Points]) -> Task:
        """Return the task with other regressors, which `change` gives to each batch of rows."""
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


def prepare(problem: Problem, options: Options) -> Task:
    """Whiten and merge a problem."""
    found = survey(problem, options.seed)
    mean_gram, m = found.gram / len(problem.rows), len(found.gram)
    counts = Limits(problem.counts.low, np.minimum(problem.counts.high, found.room))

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
    # The robust search starts from a random selection, in which each copy needs its own chance.
    distinct = None if isinstance(problem.criterion, Robust) else merge(rows, sample)
    if distinct is not None:
        rows = MemoryRows(Points.join([found.required, distinct]), options.n_jobs)
        drawn = lottery(distinct.ids, options.seed) * len(distinct) < SAMPLE_ROWS
        sample = distinct.take(np.flatnonzero(drawn))
    unknown = np.full(len(problem.sides) - found.extent.shape[1], np.inf)
    return Task(
        problem=problem,
        rows=rows,
        merged=distinct is not None,
        whitening=whitening,
        objective=problem.criterion._objective(whitening, moments),
        prior=prior.T @ prior,
        moments=moments,
        counts=counts,
        sides=problem.sides,
        units=_units(found.sample) if len(problem.sides) else np.zeros(0),
        coefficient_range=Limits.join([Limits(*found.extent), Limits(-unknown, unknown)]),
        start=found.required.extended(sample),
        room=found.room,
        least_room=found.least_room,
        seed=options.seed,
    )
