"""A second search, for a design that looked good only under a raised ridge penalty.

Where a column dwarfs the penalty, the search is given a larger one. A design that learns nothing of
that column then seems to know its coefficient almost exactly, which misleads a criterion that adds
up variances. In units where the raised penalty is the true one, the same design shows its true
variance. The search in those units may underrate other designs, so it proves no bound.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skaqua.core.numerics.arrays import Array, stack_responses
from skaqua.core.problem.rows import fetch
from skaqua.criteria.algebra.objectives import KieferObjective
from skaqua.criteria.i_optimal import whitened_root
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.preparation.reduction import RidgeModel
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.cliques import relax_with_cuts
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.verification.ridge import has_ridge_formula, recompute_narrow

# A design that the raised penalty overrates by less than this share is not worth a second search.
OVERRATING = 1e-3

# The second relaxation only guides the search, so it is solved to this optimality gap.
RELAXATION_GAP = 1e-4


def reconsider(
    search: Search,
    best: Incumbent,
    goal: InformationGoal,
    method: Callable[[Search], tuple[Search, Incumbent]],
) -> tuple[Search, Incumbent]:
    """Run the method again if a raised penalty overrates its design, and keep the truly better."""
    model = goal.model
    if model.reduction.ridge is None or model.prior is None:
        return search, best
    # The true penalty, on the solvers' own regressors.
    ridge = replace(
        model.reduction.ridge, centring=model.centring, criterion=goal.criterion, table=None
    )
    raises = np.maximum(model.prior.diagonal() / ridge.alpha, 1.0)
    if np.all(raises == 1) or not has_ridge_formula(goal.criterion) or not best.feasible:
        return search, best
    earlier_runs = replace(model, prior=None).prior_root()
    first_value = _true_value(search, best, ridge, earlier_runs)
    if first_value >= (1 - OVERRATING) * best.value or search.monitor.out_of_time():
        return search, best

    second, found = method(_restarted(search, _in_true_units(search.problem, goal, raises)))
    # Asking makes the monitor note it if the deadline stopped the second search.
    search.monitor.out_of_time()
    if not found.feasible or _true_value(second, found, ridge, earlier_runs) <= first_value:
        return search, best
    used = np.flatnonzero(found.weights)
    search, best = search.with_design(second.relaxation.pool.take(used), found.weights[used])
    return search, search.record("exchange", best)


def _true_value(search: Search, design: Incumbent, ridge: RidgeModel, earlier_runs: Array) -> float:
    """Return a design's value as the final check computes it, from unwhitened regressors."""
    problem = search.problem
    ids = search.relaxation.pool.ids
    used = np.flatnonzero(design.weights)
    used = used[np.argsort(ids[used])]
    points = fetch(problem.rows, ids[used])
    root_weights = np.sqrt(design.weights[used][np.searchsorted(ids[used], points.ids)])
    rows = np.vstack([stack_responses(points.F * root_weights[:, None, None]), earlier_runs])
    candidates_root = whitened_root(problem.moments) @ problem.whitening.backward
    return recompute_narrow(ridge, rows, candidates_root).value


def _in_true_units(problem: Presolved, goal: InformationGoal, raises: Array) -> Presolved:
    """Multiply each coefficient's variance by the factor by which its penalty was raised."""
    centring = problem.whitening.centring
    centring = replace(centring, scales=centring.scales * np.sqrt(raises))
    whitening = replace(problem.whitening, centring=centring)
    objective = goal.criterion.objective(whitening, problem.moments)
    assert isinstance(objective, KieferObjective), "only these have a ridge formula"
    # A higher power has only estimated gains, which miss a row that the relaxation barely uses.
    return replace(problem, objective=replace(objective, p=min(objective.p, 1)))


def _restarted(search: Search, problem: Presolved) -> Search:
    """Begin a search of another problem, with the same deadline and a bound of its own."""
    monitor = search.monitor.silent_copy()
    monitor.bound = np.inf
    assert search.route.relaxation is not None
    relaxation = relax_with_cuts(problem, RELAXATION_GAP, monitor, search.route.relaxation)
    return replace(search, problem=problem, relaxation=relaxation, monitor=monitor)
