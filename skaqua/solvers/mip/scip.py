"""Step 5's solver: the paper's MICQP, handed to SCIP through PySCIPOpt."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, ExprCons, Model, quicksum
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.errors import SolverError
from skaqua.criteria.quadratic import QuadraticModel
from skaqua.solvers.mip import tuning
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem


@dataclass(frozen=True)
class MipSettings:
    """How an integer solver is to search. Effort is counted in nodes, so that results repeat."""

    nodes: int
    gap: float
    """Stop when the model is maximised to within this."""
    start: Array | None = None
    dense: bool = False
    """Whether to state Q itself (the paper's IQP) in place of its factor S."""
    first_only: bool = False
    """Whether any feasible design will do."""
    floor: float = -np.inf
    """In a cone program, SCIP may discard whatever is worth less than this."""


@dataclass(frozen=True)
class Outcome:
    """Feasible designs that a solver found, and whether it proved that there are none."""

    designs: list[Array]
    infeasible: bool = False
    bound: float = np.inf
    """What it proved of the objective."""


def _quiet_model() -> Model:
    scip = Model()
    scip.hideOutput()
    scip.setParams({"misc/catchctrlc": False, "misc/usesymmetry": 0, "nlp/disable": True})
    return scip


def _favour_branching(scip: Model) -> None:
    """General cuts and long strong branching cost conic problems several times what they save."""
    scip.setPresolve(SCIP_PARAMSETTING.FAST)
    scip.setHeuristics(SCIP_PARAMSETTING.FAST)
    scip.setSeparating(SCIP_PARAMSETTING.OFF)
    scip.setParam("constraints/nonlinear/sepafreq", 1)
    scip.setParam("branching/relpscost/maxreliable", 1)
    scip.setParam("branching/relpscost/inititer", tuning.STRONG_BRANCHING_STEPS)


def _linear(coefficients: Array, variables: list[Any]) -> Any:
    used = np.flatnonzero(np.abs(coefficients) > tuning.NEGLIGIBLE)
    return quicksum(
        c * variables[i] for i, c in zip(used, coefficients[used].tolist(), strict=True)
    )


def _add_range(scip: Model, total: Any, low: float, high: float) -> None:
    """Limit a sum. It must have no constant term: PySCIPOpt would move that to one side only."""
    lhs, rhs = (float(end) if np.isfinite(end) else None for end in (low, high))
    if (lhs, rhs) != (None, None):
        scip.addCons(ExprCons(total, lhs=lhs, rhs=rhs))


def _state(
    sub: Subproblem, model: QuadraticModel, settings: MipSettings, monitor: Monitor
) -> tuple[Model, list[Any]]:
    """State the problem. That can take seconds, so it is left unfinished if time runs out."""
    scip, (firsts, seconds, upper) = _quiet_model(), sub.conflicting_pairs()
    x = [
        scip.addVar(vtype="B" if (low, high) == (0, 1) else "I", lb=low, ub=high)
        for low, high in zip(sub.lower.tolist(), sub.upper.tolist(), strict=True)
    ]
    for i in np.flatnonzero(upper < sub.upper):
        _add_range(scip, quicksum([x[i]]), -np.inf, upper[i])
    for i, j in zip(firsts.tolist(), seconds.tolist(), strict=True):
        scip.addCons(x[i] + x[j] <= 1)
    for s, members in enumerate(np.split(np.arange(len(sub)), sub.starts[1:])):
        _add_range(scip, quicksum(x[i] for i in members), sub.counts.low[s], sub.counts.high[s])
    for j in np.flatnonzero(sub.A.any(axis=0)):
        _add_range(scip, _linear(sub.A[:, j], x), sub.linear.low[j], sub.linear.high[j])

    h, S, target = model.scaled(tuning.SCALED_GAP / settings.gap)
    start = np.zeros(len(x)) if settings.start is None else settings.start
    guess, losses = list(zip(x, start.tolist(), strict=True)), []
    if settings.dense:
        Q, h = S @ S.T, h + 2 * S @ target
        losses.append(scip.addVar())
        terms = (x[i] * _linear(Q[i], x) for i in range(len(x)) if not monitor.out_of_time())
        scip.addCons(quicksum(terms) <= losses[0])
        guess.append((losses[0], start @ Q @ start))
    elif S.size:
        # One epigraph for each principal axis: SCIP approximates a parabola well, a bowl badly.
        axes, lengths, turn = np.linalg.svd(S, full_matrices=False)
        for column, offset in zip((axes * lengths).T, turn @ target, strict=True):
            if monitor.out_of_time():
                return scip, x
            v, loss = scip.addVar(lb=None), scip.addVar()
            scip.addCons(_linear(column, x) - v == offset)
            scip.addCons(v * v <= loss)
            losses.append(loss)
            guess += [(v, start @ column - offset), (loss, (start @ column - offset) ** 2)]
    scip.setObjective(_linear(h, x) - quicksum(losses), "maximize")
    if settings.start is not None:
        solution = scip.createSol()
        for variable, value in guess:
            scip.setSolVal(solution, variable, value)
        scip.addSol(solution)
    return scip, x


def _run(scip: Model) -> None:
    """Optimise in a thread, so that Ctrl-C reaches Python at once and SCIP prints nothing."""
    with ThreadPoolExecutor(1) as executor:
        future = executor.submit(scip.optimizeNogil)
        try:
            while not future.done():
                wait([future], tuning.POLL_SECONDS)
        finally:
            while not future.done():
                scip.interruptSolve()
                wait([future], tuning.POLL_SECONDS)
        if error := future.exception():
            raise SolverError(f"The solver SCIP failed: {error}") from error


def _optimise(scip: Model, x: list[Any], nodes: int, gap: float, monitor: Monitor) -> Outcome:
    if monitor.out_of_time():
        return Outcome([])
    seconds = min(monitor.seconds_left, tuning.FOREVER)
    scip.setParams({"limits/totalnodes": nodes, "limits/absgap": gap, "limits/time": seconds})
    _run(scip)
    monitor.out_of_time()
    designs = [
        np.round([solution[v] for v in x]) + 0.0
        for solution in scip.getSols()[: tuning.KEPT_DESIGNS]
    ]
    return Outcome(designs, scip.getStatus() == "infeasible", scip.getDualbound())


def solve(
    sub: Subproblem, model: QuadraticModel, settings: MipSettings, monitor: Monitor
) -> Outcome:
    """Maximise the model over integer weights. Designs may stray by `SOLVER_TOLERANCE`."""
    scip, x = _state(sub, model, settings, monitor)
    if settings.first_only:
        scip.setParam("limits/solutions", 1)
    if model.S.size:
        _favour_branching(scip)
        # Asked for too tight a tolerance, the LP solver complains on stderr, past SCIP's silence.
        scip.setParam("constraints/nonlinear/tightenlpfeastol", False)
    return _optimise(scip, x, settings.nodes, tuning.SCALED_GAP, monitor)


def solve_cone_program(
    c: Array,
    A: sparse.csr_array,
    b: Array,
    sizes: list[int],
    integers: list[int],
    settings: MipSettings,
    monitor: Monitor,
) -> Outcome:
    """Maximise −cᵀx with b − Ax in a product of cones, and return the integer variables.

    `sizes` are those of the zero cone, the nonnegative cone and then each second-order cone.
    """
    scip, whole = _quiet_model(), set(integers)
    x = [scip.addVar(vtype="I" if j in whole else "C", lb=None) for j in range(len(c))]

    def product(row: int) -> Any:
        entries = slice(A.indptr[row], A.indptr[row + 1])
        return _linear(A.data[entries], [x[j] for j in A.indices[entries]])

    equal, positive, *cones = np.split(np.arange(len(b)), np.cumsum(sizes)[:-1])
    for rows, most_slack in ((equal, 0.0), (positive, np.inf)):
        for row in rows:
            _add_range(scip, product(row), b[row] - most_slack, b[row])
    for rows in cones:
        if monitor.out_of_time():
            break
        radius, *legs = (scip.addVar(lb=0 if row == rows[0] else None) for row in rows)
        for row, variable in zip(rows, (radius, *legs), strict=True):
            scip.addCons(product(row) + variable == b[row])
        scip.addCons(quicksum(leg * leg for leg in legs) <= radius * radius)
    scip.setObjective(_linear(-c, x), "maximize")
    if np.isfinite(settings.floor):
        scip.setObjlimit(settings.floor)
    _favour_branching(scip)
    return _optimise(scip, [x[j] for j in integers], settings.nodes, settings.gap, monitor)
