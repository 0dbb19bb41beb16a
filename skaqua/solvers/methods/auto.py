"""The AQuA loop behind method="auto": from the relaxation to an integer design."""

import numpy as np

from skaqua.solvers.methods import tuning
from skaqua.solvers.search.cores import uncertain_core
from skaqua.solvers.search.feasibility import make_feasible
from skaqua.solvers.search.improvement import maximise_model, run_exchange, swap_pairs
from skaqua.solvers.search.rounding import round_relaxation
from skaqua.solvers.search.state import Incumbent, Search
from skaqua.solvers.search.ties import search_across_ties
from skaqua.solvers.search.tuning import FIRST_PATIENCE


def auto(search: Search) -> tuple[Search, Incumbent]:
    """Round, then re-anchor the MICQP while the true criterion improves, then exchange."""
    best = run_exchange(search, round_relaxation(search), FIRST_PATIENCE)
    search, best = make_feasible(search, best)
    if not best.feasible:
        return search, best

    search, best = search_across_ties(search, best)
    best = _improve_by_solver(search, best)
    if search.moves_in_pairs:
        best = swap_pairs(search, best)
    return search, run_exchange(search, best, _patience(search, best))


def _improve_by_solver(search: Search, best: Incumbent) -> Incumbent:
    """Maximise the quadratic model on a small core, and move the anchor to each better design."""
    anchor = search.first_anchor()
    core_size = tuning.MIP_CORE + 2 * len(search.problem.linear)
    for _ in range(search.options.max_iter):
        if search.is_done(best) or not _wants_solver(search, best):
            return best
        sub = uncertain_core(search, best, core_size)
        if not len(sub):
            return best
        model = search.model(sub, anchor)
        designs = maximise_model(search, best, sub, model, _node_limit(search, best))
        found = search.record("conic", search.best_of(best, sub, designs))
        if not found.beats(best):
            return best
        best = run_exchange(search, found, FIRST_PATIENCE)
        anchor = search.anchor_at(best)
    if not search.is_done(best):
        search.monitor.limit_reached = "iteration_limit"
    return best


def _count_model_columns(search: Search) -> int:
    n_params = search.problem.whitening.rank
    return n_params * (n_params + 1) // 2


def _wants_solver(search: Search, best: Incumbent) -> bool:
    """Tell whether the user named a solver, or SCIP is likely to repay its time."""
    if search.options.solver is not None:
        return True
    if search.moves_in_pairs:
        # Under exact totals it seldom finds a second feasible design at all.
        return False
    gap = search.gap(best)
    n_columns = _count_model_columns(search)
    if len(search.problem.linear):
        return gap > tuning.GAP_PER_ENTRY * n_columns**2 and n_columns <= tuning.MAX_MIP_COLUMNS
    return gap > tuning.COUNTS_GAP and n_columns <= tuning.COUNTS_COLUMNS


def _node_limit(search: Search, best: Incumbent) -> int:
    if not len(search.problem.linear):
        return tuning.COUNTS_NODES
    nodes = np.clip(search.gap(best) * tuning.NODES_PER_GAP, *tuning.NODE_RANGE)
    return int(nodes * min(1, tuning.FULL_NODES_COLUMNS / _count_model_columns(search)))


def _patience(search: Search, best: Incumbent) -> float:
    """Return how many fruitless exchanges to try: more for a wide gap, fewer if few exist."""
    pool = search.relaxation.pool
    if pool.upper.min() > 1:
        steps_per_gap = tuning.REPLICATE_PATIENCE_PER_GAP
        max_steps = tuning.MAX_REPLICATE_PATIENCE
    else:
        steps_per_gap = tuning.PATIENCE_PER_GAP
        max_steps = tuning.MAX_PATIENCE
    wanted = search.gap(best) * steps_per_gap
    affordable = max_steps * min(1, tuning.PATIENT_PARAMETERS / search.problem.whitening.rank) ** 2
    n_exchanges = int(np.sum(best.weights > pool.lower) * np.sum(best.weights < pool.upper))
    useful = tuning.LEAST_PATIENCE + tuning.VISITS * n_exchanges
    return float(max(min(wanted, affordable, useful), tuning.LEAST_PATIENCE))
