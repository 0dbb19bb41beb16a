"""The paper's own methods, and those that it compares them with."""

from dataclasses import replace

from skaqua.core.errors import MAX_CONFLICTS
from skaqua.solvers.methods import tuning
from skaqua.solvers.methods.auto import auto
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.relaxation.bound import settle
from skaqua.solvers.search.exchange import StoppingRule
from skaqua.solvers.search.feasibility import make_feasible
from skaqua.solvers.search.gains import model_gains
from skaqua.solvers.search.rounding import efficient_rounding
from skaqua.solvers.search.state import Incumbent, Search
from skaqua.solvers.search.tuning import EXCHANGE_CORE


def _on_all_rows(search: Search) -> Search:
    search = search.on_all_rows()
    if not search.problem.can_state(search.relaxation.pool.ids):
        raise ValueError(
            f"method={search.options.method!r} states every pair of rows that Spacing keeps apart, "
            f"and there are more than {MAX_CONFLICTS:,}. Use method='auto'."
        )
    return search


def all_points(search: Search) -> tuple[Search, Incumbent]:
    """Solve the MICQP or the IQP on all points, re-anchoring while it improves (section 5.4)."""
    n, m = len(search.problem.rows), search.problem.whitening.rank
    if search.options.method == "iqp" and n > tuning.MAX_IQP_POINTS:
        raise ValueError(
            f"method='iqp' states a dense n x n matrix and is limited to {tuning.MAX_IQP_POINTS:,} "
            f"points, but there are {n:,}. Use method='conic' or 'auto'."
        )
    if (entries := n * m * (m + 1) // 2) > tuning.MAX_CONIC_ENTRIES:
        raise ValueError(
            f"method='conic' hands all {n:,} points to the solver, as a matrix of {entries:,} "
            f"entries, and the limit is {tuning.MAX_CONIC_ENTRIES:,}. Use method='auto'."
        )
    search = _on_all_rows(search)
    pool, dense = search.relaxation.pool, search.options.method == "iqp"
    # No design is in hand: this one only marks every point as free.
    best, anchor = replace(search.judge(pool.lower), feasible=False), search.first_anchor()
    sub = search.core(best, len(pool), screen=False)
    for _ in range(search.options.max_iter):
        found = search.solve_mip(best, sub, anchor, tuning.NODES, dense)
        if not found.beats(best):
            break
        best, anchor = found, search.anchor_at(found)
        if search.is_done(best):
            break
    if not best.feasible:
        return make_feasible(search, search.judge(best.weights))
    return search, best


def model_exchange(search: Search) -> tuple[Search, Incumbent]:
    """Exchange on the quadratic model (section 4.1), and finish on the true criterion."""
    start = search.round_relaxation()
    sub = search.core(start, EXCHANGE_CORE)
    gain_model = model_gains(search.model(sub, search.first_anchor()))
    found = search.judge(
        search.exchange_on_subset(
            sub, gain_model, start.weights, StoppingRule(tuning.EXCHANGE_PATIENCE)
        )
    )
    search, best = make_feasible(search, found if found.beats(start) else start)
    return search, search.run_exchange(search.record("exchange", best), tuning.EXCHANGE_PATIENCE)


def misocp(search: Search) -> tuple[Search, Incumbent]:
    """Screen with the best design of "auto", then solve what is left exactly."""
    from skaqua.solvers.mip.through_cvxpy import solve_exactly

    p = search.problem.objective.p
    if p is None or p > 1:
        raise ValueError("method='misocp' takes the criteria D, A and I only. Use method='auto'.")
    search, best = auto(_on_all_rows(search))
    if not best.feasible or search.is_done(best):
        return search, best
    sub, anchor = search.core(best, len(best.weights)), search.relaxation.expansion
    cones = len(sub) * sub.F.shape[1] * (sub.F.shape[2] if p == 0 else 1)
    if cones > tuning.MAX_MISOCP_CONES:
        raise ValueError(
            f"method='misocp' is limited to {tuning.MAX_MISOCP_CONES:,} cones, but the "
            f"{len(sub):,} points that survive screening need {cones:,}. Use method='auto'."
        )
    bound = best.value
    if len(sub):
        # The floor lies below `best`, so that the solver has to find that design for itself.
        floor = max(best.value * (1 - tuning.FLOOR_MARGIN), tuning.LEAST_FLOOR * anchor.value)
        settings = MipSettings(tuning.MISOCP_NODES, search.solver_gap, floor=floor)
        solver = search.options.solver or "SCIP"
        program = search.problem.objective.cone_program
        outcome = solve_exactly(sub, anchor, program, settings, solver, search.monitor)
        bound = outcome.bound
        best = search.best_of(best, sub, outcome.designs)
    # The core holds `best`, so a bound below its value is a numerical failure and proves nothing.
    if bound >= best.value:
        search.monitor.prove(bound)
    return search, search.record("misocp", best)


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
