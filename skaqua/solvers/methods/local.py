"""Optimising a criterion that is not concave: iterated AQuA from a random feasible design.

There is no relaxation to round. The criterion supplies a concave problem that bounds it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.losses import GroupLoss, PoolLoss, local_model
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.rows import fetch
from skaqua.solvers.methods import tuning
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem, restrict
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.search.exchange import AT_ONCE, StoppingRule, exchange
from skaqua.solvers.search.gains import LocalGains, model_gains, true_gains, with_null
from skaqua.solvers.search.neighbourhood import Neighbourhood
from skaqua.solvers.search.pairs import PairedMoves, improve_in_pairs
from skaqua.solvers.search.random_start import RandomStart, draw_feasible
from skaqua.solvers.search.state import Search
from skaqua.solvers.search.tuning import LOOSE_TOLERANCE


def _prices(everything: Subproblem, weights: Array, slopes: Array) -> Array:
    """Estimate the side constraints' prices, by regressing the slopes on those that are tight."""
    A, sides, prices = everything.A, everything.sides, np.zeros(len(everything.sides))
    used = weights @ A
    tight = np.flatnonzero(np.minimum(sides.high - used, used - sides.low) < 2)
    if len(tight):
        centred = A[:, tight] - A[:, tight].mean(axis=0)
        prices[tight] = np.linalg.lstsq(centred.T @ centred, slopes @ centred)[0]
    return sides.admissible(prices)


class LocalOptimiser:
    """Solves the bounding relaxation and builds the loss, so that it can judge any design."""

    has_prices = False

    def __init__(self, problem: Presolved, options: Options, monitor: Monitor) -> None:
        criterion, forward = problem.original.criterion, problem.whitening.forward
        bounding = problem.remeasured(partial(criterion.bounding, forward=forward))
        state = relax(bounding, tuning.BOUND_TOLERANCE, monitor)
        self.problem, self.monitor = problem, monitor
        self.search = Search(bounding, state, options, monitor, np.random.default_rng(options.seed))
        self.loss = criterion.loss(
            problem.original.observations,
            forward,
            problem.prior,
            problem.moments,
            state.size,
            problem.seed,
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
        start = start or draw_feasible(self.problem, self.search.options, self.monitor)
        pool, loss, weights = self._start(start)
        if self._is_usable(pool, loss, weights):
            self.monitor.record("round", self.loss.value(loss(weights)))
            if self.search.moves_in_pairs:
                weights = self._paired(pool, loss, weights)
            weights = self._descend(pool, loss, weights)
            if weights.sum() <= tuning.FEW_ROWS * self.problem.whitening.rank:
                weights = self._polish(pool, loss, weights)
        return pool, weights

    def _is_usable(self, pool: Points, loss: PoolLoss, weights: Array) -> bool:
        return self.problem.is_feasible(pool, weights) and loss(weights) < np.inf

    def _all_free(self, pool: Points, weights: Array) -> Subproblem:
        return restrict(self.problem, pool, np.flatnonzero(pool.lower < pool.upper), weights)

    def _on(self, raw: Points) -> PoolLoss:
        """Return the loss over points as they are in the problem's rows."""
        if (groups := self.problem.original.groups) is None:
            return self.loss.on(raw)
        members, group = groups.members(raw.ids)
        return GroupLoss(self.loss.on(members), group)

    def _start(self, drawn: RandomStart) -> tuple[Points, PoolLoss, Array]:
        """Return a whitened pool, the loss on it, and a design that is as random as can be."""
        problem, search, state = self.problem, self.search, self.search.relaxation
        likely = drawn.rivals[: max(tuning.POOL_ROWS, tuning.POOL_FACTOR * len(drawn.ids))]
        # The relaxation's rows have full rank together, which random ones may lack.
        wanted = [likely, state.pool.ids[state.weights > tuning.SUPPORT]]

        def begin(ids: Array, amounts: Array) -> tuple[Points, PoolLoss, Array]:
            raw = fetch(problem.rows, np.concatenate([*wanted, ids]))
            weights = np.zeros(len(raw))
            weights[np.searchsorted(raw.ids, ids)] = amounts
            return problem.whiten(raw), self._on(raw), weights

        pool, loss, weights = begin(drawn.ids, drawn.weights)
        untimed = replace(search, monitor=self.monitor.aside(timed=False))
        if not self._is_usable(pool, loss, weights):
            sub = self._all_free(pool, weights)
            gains = true_gains(sub, problem.objective, state.expansion)
            weights = untimed.run_exchange(sub, gains, weights, AT_ONCE)
        if self._is_usable(pool, loss, weights):
            return pool, loss, weights
        search, best = auto(replace(untimed, options=replace(search.options, tol=LOOSE_TOLERANCE)))
        used = np.flatnonzero(best.weights)
        return begin(search.relaxation.pool.ids[used], best.weights[used])

    def _descend(self, pool: Points, loss: PoolLoss, weights: Array) -> Array:
        """Exchange on the quadratic model of a core, re-anchor, and keep what lowers the loss."""
        everything, monitor = self._all_free(pool, weights), self.monitor
        if not len(everything):
            return weights
        moves, here = Neighbourhood(everything, tuning.MODEL_PAIRS), loss.expand(weights)
        size, has_sides = int(weights.sum()), bool(self.problem.original.sides)
        steps, failures, moved = max(size // tuning.TRUSTED_SHARE, 1), 0, False
        for _ in range(tuning.ANCHORS + size // tuning.ROWS_PER_ANCHOR):
            own = weights[everything.free]
            prices = _prices(everything, own, here.slopes[everything.free])
            # A point's own curvature counts against moving it, in or out.
            slopes = here.slopes + np.where(weights > 0, 0.5, -0.5) * here.curvatures
            slopes = np.append(slopes[everything.free] - everything.A @ prices, 0.0)
            slopes = moves.apart(slopes, own, np.ptp(slopes))
            listed = np.union1d(*moves.shortlist(slopes, *moves.freedom(own)))
            if not len(listed := listed[listed < len(everything)]):
                break
            sub = restrict(self.problem, pool, everything.free[listed], weights)
            model, start = local_model(here, sub.free, weights[sub.free]), weights[sub.free]
            patience = tuning.SIDES_PATIENCE if has_sides else tuning.MODEL_PATIENCE
            stop = StoppingRule(patience, steps=steps)
            found = exchange(sub, model_gains(model), start, prices, stop, self.search.rng, monitor)
            tries = [] if found is None else [found]
            if not moved and failures == 1 and has_sides and not self.search.moves_in_pairs:
                # Constraints that tie points together allow no single exchange.
                settings = MipSettings(tuning.TIED_NODES, tuning.TIED_GAP, start)
                solver = self.search.options.solver
                tries += integer.maximise(sub, model, settings, solver, monitor).designs
            best = min(map(sub.lift, tries), key=loss, default=weights)
            if loss(best) < here.loss * (1 - tuning.LEAST_GAIN):
                weights, here, failures, moved = best, loss.expand(best), 0, True
                monitor.record("exchange", self.loss.value(here.loss))
            else:
                steps, failures = max(steps // tuning.SHRINK, 1), failures + 1
            if failures > tuning.FAILURES or monitor.out_of_time():
                break
        return weights

    def _paired(self, pool: Points, loss: PoolLoss, weights: Array) -> Array:
        """Lower the loss by pairs of exchanges."""
        sub = self._all_free(pool, weights)
        found = improve_in_pairs(
            PairedMoves(sub, self.search.rng),
            weights[sub.free],
            lambda own: loss.expand(sub.lift(own)).slopes[sub.free],
            lambda own: -loss(sub.lift(own)),
            self.monitor,
        )
        self.monitor.record("exchange", self.loss.value(loss(sub.lift(found))))
        return sub.lift(found)

    def _polish(self, pool: Points, loss: PoolLoss, weights: Array) -> Array:
        """Exchange on the loss itself."""
        sub = self._all_free(pool, weights)
        places = np.append(sub.free, -1)

        def gains_at(own: Array) -> LocalGains:
            lifted = sub.lift(own)
            here = loss.expand(lifted)
            slopes, bends = with_null(here.slopes[sub.free]), with_null(here.curvatures[sub.free])

            def check(out: int, into: int) -> float:
                moved = np.append(lifted, 0.0)
                moved[places[[out, into]]] += (-1, 1)
                return float(np.log(here.loss) - np.log(loss(moved[:-1])))

            def gains(out: Array, into: Array) -> Array:
                return (slopes - bends / 2)[into] - (slopes + bends / 2)[out, None]

            return LocalGains(-float(np.log(here.loss)), slopes, gains, check)

        weights = self.search.run_exchange(
            sub, gains_at, weights, StoppingRule(tuning.POLISH_PATIENCE)
        )
        self.monitor.record("exchange", self.loss.value(loss(weights)))
        return weights
