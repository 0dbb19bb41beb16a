"""The one place where a criterion's search is chosen, and the options are held against it."""

import warnings
from typing import Protocol

from skaqua.core.arrays import Array
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.criteria import Criterion
from skaqua.solvers.methods.concave import ConcaveOptimiser
from skaqua.solvers.methods.local import LocalOptimiser
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.search.random_start import RandomStart
from skaqua.solvers.search.state import Search


class Optimiser(Protocol):
    """Finds and judges designs for one presolved problem."""

    search: Search
    has_duals: bool
    """Whether the relaxation's prices are those of the criterion itself."""

    def __init__(self, problem: Presolved, options: Options, monitor: Monitor) -> None: ...

    @staticmethod
    def unused(options: Options) -> list[str]:
        """Name the options that were given and that it has no use for."""

    def run(self, start: RandomStart | None) -> tuple[Points, Array]:
        """Return a whitened pool, and the best integer weights found on it or given as `start`."""

    def assess(self, M: Array, ids: Array, weights: Array) -> tuple[float, float, float]:
        """Return the value, proved efficiency and worth in uniform rows of these observations."""


def choose_optimiser(criterion: Criterion, options: Options) -> type[Optimiser]:
    """Refuse, before any work, a method or solver that cannot be used, and warn of idle options."""
    if options.solver is not None:
        from skaqua.solvers.mip.through_cvxpy import check_solver

        check_solver(options.solver)
    if options.method not in criterion.methods:
        raise ValueError(
            f"method={options.method!r} needs a concave criterion, and {criterion!r} is not one. "
            "Use method='auto'."
        )
    optimiser: type[Optimiser] = ConcaveOptimiser if criterion.is_concave else LocalOptimiser
    if unused := optimiser.unused(options):
        message = (
            f"With method={options.method!r} and {type(criterion).__name__}, these have no "
            f"effect: {', '.join(unused)}. Leave them at their defaults."
        )
        if criterion.refuses_idle_options:
            raise ValueError(message)
        warnings.warn(message, stacklevel=4)
    return optimiser
