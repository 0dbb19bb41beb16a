"""One call of an integer solver, with its answers checked in full precision."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.problem import Limits
from skaqua.core.quadratic import QuadraticModel
from skaqua.solvers import scip
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.scip import SOLVER_TOLERANCE, Outcome, Search
from skaqua.solvers.subproblem import Subproblem

_ATTEMPTS = 3


def _tightened(sub: Subproblem, strayed: Array) -> Subproblem:
    """Move the limits that a design broke inwards, by more than a solver's tolerance."""
    used, excess = strayed @ sub.A, sub.excess(strayed)
    low, high = sub.sides.low, sub.sides.high
    margin = 2 * SOLVER_TOLERANCE * np.maximum(sub.sides.magnitude(), 1.0) + excess
    margin[excess == 0] = 0.0
    return replace(sub, sides=Limits(low + margin * (used < low), high - margin * (used > high)))


def maximise(
    sub: Subproblem, model: QuadraticModel, search: Search, solver: str | None, monitor: Monitor
) -> Outcome:
    """Maximise a quadratic model over the subproblem's integer weights.

    A solver's tolerance can overspend a budget. If its best design does, the limit is tightened
    and the solver is called again.
    """
    designs, posed = [], sub
    if search.start is not None and sub.excess(search.start).any():
        search = replace(search, start=None)
    for attempt in range(_ATTEMPTS):
        if solver is None:
            outcome = scip.solve(posed, model, search, monitor)
        else:
            from skaqua.solvers import conic

            outcome = conic.solve(posed, model, search, solver, monitor)
        if outcome.infeasible and attempt == 0:
            return outcome
        designs += [design for design in outcome.designs if not sub.excess(design).any()]
        if not outcome.designs or not sub.excess(outcome.designs[0]).any():
            break
        posed = _tightened(posed, outcome.designs[0])
    return Outcome(designs)
