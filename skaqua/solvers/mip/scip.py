"""The paper's integer programs, handed to SCIP through PySCIPOpt."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Expr, ExprCons, Model, Variable, quicksum
from scipy import sparse

from skaqua.core.errors import SolverError
from skaqua.core.numerics.arrays import Array
from skaqua.criteria.algebra.quadratic import QuadraticModel
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.tolerances import SCALED_GAP, SUM_ROUNDING

# Longer strong branching costs more than it saves.
STRONG_BRANCHING_STEPS = 10

# SCIP cannot be stopped while it takes in a dense quadratic term. That lasts up to so many times as
# long as writing the term's products did.
DENSE_SETUP = 6

# Ctrl-C is noticed within this time.
POLL_SECONDS = 0.05

# Seconds that stand for no time limit, since solvers refuse an infinite one.
FOREVER = 1e9


@dataclass(frozen=True)
class MipSettings:
    """How an integer solver is to search. Effort is counted in nodes, so that results repeat."""

    nodes: int
    gap: float
    """Stop when the model is maximised to within this."""
    start: Array | None = None
    """Weights of shape (k,) for the solver to improve on."""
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
    """The upper bound that it proved on the objective."""


@dataclass(frozen=True)
class ConicForm:
    """The problem of maximising −cᵀx, with b − Ax in a product of cones."""

    c: Array
    A: sparse.csr_array
    b: Array
    n_equalities: int
    """The first rows, where b − Ax = 0."""
    n_inequalities: int
    """The next rows, where b − Ax ≥ 0."""
    cone_sizes: list[int]
    """The rows of each second-order cone after those. A cone's first row is its radius."""
    integers: list[int]
    """The positions in x of the integer variables."""


def solve(
    sub: Subproblem, model: QuadraticModel, settings: MipSettings, monitor: Monitor
) -> Outcome:
    """Maximise the model over integer weights. Designs may stray by `SOLVER_TOLERANCE`."""
    scip = _quiet_model()
    weights = _add_weights(scip, sub)
    if not _add_objective(scip, weights, model, settings, monitor):
        return Outcome([])
    if settings.first_only:
        scip.setParam("limits/solutions", 1)
    if model.S.size:
        _favour_branching(scip)
        # Asked for too tight a tolerance, the LP solver complains on stderr, past SCIP's silence.
        scip.setParam("constraints/nonlinear/tightenlpfeastol", False)
    if settings.dense:
        # Presolving so many products gains little, and SCIP does not look at the clock meanwhile.
        scip.setParam("constraints/nonlinear/reformbinprods", False)
        scip.setParam("presolving/maxrounds", 0)
    return _optimise(scip, weights, settings.nodes, SCALED_GAP, monitor)


def solve_cone_program(form: ConicForm, settings: MipSettings, monitor: Monitor) -> Outcome:
    """Solve a mixed-integer cone program. The designs are the values of its integer variables."""
    scip = _quiet_model()
    integers = set(form.integers)
    x = [scip.addVar(vtype="I" if j in integers else "C", lb=None) for j in range(len(form.c))]
    _add_conic_constraints(scip, x, form, monitor)
    scip.setObjective(_dot(-form.c, x), "maximize")
    if np.isfinite(settings.floor):
        scip.setObjlimit(settings.floor)
    _favour_branching(scip)
    return _optimise(scip, [x[j] for j in form.integers], settings.nodes, settings.gap, monitor)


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
    scip.setParam("branching/relpscost/inititer", STRONG_BRANCHING_STEPS)


def _dot(coefficients: Array, variables: list[Variable]) -> Expr:
    """Return the sum of the variables times their coefficients."""
    kept = np.flatnonzero(np.abs(coefficients) > SUM_ROUNDING)
    terms = zip(kept, coefficients[kept].tolist(), strict=True)
    return quicksum(coefficient * variables[i] for i, coefficient in terms)


def _add_range(scip: Model, total: Expr, low: float, high: float) -> None:
    """Limit a sum. It must have no constant term: PySCIPOpt would move that to one side only."""
    lhs = float(low) if np.isfinite(low) else None
    rhs = float(high) if np.isfinite(high) else None
    if lhs is not None or rhs is not None:
        scip.addCons(ExprCons(total, lhs=lhs, rhs=rhs))


def _add_weights(scip: Model, sub: Subproblem) -> list[Variable]:
    """Add an integer variable for each point, under all the subproblem's constraints."""
    weights = []
    for low, high in zip(sub.lower.tolist(), sub.upper.tolist(), strict=True):
        is_binary = low == 0 and high == 1
        weights.append(scip.addVar(vtype="B" if is_binary else "I", lb=low, ub=high))

    firsts, seconds, upper = sub.conflicting_pairs()
    for point in np.flatnonzero(upper < sub.upper):
        _add_range(scip, quicksum([weights[point]]), -np.inf, upper[point])
    for first, second in zip(firsts.tolist(), seconds.tolist(), strict=True):
        scip.addCons(weights[first] + weights[second] <= 1)

    for stratum, members in enumerate(np.split(np.arange(len(sub)), sub.starts[1:])):
        count = quicksum(weights[point] for point in members)
        _add_range(scip, count, sub.counts.low[stratum], sub.counts.high[stratum])
    for j in np.flatnonzero(sub.A.any(axis=0)):
        _add_range(scip, _dot(sub.A[:, j], weights), sub.linear.low[j], sub.linear.high[j])
    return weights


@dataclass(frozen=True)
class _QuadraticTerm:
    """The variables that stand for the model's quadratic term."""

    epigraphs: list[Variable]
    """Their sum is at least that term."""
    at_start: list[tuple[Variable, float]]
    """Each variable that was added, with its value at the start."""


def _add_objective(
    scip: Model,
    weights: list[Variable],
    model: QuadraticModel,
    settings: MipSettings,
    monitor: Monitor,
) -> bool:
    """State the model and any start, which can take seconds. Tell whether there was the time."""
    h, S, target = model.scaled(SCALED_GAP / settings.gap)
    start = np.zeros(len(weights)) if settings.start is None else settings.start
    if settings.dense:
        h = h + 2 * S @ target
        term = _add_dense_term(scip, weights, S @ S.T, start, monitor)
    else:
        term = _add_factored_term(scip, weights, S, target, start, monitor)
    if term is None:
        return False
    scip.setObjective(_dot(h, weights) - quicksum(term.epigraphs), "maximize")

    if settings.start is not None:
        solution = scip.createSol()
        for variable, value in [*zip(weights, start.tolist(), strict=True), *term.at_start]:
            scip.setSolVal(solution, variable, value)
        scip.addSol(solution)
    return True


def _add_dense_term(
    scip: Model, weights: list[Variable], Q: Array, start: Array, monitor: Monitor
) -> _QuadraticTerm | None:
    """State ξᵀQξ, for Q of shape (k, k), unless SCIP could not take it in before the deadline."""
    started = time.monotonic()
    epigraph = scip.addVar()
    products = []
    # Each product is stated once, with the entries from both sides of the diagonal.
    for weight, row in zip(weights, np.triu(Q) + np.triu(Q, 1), strict=True):
        needed = DENSE_SETUP * (time.monotonic() - started)
        if monitor.out_of_time(grace=-needed):
            return None
        products.append(weight * _dot(row, weights))
    scip.addCons(quicksum(products) <= epigraph)
    return _QuadraticTerm([epigraph], [(epigraph, start @ Q @ start)])


def _add_factored_term(
    scip: Model, weights: list[Variable], S: Array, target: Array, start: Array, monitor: Monitor
) -> _QuadraticTerm | None:
    """State ‖Sᵀξ − target‖², for S of shape (k, t).

    Each principal axis gets an epigraph of its own: SCIP approximates a parabola well, and a bowl
    badly.
    """
    term = _QuadraticTerm([], [])
    if not S.size:
        return term
    axes, lengths, rotation = np.linalg.svd(S, full_matrices=False)
    for column, offset in zip((axes * lengths).T, rotation @ target, strict=True):
        if monitor.out_of_time():
            return None
        residual = scip.addVar(lb=None)
        epigraph = scip.addVar()
        scip.addCons(_dot(column, weights) - residual == offset)
        scip.addCons(residual * residual <= epigraph)
        first_residual = start @ column - offset
        term.epigraphs.append(epigraph)
        term.at_start.extend([(residual, first_residual), (epigraph, first_residual**2)])
    return term


def _add_conic_constraints(
    scip: Model, x: list[Variable], form: ConicForm, monitor: Monitor
) -> None:
    """State that b − Ax lies in the cones. The deadline may cut that short."""
    A = form.A
    b = form.b

    def times_x(row: int) -> Expr:
        entries = slice(A.indptr[row], A.indptr[row + 1])
        return _dot(A.data[entries], [x[j] for j in A.indices[entries]])

    ends = np.cumsum([form.n_equalities, form.n_inequalities, *form.cone_sizes])
    equalities, inequalities, *cones = np.split(np.arange(len(b)), ends[:-1])
    for row in equalities:
        _add_range(scip, times_x(row), b[row], b[row])
    for row in inequalities:
        _add_range(scip, times_x(row), -np.inf, b[row])
    for rows in cones:
        if monitor.out_of_time():
            break
        radius = scip.addVar(lb=0)
        coordinates = [scip.addVar(lb=None) for _ in rows[1:]]
        for row, variable in zip(rows, [radius, *coordinates], strict=True):
            scip.addCons(times_x(row) + variable == b[row])
        scip.addCons(quicksum(each * each for each in coordinates) <= radius * radius)


def _optimise(
    scip: Model, weights: list[Variable], nodes: int, gap: float, monitor: Monitor
) -> Outcome:
    """Run SCIP within the limits, and read the weights of its best solution."""
    # This also keeps a problem that the deadline left half stated from being solved.
    if monitor.out_of_time():
        return Outcome([])
    seconds = min(monitor.seconds_left, FOREVER)
    scip.setParams({"limits/totalnodes": nodes, "limits/absgap": gap, "limits/time": seconds})
    _run(scip)
    # Asking makes the monitor note it if the deadline stopped SCIP.
    monitor.out_of_time()
    designs = [
        round_design([solution[weight] for weight in weights]) for solution in scip.getSols()[:1]
    ]
    return Outcome(designs, infeasible=scip.getStatus() == "infeasible", bound=scip.getDualbound())


def round_design(values: Array | list[float]) -> Array:
    """Round a solver's nearly whole values. Adding zero turns −0.0 into 0.0."""
    return np.round(values) + 0.0


def _run(scip: Model) -> None:
    """Optimise in a thread, so that Ctrl-C reaches Python at once and SCIP prints nothing."""
    with ThreadPoolExecutor(1) as executor:
        future = executor.submit(scip.optimizeNogil)
        try:
            while not future.done():
                wait([future], POLL_SECONDS)
        finally:
            while not future.done():
                scip.interruptSolve()
                wait([future], POLL_SECONDS)
        error = future.exception()
        if error is not None:
            raise SolverError(f"The solver SCIP failed: {error}") from error
