"""Solving the problems of `formulations` with SCIP, Gurobi or MOSEK."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skaqua.core.errors import SolverError
from skaqua.core.messages import clipped
from skaqua.criteria.quadratic import Expansion, QuadraticModel
from skaqua.solvers.mip import formulations, scip
from skaqua.solvers.mip.scip import MipSettings, Outcome
from skaqua.solvers.mip.tuning import FOREVER, SCALED_GAP, SOLVER_TOLERANCE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem

SOLVERS = ("SCIP", "GUROBI", "MOSEK")
"""The solvers whose names for a node limit, a gap and a time limit are known here."""


_GUROBI_INTERRUPTED = 11


def check_solver(name: str) -> None:
    """Refuse a solver that is unknown or not installed."""
    installed = cp.installed_solvers()
    usable = [solver for solver in SOLVERS if solver in installed]
    if name.upper() not in usable:
        why = "is not installed" if name.upper() in SOLVERS else f"is not one of {SOLVERS}"
        raise ValueError(f"solver={name!r} {why}. Use solver=None or one of {usable}.")


def _options(solver: str, nodes: int, gap: float, seconds: float) -> dict[str, Any]:
    if solver == "GUROBI":
        limits = {"NodeLimit": nodes, "MIPGapAbs": gap, "MIPGap": 0, "TimeLimit": seconds}
        # With its outer approximation, Gurobi can cut off the optimum of the exact D formulation.
        return {**limits, "MIQCPMethod": 0}
    limits = {
        "MSK_IPAR_MIO_MAX_NUM_BRANCHES": nodes,
        "MSK_DPAR_MIO_TOL_ABS_GAP": gap,
        "MSK_DPAR_MIO_TOL_REL_GAP": 0.0,
        "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds,
    }
    return {"accept_unknown": True, "mosek_params": limits}


def _by_cvxpy(problem: Any, xi: Any, solver: str, gap: float, options: dict[str, Any]) -> Outcome:
    try:
        problem.solve(solver=solver, **options)
    except Exception as error:  # each solver has error classes of its own; a limit is a status
        raise SolverError(
            f"The solver {solver} failed ({clipped(str(error), 400)}). Its licence may be missing, "
            "or limited to smaller problems. Use solver=None for SCIP."
        ) from error
    # Gurobi takes Ctrl-C for itself, and CVXPY reports that as a limit.
    if getattr(problem.solver_stats.extra_stats, "Status", None) == _GUROBI_INTERRUPTED:
        raise KeyboardInterrupt
    designs = [] if xi.value is None else [np.round(xi.value) + 0.0]
    bound = problem.value + gap if problem.status == cp.OPTIMAL else np.inf
    return Outcome(designs, problem.status == cp.INFEASIBLE, bound)


def _maximise(
    problem: Any, xi: Any, solver: str, settings: MipSettings, monitor: Monitor
) -> Outcome:
    solver = solver.upper()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", ".*geo_mean is being approximated")
        if solver != "SCIP":
            options = _options(
                solver, settings.nodes, settings.gap, min(monitor.seconds_left, FOREVER)
            )
            outcome = _by_cvxpy(problem, xi, solver, settings.gap, options)
            monitor.out_of_time()
            return outcome
        # CVXPY's own bridge to SCIP takes minutes over some thousand cones, cannot be interrupted
        # and drops SCIP's bound. So it only compiles the problem.
        data = problem.get_problem_data("SCIP")[0]
    dims, integers = data["dims"], sorted(data["int_vars_idx"])
    A, sizes = sparse.csr_array(data["A"]), [dims.zero, dims.nonneg, *dims.soc]
    return scip.solve_cone_program(data["c"], A, data["b"], sizes, integers, settings, monitor)


def solve(
    sub: Subproblem, model: QuadraticModel, settings: MipSettings, solver: str, monitor: Monitor
) -> Outcome:
    """Maximise the quadratic model over integer weights."""
    xi, constraints = formulations.permissible(sub)
    h, S, target = model.scaled(SCALED_GAP / settings.gap)
    if settings.dense:
        objective, more = formulations.iqp(xi, h + 2 * S @ target, S)
    else:
        objective, more = formulations.micqp(xi, h, S, target)
    problem = cp.Problem(cp.Maximize(objective), constraints + more)
    return _maximise(problem, xi, solver, replace(settings, gap=SCALED_GAP), monitor)


def solve_exactly(
    sub: Subproblem, anchor: Expansion, p: int, settings: MipSettings, solver: str, monitor: Monitor
) -> tuple[Outcome, float]:
    """Maximise D, A or I itself. Also return the solver's upper bound on the criterion.

    The search's floor is a criterion value, and must be positive.
    """
    xi, constraints = formulations.permissible(sub)
    objective, more = formulations.misocp(xi, sub, anchor, p)
    problem = cp.Problem(cp.Maximize(objective), constraints + more)
    floor = settings.floor / anchor.value if p == 0 else -anchor.value / settings.floor
    outcome = _maximise(problem, xi, solver, replace(settings, floor=floor), monitor)
    ratio = outcome.bound if p == 0 else -1 / outcome.bound if outcome.bound < 0 else np.inf
    return outcome, anchor.value * ratio * (1 + SOLVER_TOLERANCE)
