"""Lowering a loss: iterated AQuA from a random feasible design. There is no relaxation to round."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from skaqua.core.errors import InfeasibleError
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.streams import Stream
from skaqua.core.options import Options
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import draw_ids, fetch
from skaqua.criteria.losses.on_a_pool import GroupLoss, PoolLoss
from skaqua.criteria.losses.on_a_table import BoundingCriterion, LossGoal, LossInputs, TableLoss
from skaqua.solvers.methods import rank
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.methods.concave import explicable_error
from skaqua.solvers.methods.optimiser import Assessment, Optimiser
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import PresolvedSet, presolve_set
from skaqua.solvers.presolve.presolved import Presolved, presolve
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.search.exchanges.exchange import AT_ONCE
from skaqua.solvers.search.exchanges.gains import true_gains
from skaqua.solvers.search.feasibility.random_start import (
    Priorities,
    RandomStart,
    draw_feasible,
    greatest_size,
    priorities_by_rank,
)
from skaqua.solvers.search.information.improvement import exchange_on_subset
from skaqua.solvers.search.information.state import Search
from skaqua.solvers.search.losses.descent import Descent
from skaqua.solvers.search.losses.sizes import affordable_size, best_size, size_limits
from skaqua.solvers.search.route import LossShape, ModelShape, Move, Route, route_for
from skaqua.solvers.substitutes.losses import substitutes_by_loss
from skaqua.solvers.substitutes.vacancies import Substitutes
from skaqua.solvers.tolerances import FRACTIONAL, ROUGH_GAP
from skaqua.solvers.verification.selections import Selection
from skaqua.solvers.verification.verdict import Recomputed

# With fewer candidates for each selected row, there is hardly a choice.
LEAST_POOL_FACTOR = 1.5

# The first size is this share of the affordable one, which a sample gives to a few percent only.
FIRST_SHARE = 0.95


@dataclass(frozen=True)
class _Design:
    """Weights on a pool, with the descent that can improve them there."""

    descent: Descent
    weights: Array

    @property
    def is_usable(self) -> bool:
        return self.descent.is_usable(self.weights)


@dataclass(frozen=True)
class _Sketch:
    """Where the main move leads from a start, on the same pool."""

    start: _Design
    weights: Array
    loss: float


class LocalOptimiser(Optimiser):
    """The search for a loss that has no bound. It never sees a regressor."""

    def __init__(
        self, feasible_set: FeasibleSet, goal: LossGoal, options: Options, monitor: Monitor
    ) -> None:
        self.goal = goal
        self.options = options
        self.monitor = monitor
        self.rng = np.random.default_rng(options.seed)
        self.presolved = self._presolve(feasible_set)
        self.problem = clip_coefficients(self.presolved)
        self._group_size = len(feasible_set.observations) / len(feasible_set.rows)

    def _presolve(self, feasible_set: FeasibleSet) -> PresolvedSet:
        self.monitor.bound = np.nan
        statistics = scan_rows(feasible_set, self.options.seed)
        return presolve_set(feasible_set, statistics, self.options.seed)

    @cached_property
    def loss(self) -> TableLoss:
        return self.goal.criterion.loss(self._loss_inputs())

    @cached_property
    def route(self) -> Route:
        return route_for(self.problem, self._model_shape, LossShape.of(self.loss, self._first_size))

    @property
    def _model_shape(self) -> ModelShape | None:
        return None

    def _loss_inputs(self) -> LossInputs:
        inputs = self.goal.inputs
        return LossInputs(
            rows=self.problem.original.observations,
            size=self._typical_size() * self._group_size,
            seed=self.problem.seed,
            columns=inputs.columns,
            target=inputs.target,
            reference=inputs.reference,
            counts=self.problem.counts if self.problem.original.groups is None else None,
        )

    def _typical_size(self) -> float:
        """Return how many rows, or groups, a design has if it is as random as can be."""
        return self._first_size

    @cached_property
    def _size_range(self) -> tuple[int, int]:
        """The least size, and the greatest that is worth a try."""
        least, most = size_limits(self.problem)
        if least < most:
            most = max(greatest_size(self.problem, self.options, self.monitor), least)
        return int(least), int(most)

    @property
    def _first_size(self) -> int:
        return int(np.clip(FIRST_SHARE * affordable_size(self.problem), *self._size_range))

    def run(self) -> tuple[Points, Array]:
        self.announce(self.route)
        best = self._compare_sizes() if Move.SIZES in self.route.moves else None
        if best is not None:
            descent = best.start.descent
            return descent.pool, descent.finish(best.start.weights, best.weights)
        start = self._start(self.problem)
        weights = start.descent.run(start.weights) if start.is_usable else start.weights
        return start.descent.pool, weights

    def _compare_sizes(self) -> _Sketch | None:
        """Return the best of the sketches from starts of several sizes, if any has a design."""
        sketches: dict[int, _Sketch | None] = {}

        def loss_at(size: int) -> float:
            is_too_late = any(sketches.values()) and self.monitor.out_of_time()
            sketch = None if is_too_late else self._sketch(size)
            sketches[size] = sketch
            return np.inf if sketch is None else sketch.loss

        return sketches[best_size(loss_at, self._first_size, *self._size_range)]

    def _sketch(self, size: int) -> _Sketch | None:
        """Take the main move of the route that the problem has at this size."""
        sized = self.problem.with_size(size)
        try:
            start = self._start(sized)
        except InfeasibleError:
            return None
        if not start.is_usable:
            return None
        route = route_for(sized, self._model_shape, LossShape.of(self.loss, size))
        start = replace(start, descent=replace(start.descent, route=route))
        silent = replace(start.descent, monitor=self.monitor.silent_copy())
        weights = silent.sketch(start.weights)
        # Asking makes the monitor note it if the deadline cut the sketch short.
        self.monitor.out_of_time()
        return _Sketch(start, weights, silent.loss.expand(weights).loss)

    def _draw(self, feasible: PresolvedSet, priorities: Priorities | None = None) -> RandomStart:
        return draw_feasible(feasible, self.options, self.monitor, priorities)

    def _start(self, feasible: PresolvedSet) -> _Design:
        """Return the descent on a pool, and a design there that is as random as a set allows."""
        preferred = self.loss.preferred_rows()
        if not len(preferred):
            drawn = self._draw(feasible)
            return self._begin(self._candidates(drawn), drawn.ids, drawn.weights)
        groups = self.problem.original.groups
        if groups is not None:
            preferred = pd.unique(groups.owner[preferred])
        drawn = self._draw(feasible, priorities_by_rank(preferred, self.problem.seed))
        n_wanted = self._pool_size(drawn)
        candidates = np.concatenate([preferred[:n_wanted], drawn.candidates[:n_wanted]])
        return self._begin(candidates, drawn.ids, drawn.weights)

    def _pool_size(self, drawn: RandomStart) -> int:
        n_wanted = int(self.loss.pool_size / self._group_size**0.5)
        return max(n_wanted, int(LEAST_POOL_FACTOR * len(drawn.ids)))

    def _candidates(self, drawn: RandomStart) -> Array:
        """Return the ids of the pool: those nearest to being drawn, and uniform ones."""
        rows = self.problem.rows
        n_wanted = self._pool_size(drawn)
        if n_wanted >= len(rows):
            return draw_ids(rows, len(rows), self.problem.seed)
        # Under a budget the nearest rows are all cheap, and a loss needs some of every kind.
        n_nearest = n_wanted // 2 if len(self.problem.linear) else n_wanted
        nearest = drawn.candidates[:n_nearest]
        if len(nearest) == n_wanted:
            return nearest
        uniform = draw_ids(rows, n_wanted - len(nearest), Stream.POOL.seed(self.problem.seed))
        return np.concatenate([nearest, uniform])

    def _begin(self, candidates: Array, ids: Array, amounts: Array) -> _Design:
        """Return the descent on some candidates and a design's rows, and that design there."""
        points = fetch(self.problem.rows, np.concatenate([candidates, ids]))
        points = points.take(np.flatnonzero(points.upper))
        weights = np.zeros(len(points))
        weights[np.searchsorted(points.ids, ids)] = amounts
        descent = Descent(
            feasible=self.problem,
            pool=self.problem.prepare(points),
            table_loss=self.loss,
            loss=self._pool_loss(points),
            route=self.route,
            options=self.options,
            monitor=self.monitor,
            rng=self.rng,
        )
        return _Design(descent, weights)

    def _pool_loss(self, points: Points) -> PoolLoss:
        """Return the loss over points as they are in the problem's rows, which may be groups."""
        groups = self.problem.original.groups
        if groups is None:
            return self.loss.on(points)
        members, group = groups.members(points.ids)
        return GroupLoss(self.loss.on(members), group)

    def check_rank(self, points: Points, weights: Array) -> None:
        """Accept any design, as no model is estimated."""

    def assess(self, points: Points, weights: Array, observed: tuple[Array, Array]) -> Assessment:
        ids, row_weights = observed
        loss = self.loss.on(fetch(self.problem.original.observations, ids))(row_weights)
        value = self.loss.value(loss)
        return Assessment(
            value=value,
            bound=self.monitor.bound,
            tol=self.options.tol,
            uniform_size=self.loss.uniform_size(loss),
            history=tuple(self.monitor.history),
            count_duals=np.full(len(self.problem.counts), np.nan),
            linear_duals=np.full(len(self.problem.linear), np.nan),
            sample_weights=self.loss.sample_weights(ids),
        )

    def recompute(self, selection: Selection, assessment: Assessment) -> Recomputed:
        """Keep the value that `assess` took afresh from the table. No bound rests on it."""
        return Recomputed(assessment.value)

    def substitutes(self, selected: Points, fixed: Array) -> Substitutes:
        leavers = np.flatnonzero(~np.isin(selected.ids, fixed))
        return substitutes_by_loss(self.presolved, selected, leavers, self.loss, self._pool_loss)


class BoundedLocalOptimiser(LocalOptimiser):
    """The same search for a loss on a model's regressors, with a relaxation that bounds it."""

    presolved: Presolved
    problem: Presolved
    _known_size: int | None = None
    """The size of a design that is given, which spares the relaxation."""

    def _presolve(self, feasible_set: FeasibleSet) -> Presolved:
        assert self.goal.bound is not None
        self._bound = self.goal.bound
        return presolve(feasible_set, self._bound, self.options)

    @cached_property
    def _search(self) -> Search:
        """The relaxation of the bounding criterion, which is solved on demand."""
        criterion = self._bound.criterion
        assert isinstance(criterion, BoundingCriterion)
        reweigh = partial(criterion.bounding, forward=self.problem.whitening.forward)
        bounding = self.problem.remeasured(reweigh)
        route = route_for(bounding, self._model_shape)
        assert route.relaxation is not None
        relaxation = relax(bounding, ROUGH_GAP, self.monitor, route.relaxation)
        return Search(bounding, route, relaxation, self.options, self.monitor, self.rng)

    def _loss_inputs(self) -> LossInputs:
        return replace(
            super()._loss_inputs(),
            forward=self.problem.whitening.forward,
            prior=self.problem.prior,
            moments=self.problem.moments,
        )

    def _typical_size(self) -> float:
        return self._known_size or self._search.relaxation.size

    def substitutes(self, selected: Points, fixed: Array) -> Substitutes:
        self._known_size = len(selected)
        return super().substitutes(selected, fixed)

    @property
    def _model_shape(self) -> ModelShape:
        return ModelShape.of(self.problem, ROUGH_GAP)

    def _candidates(self, drawn: RandomStart) -> Array:
        """Add the relaxation's rows, which have full rank together, as random ones may not."""
        relaxation = self._search.relaxation
        support = relaxation.pool.ids[relaxation.weights > FRACTIONAL]
        return np.concatenate([super()._candidates(drawn), support])

    def _start(self, feasible: PresolvedSet) -> _Design:
        """Mend the rank of the random design by exchange, or else start from the bound's design."""
        rank.check_size(self.problem, self._bound.model, self.options, self.monitor)
        start = super()._start(feasible)
        if start.is_usable:
            return start
        untimed = replace(self._search, monitor=self.monitor.silent_copy(timed=False))
        movable = start.descent.free_all(start.weights)
        gains = true_gains(movable, self.problem.objective, untimed.relaxation.expansion)
        weights = exchange_on_subset(untimed, movable, gains, start.weights, AT_ONCE)
        mended = replace(start, weights=weights)
        if mended.is_usable:
            return mended
        search, best = auto(replace(untimed, options=replace(self.options, tol=ROUGH_GAP)))
        used = np.flatnonzero(best.weights)
        ids = search.relaxation.pool.ids[used]
        return self._begin(self._candidates(self._draw(feasible)), ids, best.weights[used])

    def check_rank(self, points: Points, weights: Array) -> None:
        rank.check_regular(self.problem, points, weights, self._bound.model, self.monitor)

    def assess(self, points: Points, weights: Array, observed: tuple[Array, Array]) -> Assessment:
        M = self.problem.information(points, weights)
        return replace(
            super().assess(points, weights, observed),
            rounding=explicable_error(M) + self.problem.whitening.error,
            information=self.problem.whitening.restore_information(M),
            prediction_variance=rank.prediction_variance(M, self.problem.moments),
        )

    def recompute(self, selection: Selection, assessment: Assessment) -> Recomputed:
        if assessment.prediction_variance == np.inf:
            # The rows are singular, so there is no fit to repeat.
            return Recomputed(assessment.value)
        loss = self.loss.recompute(selection.rows, selection.row_weights)
        return Recomputed(self.loss.value(loss))
