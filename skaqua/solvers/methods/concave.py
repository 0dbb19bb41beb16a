"""Optimising a concave criterion: relax, then go integer by the method that was asked for."""

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.solvers.methods import paper
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation import tuning
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.search.state import Search

_ALL_OPTIONS = ("solver", "anchor", "gamma", "max_iter")
_METHODS = {
    "auto": (auto, _ALL_OPTIONS),
    "conic": (paper.all_points, _ALL_OPTIONS),
    "iqp": (paper.all_points, _ALL_OPTIONS),
    "misocp": (paper.misocp, _ALL_OPTIONS),
    "exchange": (paper.model_exchange, ("anchor", "gamma")),
    "rounding": (paper.rounding, ()),
}


class ConcaveOptimiser:
    """Solves the relaxation when it is built, so that it can judge any design."""

    has_prices = True

    def __init__(self, problem: Presolved, options: Options, monitor: Monitor) -> None:
        tol = max(options.tol * tuning.GAP_SHARE, tuning.LEAST_TOLERANCE)
        rng = np.random.default_rng(options.seed)
        self.search = Search(problem, relax(problem, tol, monitor), options, monitor, rng)

    @staticmethod
    def unused(options: Options) -> list[str]:
        return [name for name in options.changed() if name not in _METHODS[options.method][1]]

    def run(self) -> tuple[Points, Array]:
        self.search, best = _METHODS[self.search.options.method][0](self.search)
        return self.search.relaxation.pool, best.weights

    def assess(self, points: Points, weights: Array) -> tuple[float, float, float]:
        objective, M = (
            self.search.problem.objective,
            self.search.problem.information(points, weights),
        )
        uniform_size = objective.efficiency(M, objective.value(np.eye(len(M))))
        return objective.value(M), objective.efficiency(M, self.search.monitor.bound), uniform_size
