"""The search for the robust criterion: iterated AQuA from a random feasible selection.

J is not convex, so there is no relaxation to round. There is one that bounds it: J is at least its
variance term, and that is at least the variance of weighted least squares, which is the I-criterion
of the regressors divided by their noise levels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array, smallest
from skaqua.core.criteria import Robust
from skaqua.core.errors import check_dense
from skaqua.core.misfit import LANDMARKS, ExcessError, Misfit, noise_variances
from skaqua.core.points import Points
from skaqua.core.rows import draw, fetch
from skaqua.solvers import integer
from skaqua.solvers.ascent import Ascent, Candidate
from skaqua.solvers.auto import auto
from skaqua.solvers.drawing import LOOSE_TOLERANCE, draw_feasible
from skaqua.solvers.exchange import Effort, Neighbourhood, exchange
from skaqua.solvers.landscapes import View, model_landscape, true_landscape, with_null
from skaqua.solvers.scip import Search
from skaqua.solvers.subproblem import Subproblem, restrict
from skaqua.solvers.task import Task

BOUND_TOLERANCE = 1e-2
REFERENCE_ROWS = (20_000, 100_000)
"""Least and greatest size of the uniform sample on which the lacking functions are built."""

POOL_ROWS = 2_000
MAX_ANCHORS = 60
_PAIRS = 10_000
_POLISH_PATIENCE = 90
_FEW_ROWS = 6
"""With no more rows a parameter than this, the search ends on J itself."""


def variance_task(task: Task) -> Task:
    """Return the I-optimal problem whose value bounds that of every design, m / J."""
    if task.start.F.shape[1] > 1:
        raise ValueError("criterion='robust' takes one response a trial.")
    forward = task.whitening.forward

    def weigh(points: Points) -> Points:
        deviations = np.sqrt(noise_variances(points.F[:, 0] @ forward))
        return replace(points, F=points.F / deviations[:, None, None])

    return task.mapped(weigh)


@dataclass(frozen=True)
class Scorer:
    """The robust criterion as it is built for one table."""

    task: Task
    misfit: Misfit

    @staticmethod
    def of(task: Task, size: float) -> Scorer:
        criterion = task.problem.criterion
        assert isinstance(criterion, Robust)
        n_reference = int(np.clip(10 * size, *REFERENCE_ROWS))
        raw = draw(task.rows, n_reference, task.seed + 3).F[:, 0]
        white = raw @ task.whitening.forward
        return Scorer(task, Misfit.fit(raw, white, task.moments, criterion.lack_of_fit, task.seed))

    def error(self, ids: Array, weights: Array) -> float:
        """Return J of weights on the rows with these sorted ids."""
        return self.on(fetch(self.task.rows, ids))(weights)

    def on(self, points: Points) -> ExcessError:
        """Return J over points as they are in the task's rows."""
        check_dense(len(points), 4 * LANDMARKS, "The robust criterion at this size")
        raw = points.F[:, 0]
        white = raw @ self.task.whitening.forward
        return ExcessError(white, self.misfit(raw, white), self.task.prior, self.task.moments)


def _prices(everything: Subproblem, weights: Array, slopes: Array) -> Array:
    """Estimate the side constraints' prices, by regressing the slopes on those that are tight."""
    A, sides, prices = everything.A, everything.sides, np.zeros(len(everything.sides))
    used = weights @ A
    tight = np.flatnonzero(np.minimum(sides.high - used, used - sides.low) < 2)
    if len(tight):
        centred = A[:, tight] - A[:, tight].mean(axis=0)
        prices[tight] = np.linalg.lstsq(centred.T @ centred, slopes @ centred)[0]
    return sides.admissible(prices)


def _descend(ascent: Ascent, task: Task, pool: Points, error: ExcessError, weights: Array) -> Array:
    """Exchange on the quadratic model of a core, re-anchor, and keep only what lowers J."""
    everything = restrict(task, pool, np.flatnonzero(pool.lower < pool.upper), weights)
    if not len(everything):
        return weights
    moves, here, monitor = Neighbourhood(everything, _PAIRS), error.expand(weights), ascent.monitor
    steps, failures, moved = max(int(weights.sum()) // 8, 1), 0, False
    for _ in range(MAX_ANCHORS + int(weights.sum()) // 20):
        own = weights[everything.free]
        prices = _prices(everything, own, here.slopes[everything.free])
        # A point's own curvature counts against moving it, in or out.
        slopes = here.slopes + np.where(weights > 0, 0.5, -0.5) * here.bends
        slopes = np.append(slopes[everything.free] - everything.A @ prices, 0.0)
        listed = np.union1d(*moves.shortlist(slopes, *moves.freedom(own)))
        if not len(listed := listed[listed < len(everything)]):
            break
        sub = restrict(task, pool, everything.free[listed], weights)
        model, start = here.model(sub.free, weights[sub.free]), weights[sub.free]
        effort = Effort(patience=20 if len(task.sides) else 2, steps=steps)
        found = exchange(sub, model_landscape(model), start, prices, effort, ascent.rng, monitor)
        tries = [] if found is None else [found]
        if not moved and failures == 1 and len(task.sides):
            # Constraints that tie points together allow no single exchange.
            search = Search(nodes=20, gap=1e-2, start=start)
            tries += integer.maximise(sub, model, search, ascent.options.solver, monitor).designs
        best = min(map(sub.lift, tries), key=error, default=weights)
        if error(best) < here.error * (1 - 1e-4):
            weights, here, failures, moved = best, error.expand(best), 0, True
            monitor.record("exchange", pool.F.shape[2] / here.error)
        else:
            steps, failures = max(steps // 3, 1), failures + 1
        if failures > 3 or monitor.out_of_time():
            break
    return weights


def _polish(ascent: Ascent, task: Task, pool: Points, error: ExcessError, weights: Array) -> Array:
    """Exchange on J itself. With few rows a parameter, the quadratic model is a poor judge."""
    sub = restrict(task, pool, np.flatnonzero(pool.lower < pool.upper), weights)
    places = np.append(sub.free, -1)

    def view(own: Array) -> View:
        lifted = sub.lift(own)
        here = error.expand(lifted)
        slopes, bends = with_null(here.slopes[sub.free]), with_null(here.bends[sub.free])

        def check(out: int, into: int) -> float:
            moved = np.append(lifted, 0.0)
            moved[places[[out, into]]] += (-1, 1)
            return float(np.log(here.error) - np.log(error(moved[:-1])))

        def gains(out: Array, into: Array) -> Array:
            return (slopes - bends / 2)[into] - (slopes + bends / 2)[out, None]

        return View(-float(np.log(here.error)), slopes, gains, check)

    polished = ascent.search(sub, view, weights, Effort(_POLISH_PATIENCE))
    ascent.monitor.record("exchange", task.whitening.rank / error(polished))
    return polished


def search(bounding: Ascent, scorer: Scorer) -> tuple[Points, Array]:
    """Return a whitened pool and weights on it. `bounding` is the relaxed variance task."""
    task, state = scorer.task, bounding.relaxation
    drawing, start = draw_feasible(task, bounding.options, bounding.monitor)
    n_likely = max(POOL_ROWS, 4 * int(np.count_nonzero(start.weights)))
    likely = smallest(-drawing.relaxation.pricing.reduced_cost, n_likely)
    # The relaxation's rows have full rank together, which random ones may lack.
    wanted = np.concatenate(
        [drawing.relaxation.pool.ids[likely], state.pool.ids[state.weights > 1e-3]]
    )

    def begin(source: Ascent, start: Candidate) -> tuple[Points, ExcessError, Array]:
        ids, used = source.relaxation.pool.ids, np.flatnonzero(start.weights)
        raw = fetch(task.rows, np.concatenate([wanted, ids[used]]))
        weights = np.zeros(len(raw))
        weights[np.searchsorted(raw.ids, ids[used])] = start.weights[used]
        return task.whiten(raw), scorer.on(raw), weights

    def is_usable() -> bool:
        return task.is_feasible(pool, weights) and error(weights) < np.inf

    pool, error, weights = begin(drawing, start)
    if not is_usable():
        sub = restrict(task, pool, np.flatnonzero(pool.lower < pool.upper), weights)
        landscape = true_landscape(sub, task.objective, state.expansion)
        weights = bounding.search(sub, landscape, weights, Effort(patience=0, goal=-1e300))
    if not is_usable():
        options = replace(bounding.options, tol=LOOSE_TOLERANCE)
        loose = replace(bounding, options=options, monitor=bounding.monitor.aside())
        pool, error, weights = begin(*auto(loose))
    if is_usable():
        bounding.monitor.record("round", task.whitening.rank / error(weights))
        weights = _descend(bounding, task, pool, error, weights)
        if weights.sum() <= _FEW_ROWS * task.whitening.rank:
            weights = _polish(bounding, task, pool, error, weights)
    return pool, weights
