"""What the integer steps for an information criterion share: their context, and the incumbent."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array, is_singular
from skaqua.core.options import Options
from skaqua.core.problem.points import Points
from skaqua.criteria.algebra.quadratic import Expansion, QuadraticModel, damping_of
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.bound import Relaxation, on_pool
from skaqua.solvers.search.route import Move, Route
from skaqua.solvers.tolerances import GAP_SHARE, INNER_GAP, SUM_ROUNDING


@dataclass(frozen=True)
class Incumbent:
    """Integer weights on the pool. They meet the counts, and perhaps the other constraints."""

    weights: Array
    """Shape (n_pool,)."""
    information: Array
    """The whitened information matrix, of shape (m, m)."""
    value: float
    feasible: bool

    def beats(self, other: Incumbent) -> bool:
        """Tell whether this is feasible, and better than `other` by more than a rounding error."""
        if not self.feasible:
            return False
        if not other.feasible:
            return True
        margin = SUM_ROUNDING * abs(other.value) if np.isfinite(other.value) else 0.0
        return self.value > other.value + margin


@dataclass(frozen=True)
class Search:
    """A problem with its relaxation, whose pool of points the integer steps choose from."""

    problem: Presolved
    route: Route
    relaxation: Relaxation
    options: Options
    monitor: Monitor
    rng: np.random.Generator

    @property
    def unit_duals(self) -> Array:
        """The dual variable of one unit of each linear constraint."""
        return self.relaxation.duals * self.problem.units

    @property
    def solver_gap(self) -> float:
        """The optimality gap at which an integer solver stops."""
        return max(self.options.tol * GAP_SHARE, INNER_GAP)

    @property
    def moves_in_pairs(self) -> bool:
        """Whether exact totals call for pairs of exchanges, and those can be used."""
        return Move.PAIRS in self.route.moves

    def judge(self, weights: Array) -> Incumbent:
        """Evaluate weights of shape (n_pool,) on the true criterion and constraints."""
        pool = self.relaxation.pool
        information = self.problem.information(pool, weights)
        return Incumbent(
            weights=weights,
            information=information,
            value=self.problem.objective.value(information),
            feasible=self.problem.is_feasible(pool, weights),
        )

    def best_of(self, best: Incumbent, sub: Subproblem, designs: list[Array]) -> Incumbent:
        """Return the best of an incumbent and some designs on a subproblem."""
        for design in designs:
            found = self.judge(sub.lift(design))
            if found.beats(best):
                best = found
        return best

    def gap(self, best: Incumbent) -> float:
        """Return the optimality gap, which is 1 minus the proved efficiency."""
        if not best.feasible:
            return 1.0
        objective = self.problem.objective
        return 1 - objective.efficiency(best.information, self.monitor.bound, best.value)

    def is_done(self, best: Incumbent) -> bool:
        """Tell whether the incumbent is within the tolerance, or the time is up."""
        return self.gap(best) <= self.options.tol or self.monitor.out_of_time()

    def record(self, stage: str, best: Incumbent) -> Incumbent:
        """Add the incumbent to the history if it is feasible, and return it."""
        if best.feasible:
            self.monitor.record(stage, best.value)
        return best

    def first_anchor(self) -> Expansion:
        """Return the expansion at the user's anchor, or else at the relaxation's."""
        if self.options.anchor is None:
            return self.relaxation.expansion
        anchor = self.problem.whitening.whiten_information(self.options.anchor)
        if is_singular(anchor):
            raise ValueError("anchor must be positive definite, but it is singular.")
        return self.problem.objective.expand(anchor)

    def anchor_at(self, best: Incumbent) -> Expansion:
        """Return the expansion at an incumbent, blended with the relaxation if it is singular."""
        information = best.information
        if is_singular(information):
            information = (information + self.relaxation.expansion.anchor) / 2
        return self.problem.objective.expand(information)

    def model(self, sub: Subproblem, anchor: Expansion) -> QuadraticModel:
        """Return the quadratic model of the criterion on a subproblem."""
        return anchor.model(sub.F, sub.prior, damping_of(self.options.gamma, anchor.value))

    def with_points(self, points: Points) -> Search:
        """Return the search with whitened points added to the end of its pool."""
        pool = self.relaxation.pool.extended(points)
        return replace(self, relaxation=on_pool(self.problem, self.relaxation, pool))

    def with_all_rows(self) -> Search:
        """Return the search with every row in its pool."""
        return self.with_points(self.problem.all_points())

    def with_design(self, points: Points, weights: Array) -> tuple[Search, Incumbent]:
        """Add the whitened support of a design that was found elsewhere, and judge the design."""
        search = self.with_points(points)
        pool = search.relaxation.pool
        lifted = np.zeros(len(pool))
        lifted[pd.Index(pool.ids).get_indexer(points.ids)] = weights
        return search, search.judge(lifted)
