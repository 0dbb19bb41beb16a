"""From a design that breaks a constraint to one that does not, or to a proof that none can."""

from dataclasses import replace

import numpy as np

from skaqua.core.errors import InfeasibleError
from skaqua.solvers.mip.scip import MipSettings, Outcome
from skaqua.solvers.presolve.merging import MAX_HELD_ROWS
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges.pairs import PairedMoves, meet_totals
from skaqua.solvers.search.feasibility.exactly import find_design, is_refuted
from skaqua.solvers.search.feasibility.packing import is_overpacked
from skaqua.solvers.search.information.cores import uncertain_core, whole_pool
from skaqua.solvers.search.information.improvement import run_exchange
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.tolerances import ROUGH_GAP

# Free points in the first try at a feasible design. Most requests are met there, and quickly.
FIRST_CORE = 300

# The factor by which the core grows after a failure, so that few tries reach every row.
CORE_GROWTH = 5

# Nodes on a core that can still grow: a larger core is a better bet than a longer search.
CORE_NODES = 500

# Nodes where nothing is left to try afterwards: on the last core, or in an exact program.
LAST_NODES = 20_000


def make_feasible(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Return a feasible design, unless a limit is reached first. The pool may grow.

    Raises
    ------
    InfeasibleError
        If it is proved that there is none.
    """
    if best.feasible:
        return search, best
    if is_overpacked(search.problem) or _is_out_of_reach(search, best):
        raise InfeasibleError
    if search.moves_in_pairs:
        search, best = _repair_by_pairs(search, best)
    return _repair_by_scip(search, best)


def _is_out_of_reach(search: Search, best: Incumbent) -> bool:
    """Tell whether the limits that a design breaks are provably missed, if only by a hair."""
    problem = search.problem
    pool = search.relaxation.pool
    used = pool.usage(best.weights)
    overshoot = (used - np.clip(used, problem.linear.low, problem.linear.high)) / problem.units
    worst_alone = np.sign(overshoot) * (np.abs(overshoot) == np.abs(overshoot).max(initial=0))
    tries = [search.relaxation.duals, worst_alone / problem.units]
    return any(is_refuted(problem, pool, duals) for duals in tries)


def _repair_by_pairs(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Meet the exact totals roughly, which is easy, and then exactly by pairs of exchanges."""
    problem = search.problem
    totals = problem.exact_totals
    bands = problem.linear.loosened(np.where(totals, problem.units, 0.0))
    rough = replace(
        search, problem=replace(problem, linear=bands), monitor=search.monitor.silent_copy()
    )
    near = run_exchange(rough, rough.judge(best.weights), patience=0)
    rough, near = _repair_by_scip(rough, near)
    if not near.feasible:
        return search, best

    search, near = _extend_to_all_rows(replace(search, relaxation=rough.relaxation), near)
    sub = whole_pool(search, near)
    slopes = search.relaxation.expansion.scores(sub.F)
    found = meet_totals(PairedMoves(sub, search.rng), near.weights[sub.free], totals, slopes)
    return search, search.judge(near.weights if found is None else sub.lift(found))


def _repair_by_scip(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Enlarge the core until it holds an integer point, or is every row and provably does not."""
    size = FIRST_CORE
    while not best.feasible and not search.monitor.out_of_time():
        if size > len(search.relaxation.pool):
            search, best = _extend_to_all_rows(search, best)
        pool = search.relaxation.pool
        sub = uncertain_core(search, best, size)
        if not search.problem.can_state(pool.ids[sub.free]):
            break

        is_last = size > len(pool)
        outcome = _find_any_design(search, sub, LAST_NODES if is_last else CORE_NODES)
        best = search.best_of(best, sub, outcome.designs)
        if is_last:
            if outcome.infeasible and _can_hold_all_rows(search):
                raise InfeasibleError
            break
        size *= CORE_GROWTH
    return search, best


def _find_any_design(search: Search, sub: Subproblem, nodes: int) -> Outcome:
    """Ask SCIP for a feasible design on a core around one that is infeasible."""
    if not len(sub):
        return Outcome([], infeasible=True)
    scores = search.relaxation.expansion.scores(sub.F)
    settings = MipSettings(nodes, ROUGH_GAP, first_only=True)
    return find_design(
        search.problem, search.relaxation.pool, sub, scores, settings, search.monitor
    )


def _can_hold_all_rows(search: Search) -> bool:
    return len(search.problem.rows) <= MAX_HELD_ROWS


def _extend_to_all_rows(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Extend the pool to every row, unless they are too many."""
    if not _can_hold_all_rows(search):
        return search, best
    search = search.with_all_rows()
    added = search.relaxation.pool.lower[len(best.weights) :]
    return search, search.judge(np.concatenate([best.weights, added]))
