"""Lowering a loss from a feasible design, by exchange on its quadratic model at moving anchors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, smallest
from skaqua.core.options import Options
from skaqua.core.problem.points import Points
from skaqua.criteria.losses.on_a_pool import LossExpansion, PoolLoss, local_model
from skaqua.criteria.losses.on_a_table import TableLoss
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.subproblem import Subproblem, restrict
from skaqua.solvers.search.exchanges.exchange import StoppingRule, exchange
from skaqua.solvers.search.exchanges.gains import LocalGains, with_null
from skaqua.solvers.search.exchanges.neighbourhood import Neighbourhood
from skaqua.solvers.search.exchanges.pairs import PairedMoves, improve_in_pairs
from skaqua.solvers.search.exchanges.reanchoring import (
    LocalModel,
    Schedule,
    improve_by_reanchoring,
    trusted_steps,
)
from skaqua.solvers.search.exchanges.swaps import entry_gains, swap_gains
from skaqua.solvers.search.losses.cell_swaps import swap_within_cells
from skaqua.solvers.search.losses.duals import estimate_duals
from skaqua.solvers.search.route import FEW_POINTS, MIP_CORE, Move, Route
from skaqua.solvers.tolerances import MAX_STEPS, ROUGH_GAP

# So many rejected designs in a row end the steepest descent.
MAX_FAILURES = 3

# A smaller relative gain does not repay another anchor or another pass.
LEAST_GAIN = 1e-4

# SCIP need only show a way out of a start that no single exchange can leave.
ESCAPE_NODES = 20

# Later passes over all the swaps gain under a hundredth.
MAX_PASSES = 8

# The selected points in one batch of such a pass, and the candidates that they bring.
BATCH_POINTS = 64
BATCH_CANDIDATES = 192

# These take a third of a second. A design that needs more is good already.
MAX_BATCHES = 32

# Enough fruitless steps to find the optimum of a tiny problem, as a rule.
POLISH_PATIENCE = 300

# The route of a loss has at least one of these.
_MAIN_MOVES = (Move.CELLS, Move.STEEPEST)


@dataclass(frozen=True)
class _Anchor:
    weights: Array
    expansion: LossExpansion


@dataclass(frozen=True)
class Descent:
    """The steps that lower a loss on one pool. Each maps feasible weights to feasible weights.

    Attributes
    ----------
    feasible : PresolvedSet
    pool : Points
    table_loss : TableLoss
    loss : PoolLoss
        The loss over the pool.
    route : Route
    options, monitor, rng
    """

    feasible: PresolvedSet
    pool: Points
    table_loss: TableLoss
    loss: PoolLoss
    route: Route
    options: Options
    monitor: Monitor
    rng: np.random.Generator

    def run(self, weights: Array) -> Array:
        """Take the route's moves in turn."""
        self._record("round", weights)
        return self._take(self.route.moves, weights)

    def sketch(self, weights: Array) -> Array:
        """Take only the move that brings most of the gain, which is enough to compare starts."""
        return self._take([move for move in self.route.moves if move in _MAIN_MOVES], weights)

    def finish(self, start: Array, sketched: Array) -> Array:
        """Take the moves that the sketch from a start left out."""
        self._record("round", start)
        self._record("exchange", sketched)
        return self._take([move for move in self.route.moves if move not in _MAIN_MOVES], sketched)

    def _take(self, moves: Sequence[Move], weights: Array) -> Array:
        movable = self.free_all(weights)
        if not len(movable) or self.table_loss.value(self.loss(weights)) == 0:
            return weights
        # SIZES comes before a descent, and ESCAPE is a part of STEEPEST.
        steps = {
            Move.PAIRS: self._swap_pairs,
            Move.CELLS: self._swap_within_cells,
            Move.STEEPEST: self._descend_steepest,
            Move.ALL_SWAPS: self._try_all_swaps,
            Move.POLISH: self._polish,
        }
        for move in moves:
            if move in steps:
                weights = steps[move](movable, weights)
        return weights

    def is_usable(self, weights: Array) -> bool:
        """Tell whether a design is feasible and has a finite loss."""
        return self.feasible.is_feasible(self.pool, weights) and self.loss(weights) < np.inf

    def free_all(self, weights: Array) -> Subproblem:
        """Return the subproblem on every point whose weight is not fixed."""
        free = np.flatnonzero(self.pool.lower < self.pool.upper)
        return restrict(self.feasible, self.pool, free, weights)

    def _record(self, stage: str, weights: Array) -> None:
        self.monitor.record(stage, self.table_loss.value(self.loss(weights)))

    def _is_proved_near_optimal(self, anchor: _Anchor) -> bool:
        value = self.table_loss.value(anchor.expansion.loss)
        # A value beyond the bound is on a user's own scale, and proves nothing.
        return (1 - self.options.tol) * self.monitor.bound <= value <= self.monitor.bound

    def _local_model(self, anchor: _Anchor, free: Array, duals: Array) -> LocalModel:
        sub = restrict(self.feasible, self.pool, free, anchor.weights)
        slopes = anchor.expansion.slopes[sub.free]
        return LocalModel(sub, slopes, anchor.expansion.kernel(sub.free, sub.free), duals)

    def _steepest_candidates(
        self, movable: Subproblem, moves: Neighbourhood, anchor: _Anchor
    ) -> LocalModel | None:
        """Return the model on the points that would gain most by entering or by leaving."""
        expansion = anchor.expansion
        own_weights = anchor.weights[movable.free]
        duals = estimate_duals(movable, own_weights, expansion.slopes[movable.free])
        # A point's own curvature counts against moving it, in or out.
        own_effect = np.where(anchor.weights > 0, 0.5, -0.5) * expansion.curvatures
        slopes = (expansion.slopes + own_effect)[movable.free]
        priced = with_null(slopes - movable.A @ duals)
        charged = moves.charge_conflicts(priced, own_weights, np.ptp(priced))
        leaving, entering = moves.shortlist_swaps(charged, moves.freedom(own_weights))
        shortlist = np.union1d(leaving, entering)
        free = movable.free[shortlist[shortlist < len(movable)]]
        return self._local_model(anchor, free, duals) if len(free) else None

    def _descend_steepest(self, movable: Subproblem, weights: Array) -> Array:
        """Exchange the points of steepest slope, re-anchor, and keep what lowers the loss."""
        moves = Neighbourhood(movable)

        def expand(anchor: _Anchor) -> LocalModel | None:
            if self._is_proved_near_optimal(anchor):
                return None
            return self._steepest_candidates(movable, moves, anchor)

        def accept(anchor: _Anchor, proposal: Array) -> _Anchor | None:
            if self.loss(proposal) >= anchor.expansion.loss * (1 - LEAST_GAIN):
                return None
            accepted = _Anchor(proposal, self.loss.expand(proposal))
            self._record("exchange", proposal)
            return accepted

        size = int(weights.sum())
        patience = self.route.effort.loss_patience
        schedule = Schedule(
            max_anchors=MAX_STEPS,
            stop=StoppingRule(patience, steps=trusted_steps(size)),
            max_failures=MAX_FAILURES,
        )
        return improve_by_reanchoring(
            _Anchor(weights, self.loss.expand(weights)),
            expand=expand,
            accept=accept,
            schedule=schedule,
            rng=self.rng,
            monitor=self.monitor,
            fallback=self._escape if Move.ESCAPE in self.route.moves else None,
        ).weights

    def _escape(self, anchor: _Anchor, model: LocalModel, proposal: Array) -> Array:
        """Ask SCIP, since constraints that tie points together allow no exchange."""
        # The points that would gain most by entering or by leaving.
        is_selected = anchor.weights[model.sub.free] > 0
        leaving = np.flatnonzero(is_selected)
        leaving = leaving[smallest(model.slopes[leaving], MIP_CORE // 2)]
        entering = np.flatnonzero(~is_selected)
        entering = entering[smallest(-model.slopes[entering], MIP_CORE - len(leaving))]
        free = model.sub.free[np.concatenate([leaving, entering])]
        sub = restrict(self.feasible, self.pool, free, anchor.weights)
        start = anchor.weights[sub.free]
        settings = MipSettings(ESCAPE_NODES, ROUGH_GAP, start)
        quadratic = local_model(anchor.expansion, sub.free, start)
        outcome = integer.maximise(sub, quadratic, settings, None, self.monitor)
        return min([proposal, *map(sub.lift, outcome.designs)], key=self.loss)

    def _best_candidates(
        self, movable: Subproblem, moves: Neighbourhood, anchor: _Anchor, out: Array
    ) -> LocalModel | None:
        """Return the model on some selected points and the best replacements for each of them."""
        expansion = anchor.expansion
        own_weights = anchor.weights[movable.free]
        freedom = moves.freedom(own_weights)
        into = np.flatnonzero(freedom.can_enter[:-1])
        if not len(out) or not len(into):
            return None
        duals = estimate_duals(movable, own_weights, expansion.slopes[movable.free])
        entering = entry_gains(expansion.slopes, expansion.curvatures)[movable.free]
        entering = with_null(entering - movable.A @ duals)
        # Half of each swap's gain, less the part that depends on the leaving point alone.
        gains = expansion.kernel(movable.free[out], movable.free[into])
        gains += moves.charge_conflicts(entering, own_weights, np.ptp(entering))[into] / 2
        moves.forbid_swaps(gains, out, into, freedom)
        n_each = max(BATCH_CANDIDATES // len(out), 1)
        best = np.concatenate([smallest(-row, n_each) for row in gains])
        shortlist = np.union1d(out, into[best])
        model = self._local_model(anchor, movable.free[shortlist], duals)
        return LocalModel(model.sub, model.slopes, model.kernel, duals, len(shortlist) ** 2)

    def _swap_batches(
        self, movable: Subproblem, moves: Neighbourhood, start: _Anchor, batches: list[Array]
    ) -> _Anchor:
        """Offer each batch of selected points its best replacements, in turn."""
        remaining = iter(batches)

        def expand(anchor: _Anchor) -> LocalModel | None:
            return self._best_candidates(movable, moves, anchor, next(remaining))

        def accept(anchor: _Anchor, proposal: Array) -> _Anchor | None:
            if self.loss(proposal) >= anchor.expansion.loss:
                return None
            return _Anchor(proposal, self.loss.expand(proposal))

        patience = self.route.effort.loss_patience
        return improve_by_reanchoring(
            start,
            expand=expand,
            accept=accept,
            schedule=Schedule(len(batches), StoppingRule(patience)),
            rng=self.rng,
            monitor=self.monitor,
        )

    def _try_all_swaps(self, movable: Subproblem, weights: Array) -> Array:
        """Evaluate the swaps of each selected point with every candidate, a batch at a time.

        The steepest slopes miss the candidates close to a selected point, because their slopes
        are almost equal.
        """
        moves = Neighbourhood(movable)
        anchor = _Anchor(weights, self.loss.expand(weights))
        batches_left = MAX_BATCHES
        for _ in range(MAX_PASSES):
            loss_before = anchor.expansion.loss
            selected = np.flatnonzero(anchor.weights[movable.free] > movable.lower)
            n_batches = len(selected) // BATCH_POINTS + 1
            batches = np.array_split(self.rng.permutation(selected), n_batches)
            anchor = self._swap_batches(movable, moves, anchor, batches[:batches_left])
            self._record("exchange", anchor.weights)
            batches_left -= n_batches
            has_stalled = anchor.expansion.loss > loss_before * (1 - LEAST_GAIN)
            if has_stalled or batches_left <= 0 or self.monitor.out_of_time():
                break
        return anchor.weights

    def _swap_within_cells(self, movable: Subproblem, weights: Array) -> Array:
        """Make passes over the cells of a large selection, while they repay their time."""
        model = self.table_loss.cell_model(self.pool, weights)
        if model is None:
            return self._descend_steepest(movable, weights)
        total_fall = 0.0
        slope_spread = 0.0
        for _ in range(MAX_PASSES):
            if len(self.feasible.linear):
                expansion = self.loss.expand(weights)
                slope_spread = expansion.loss * float(expansion.slopes[movable.free].std())
            weights, fall = swap_within_cells(
                model, self.feasible, self.pool, weights, slope_spread, self.rng, self.monitor
            )
            total_fall += fall
            if fall <= model.least_pass_gain * total_fall or self.monitor.out_of_time():
                break
        self.monitor.record("exchange", self.table_loss.value(self.loss.expand(weights).loss))
        return weights

    def _swap_pairs(self, movable: Subproblem, weights: Array) -> Array:
        """Make two exchanges at a time, which can keep an exact total."""
        found = improve_in_pairs(
            PairedMoves(movable, self.rng),
            weights[movable.free],
            lambda own: self.loss.expand(movable.lift(own)).slopes[movable.free],
            lambda own: -self.loss(movable.lift(own)),
            self.monitor,
        )
        weights = movable.lift(found)
        self._record("exchange", weights)
        return weights

    def _estimated_gains(
        self, movable: Subproblem, expansion: LossExpansion
    ) -> Callable[[Array, Array], Array]:
        """Return the function that estimates the gains of swaps, exactly where that is cheap."""
        slopes = with_null(expansion.slopes[movable.free])
        curvatures = with_null(expansion.curvatures[movable.free])
        if self.table_loss.is_quadratic and len(movable) <= FEW_POINTS:
            kernel = np.pad(expansion.kernel(movable.free, movable.free), (0, 1))
            return lambda out, into: swap_gains(slopes, curvatures, out, into, kernel[out][:, into])
        # Half the curvature stands in for the cross terms that are left out.
        return lambda out, into: swap_gains(
            slopes, curvatures / 2, out, into, np.zeros((len(out), len(into)))
        )

    def _polish(self, movable: Subproblem, weights: Array) -> Array:
        """Exchange on the loss itself: the model proposes swaps, and the loss judges them."""
        # The null point has the last place, which is cut off again.
        places = np.append(movable.free, -1)

        def gains_at(own_weights: Array) -> LocalGains:
            lifted = movable.lift(own_weights)
            expansion = self.loss.expand(lifted)
            merit = -float(np.log(expansion.loss))

            def true_gain(out: int, into: int) -> float:
                moved = np.append(lifted, 0.0)
                moved[places[out]] -= 1
                moved[places[into]] += 1
                return -float(np.log(self.loss(moved[:-1]))) - merit

            slopes = with_null(expansion.slopes[movable.free])
            return LocalGains(merit, slopes, self._estimated_gains(movable, expansion), true_gain)

        start = weights[movable.free]
        duals = estimate_duals(movable, start, self.loss.expand(weights).slopes[movable.free])
        stop = StoppingRule(POLISH_PATIENCE)
        found = exchange(movable, gains_at, start, duals, stop, self.rng, self.monitor)
        if found is not None:
            weights = movable.lift(found)
        self._record("exchange", weights)
        return weights
