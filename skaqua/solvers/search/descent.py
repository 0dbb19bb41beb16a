"""Lowering a loss from a feasible design, by exchange on its quadratic model at moving anchors."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, smallest
from skaqua.core.points import Points
from skaqua.criteria.losses import Loss, LossExpansion, PoolLoss, local_model
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem, restrict
from skaqua.solvers.search import tuning
from skaqua.solvers.search.exchange import StoppingRule, exchange
from skaqua.solvers.search.gains import LocalGains, kernel_gains, with_null
from skaqua.solvers.search.neighbourhood import Neighbourhood
from skaqua.solvers.search.pairs import PairedMoves, improve_in_pairs
from skaqua.solvers.search.state import Search


def _estimate_duals(everything: Subproblem, weights: Array, slopes: Array) -> Array:
    """Estimate the linear constraints' prices, by regressing the slopes on those that are tight."""
    A, linear, duals = everything.A, everything.linear, np.zeros(len(everything.linear))
    used = weights @ A
    tight = np.flatnonzero(np.minimum(linear.high - used, used - linear.low) < 2)
    if len(tight):
        centred = A[:, tight] - A[:, tight].mean(axis=0)
        duals[tight] = np.linalg.lstsq(centred.T @ centred, slopes @ centred)[0]
    return linear.admissible(duals)


@dataclass(frozen=True)
class Descent:
    """The steps that lower a loss on one whitened pool. Each maps feasible weights to such."""

    problem: Presolved
    search: Search
    criterion: Loss
    pool: Points
    loss: PoolLoss

    def all_free(self, weights: Array) -> Subproblem:
        free = np.flatnonzero(self.pool.lower < self.pool.upper)
        return restrict(self.problem, self.pool, free, weights)

    def record(self, stage: str, weights: Array) -> Array:
        self.search.monitor.record(stage, self.criterion.value(self.loss(weights)))
        return weights

    def run(self, weights: Array) -> Array:
        """Take the steps that suit the problem."""
        everything = self.all_free(self.record("round", weights))
        if not len(everything) or not self.criterion.value(self.loss(weights)):
            return weights
        if self.search.moves_in_pairs:
            weights = self._paired(everything, weights)
        weights = self._steepest(everything, weights)
        if self.criterion.is_quadratic and self.problem.original.groups is None:
            weights = self._swept(everything, weights)
        is_small = len(everything) <= tuning.FEW_POINTS
        if is_small or weights.sum() <= tuning.FEW_ROWS * self.problem.whitening.rank:
            weights = self._polished(everything, weights)
        return weights

    def _is_lower(self, weights: Array, here: LossExpansion) -> bool:
        return self.loss(weights) < here.loss * (
            1 - min(self.search.options.tol, tuning.LEAST_GAIN)
        )

    def _on_model(
        self,
        here: LossExpansion,
        free: Array,
        weights: Array,
        duals: Array,
        stop: StoppingRule,
        pairs: int = tuning.PAIRS,
    ) -> Array:
        """Exchange among some points of the pool, on the model."""
        sub, search = restrict(self.problem, self.pool, free, weights), self.search
        start = weights[sub.free]
        gains = kernel_gains(here.slopes[sub.free], here.kernel(sub.free, sub.free), start)
        found = exchange(sub, gains, start, duals, stop, search.rng, search.monitor, pairs)
        return weights if found is None else sub.lift(found)

    def _by_solver(self, here: LossExpansion, free: Array, weights: Array) -> Array:
        """Constraints that tie points together allow no single exchange. SCIP sees past that."""
        sub, search = restrict(self.problem, self.pool, free, weights), self.search
        settings = MipSettings(tuning.TIED_NODES, tuning.TIED_GAP, weights[sub.free])
        model = local_model(here, sub.free, weights[sub.free])
        found = integer.maximise(sub, model, settings, search.options.solver, search.monitor)
        return min(map(sub.lift, found.designs), key=self.loss, default=weights)

    def _steepest(self, everything: Subproblem, weights: Array) -> Array:
        """Exchange the points of steepest slope, re-anchor, and keep what lowers the loss."""
        moves, here = Neighbourhood(everything, tuning.MODEL_PAIRS), self.loss.expand(weights)
        size, has_linear = int(weights.sum()), bool(self.problem.original.linear)
        steps, failures, moved = max(size // tuning.TRUSTED_SHARE, 1), 0, False
        for _ in range(tuning.ANCHORS + size // tuning.ROWS_PER_ANCHOR):
            own = weights[everything.free]
            duals = _estimate_duals(everything, own, here.slopes[everything.free])
            # A point's own curvature counts against moving it, in or out.
            slopes = here.slopes + np.where(weights > 0, 0.5, -0.5) * here.curvatures
            slopes = np.append(slopes[everything.free] - everything.A @ duals, 0.0)
            slopes = moves.apart(slopes, own, np.ptp(slopes))
            listed = np.union1d(*moves.shortlist(slopes, *moves.freedom(own)))
            if not len(free := everything.free[listed[listed < len(everything)]]):
                break
            patience = tuning.CONSTRAINED_PATIENCE if has_linear else tuning.MODEL_PATIENCE
            best = self._on_model(here, free, weights, duals, StoppingRule(patience, steps=steps))
            if not moved and failures == 1 and has_linear and not self.search.moves_in_pairs:
                best = min(best, self._by_solver(here, free, weights), key=self.loss)
            if self._is_lower(best, here):
                weights, here, failures, moved = best, self.loss.expand(best), 0, True
                self.record("exchange", weights)
            else:
                steps, failures = max(steps // tuning.SHRINK, 1), failures + 1
            if failures > tuning.FAILURES or self.search.monitor.out_of_time():
                break
        return weights

    def _swept(self, everything: Subproblem, weights: Array) -> Array:
        """Weigh selected points against the whole pool, as near rivals have no steep slope."""
        moves, here, ids = Neighbourhood(everything), self.loss.expand(weights), everything.free
        patience = (
            tuning.CONSTRAINED_PATIENCE if self.problem.original.linear else tuning.SWEEP_PATIENCE
        )
        weighed = 0
        for _ in range(tuning.SWEEPS):
            before, leaving = (
                here.loss,
                self.search.rng.permutation(np.flatnonzero(weights[ids] > everything.lower)),
            )
            for out in np.array_split(leaving, len(leaving) // tuning.SWEEP_BATCH + 1):
                own = weights[ids]
                duals = _estimate_duals(everything, own, here.slopes[ids])
                _, enters, shrinks, grows = moves.freedom(own)
                into = np.flatnonzero(enters[:-1])
                if (
                    not len(out)
                    or not len(into)
                    or weighed >= tuning.SWEPT_BATCHES
                    or self.search.monitor.out_of_time()
                ):
                    return self.record("exchange", weights)
                slopes = with_null(here.slopes[ids] - here.curvatures[ids] - everything.A @ duals)
                gains = here.kernel(ids[out], ids[into])
                gains += moves.apart(slopes, own, np.ptp(slopes))[into] / 2
                moves.bar(gains, out, into, shrinks, grows)
                rivals = max(tuning.SWEEP_RIVALS // len(out), 1)
                listed = np.union1d(
                    out, into[np.concatenate([smallest(-row, rivals) for row in gains])]
                )
                best = self._on_model(
                    here, ids[listed], weights, duals, StoppingRule(patience), len(listed) ** 2
                )
                if self.loss(best) < here.loss:
                    weights, here = best, self.loss.expand(best)
                weighed += 1
            self.record("exchange", weights)
            if here.loss > before * (1 - self.search.options.tol):
                break
        return weights

    def _paired(self, sub: Subproblem, weights: Array) -> Array:
        found = improve_in_pairs(
            PairedMoves(sub, self.search.rng),
            weights[sub.free],
            lambda own: self.loss.expand(sub.lift(own)).slopes[sub.free],
            lambda own: -self.loss(sub.lift(own)),
            self.search.monitor,
        )
        return self.record("exchange", sub.lift(found))

    def _polished(self, sub: Subproblem, weights: Array) -> Array:
        """Exchange on the loss itself."""
        places, loss = np.append(sub.free, -1), self.loss

        def gains_at(own: Array) -> LocalGains:
            lifted = sub.lift(own)
            here = loss.expand(lifted)
            slopes, bends = with_null(here.slopes[sub.free]), with_null(here.curvatures[sub.free])

            def check(out: int, into: int) -> float:
                moved = np.append(lifted, 0.0)
                moved[places[[out, into]]] += (-1, 1)
                return float(np.log(here.loss) - np.log(loss(moved[:-1])))

            def gains(out: Array, into: Array) -> Array:
                if not self.criterion.is_quadratic or len(sub) > tuning.FEW_POINTS:
                    return (slopes - bends / 2)[into] - (slopes + bends / 2)[out, None]
                cross = np.pad(here.kernel(sub.free, sub.free), (0, 1))[out][:, into]
                return 2 * cross + (slopes - bends)[into] - (slopes + bends)[out, None]

            return LocalGains(-float(np.log(here.loss)), slopes, gains, check)

        stop = StoppingRule(tuning.POLISH_PATIENCE)
        return self.record("exchange", self.search.exchange_on_subset(sub, gains_at, weights, stop))
