"""The integer steps that the methods are made of. Each tries to improve on a candidate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array, is_singular, smallest
from skaqua.core.errors import InfeasibleError
from skaqua.core.options import Options
from skaqua.core.quadratic import Expansion, QuadraticModel, damping_of
from skaqua.solvers import integer
from skaqua.solvers.exchange import Effort, exchange
from skaqua.solvers.landscapes import Landscape, true_landscape
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.relaxation import Relaxation, on_pool
from skaqua.solvers.rounding import round_within_strata, spread_evenly
from skaqua.solvers.scip import Search
from skaqua.solvers.subproblem import Subproblem, restrict
from skaqua.solvers.task import Task

EXCHANGE_CORE = 2_000
"""Free points in an exchange search."""

MAX_WIDENED_ROWS = 300_000
"""Most rows that are handed to the integer solver to settle whether any design is feasible."""

_FEASIBILITY_NODES = 20_000


@dataclass(frozen=True)
class Candidate:
    """Integer weights on the pool. They meet the counts, and perhaps the side constraints."""

    weights: Array
    information: Array
    value: float
    feasible: bool

    def beats(self, other: Candidate) -> bool:
        margin = 1e-12 * abs(other.value) if np.isfinite(other.value) else 0.0
        return self.feasible and (not other.feasible or self.value > other.value + margin)


@dataclass(frozen=True)
class Ascent:
    """What every integer step needs to know."""

    task: Task
    relaxation: Relaxation
    options: Options
    monitor: Monitor
    rng: np.random.Generator

    @property
    def unit_prices(self) -> Array:
        return self.relaxation.prices * self.task.units

    @property
    def solver_gap(self) -> float:
        """How nearly an integer solver is to maximise the quadratic model."""
        return max(self.options.tol / 10, 1e-7)

    def judge(self, weights: Array) -> Candidate:
        """Evaluate weights on the true criterion and constraints."""
        task, pool = self.task, self.relaxation.pool
        M = task.information(pool, weights)
        return Candidate(weights, M, task.objective.value(M), task.is_feasible(pool, weights))

    def best_of(self, best: Candidate, sub: Subproblem, designs: list[Array]) -> Candidate:
        """Return the best of a candidate and some designs on a subproblem."""
        for design in designs:
            found = self.judge(sub.lift(design))
            best = found if found.beats(best) else best
        return best

    def gap(self, best: Candidate) -> float:
        """Return 1 less the proved efficiency."""
        if not best.feasible:
            return 1.0
        return 1 - self.task.objective.efficiency(best.information, self.monitor.bound)

    def is_done(self, best: Candidate) -> bool:
        return self.gap(best) <= self.options.tol or self.monitor.out_of_time()

    def record(self, stage: str, best: Candidate) -> Candidate:
        if best.feasible:
            self.monitor.record(stage, best.value)
        return best

    def first_anchor(self) -> Expansion:
        """Return the user's anchor, or else the relaxation's."""
        if self.options.anchor is None:
            return self.relaxation.expansion
        anchor = self.task.whitening.whiten_information(self.options.anchor)
        if is_singular(anchor):
            raise ValueError("anchor must be positive definite, but it is singular.")
        return self.task.objective.expand(anchor)

    def anchor_at(self, best: Candidate) -> Expansion:
        """Return the expansion at a candidate, or halfway to it if it is singular."""
        M = best.information
        if is_singular(M):
            M = (M + self.relaxation.expansion.anchor) / 2
        return self.task.objective.expand(M)

    def model(self, sub: Subproblem, anchor: Expansion) -> QuadraticModel:
        return anchor.model(sub.F, sub.prior, damping_of(self.options.gamma, anchor.value))

    def on_all_rows(self) -> Ascent:
        """Extend the pool to every row."""
        pool = self.relaxation.pool.extended(self.task.everything())
        return replace(self, relaxation=on_pool(self.task, self.relaxation, pool))

    def core(self, best: Candidate, size: int, screen: bool = True) -> Subproblem:
        """Free the `size` points whose weights are least sure, and hold the others.

        Screening holds every point whose reduced cost exceeds the gap, since no better design
        moves it. So if `size` leaves out no other, the core holds every better design on the pool.
        """
        state = self.relaxation
        sureness = np.abs(state.pricing.reduced_cost)
        sureness[best.weights != state.pricing.weights] = -1.0
        sureness[np.abs(best.weights - state.weights) > 1e-3] -= 1.0
        open_ = state.pool.lower < state.pool.upper
        if screen and best.feasible and not is_singular(best.information):
            anchor = state.expansion
            open_ &= sureness <= (anchor.ceiling(state.score) - best.value) / anchor.slope
        positions = np.flatnonzero(open_)
        free = positions[smallest(sureness[positions], size)]
        return restrict(self.task, state.pool, free, best.weights)

    def rounded(self) -> Candidate:
        """Round the relaxation to the nearest and at random, and keep the most informative try."""
        pool, weights, counts = self.relaxation.pool, self.relaxation.weights, self.task.counts
        starts = [(weights, None), (weights, self.rng)]
        if self.monitor.out_of_time():
            # A relaxation that was cut short can be far worse than uniform rows.
            starts.append((spread_evenly(pool, weights), self.rng))
        tries = [self.judge(round_within_strata(pool, w, counts, rng)) for w, rng in starts]
        return self.record("round", max(tries, key=lambda candidate: candidate.value))

    def search(self, sub: Subproblem, landscape: Landscape, start: Array, effort: Effort) -> Array:
        """Run an exchange search from weights on the pool. Return them if it finds nothing."""
        if not len(sub):
            return start
        prices = self.unit_prices
        found = exchange(sub, landscape, start[sub.free], prices, effort, self.rng, self.monitor)
        return start if found is None else sub.lift(found)

    def exchanged(self, best: Candidate, patience: float) -> Candidate:
        """Step 6: exchange on the true criterion."""
        if self.gap(best) <= self.options.tol:
            return best
        sub, anchor = self.core(best, EXCHANGE_CORE), self.relaxation.expansion
        bound = self.monitor.bound
        goal = anchor.merit(bound) + np.log1p(-self.options.tol)
        landscape = true_landscape(sub, self.task.objective, anchor)
        found = self.judge(self.search(sub, landscape, best.weights, Effort(patience, goal)))
        return self.record("exchange", found if found.beats(best) else best)

    def solved(
        self, best: Candidate, sub: Subproblem, anchor: Expansion, nodes: int, dense: bool = False
    ) -> Candidate:
        """Step 5: maximise the quadratic model at an anchor with an integer solver."""
        if not len(sub):
            return best
        search = Search(nodes, self.solver_gap, best.weights[sub.free], dense)
        model, solver = self.model(sub, anchor), self.options.solver
        designs = integer.maximise(sub, model, search, solver, self.monitor).designs
        if self.options.method in ("conic", "iqp"):
            # As in the paper, the model alone chooses.
            designs = sorted(designs, key=model)[-1:]
        return self.record("iqp" if dense else "conic", self.best_of(best, sub, designs))

    def made_feasible(self, best: Candidate) -> tuple[Ascent, Candidate]:
        """Widen the core until it holds an integer point, or is every row and provably does not."""
        ascent, size = self, 300
        while not best.feasible and not self.monitor.out_of_time():
            n_rows = len(self.task.rows)
            if size > len(ascent.relaxation.pool) and n_rows <= MAX_WIDENED_ROWS:
                ascent = ascent.on_all_rows()
                extra = ascent.relaxation.pool.lower[len(best.weights) :]
                best = ascent.judge(np.concatenate([best.weights, extra]))
            state, sub = ascent.relaxation, ascent.core(best, size)
            is_last, impossible = size > len(state.pool), True
            if len(sub):
                model = QuadraticModel.linear(state.expansion.scores(sub.F))
                search = Search(_FEASIBILITY_NODES if is_last else 500, gap=1e-2)
                outcome = integer.maximise(sub, model, search, None, self.monitor)
                best, impossible = ascent.best_of(best, sub, outcome.designs), outcome.infeasible
            if is_last and impossible and n_rows <= MAX_WIDENED_ROWS:
                raise InfeasibleError
            if is_last:
                break
            size *= 5
        return ascent, best
