"""One call of an integer solver, with its answers checked in full precision."""

from dataclasses import replace

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.limits import Limits
from skaqua.criteria.quadratic import QuadraticModel
from skaqua.solvers.mip import scip
from skaqua.solvers.mip.scip import MipSettings, Outcome
from skaqua.solvers.mip.tuning import ATTEMPTS, SOLVER_TOLERANCE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem


def _tightened(sub: Subproblem, strayed: Array) -> Subproblem:
    """Move the limits that a design broke inwards, by more than a solver's tolerance."""
    used, excess = strayed @ sub.A, sub.excess(strayed)
    low, high = sub.linear.low, sub.linear.high
    margin = 2 * SOLVER_TOLERANCE * np.maximum(sub.linear.magnitude(), 1.0) + excess
    margin[excess == 0] = 0.0
    return replace(sub, linear=Limits(low + margin * (used < low), high - margin * (used > high)))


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
    """
    designs, tightened = [], sub
    if settings.start is not None and sub.excess(settings.start).any():
        settings = replace(settings, start=None)
    for attempt in range(ATTEMPTS):
        if solver is None:
            outcome = scip.solve(tightened, model, settings, monitor)
        else:
            from skaqua.solvers.mip import through_cvxpy

            outcome = through_cvxpy.solve(tightened, model, settings, solver, monitor)
        if outcome.infeasible and attempt == 0:
            return outcome
        designs += [design for design in outcome.designs if not sub.excess(design).any()]
        if not outcome.designs or not sub.excess(outcome.designs[0]).any():
            break
        tightened = _tightened(tightened, outcome.designs[0])
    return Outcome(designs)
