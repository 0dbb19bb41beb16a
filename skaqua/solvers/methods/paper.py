"""The paper's own methods, and those that it compares them with."""

from dataclasses import replace

from skaqua.core.errors import MAX_CONFLICTS
from skaqua.core.numerics.arrays import is_singular
from skaqua.criteria.algebra.objectives import ConeProgram
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.bound import settle
from skaqua.solvers.search.exchanges.exchange import StoppingRule
from skaqua.solvers.search.exchanges.gains import model_gains
from skaqua.solvers.search.feasibility.repair import LAST_NODES, make_feasible
from skaqua.solvers.search.information.cores import EXCHANGE_CORE, uncertain_core, whole_pool
from skaqua.solvers.search.information.improvement import (
    exchange_on_subset,
    maximise_model,
    run_exchange,
)
from skaqua.solvers.search.information.rounding import efficient_rounding, round_relaxation
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.search.route import MAX_PATIENCE
from skaqua.solvers.tolerances import FLOOR_MARGIN, LEAST_FLOOR

# The IQP states a dense matrix with a row and a column for each point.
MAX_IQP_POINTS = 1_000

# Entries of the model's factor, beyond which stating it takes minutes.
MAX_CONIC_ENTRIES = 2_000_000

# The same for the cones that survive screening.
MAX_MISOCP_CONES = 20_000

# The limit for each quadratic model. It is in nodes, not seconds, so that results repeat.
NODES = 5_000


def conic(search: Search) -> tuple[Search, Incumbent]:
    """Solve the MICQP of section 4.2 on all the points."""
    return _iterate_on_all_points(search, stage="conic", dense=False)


def iqp(search: Search) -> tuple[Search, Incumbent]:
    """Solve the integer quadratic problem of section 3 on all the points."""
    n_points = len(search.problem.rows)
    if n_points > MAX_IQP_POINTS:
        raise ValueError(
            f"method='iqp' states a dense n x n matrix and is limited to {MAX_IQP_POINTS:,} "
            f"points, but there are {n_points:,}. Use method='conic' or 'auto'."
        )
    return _iterate_on_all_points(search, stage="iqp", dense=True)


def _iterate_on_all_points(search: Search, stage: str, dense: bool) -> tuple[Search, Incumbent]:
    """Maximise the quadratic model, and re-anchor it while that helps (section 5.4)."""
    _check_model_size(search)
    search = _with_all_rows(search)
    # No design is in hand yet, so any feasible one must beat this.
    best = replace(search.judge(search.relaxation.pool.lower), feasible=False)
    anchor = search.first_anchor()
    sub = whole_pool(search, best)
    if not len(sub):
        return make_feasible(search, search.judge(best.weights))

    for _ in range(search.options.max_iter):
        model = search.model(sub, anchor)
        designs = maximise_model(search, best, sub, model, NODES, dense)
        # As in the paper, the model alone chooses among the solver's designs.
        chosen = sorted(designs, key=model)[-1:]
        found = search.record(stage, search.best_of(best, sub, chosen))
        if not found.beats(best):
            break
        best = found
        anchor = search.anchor_at(best)
        if search.is_done(best):
            break
    if not best.feasible:
        return make_feasible(search, round_relaxation(search))
    return search, best


def _check_model_size(search: Search) -> None:
    n_points = len(search.problem.rows)
    n_params = search.problem.whitening.rank
    n_entries = n_points * n_params * (n_params + 1) // 2
    if n_entries > MAX_CONIC_ENTRIES:
        raise ValueError(
            f"method={search.options.method!r} hands all {n_points:,} points to the solver, as a "
            f"matrix of {n_entries:,} entries, and the limit is {MAX_CONIC_ENTRIES:,}. "
            "Use method='auto'."
        )


def _with_all_rows(search: Search) -> Search:
    """Extend the pool to every row, unless their conflicts are too many for a solver."""
    search = search.with_all_rows()
    if not search.problem.can_state(search.relaxation.pool.ids):
        raise ValueError(
            f"method={search.options.method!r} states every pair of rows that Spacing keeps apart, "
            f"and there are more than {MAX_CONFLICTS:,}. Use method='auto'."
        )
    return search


def model_exchange(search: Search) -> tuple[Search, Incumbent]:
    """Exchange on the quadratic model (section 4.1), and finish on the true criterion."""
    start = round_relaxation(search)
    sub = uncertain_core(search, start, EXCHANGE_CORE)
    gains = model_gains(search.model(sub, search.first_anchor()))
    stop = StoppingRule(MAX_PATIENCE)
    found = search.judge(exchange_on_subset(search, sub, gains, start.weights, stop))
    search, best = make_feasible(search, found if found.beats(start) else start)
    search.record("exchange", best)
    return search, run_exchange(search, best, MAX_PATIENCE)


def misocp(search: Search) -> tuple[Search, Incumbent]:
    """Screen with the best design of "auto", then solve what is left exactly."""
    program = search.problem.objective.cone_program
    if program is None:
        raise ValueError("method='misocp' takes the criteria D, A and I only. Use method='auto'.")
    search, best = auto(_with_all_rows(search))
    if not best.feasible or search.is_done(best):
        return search, best
    if is_singular(best.information):
        # Variances have no upper limit, so a solver cannot rule out that some design has finite
        # ones. The determinant is bounded, and is positive for the same designs.
        sub = whole_pool(search, best)
        if len(sub) and program is not ConeProgram.DETERMINANT:
            best, _ = _solve_cone_program(search, best, sub, ConeProgram.DETERMINANT)
            if is_singular(best.information):
                return search, best

    sub = uncertain_core(search, best, size=len(best.weights))
    bound = best.value
    if len(sub):
        best, bound = _solve_cone_program(search, best, sub, program)
    # The core holds `best`, so a bound below its value is a numerical failure and proves nothing.
    if bound >= best.value:
        search.monitor.prove(bound * (1 + search.problem.whitening.error))
    return search, search.record("misocp", best)


def _solve_cone_program(
    search: Search, best: Incumbent, sub: Subproblem, program: ConeProgram
) -> tuple[Incumbent, float]:
    """Return the best design on a core, and the solver's upper bound on the criterion there."""
    # CVXPY is slow to import, and most fits never need it.
    from skaqua.solvers.mip.through_cvxpy import solve_exactly

    n_points, n_responses, n_params = sub.F.shape
    n_cones = n_points * n_responses * program.cones_per_response(n_params)
    if n_cones > MAX_MISOCP_CONES:
        raise ValueError(
            f"method='misocp' is limited to {MAX_MISOCP_CONES:,} cones, but the "
            f"{n_points:,} points that survive screening need {n_cones:,}. Use method='auto'."
        )
    anchor = search.relaxation.expansion
    # The floor lies below `best`, so that the solver has to find that design for itself.
    floor = max(best.value * (1 - FLOOR_MARGIN), LEAST_FLOOR * anchor.value)
    settings = MipSettings(LAST_NODES, search.solver_gap, floor=floor)
    solver = "SCIP" if search.options.solver is None else search.options.solver
    outcome = solve_exactly(sub, anchor, program, settings, solver, search.monitor)
    return search.best_of(best, sub, outcome.designs), outcome.bound


def rounding(search: Search) -> tuple[Search, Incumbent]:
    """Round the optimal approximate design by Pukelsheim and Rieder's rule."""
    counts = search.problem.original.counts.limits
    if search.problem.original.linear or len(counts) > 1 or counts.low[0] != counts.high[0]:
        raise ValueError(
            "method='rounding' takes a fixed size and no other constraint. Use method='auto'."
        )
    weights = settle(search.problem, search.relaxation, search.monitor).weights
    best = search.judge(efficient_rounding(weights, int(search.problem.counts.low[0])))
    if not best.feasible:
        raise ValueError(
            "method='rounding' cannot keep to the limits on single points. Use method='auto'."
        )
    return search, search.record("round", best)
