"""The paper's formulations in CVXPY."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array, square_root
from skaqua.core.problem import Limits
from skaqua.core.quadratic import KieferExpansion, QuadraticModel
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.scip import SCALED_GAP, SOLVER_TOLERANCE, Outcome, Search
from skaqua.solvers.subproblem import Subproblem

SOLVERS = ("SCIP", "GUROBI", "MOSEK")
"""The solvers whose names for a node limit, a gap and a time limit are known here."""


def check_solver(name: str) -> None:
    """Refuse a solver that is not installed or cannot take these problems."""
    usable = [solver for solver in SOLVERS if solver in cp.installed_solvers()]
    if name.upper() not in usable:
        why = "is not installed" if name.upper() in SOLVERS else f"is not one of {SOLVERS}"
        raise ValueError(f"solver={name!r} {why}. Use solver=None or one of {usable}.")


def _within(total: Any, limits: Limits) -> list[Any]:
    equal = limits.low == limits.high
    below, above = np.isfinite(limits.high) & ~equal, np.isfinite(limits.low) & ~equal
    return [
        *([total[equal] == limits.low[equal]] if equal.any() else []),
        *([total[below] <= limits.high[below]] if below.any() else []),
        *([total[above] >= limits.low[above]] if above.any() else []),
    ]


def permissible(sub: Subproblem) -> tuple[Any, list[Any]]:
    """Return the integer variable ξ and the constraints Aξ ≤ b."""
    xi = cp.Variable(len(sub), integer=True)
    members = sparse.csr_array((np.ones(len(sub)), (sub.strata, np.arange(len(sub)))))
    constraints = [xi >= sub.lower, xi <= sub.upper, *_within(members @ xi, sub.counts)]
    if len(sub.sides):
        constraints += _within(sparse.csr_array(sub.A.T) @ xi, sub.sides)
    return xi, constraints


def iqp(xi: Any, h: Array, S: Array) -> tuple[Any, list[Any]]:
    """The integer quadratic problem of section 3: maximise hᵀξ − ξᵀQξ."""
    return h @ xi - cp.quad_form(xi, S @ S.T, assume_PSD=True), []


def micqp(xi: Any, h: Array, S: Array, target: Array) -> tuple[Any, list[Any]]:
    """The conic problem of section 4.2, with the origin of v moved to `target`."""
    r, a, b, v = cp.Variable(), cp.Variable(), cp.Variable(1), cp.Variable(S.shape[1])
    return h @ xi - r, [
        2 * np.sqrt(2) * a - 2 * r == 1,
        2 * np.sqrt(2) * b + 2 * r == 1,
        S.T @ xi - v == target,
        cp.SOC(a, cp.hstack([b, v])),
    ]


def _rotated_cones(z: Any, t: Any, w: Any) -> Any:
    """State ‖zᵢ‖² ≤ tᵢ wᵢ for each row i of z."""
    return cp.SOC(t + w, cp.hstack([2 * z, cp.reshape(t - w, (-1, 1), order="C")]), axis=1)


def misocp(xi: Any, sub: Subproblem, anchor: KieferExpansion) -> tuple[Any, list[Any]]:
    """Sagnol and Harman's (2015) exact problem, in the anchor's frame.

    The objective is Φ / Φ(anchor) for D, and −Φ(anchor) / Φ for A and I. The prior enters as
    further observations whose weight is 1.
    """
    k, r, m = sub.F.shape
    held = square_root(anchor.frame.T @ sub.prior @ anchor.frame)
    held = held[held.any(axis=1)]
    A = np.vstack([sub.F.reshape(k * r, m) @ anchor.frame, held])
    w = xi[np.repeat(np.arange(k), r)]
    w = cp.hstack([w, np.ones(len(held))]) if len(held) else w
    Z = cp.Variable(A.shape)
    if anchor.p == 1:
        mu = cp.Variable(len(A), nonneg=True)
        return -cp.sum(mu), [A.T @ Z == np.diag(np.sqrt(anchor.gradient)), _rotated_cones(Z, mu, w)]
    t, J = cp.Variable(A.shape, nonneg=True), cp.Variable(m, nonneg=True)
    constraints = [cp.multiply(np.triu(np.ones((m, m))), A.T @ Z) == cp.diag(J)]
    constraints += [cp.sum(t, axis=0) <= J]
    constraints += [_rotated_cones(Z[:, [j]], t[:, j], w) for j in range(m)]
    return (cp.geo_mean(J) if m > 1 else J[0]), constraints


def _solver_options(solver: str, search: Search, gap: float, seconds: float) -> dict[str, Any]:
    """Return the node limit, absolute gap and time limit in each solver's own words."""
    if solver == "SCIP":
        limits = {"limits/totalnodes": search.nodes, "limits/absgap": gap, "limits/time": seconds}
        return {"scip_params": {**limits, "nlp/disable": True}}
    if solver == "GUROBI":
        return {"NodeLimit": search.nodes, "MIPGapAbs": gap, "MIPGap": 0, "TimeLimit": seconds}
    limits = {
        "MSK_IPAR_MIO_MAX_NUM_BRANCHES": search.nodes,
        "MSK_DPAR_MIO_TOL_ABS_GAP": gap,
        "MSK_DPAR_MIO_TOL_REL_GAP": 0.0,
        "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds,
    }
    return {"accept_unknown": True, "mosek_params": limits}


def _maximise(
    objective: Any,
    constraints: list[Any],
    solver: str,
    search: Search,
    gap: float,
    monitor: Monitor,
) -> float | None:
    """Solve, and return a proved bound on the objective: inf if none, None if it is infeasible."""
    solver, problem = solver.upper(), cp.Problem(cp.Maximize(objective), constraints)
    options = _solver_options(solver, search, gap, min(monitor.seconds_left, 1e9))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", ".*geo_mean is being approximated")
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
        raw = chain.solve_via_data(problem, data, solver_opts=options)
        monitor.out_of_time()
        if solver == "SCIP":
            # CVXPY fails where SCIP stops at a limit with no design, and it drops SCIP's bound.
            if raw["scip_status"] == "userinterrupt":
                raise KeyboardInterrupt
            if "primal" not in raw:
                return None if raw["scip_status"] == "infeasible" else np.inf
        try:
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            return np.inf
    if problem.status == cp.INFEASIBLE:
        return None
    if solver == "SCIP":
        return float(-raw["model"].getDualbound())
    return problem.value + gap if problem.status == cp.OPTIMAL else np.inf


def _outcome(xi: Any, bound: float | None) -> Outcome:
    return Outcome([] if xi.value is None else [np.round(xi.value) + 0.0], bound is None)


def solve(
    sub: Subproblem, model: QuadraticModel, search: Search, solver: str, monitor: Monitor
) -> Outcome:
    """Maximise the quadratic model over integer weights."""
    xi, constraints = permissible(sub)
    h, S, target = model.scaled(SCALED_GAP / search.gap)
    objective, more = iqp(xi, h + 2 * S @ target, S) if search.dense else micqp(xi, h, S, target)
    return _outcome(
        xi, _maximise(objective, constraints + more, solver, search, SCALED_GAP, monitor)
    )


def solve_exactly(
    sub: Subproblem, anchor: KieferExpansion, search: Search, solver: str, monitor: Monitor
) -> tuple[Outcome, float]:
    """Maximise D, A or I itself. Also return the solver's upper bound on the criterion."""
    xi, constraints = permissible(sub)
    objective, more = misocp(xi, sub, anchor)
    bound = _maximise(objective, constraints + more, solver, search, search.gap, monitor)
    if bound is None or (anchor.p == 1 and bound >= 0):
        return _outcome(xi, bound), np.inf
    ratio = bound if anchor.p == 0 else -1 / bound
    return _outcome(xi, bound), anchor.value * ratio * (1 + SOLVER_TOLERANCE)
