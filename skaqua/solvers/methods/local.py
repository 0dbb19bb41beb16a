"""Optimising a criterion that is not concave: iterated AQuA from a random feasible design.

There is no relaxation to round. A criterion that fits a model supplies a concave problem that
bounds it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.rows import draw_ids, fetch
from skaqua.core.streams import Stream
from skaqua.criteria.losses import GroupLoss, LossInputs, PoolLoss
from skaqua.solvers.methods import tuning
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.search.descent import Descent
from skaqua.solvers.search.exchange import AT_ONCE
from skaqua.solvers.search.gains import true_gains
from skaqua.solvers.search.random_start import RandomStart, draw_feasible
from skaqua.solvers.search.state import Search
from skaqua.solvers.search.tuning import LOOSE_TOLERANCE


class LocalOptimiser:
    """Solves the bounding relaxation and builds the loss, so that it can judge any design."""

    has_duals = False

    def __init__(self, problem: Presolved, options: Options, monitor: Monitor) -> None:
        stated, forward = problem.original, problem.whitening.forward
        bounding = problem.remeasured(partial(stated.criterion.bounding, forward=forward))
        proving = monitor if stated.criterion.fits_model else monitor.silent_copy()
        state = relax(bounding, tuning.BOUND_TOLERANCE, proving)
        monitor.bound = monitor.bound if stated.criterion.fits_model else np.nan
        self.problem, self.monitor = problem, monitor
        self.search = Search(bounding, state, options, monitor, np.random.default_rng(options.seed))
        self._group_size = len(stated.observations) / len(stated.rows)
        inputs = (forward, problem.prior, problem.moments, stated.measured)
        size = state.size * self._group_size
        self.loss = stated.criterion.loss(
            LossInputs(stated.observations, *inputs, size, problem.seed)
        )

    @staticmethod
    def unused(options: Options) -> list[str]:
        names = [name for name in options.changed() if name != "solver"]
        return names if options.method == "auto" else ["method", *names]

    def assess(self, M: Array, ids: Array, weights: Array) -> tuple[float, float, float]:
        loss = self.loss.on(fetch(self.problem.original.observations, ids))(weights)
        value = self.loss.value(loss)
        return value, value / self.monitor.bound, self.loss.uniform_size(loss)

    def run(self, start: RandomStart | None) -> tuple[Points, Array]:
        drawn = start or draw_feasible(self.problem, self.search.options, self.monitor)
        descent, weights = self._start(drawn)
        return descent.pool, descent.run(weights) if self._is_usable(descent, weights) else weights

    def _is_usable(self, descent: Descent, weights: Array) -> bool:
        return self.problem.is_feasible(descent.pool, weights) and descent.loss(weights) < np.inf

    def _on(self, raw: Points) -> PoolLoss:
        """Return the loss over points as they are in the problem's rows."""
        if (groups := self.problem.original.groups) is None:
            return self.loss.on(raw)
        members, group = groups.members(raw.ids)
        return GroupLoss(self.loss.on(members), group)

    def _start(self, drawn: RandomStart) -> tuple[Descent, Array]:
        """Return the descent on a pool, and a design there that is as random as can be."""
        problem, search, state = self.problem, self.search, self.search.relaxation
        n_pool = max(int(self.loss.pool_size / self._group_size**0.5), len(drawn.ids) * 3 // 2)
        wanted = [drawn.rivals[:n_pool]]
        if (lacking := min(n_pool, len(problem.rows)) - len(drawn.rivals)) > 0:
            wanted.append(draw_ids(problem.rows, lacking, Stream.POOL.seed(problem.seed)))
        if problem.original.criterion.fits_model:
            # The relaxation's rows have full rank together, which random ones may lack.
            wanted.append(state.pool.ids[state.weights > tuning.SUPPORT])

        def begin(ids: Array, amounts: Array) -> tuple[Descent, Array]:
            raw = fetch(problem.rows, np.concatenate([*wanted, ids]))
            raw = raw.take(np.flatnonzero(raw.upper))
            weights = np.zeros(len(raw))
            weights[np.searchsorted(raw.ids, ids)] = amounts
            return Descent(problem, search, self.loss, problem.whiten(raw), self._on(raw)), weights

        descent, weights = begin(drawn.ids, drawn.weights)
        untimed = replace(search, monitor=self.monitor.silent_copy(timed=False))
        if not self._is_usable(descent, weights):
            sub = descent.all_free(weights)
            gains = true_gains(sub, problem.objective, state.expansion)
            weights = untimed.exchange_on_subset(sub, gains, weights, AT_ONCE)
        if self._is_usable(descent, weights) or not problem.original.criterion.fits_model:
            return descent, weights
        search, best = auto(replace(untimed, options=replace(search.options, tol=LOOSE_TOLERANCE)))
        used = np.flatnonzero(best.weights)
        return begin(search.relaxation.pool.ids[used], best.weights[used])
