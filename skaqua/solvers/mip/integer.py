"""One call of an integer solver, with its answers checked in full precision."""

from dataclasses import replace

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.limits import Limits
from skaqua.criteria.algebra.quadratic import QuadraticModel
from skaqua.solvers.mip import scip
from skaqua.solvers.mip.scip import MipSettings, Outcome
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.tolerances import MAX_ROUNDS, SOLVER_TOLERANCE


def maximise(
    sub: Subproblem,
    model: QuadraticModel,
    settings: MipSettings,
    solver: str | None,
    monitor: Monitor,
) -> Outcome:
    """Maximise a quadratic model over the subproblem's integer weights.

    A solver's tolerance can overspend a budget. If its best design does, the limit is tightened
    and the solver is called again.

    Parameters
    ----------
    sub : Subproblem
        The k free points. Only their constraints are read.
    model : QuadraticModel
        A function of their weights.
    settings : MipSettings
    solver : str or None
        The name of a solver to reach through CVXPY, or None to call SCIP directly.
    monitor : Monitor

    Returns
    -------
    outcome : Outcome
        Its designs have shape (k,), and meet the linear constraints as they were given.
    """
    if settings.start is not None and _breaks_limit(sub, settings.start):
        settings = replace(settings, start=None)
    designs: list[Array] = []
    tightened = sub
    for attempt in range(MAX_ROUNDS):
        outcome = _call_solver(tightened, model, settings, solver, monitor)
        # Once a limit has been tightened, infeasibility proves nothing about the problem itself.
        if outcome.infeasible and attempt == 0:
            return outcome
        designs += [design for design in outcome.designs if not _breaks_limit(sub, design)]
        if not outcome.designs or not _breaks_limit(sub, outcome.designs[0]):
            break
        tightened = _tighten(tightened, outcome.designs[0])
    return Outcome(designs)


def _call_solver(
    sub: Subproblem,
    model: QuadraticModel,
    settings: MipSettings,
    solver: str | None,
    monitor: Monitor,
) -> Outcome:
    if solver is None:
        return scip.solve(sub, model, settings, monitor)
    # CVXPY is slow to import, and most fits never need it.
    from skaqua.solvers.mip import through_cvxpy

    return through_cvxpy.solve(sub, model, settings, solver, monitor)


def _breaks_limit(sub: Subproblem, weights: Array) -> bool:
    return bool(sub.excess(weights).any())


def _tighten(sub: Subproblem, weights: Array) -> Subproblem:
    """Move the limits that a design broke inwards, by more than a solver's tolerance."""
    limits = sub.linear
    used = weights @ sub.A
    excess = sub.excess(weights)
    margin = 2 * SOLVER_TOLERANCE * np.maximum(limits.magnitude(), 1.0) + excess
    margin[excess == 0] = 0.0
    low = np.where(used < limits.low, limits.low + margin, limits.low)
    high = np.where(used > limits.high, limits.high - margin, limits.high)
    return replace(sub, linear=Limits(low, high))
