"""The paper's own methods, and those that it compares them with."""

from __future__ import annotations

from dataclasses import replace

from skaqua.core.criteria import Robust
from skaqua.core.objectives import KieferObjective
from skaqua.core.options import Options
from skaqua.core.problem import Problem
from skaqua.core.quadratic import KieferExpansion
from skaqua.solvers.ascent import EXCHANGE_CORE, Ascent, Candidate
from skaqua.solvers.auto import auto
from skaqua.solvers.exchange import Effort
from skaqua.solvers.landscapes import model_landscape
from skaqua.solvers.relaxation import settle
from skaqua.solvers.rounding import efficient_rounding
from skaqua.solvers.scip import Search

MAX_IQP_POINTS = 1_000
"""The IQP states a dense n×n matrix."""

MAX_CONIC_ENTRIES = 2_000_000
"""Entries of S, distinct points times m(m + 1)/2, that "conic" hands to a solver."""

MAX_MISOCP_CONES = 20_000
"""Cones that may be left after screening."""

NODES = 5_000
"""Branch-and-bound nodes for each solve of "conic" and "iqp"."""

MISOCP_NODES = 20_000
EXCHANGE_PATIENCE = 500


def check_method(problem: Problem, options: Options) -> None:
    """Refuse, before any work, a method or solver that cannot take this problem."""
    if options.solver is not None:
        from skaqua.solvers.conic import check_solver

        check_solver(options.solver)
    if options.method == "iqp" and len(problem.rows) > MAX_IQP_POINTS:
        raise ValueError(
            f"method='iqp' states a dense n x n matrix and is limited to {MAX_IQP_POINTS:,} "
            f"points, but there are {len(problem.rows):,}. Use method='conic' or 'auto'."
        )
    if isinstance(problem.criterion, Robust) and options.method not in ("auto", "exchange"):
        raise ValueError(
            f"method={options.method!r} needs a concave criterion, and 'robust' is not one. Use "
            "method='auto'."
        )
    counts = problem.counts
    size_only = not len(problem.sides) and len(counts) == 1 and counts.low[0] == counts.high[0]
    if options.method == "rounding" and not size_only:
        raise ValueError(
            "method='rounding' takes a fixed size and no other constraint. Use method='auto'."
        )


def all_points(ascent: Ascent) -> tuple[Ascent, Candidate]:
    """Solve the MICQP or the IQP on all points, re-anchoring while it improves (section 5.4)."""
    n, m = len(ascent.task.rows), ascent.task.whitening.rank
    if (entries := n * m * (m + 1) // 2) > MAX_CONIC_ENTRIES:
        raise ValueError(
            f"method='conic' hands all {n:,} points to the solver, as a matrix of {entries:,} "
            f"entries, and the limit is {MAX_CONIC_ENTRIES:,}. Use method='auto'."
        )
    ascent = ascent.on_all_rows()
    pool, dense = ascent.relaxation.pool, ascent.options.method == "iqp"
    # No design is in hand: this one only marks every point as free.
    best, anchor = replace(ascent.judge(pool.lower), feasible=False), ascent.first_anchor()
    sub = ascent.core(best, len(pool), screen=False)
    for _ in range(ascent.options.max_iter):
        found = ascent.solved(best, sub, anchor, NODES, dense)
        if not found.beats(best):
            break
        best, anchor = found, ascent.anchor_at(found)
        if ascent.is_done(best):
            break
    if not best.feasible:
        return ascent.made_feasible(ascent.judge(best.weights))
    return ascent, best


def model_exchange(ascent: Ascent) -> tuple[Ascent, Candidate]:
    """Exchange on the quadratic model (section 4.1), and finish on the true criterion."""
    start = ascent.rounded()
    sub = ascent.core(start, EXCHANGE_CORE)
    landscape = model_landscape(ascent.model(sub, ascent.first_anchor()))
    found = ascent.judge(ascent.search(sub, landscape, start.weights, Effort(EXCHANGE_PATIENCE)))
    ascent, best = ascent.made_feasible(found if found.beats(start) else start)
    return ascent, ascent.exchanged(ascent.record("exchange", best), EXCHANGE_PATIENCE)


def misocp(ascent: Ascent) -> tuple[Ascent, Candidate]:
    """Screen with the best design of "auto", then solve what is left exactly."""
    from skaqua.solvers.conic import solve_exactly

    objective = ascent.task.objective
    if not isinstance(objective, KieferObjective) or objective.p > 1:
        raise ValueError("method='misocp' takes the criteria D, A and I only. Use method='auto'.")
    ascent, best = auto(ascent.on_all_rows())
    if not best.feasible or ascent.is_done(best):
        return ascent, best
    sub, anchor = ascent.core(best, len(best.weights)), ascent.relaxation.expansion
    assert isinstance(anchor, KieferExpansion)
    cones = len(sub) * sub.F.shape[1] * (sub.F.shape[2] if anchor.p == 0 else 1)
    if cones > MAX_MISOCP_CONES:
        raise ValueError(
            f"method='misocp' is limited to {MAX_MISOCP_CONES:,} cones, but the {len(sub):,} "
            f"points that survive screening need {cones:,}. Use method='auto'."
        )
    bound = best.value
    if len(sub):
        # The floor lies below `best`, so that the solver has to find that design for itself.
        floor = max(best.value * (1 - 2e-5), 1e-6 * anchor.value)
        search = Search(MISOCP_NODES, ascent.solver_gap, floor=floor)
        solver = ascent.options.solver or "SCIP"
        outcome, bound = solve_exactly(sub, anchor, search, solver, ascent.monitor)
        best = ascent.best_of(best, sub, outcome.designs)
    # The core holds `best`, so a bound below its value is a numerical failure and proves nothing.
    if bound >= best.value:
        ascent.monitor.prove(bound)
    return ascent, ascent.record("misocp", best)


def rounding(ascent: Ascent) -> tuple[Ascent, Candidate]:
    """Round the optimal approximate design by Pukelsheim and Rieder's rule."""
    weights = settle(ascent.task, ascent.relaxation, ascent.monitor).weights
    best = ascent.judge(efficient_rounding(weights, int(ascent.task.counts.low[0])))
    if not best.feasible:
        raise ValueError(
            "method='rounding' cannot keep to the limits on single points. Use method='auto'."
        )
    return ascent, ascent.record("round", best)
