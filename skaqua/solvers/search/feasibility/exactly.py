"""Finding a design that passes the rule, or proving that none does, even by a hair."""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.points import Points
from skaqua.criteria.algebra.quadratic import QuadraticModel
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings, Outcome
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.digits import state_exactly
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.pricing import amounts_to_fetch, grow_pool, net_scores, price
from skaqua.solvers.tolerances import SOLVER_TOLERANCE, SUM_ROUNDING

# A solver's own tolerance of 1e-6 covers the rule's if no coefficient is more units than this.
SOLVER_RANGE = 1e4


def is_refuted(problem: PresolvedSet, pool: Points, duals: Array) -> bool:
    """Tell whether even the design that these dual variables charge least exceeds the limits.

    That proves that no design is feasible (Farkas' lemma). It takes one pass.
    """
    duals = problem.linear.admissible(duals)
    if not duals.any():
        return False
    amounts = amounts_to_fetch(problem.counts.low)
    pool, remainder = grow_pool(problem, pool, None, duals, amounts)
    pricing = price(pool, net_scores(pool, None, duals), problem.counts)
    used = np.flatnonzero(pricing.weights)
    sizes = pool.take(used).map_coefficients(lambda values, _: np.abs(values))
    rounding = SUM_ROUNDING * sizes.usage(pricing.weights[used]) @ np.abs(duals)
    least_charge = -pricing.total - remainder.surplus - rounding
    return bool(least_charge > problem.widest_limits.max_charge(duals))


def _is_within_range(problem: PresolvedSet, sub: Subproblem) -> bool:
    """Tell whether a solver sees enough digits of the constraints to prove them infeasible."""
    largest = problem.coefficient_range.magnitude() / problem.units
    return bool(np.all(largest <= SOLVER_RANGE) and np.all(sub.tolerance <= SOLVER_TOLERANCE))


def find_design(
    problem: PresolvedSet,
    pool: Points,
    sub: Subproblem,
    scores: Array,
    settings: MipSettings,
    monitor: Monitor,
) -> Outcome:
    """Maximise `scores @ weights` over the designs on a subproblem that pass the rule.

    The constraints are stated as they are if a solver can take them, which is faster, and in digits
    if it cannot, or if it then finds only designs that miss a limit by less than it can see.
    """

    def solve(stated: Subproblem) -> Outcome:
        model = QuadraticModel.linear(np.pad(scores, (0, len(stated) - len(sub))))
        outcome = integer.maximise(stated, model, settings, None, monitor)
        designs = [design[: len(sub)] for design in outcome.designs]
        passed = [design for design in designs if problem.is_feasible(pool, sub.lift(design))]
        return Outcome(passed, outcome.infeasible)

    if _is_within_range(problem, sub):
        outcome = solve(sub)
        if outcome.designs or outcome.infeasible:
            return outcome
    return solve(state_exactly(problem, pool, sub))
