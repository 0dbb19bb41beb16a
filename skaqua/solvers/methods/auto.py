"""The AQuA loop behind method="auto": from the relaxation to an integer design."""

import numpy as np

from skaqua.solvers.methods import tuning
from skaqua.solvers.search.feasibility import make_feasible
from skaqua.solvers.search.state import Incumbent, Search
from skaqua.solvers.search.ties import search_across_ties
from skaqua.solvers.search.tuning import FIRST_PATIENCE


def _conic_effort(search: Search, best: Incumbent) -> tuple[int, int]:
    """Return the core's size and the node limit, or zeros where SCIP would not repay its time."""
    m, gap = search.problem.whitening.rank, search.gap(best)
    t, n_linear = m * (m + 1) // 2, len(search.problem.linear)
    is_worthwhile = gap > tuning.COUNTS_GAP and t <= tuning.COUNTS_COLUMNS
    nodes: float = tuning.COUNTS_NODES
    if n_linear:
        is_worthwhile = gap > tuning.GAP_PER_ENTRY * t**2 and t <= tuning.MAX_COLUMNS
        nodes = np.clip(gap * tuning.NODES_PER_GAP, *tuning.NODE_RANGE)
        nodes *= min(1, tuning.FULL_NODES_COLUMNS / t)
    # Under exact totals it seldom finds a second feasible design at all.
    if search.options.solver is None and (search.moves_in_pairs or not is_worthwhile):
        return 0, 0
    return tuning.MIP_CORE + 2 * n_linear, int(nodes)


def _patience(search: Search, best: Incumbent) -> float:
    """Return how many fruitless exchanges to try: more for a wide gap, fewer if few exist."""
    pool = search.relaxation.pool
    possible = int(np.sum(best.weights > pool.lower) * np.sum(best.weights < pool.upper))
    most: float
    rate, most = tuning.REPLICATE_PATIENCE if pool.upper.min() > 1 else tuning.PATIENCE
    most = most * min(1, tuning.PATIENT_PARAMETERS / search.problem.whitening.rank) ** 2
    most = min(max(most, tuning.LEAST_PATIENCE), tuning.LEAST_PATIENCE + tuning.VISITS * possible)
    return float(np.clip(search.gap(best) * rate, tuning.LEAST_PATIENCE, most))


def auto(search: Search) -> tuple[Search, Incumbent]:
    """Round, then re-anchor the MICQP while the true criterion improves, then exchange."""
    best = search.run_exchange(search.round_relaxation(), FIRST_PATIENCE)
    search, best = make_feasible(search, best)
    if not best.feasible:
        return search, best

    search, best = search_across_ties(search, best)
    anchor = search.first_anchor()
    for _ in range(search.options.max_iter):
        size, nodes = _conic_effort(search, best)
        if search.is_done(best) or not size:
            break
        found = search.solve_mip(best, search.core(best, size), anchor, nodes)
        if not found.beats(best):
            break
        best = search.run_exchange(found, FIRST_PATIENCE)
        anchor = search.anchor_at(best)
    else:
        if not search.is_done(best):
            search.monitor.limit_reached = "iteration_limit"

    best = search.swap_pairs(best) if search.moves_in_pairs else best
    return search, search.run_exchange(best, _patience(search, best))
