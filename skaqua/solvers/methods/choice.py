"""The one place where a goal's search is chosen, and the options are held against it."""

from collections.abc import Collection

from skaqua.core.options import Options
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.warning import warn
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.losses.on_a_table import LossGoal
from skaqua.solvers.methods.concave import METHODS, ConcaveOptimiser
from skaqua.solvers.methods.local import BoundedLocalOptimiser, LocalOptimiser
from skaqua.solvers.methods.optimiser import Optimiser
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.problem import Problem


def _warn_of_idle_options(options: Options, used: Collection[str], criterion: object) -> None:
    idle = [name for name in options.changed() if name not in used]
    if idle:
        warn(
            f"With method={options.method!r} and {type(criterion).__name__}, these have no "
            f"effect: {', '.join(idle)}. Leave them at their defaults."
        )


def _local_optimiser(
    feasible_set: FeasibleSet, goal: LossGoal, options: Options, monitor: Monitor
) -> Optimiser:
    # A loss is always lowered by exchange, so to ask for that is idle, but no error.
    if options.method not in ("auto", "exchange"):
        raise ValueError(
            f"method={options.method!r} needs a concave criterion, and {goal.criterion!r} is not "
            "one. Use method='auto'."
        )
    if goal.bound is None:
        _warn_of_idle_options(options, [], goal.criterion)
        return LocalOptimiser(feasible_set, goal, options, monitor)
    _warn_of_idle_options(options, ["tol"], goal.criterion)
    return BoundedLocalOptimiser(feasible_set, goal, options, monitor)


def make_optimiser(problem: Problem, options: Options, monitor: Monitor) -> Optimiser:
    """Refuse a method or solver that cannot be used, warn of idle options, and presolve."""
    if options.solver is not None:
        from skaqua.solvers.mip.through_cvxpy import check_solver

        check_solver(options.solver)
    goal = problem.goal
    if isinstance(goal, LossGoal):
        return _local_optimiser(problem.feasible_set, goal, options, monitor)
    assert isinstance(goal, InformationGoal)
    used = ("method", "tol", *METHODS[options.method].options)
    _warn_of_idle_options(options, used, goal.criterion)
    return ConcaveOptimiser(problem.feasible_set, goal, options, monitor)
