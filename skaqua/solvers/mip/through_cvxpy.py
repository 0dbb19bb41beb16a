"""Solving the problems of `formulations` with SCIP, Gurobi or MOSEK."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from skaqua.core.errors import SolverError
from skaqua.core.messages import clipped
from skaqua.criteria.algebra.objectives import ConeProgram
from skaqua.criteria.algebra.quadratic import Expansion, QuadraticModel
from skaqua.solvers.mip import formulations, scip
from skaqua.solvers.mip.formulations import Formulation
from skaqua.solvers.mip.scip import FOREVER, ConicForm, MipSettings, Outcome
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.tolerances import SCALED_GAP, SOLVER_TOLERANCE

SOLVERS = ("SCIP", "GUROBI", "MOSEK")
"""The solvers whose names for a node limit, a gap and a time limit are known here."""

# Gurobi's status code after Ctrl-C.
_GUROBI_INTERRUPTED = 11

# Characters of a solver's own message that an error quotes.
_QUOTED_LENGTH = 400


def check_solver(name: str) -> None:
    """Refuse a solver that is unknown or not installed."""
    installed = cp.installed_solvers()
    usable = [solver for solver in SOLVERS if solver in installed]
    if name.upper() not in usable:
        why = "is not installed" if name.upper() in SOLVERS else f"is not one of {SOLVERS}"
        raise ValueError(f"solver={name!r} {why}. Use solver=None or one of {usable}.")


def solve(
    sub: Subproblem, model: QuadraticModel, settings: MipSettings, solver: str, monitor: Monitor
) -> Outcome:
    """Maximise the quadratic model over integer weights."""
    xi = cp.Variable(len(sub), integer=True)
    h, S, target = model.scaled(SCALED_GAP / settings.gap)
    state = formulations.iqp if settings.dense else formulations.micqp
    settings = replace(settings, gap=SCALED_GAP)
    return _maximise(xi, sub, state(xi, h, S, target), settings, solver, monitor)


def solve_exactly(
    sub: Subproblem,
    anchor: Expansion,
    program: ConeProgram,
    settings: MipSettings,
    solver: str,
    monitor: Monitor,
) -> Outcome:
    """Maximise D, A or I itself.

    The floor of `settings`, which must be positive, and the outcome's bound are criterion values.
    """
    exact = formulations.EXACT_PROGRAMS[program]
    xi = cp.Variable(len(sub), integer=True)
    A, w = formulations.observations(xi, sub, anchor)
    settings = replace(settings, floor=exact.to_objective(settings.floor / anchor.value))
    outcome = _maximise(xi, sub, exact.state(A, w, anchor), settings, solver, monitor)
    bound = anchor.value * exact.to_ratio(outcome.bound) * (1 + SOLVER_TOLERANCE)
    return replace(outcome, bound=bound)


def _maximise(
    xi: cp.Variable,
    sub: Subproblem,
    formulation: Formulation,
    settings: MipSettings,
    solver: str,
    monitor: Monitor,
) -> Outcome:
    constraints = formulations.permissible(xi, sub) + formulation.constraints
    problem = cp.Problem(cp.Maximize(formulation.objective), constraints)
    if solver.upper() != "SCIP":
        return _solve_by_cvxpy(problem, xi, solver.upper(), settings, monitor)
    # CVXPY's own bridge to SCIP takes minutes over some thousand cones, cannot be interrupted and
    # drops SCIP's bound. So it only compiles the problem.
    return scip.solve_cone_program(_compile(problem), settings, monitor)


def _compile(problem: cp.Problem) -> ConicForm:
    """Return a problem's conic form, which has no place for limits on single variables."""
    data = problem.get_problem_data("SCIP")[0]
    bounds = [data.get("lower_bounds"), data.get("upper_bounds")]
    is_bounded = any(each is not None and np.isfinite(each).any() for each in bounds)
    if is_bounded or data["bool_vars_idx"]:
        raise NotImplementedError(
            "SCIP would not be told of a CVXPY variable's own bounds. State them as constraints."
        )
    return ConicForm(
        c=data["c"],
        A=sparse.csr_array(data["A"]),
        b=data["b"],
        n_equalities=data["dims"].zero,
        n_inequalities=data["dims"].nonneg,
        cone_sizes=data["dims"].soc,
        integers=sorted(data["int_vars_idx"]),
    )


def _solve_by_cvxpy(
    problem: cp.Problem, xi: cp.Variable, solver: str, settings: MipSettings, monitor: Monitor
) -> Outcome:
    options = _solver_options(solver, settings, min(monitor.seconds_left, FOREVER))
    try:
        # These are the steps of `problem.solve`, which would warn whenever a limit is reached.
        data, chain, inverse_data = problem.get_problem_data(solver, solver_opts=options)
        answer = chain.solve_via_data(problem, data, solver_opts=options)
        solution = chain.invert(answer, inverse_data)
        if solution.status == cp.SOLVER_ERROR:
            raise cp.SolverError("it gave no reason")
    except Exception as error:  # each solver has error classes of its own; a limit is a status
        raise SolverError(
            f"The solver {solver} failed ({clipped(str(error), _QUOTED_LENGTH)}). Its licence may "
            "be missing, or limited to smaller problems. Use solver=None for SCIP."
        ) from error
    # Gurobi takes Ctrl-C for itself, and CVXPY reports that as a limit.
    if getattr(solution.attr.get(cp.settings.EXTRA_STATS), "Status", None) == _GUROBI_INTERRUPTED:
        raise KeyboardInterrupt
    # Asking makes the monitor note it if the deadline stopped the solver.
    monitor.out_of_time()
    weights = (solution.primal_vars or {}).get(xi.id)
    designs = [] if weights is None else [scip.round_design(weights)]
    bound = solution.opt_val + settings.gap if solution.status == cp.OPTIMAL else np.inf
    return Outcome(designs, infeasible=solution.status == cp.INFEASIBLE, bound=bound)


def _solver_options(solver: str, settings: MipSettings, seconds: float) -> dict[str, object]:
    """Return the limits under the solver's own names."""
    if solver == "GUROBI":
        return {
            "NodeLimit": settings.nodes,
            "MIPGapAbs": settings.gap,
            "MIPGap": 0,
            "TimeLimit": seconds,
            # With its outer approximation, Gurobi can cut off the optimum of the exact D program.
            "MIQCPMethod": 0,
        }
    limits = {
        "MSK_IPAR_MIO_MAX_NUM_BRANCHES": settings.nodes,
        "MSK_DPAR_MIO_TOL_ABS_GAP": settings.gap,
        "MSK_DPAR_MIO_TOL_REL_GAP": 0.0,
        "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds,
    }
    return {"accept_unknown": True, "mosek_params": limits}
