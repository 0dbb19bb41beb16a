"""The statement of a problem, as the solvers receive it."""

from dataclasses import dataclass

from skaqua.core.problem.feasible import FeasibleSet
from skaqua.criteria.base import Goal


@dataclass(frozen=True)
class Problem:
    """Find the selection in a feasible set that best meets a goal."""

    feasible_set: FeasibleSet
    goal: Goal
