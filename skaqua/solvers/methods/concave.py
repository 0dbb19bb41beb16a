"""Optimising a concave criterion: relax, then go integer by the method that was asked for."""

import numpy as np
from scipy.optimize import brentq

from skaqua.core.arrays import Array, is_singular
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.rows import fetch
from skaqua.solvers.methods import paper
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation import tuning
from skaqua.solvers.relaxation.cliques import relax_with_cuts
from skaqua.solvers.search.random_start import RandomStart
from skaqua.solvers.search.state import Search
from skaqua.solvers.search.tuning import FIRST_PATIENCE

_LOG_RANGE, _LOG_PRECISION = 10.0, 1e-2  # the size is an estimate, and each try is O(m³)
_ALL_OPTIONS = ("solver", "anchor", "gamma", "max_iter")
_METHODS = {
    "auto": (auto, _ALL_OPTIONS),
    "conic": (paper.all_points, _ALL_OPTIONS),
    "iqp": (paper.all_points, _ALL_OPTIONS),
    "misocp": (paper.misocp, _ALL_OPTIONS),
    "exchange": (paper.model_exchange, ("anchor", "gamma")),
    "rounding": (paper.rounding, ()),
}


def _uniform_size(problem: Presolved, value: float) -> float:
    """Return the number of uniform rows that would be expected to reach a value under a penalty.

    In large samples, k rows with the moments L act as κL does, where k = κ(1 + tr L(prior + κL)⁻¹).
    """

    def information(log_scale: float) -> Array:
        return problem.prior + np.exp(log_scale) * problem.moments

    def shortfall(log_scale: float) -> float:
        return value - problem.objective.value(information(log_scale))

    most = np.log(len(problem.original.observations))
    if shortfall(most) >= 0 or shortfall(-most - _LOG_RANGE) <= 0:
        return float(np.exp(most)) * (shortfall(most) >= 0)
    found = brentq(shortfall, -most - _LOG_RANGE, most, xtol=_LOG_PRECISION)
    size = np.exp(found) * (1 + np.trace(np.linalg.solve(information(found), problem.moments)))
    return float(min(size, np.exp(most)))


class ConcaveOptimiser:
    """Solves the relaxation when it is built, so that it can judge any design."""

    has_duals = True

    def __init__(self, problem: Presolved, options: Options, monitor: Monitor) -> None:
        tol = max(options.tol * tuning.GAP_SHARE, tuning.LEAST_TOLERANCE)
        rng = np.random.default_rng(options.seed)
        self.search = Search(problem, relax_with_cuts(problem, tol, monitor), options, monitor, rng)

    @staticmethod
    def unused(options: Options) -> list[str]:
        return [name for name in options.changed() if name not in _METHODS[options.method][1]]

    def run(self, start: RandomStart | None) -> tuple[Points, Array]:
        search, best = _METHODS[self.search.options.method][0](self.search)
        if start is not None and start.is_feasible:
            points = search.problem.whiten(fetch(search.problem.rows, start.ids))
            extended, drawn = search.with_design(
                points, start.weights[np.searchsorted(start.ids, points.ids)]
            )
            if drawn.beats(best) or is_singular(best.information):
                search = extended
                best = search.run_exchange(search.restore_rank(drawn), FIRST_PATIENCE)
        if search.monitor.limit_reached == "time_limit":
            best = search.restore_rank(best)
        self.search = search
        return search.relaxation.pool, best.weights

    def assess(self, M: Array, ids: Array, weights: Array) -> tuple[float, float, float]:
        problem, bound = self.search.problem, self.search.monitor.bound
        objective, widened = problem.objective, problem.original.widened
        value = objective.value(M)
        efficiency = objective.efficiency(M, bound, value)
        if problem.original.is_ridged:
            efficiency = efficiency if widened is float else widened(value) / widened(bound)
            return widened(value), efficiency, _uniform_size(problem, value)
        return value, efficiency, objective.efficiency(M, objective.value(np.eye(len(M))), value)
