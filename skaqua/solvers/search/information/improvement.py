"""The steps that try to improve an incumbent: by exchange, by pairs, or by an integer solver."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skaqua.core.numerics.arrays import Array, is_singular
from skaqua.criteria.algebra.quadratic import LOG_VERSION, QuadraticModel
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.working_set import MANY_PARAMETERS
from skaqua.solvers.search.exchanges.exchange import (
    AT_ONCE,
    PATIENCE,
    StoppingRule,
    exchange,
)
from skaqua.solvers.search.exchanges.gains import GainModel, exchange_formula_on, true_gains
from skaqua.solvers.search.exchanges.pairs import PairedMoves, improve_in_pairs
from skaqua.solvers.search.exchanges.reanchoring import (
    LocalModel,
    Schedule,
    improve_by_reanchoring,
    trusted_steps,
)
from skaqua.solvers.search.information.cores import (
    EXCHANGE_CORE,
    is_tied,
    promising_core,
    uncertain_core,
    whole_pool,
)
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.tolerances import MAX_ROUNDS

# A core that closes less than this share of the optimality gap is the last.
CORE_GAIN = 0.05

# Enough patience for an exchange search that only tidies a start.
FIRST_PATIENCE = 10


CoreRule = Callable[[Search, Incumbent, int], Subproblem]
"""Chooses a core of about the given size around an incumbent."""


def run_exchange(search: Search, best: Incumbent, patience: float) -> Incumbent:
    """Exchange on the true criterion, until `patience` steps have brought no progress.

    Reduced costs choose the core, except where they cannot tell the points apart, or know too
    little of conflicts or of a lack of rank. There the core follows the incumbent.
    """
    if not search.problem.conflicts and not is_tied(search):
        best = _exchange_on_core(search, uncertain_core, best, patience)
        if not is_singular(best.information):
            return best
    for _ in range(MAX_ROUNDS):
        before = best
        best = _exchange_on_core(search, promising_core, best, min(patience, PATIENCE))
        if patience <= FIRST_PATIENCE:
            break
        if search.gap(best) > search.gap(before) * (1 - CORE_GAIN):
            break
    return best


def restore_rank(search: Search, best: Incumbent) -> Incumbent:
    """Exchange a singular design, whatever the time, until it is feasible and has full rank."""
    if not is_singular(best.information):
        return best
    untimed = replace(search, monitor=search.monitor.silent_copy(timed=False))
    sub = promising_core(search, best, EXCHANGE_CORE)
    gains = true_gains(sub, search.problem.objective, search.relaxation.expansion)
    return search.judge(exchange_on_subset(untimed, sub, gains, best.weights, AT_ONCE))


def exchange_on_subset(
    search: Search, sub: Subproblem, gain_model: GainModel, start: Array, stop: StoppingRule
) -> Array:
    """Run one exchange search from weights of shape (n_pool,). Return them if it finds nothing."""
    if not len(sub):
        return start
    stop = replace(stop, repair_patience=_repair_patience(search))
    found = exchange(
        sub, gain_model, start[sub.free], search.unit_duals, stop, search.rng, search.monitor
    )
    return start if found is None else sub.lift(found)


def _repair_patience(search: Search) -> int:
    n_params = search.relaxation.pool.F.shape[2]
    # The design may be singular, and an exchange adds at most one direction.
    return PATIENCE + n_params


def _exchange_on_core(
    search: Search, choose_core: CoreRule, best: Incumbent, patience: float
) -> Incumbent:
    """Exchange on one core, by the true gains unless those are too slow."""
    if search.gap(best) <= search.options.tol:
        return best
    objective = search.problem.objective
    anchor = search.relaxation.expansion
    sub = choose_core(search, best, EXCHANGE_CORE)

    is_wide = len(anchor.frame) > MANY_PARAMETERS
    is_slow = is_wide and exchange_formula_on(sub, objective) is None
    if is_slow and not is_singular(best.information):
        return search.record("exchange", _exchange_on_models(search, choose_core, best, patience))

    goal = anchor.merit(search.monitor.bound) + np.log1p(-search.options.tol)
    gains = true_gains(sub, objective, anchor)
    weights = exchange_on_subset(search, sub, gains, best.weights, StoppingRule(patience, goal))
    found = search.judge(weights)
    return search.record("exchange", found if found.beats(best) else best)


def _exchange_on_models(
    search: Search, choose_core: CoreRule, best: Incumbent, patience: float
) -> Incumbent:
    """Exchange on the quadratic model at the incumbent, and re-anchor while that helps."""
    n_responses = search.relaxation.pool.F.shape[1]
    # The kernel is quadratic in the points times their responses.
    core_size = EXCHANGE_CORE // n_responses

    def expand(here: Incumbent) -> LocalModel | None:
        if search.is_done(here):
            return None
        sub = choose_core(search, here, core_size)
        if not len(sub):
            return None
        anchor = search.anchor_at(here)
        kernel = anchor.kernel(sub.F, LOG_VERSION)
        return LocalModel(sub, anchor.scores(sub.F), kernel, search.unit_duals)

    def accept(here: Incumbent, weights: Array) -> Incumbent | None:
        found = search.judge(weights)
        return found if found.beats(here) else None

    stop = StoppingRule(
        patience=min(patience, FIRST_PATIENCE),
        steps=trusted_steps(best.weights.sum()),
        repair_patience=_repair_patience(search),
    )
    return improve_by_reanchoring(
        best,
        expand=expand,
        accept=accept,
        schedule=Schedule(MAX_ROUNDS, stop, min_steps=0, stop_when_unmoved=True),
        rng=search.rng,
        monitor=search.monitor,
    )


def swap_pairs(search: Search, best: Incumbent) -> Incumbent:
    """Improve a feasible design by pairs of exchanges."""
    if not best.feasible or is_singular(best.information) or search.is_done(best):
        return best
    objective = search.problem.objective
    sub = whole_pool(search, best)

    def slopes_at(weights: Array) -> Array:
        return objective.expand(sub.information(weights)).scores(sub.F)

    def value_at(weights: Array) -> float:
        return objective.value(sub.information(weights))

    moves = PairedMoves(sub, search.rng)
    found = improve_in_pairs(moves, best.weights[sub.free], slopes_at, value_at, search.monitor)
    return search.record("exchange", search.best_of(best, sub, [found]))


def maximise_model(
    search: Search,
    best: Incumbent,
    sub: Subproblem,
    model: QuadraticModel,
    nodes: int,
    dense: bool = False,
) -> list[Array]:
    """Return the designs on `sub` that the user's integer solver finds, starting from `best`."""
    settings = MipSettings(nodes, search.solver_gap, start=best.weights[sub.free], dense=dense)
    return integer.maximise(sub, model, settings, search.options.solver, search.monitor).designs
