"""The integer steps that the methods are made of. Each tries to improve on an incumbent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array, is_singular, norm_function, smallest
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.criteria.quadratic import LOG_VERSION, Expansion, QuadraticModel, damping_of
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem, restrict
from skaqua.solvers.relaxation.bound import Relaxation, on_pool
from skaqua.solvers.search import tuning
from skaqua.solvers.search.exchange import AT_ONCE, StoppingRule, exchange
from skaqua.solvers.search.gains import GainModel, has_update_formula, true_gains
from skaqua.solvers.search.pairs import PairedMoves, improve_in_pairs
from skaqua.solvers.search.reanchoring import (
    LocalModel,
    Schedule,
    improve_by_reanchoring,
    trusted_steps,
)
from skaqua.solvers.search.rounding import round_apart, round_within_strata, spread_evenly


@dataclass(frozen=True)
class Incumbent:
    """Integer weights on the pool. They meet the counts, and perhaps the linear constraints."""

    weights: Array
    information: Array
    value: float
    feasible: bool

    def beats(self, other: Incumbent) -> bool:
        margin = tuning.PROGRESS * abs(other.value) if np.isfinite(other.value) else 0.0
        return self.feasible and (not other.feasible or self.value > other.value + margin)


@dataclass(frozen=True)
class Search:
    """What every integer step needs to know."""

    problem: Presolved
    relaxation: Relaxation
    options: Options
    monitor: Monitor
    rng: np.random.Generator

    @property
    def unit_duals(self) -> Array:
        return self.relaxation.duals * self.problem.units

    @property
    def solver_gap(self) -> float:
        """How nearly an integer solver is to maximise the quadratic model."""
        return max(self.options.tol * tuning.MIP_GAP_SHARE, tuning.LEAST_MIP_GAP)

    @property
    def repair_patience(self) -> int:
        """Fruitless steps allowed before a first usable design, whose rank may need mending."""
        return tuning.REPAIR_PATIENCE + 2 * self.relaxation.pool.F.shape[2]

    def judge(self, weights: Array) -> Incumbent:
        """Evaluate weights on the true criterion and constraints."""
        problem, pool = self.problem, self.relaxation.pool
        M = problem.information(pool, weights)
        return Incumbent(weights, M, problem.objective.value(M), problem.is_feasible(pool, weights))

    def best_of(self, best: Incumbent, sub: Subproblem, designs: list[Array]) -> Incumbent:
        """Return the best of an incumbent and some designs on a subproblem."""
        for design in designs:
            found = self.judge(sub.lift(design))
            best = found if found.beats(best) else best
        return best

    def gap(self, best: Incumbent) -> float:
        """Return 1 less the proved efficiency."""
        if not best.feasible:
            return 1.0
        return 1 - self.problem.objective.efficiency(
            best.information, self.monitor.bound, best.value
        )

    def is_done(self, best: Incumbent) -> bool:
        return self.gap(best) <= self.options.tol or self.monitor.out_of_time()

    def record(self, stage: str, best: Incumbent) -> Incumbent:
        if best.feasible:
            self.monitor.record(stage, best.value)
        return best

    def first_anchor(self) -> Expansion:
        """Return the user's anchor, or else the relaxation's."""
        if self.options.anchor is None:
            return self.relaxation.expansion
        anchor = self.problem.whitening.whiten_information(self.options.anchor)
        if is_singular(anchor):
            raise ValueError("anchor must be positive definite, but it is singular.")
        return self.problem.objective.expand(anchor)

    def anchor_at(self, best: Incumbent, blend: float = 0.5) -> Expansion:
        """Return the expansion at an incumbent, blended with the relaxation if singular."""
        M = best.information
        if is_singular(M):
            M = (1 - blend) * M + blend * self.relaxation.expansion.anchor
        return self.problem.objective.expand(M)

    def model(self, sub: Subproblem, anchor: Expansion) -> QuadraticModel:
        return anchor.model(sub.F, sub.prior, damping_of(self.options.gamma, anchor.value))

    def extended(self, points: Points) -> Search:
        """Extend the pool by whitened points."""
        pool = self.relaxation.pool.extended(points)
        return replace(self, relaxation=on_pool(self.problem, self.relaxation, pool))

    def on_all_rows(self) -> Search:
        """Extend the pool to every row."""
        return self.extended(self.problem.all_points())

    def with_design(self, points: Points, weights: Array) -> tuple[Search, Incumbent]:
        """Extend the pool by the whitened support of a design that was found elsewhere."""
        search = self.extended(points)
        pool = search.relaxation.pool
        lifted = np.zeros(len(pool))
        lifted[pd.Index(pool.ids).get_indexer(points.ids)] = weights
        return search, search.judge(lifted)

    def restore_rank(self, best: Incumbent) -> Incumbent:
        """Exchange a singular design, whatever the time, until it is feasible and regular."""
        if not is_singular(best.information):
            return best
        untimed = replace(self, monitor=self.monitor.silent_copy(timed=False))
        sub = self.promising_core(best, tuning.EXCHANGE_CORE)
        gains = true_gains(sub, self.problem.objective, self.relaxation.expansion)
        return self.judge(untimed.exchange_on_subset(sub, gains, best.weights, AT_ONCE))

    def core(self, best: Incumbent, size: int, screen: bool = True) -> Subproblem:
        """Free the `size` points whose weights are least sure, and hold the others.

        Screening holds every point whose reduced cost exceeds the gap, since no better design
        moves it. So if `size` leaves out no other, the core holds every better design on the pool.
        """
        state = self.relaxation
        sureness = np.abs(state.pricing.reduced_cost)
        sureness[best.weights != state.pricing.weights] = -1.0
        sureness[np.abs(best.weights - state.weights) > tuning.MOVED] -= 1.0
        sureness[self.problem.clashing(state.pool, best.weights)] = -np.inf
        open_ = state.pool.lower < state.pool.upper
        if screen and best.feasible and not is_singular(best.information):
            anchor = state.expansion
            open_ &= sureness <= (anchor.ceiling(state.score) - best.value) / anchor.slope
        positions = np.flatnonzero(open_)
        free = positions[smallest(sureness[positions], size)]
        return restrict(self.problem, state.pool, free, best.weights)

    def round_relaxation(self) -> Incumbent:
        """Round the relaxation to the nearest and at random, and keep the most informative try."""
        pool, weights, counts = self.relaxation.pool, self.relaxation.weights, self.problem.counts
        starts = [(weights, None), (weights, self.rng)]
        if self.monitor.out_of_time():
            # A relaxation that was cut short can be far worse than uniform rows.
            starts.append((spread_evenly(pool, weights), self.rng))
        tries = [self.judge(round_within_strata(pool, w, counts, rng)) for w, rng in starts]
        if self.is_tied() or is_singular(tries[0].information):
            # Among singular tries the first is kept, and this one lacks the least.
            tries.insert(0, self.judge(round_within_strata(pool, weights, counts, self.rng, True)))
        if self.problem.conflicts:
            totals = np.bincount(pool.strata, tries[0].weights, len(counts))
            orders = (
                self.relaxation.pricing.reduced_cost,
                self.relaxation.expansion.scores(pool.F),
            )
            tries = [self.judge(round_apart(self.problem, pool, totals, each)) for each in orders]
        return self.record("round", max(tries, key=lambda each: each.value))

    def exchange_on_subset(
        self, sub: Subproblem, gain_model: GainModel, start: Array, stop: StoppingRule
    ) -> Array:
        """Run an exchange search from weights on the pool. Return them if it finds nothing."""
        if not len(sub):
            return start
        duals = self.unit_duals
        stop = replace(stop, repair_patience=self.repair_patience)
        found = exchange(sub, gain_model, start[sub.free], duals, stop, self.rng, self.monitor)
        return start if found is None else sub.lift(found)

    def promising_core(self, best: Incumbent, size: int) -> Subproblem:
        """Free the incumbent's points, and those of the pool that look best from where it is."""
        pool, state = self.relaxation.pool, self.relaxation
        slopes = norm_function(self.anchor_at(best, tuning.RANK_BLEND).score_matrix)(
            pool.F
        ) - pool.charges(state.duals)
        slopes -= state.pricing.thresholds[pool.strata]
        used = np.flatnonzero(best.weights)
        if self.problem.conflicts:
            near = self.problem.conflicts_between(pool.ids, pool.ids[used])
            slopes -= near @ (slopes[used] - slopes[used].min())
            slopes[near.sum(axis=1) > 1] -= 1 / state.size
        if is_singular(best.information):
            # Many points may bring the same missing direction, so chance decides among them.
            slopes *= self.rng.random(len(slopes)) ** tuning.SHUFFLE
        leaving = used if self.problem.conflicts else used[smallest(slopes[used], size // 2)]
        slopes[(best.weights == pool.upper) | (pool.lower == pool.upper)] = -np.inf
        entering = smallest(-slopes, max(size - len(leaving), size // 2))
        free = np.union1d(leaving, entering[slopes[entering] > -np.inf])
        return restrict(self.problem, pool, free[(pool.lower < pool.upper)[free]], best.weights)

    def count_ties(self) -> int:
        """Count the points that the relaxation cannot tell from its threshold."""
        state = self.relaxation
        near = np.abs(state.pricing.reduced_cost) * state.size <= max(state.gap, tuning.TIED)
        return int(np.count_nonzero(near | (state.weights % 1 > tuning.MOVED)))

    def is_tied(self) -> bool:
        """Tell whether there are more of those than a core can hold."""
        return self.count_ties() > max(tuning.EXCHANGE_CORE, self.relaxation.size)

    def run_exchange(self, best: Incumbent, patience: float) -> Incumbent:
        """Step 6: exchange on the true criterion.

        Reduced costs choose the core, except where they cannot tell the points apart, or know too
        little of conflicts or of a lack of rank. There the core follows the incumbent.
        """
        if not self.problem.conflicts and not self.is_tied():
            best = self.exchange_on_core(self.core, best, patience)
            if not is_singular(best.information):
                return best
        for _ in range(tuning.CORES):
            before, best = (
                best,
                self.exchange_on_core(
                    self.promising_core, best, min(patience, tuning.CORE_PATIENCE)
                ),
            )
            if patience <= tuning.FIRST_PATIENCE or self.gap(best) > self.gap(before) * (
                1 - tuning.CORE_GAIN
            ):
                break
        return best

    def exchange_on_core(
        self, core: Callable[[Incumbent, int], Subproblem], best: Incumbent, patience: float
    ) -> Incumbent:
        """Exchange on one core."""
        if self.gap(best) <= self.options.tol:
            return best
        sub, anchor = core(best, tuning.EXCHANGE_CORE), self.relaxation.expansion
        bound = self.monitor.bound
        goal = anchor.merit(bound) + np.log1p(-self.options.tol)
        is_slow = (
            not has_update_formula(sub, self.problem.objective)
            and len(anchor.frame) > tuning.CHECKED_PARAMETERS
        )
        if is_slow and not is_singular(best.information):
            return self.record("exchange", self.exchange_on_model(core, best, patience))
        gain_model = true_gains(sub, self.problem.objective, anchor)
        found = self.judge(
            self.exchange_on_subset(sub, gain_model, best.weights, StoppingRule(patience, goal))
        )
        return self.record("exchange", found if found.beats(best) else best)

    def exchange_on_model(
        self, core: Callable[[Incumbent, int], Subproblem], best: Incumbent, patience: float
    ) -> Incumbent:
        """Exchange on the quadratic model at the incumbent, and re-anchor while that helps."""
        size = min(tuning.EXCHANGE_CORE, tuning.KERNEL_RESPONSES // self.relaxation.pool.F.shape[1])

        def expand(here: Incumbent) -> LocalModel | None:
            if self.is_done(here):
                return None
            sub = core(here, size)
            if not len(sub):
                return None
            anchor = self.anchor_at(here)
            kernel = anchor.kernel(sub.F, LOG_VERSION)
            return LocalModel(sub, anchor.scores(sub.F), kernel, self.unit_duals)

        def accept(here: Incumbent, weights: Array) -> Incumbent | None:
            found = self.judge(weights)
            return found if found.beats(here) else None

        stop = StoppingRule(
            patience=min(patience, tuning.FIRST_PATIENCE),
            steps=trusted_steps(best.weights.sum()),
            repair_patience=self.repair_patience,
        )
        schedule = Schedule(tuning.KERNEL_ANCHORS, stop, min_steps=0, stop_when_unmoved=True)
        return improve_by_reanchoring(
            best,
            expand=expand,
            accept=accept,
            schedule=schedule,
            rng=self.rng,
            monitor=self.monitor,
        )

    def solve_mip(
        self, best: Incumbent, sub: Subproblem, anchor: Expansion, nodes: int, dense: bool = False
    ) -> Incumbent:
        """Step 5: maximise the quadratic model at an anchor with an integer solver."""
        if not len(sub):
            return best
        settings = MipSettings(nodes, self.solver_gap, best.weights[sub.free], dense)
        model, solver = self.model(sub, anchor), self.options.solver
        designs = integer.maximise(sub, model, settings, solver, self.monitor).designs
        if self.options.method in ("conic", "iqp"):
            # As in the paper, the model alone chooses.
            designs = sorted(designs, key=model)[-1:]
        return self.record("iqp" if dense else "conic", self.best_of(best, sub, designs))

    @property
    def moves_in_pairs(self) -> bool:
        """Tell whether exact totals call for pairs of exchanges, and those can be used."""
        problem = self.problem
        is_large = len(problem.rows) > tuning.PAIRED_ROWS
        return is_large and not problem.conflicts and bool(problem.exact_totals.any())

    def widened(self, best: Incumbent) -> tuple[Search, Incumbent]:
        """Extend the pool to every row, unless they are too many."""
        if len(self.problem.rows) > tuning.MAX_WIDENED_ROWS:
            return self, best
        search = self.on_all_rows()
        extra = search.relaxation.pool.lower[len(best.weights) :]
        return search, search.judge(np.concatenate([best.weights, extra]))

    def swap_pairs(self, best: Incumbent) -> Incumbent:
        """Improve a feasible design by pairs of exchanges."""
        if not best.feasible or is_singular(best.information) or self.is_done(best):
            return best
        sub, objective = self.core(best, len(best.weights), screen=False), self.problem.objective
        weights = improve_in_pairs(
            PairedMoves(sub, self.rng),
            best.weights[sub.free],
            lambda weights: objective.expand(sub.information(weights)).scores(sub.F),
            lambda weights: objective.value(sub.information(weights)),
            self.monitor,
        )
        return self.record("exchange", self.best_of(best, sub, [weights]))
