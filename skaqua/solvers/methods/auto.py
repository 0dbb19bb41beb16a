"""The AQuA loop behind method="auto": from the relaxation to an integer design."""

from collections.abc import Callable

import numpy as np

from skaqua.solvers.search.feasibility.repair import make_feasible
from skaqua.solvers.search.information.cores import uncertain_core
from skaqua.solvers.search.information.improvement import (
    FIRST_PATIENCE,
    maximise_model,
    run_exchange,
    swap_pairs,
)
from skaqua.solvers.search.information.rounding import round_relaxation
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.search.information.ties import search_across_ties
from skaqua.solvers.search.route import CORE_MODEL_NODES, MIP_CORE, PATIENCE_PER_GAP, Move

# Enough steps to try random exchanges twice.
LEAST_PATIENCE = 30

# In a tiny problem, each possible exchange is tried about this often.
VISITS = 5


def auto(search: Search) -> tuple[Search, Incumbent]:
    """Round the relaxation, make the design feasible, and take the route's moves in turn."""
    best = run_exchange(search, round_relaxation(search), FIRST_PATIENCE)
    search, best = make_feasible(search, best)
    if not best.feasible:
        return search, best

    for move in search.route.moves:
        search, best = _MOVES[move](search, best)
    return search, best


def _improve_by_solver(search: Search, best: Incumbent) -> Incumbent:
    """Maximise the quadratic model on a small core, and move the anchor to each better design."""
    effort = search.route.effort
    anchor = search.first_anchor()
    core_size = MIP_CORE + 2 * len(search.problem.linear)
    for _ in range(search.options.max_iter):
        if search.is_done(best) or search.gap(best) <= effort.least_gap_for_solver:
            return best
        sub = uncertain_core(search, best, core_size)
        if not len(sub):
            return best
        model = search.model(sub, anchor)
        designs = maximise_model(search, best, sub, model, CORE_MODEL_NODES)
        found = search.record("conic", search.best_of(best, sub, designs))
        if not found.beats(best):
            return best
        best = run_exchange(search, found, FIRST_PATIENCE)
        anchor = search.anchor_at(best)
    if not search.is_done(best):
        search.monitor.limit_reached = "iteration_limit"
    return best


def _improve_by_exchange(search: Search, best: Incumbent) -> Incumbent:
    """Exchange for as long as the gap is worth, and less if few exchanges exist."""
    pool = search.relaxation.pool
    wanted = min(PATIENCE_PER_GAP * search.gap(best), search.route.effort.max_patience)
    n_exchanges = int(np.sum(best.weights > pool.lower) * np.sum(best.weights < pool.upper))
    useful = LEAST_PATIENCE + VISITS * n_exchanges
    return run_exchange(search, best, max(min(wanted, useful), LEAST_PATIENCE))


# Only the search across ties enlarges the pool, and so returns another search.
_MOVES: dict[Move, Callable[[Search, Incumbent], tuple[Search, Incumbent]]] = {
    Move.TIES: search_across_ties,
    Move.SOLVER: lambda search, best: (search, _improve_by_solver(search, best)),
    Move.PAIRS: lambda search, best: (search, swap_pairs(search, best)),
    Move.EXCHANGE: lambda search, best: (search, _improve_by_exchange(search, best)),
}
