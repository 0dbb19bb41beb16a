"""From a design that breaks a constraint to one that does not, or to a proof that none can."""

from dataclasses import replace

from skaqua.core.errors import InfeasibleError
from skaqua.criteria.quadratic import QuadraticModel
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.search import tuning
from skaqua.solvers.search.pairs import PairedMoves, meet_totals
from skaqua.solvers.search.state import Incumbent, Search


def _by_pairs(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Meet the exact totals roughly, which is easy, and then exactly by pairs of exchanges."""
    problem, totals = search.problem, search.problem.exact_totals
    banded = replace(problem, linear=problem.linear.loosened(totals * problem.units))
    rough = replace(search, problem=banded, monitor=search.monitor.silent_copy())
    rough, near = _by_scip(rough, rough.run_exchange(rough.judge(best.weights), 0))
    if not near.feasible:
        return search, best
    search, near = replace(search, relaxation=rough.relaxation).widened(near)
    sub = search.core(near, len(near.weights), screen=False)
    slopes = search.relaxation.expansion.scores(sub.F)
    found = meet_totals(PairedMoves(sub, search.rng), near.weights[sub.free], totals, slopes)
    return search, search.judge(near.weights if found is None else sub.lift(found))


def _by_scip(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Widen the core until it holds an integer point, or is every row and provably does not."""
    size, problem = tuning.FIRST_CORE, search.problem
    while not best.feasible and not search.monitor.out_of_time():
        if size > len(search.relaxation.pool):
            search, best = search.widened(best)
        state, sub = search.relaxation, search.core(best, size)
        is_last, impossible = size > len(state.pool), True
        if not problem.can_state(state.pool.ids[sub.free]):
            break
        if len(sub):
            model = QuadraticModel.linear(state.expansion.scores(sub.F))
            nodes = tuning.LAST_NODES if is_last else tuning.CORE_NODES
            settings = MipSettings(nodes, tuning.FEASIBILITY_GAP, first_only=True)
            outcome = integer.maximise(sub, model, settings, None, search.monitor)
            best, impossible = search.best_of(best, sub, outcome.designs), outcome.infeasible
        if is_last and impossible and len(problem.rows) <= tuning.MAX_WIDENED_ROWS:
            raise InfeasibleError
        if is_last:
            break
        size *= tuning.CORE_GROWTH
    return search, best


def make_feasible(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Return a feasible design, unless a limit is reached first. The pool may grow."""
    if not best.feasible and search.moves_in_pairs:
        search, best = _by_pairs(search, best)
    return _by_scip(search, best)
