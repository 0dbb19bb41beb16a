"""Selecting an experiment's runs from a list of settings, with the estimators' own solver."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.rows import fetch
from skaqua.criteria import IOptimal
from skaqua.criteria.algebra.objectives import KieferObjective
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.preparation.inputs import RegressionModel
from skaqua.designs import matrices
from skaqua.designs.checking import Choice
from skaqua.designs.constraints import Listing
from skaqua.designs.model import BLOCK
from skaqua.designs.request import Request, check_run_count
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved, presolve
from skaqua.solvers.problem import Problem
from skaqua.solvers.solve import solve_exact
from skaqua.tables.constraints import Strata
from skaqua.tables.constraints.parameters import NamedConstraint
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.table import Table
from skaqua.tables.reading.reader import read_dataset
from skaqua.tables.reading.settings import Settings
from skaqua.tables.stating.statement import state_feasible_set

# Stands for no limit, where a budget decides the size.
MAX_REPLICATES = 1_000_000


@dataclass(frozen=True)
class Selection:
    """The chosen pairs, with replicates, and their value and its bound within the listing."""

    pairs: Array
    value: float
    bound: float
    choice: Choice


def _state_goal(request: Request, centring: Centring, region_root: Array) -> InformationGoal:
    """State the criterion for centred regressors, with "I" averaging over the whole region."""
    centred_root = centring.centre(region_root)
    model = RegressionModel(
        centring,
        earlier_runs=request.model.earlier_regressors,
        moments_root=centred_root,
        rank_advice="use a smaller model",
    )
    return InformationGoal(request.criterion, model)


def presolve_points(request: Request, F: Array, region_root: Array) -> Presolved:
    """Return the whitening, the objective and the prior, from regressors that span the model."""
    size = request.size or 1
    stated = matrices.state_matrix_problem(F[:, None], size, request.criterion)
    assert isinstance(stated.goal, InformationGoal)
    goal = _state_goal(request, stated.goal.model.centring, region_root)
    return presolve(stated.feasible_set, goal, request.options)


def with_regular_region(request: Request, region_root: Array) -> Request:
    """Regularise a singular region of the user's once, by the mean of ffᵀ over the whole space.

    Each search would otherwise do so by its own candidates, and maximise a criterion of its own.
    """
    if not request.has_own_region:
        return request
    presolved = presolve_points(request, region_root * np.sqrt(len(region_root)), region_root)
    assert isinstance(presolved.objective, KieferObjective)
    whitening = presolved.whitening
    root = whitening.centring.restore(presolved.objective.K @ whitening.backward)
    return replace(request, criterion=IOptimal(region=root * np.sqrt(len(root))))


def select_runs(
    request: Request, listing: Listing, F: Array, region_root: Array, monitor: Monitor
) -> Selection:
    """Select runs under the constraints, with replicates.

    Parameters
    ----------
    request : Request
    listing : Listing
    F : ndarray of shape (n_candidates, n_params)
        The regressors of the pairs that are kept.
    region_root : ndarray with n_params columns
        A root of the mean of ffᵀ over the region.
    monitor : Monitor
        Is told of any limit that cuts the search short.
    """
    candidates = listing.runs(listing.kept)
    constraints = [each.on_candidates(listing) for each in request.constraints]
    if request.model.block_sizes:
        candidates[BLOCK] = listing.blocks[listing.kept] + 1
        counts = dict(enumerate(request.model.block_sizes, start=1))
        constraints.insert(0, NamedConstraint(Strata(BLOCK, counts), "blocks"))

    # The reader adds the intercept itself, and needs at least one feature beside it.
    adds_intercept = request.model.formula.has_intercept and F.shape[1] > 1
    features = F[:, 1:] if adds_intercept else F
    settings = Settings(
        n_samples=request.size or "auto",
        features=lambda _: features,
        fit_intercept=adds_intercept,
        constraints=tuple(constraints),
        replicates=request.size or MAX_REPLICATES,
    )
    data = read_dataset(as_source(candidates), settings)
    feasible_set, system = state_feasible_set(data)
    if request.size is None and not system.limits_size:
        raise ValueError(
            f"Give a size, of at least {F.shape[1]} runs for this model, or a constraint that "
            "limits it."
        )
    if request.size is None:
        _refuse_free_runs(listing, _unlimited_candidates(feasible_set))
    goal = _state_goal(request, data.encoding.centring, region_root)
    problem = Problem(feasible_set, goal)
    solution = solve_exact(problem, request.options, warns=False)
    if request.size is None:
        # Settings may also be free only together, as when one's income pays for another's cost.
        _refuse_free_runs(listing, solution.ids[solution.weights > MAX_REPLICATES / 2])
    if solution.status.endswith("_limit"):
        monitor.limit_reached = solution.status
    check_run_count(solution.weights.sum(), candidates.shape[1], request.model)
    chosen = np.repeat(solution.ids, solution.weights.astype(int))
    choice = Choice(candidates, feasible_set, chosen, _fixed_columns(request, candidates))
    return Selection(listing.kept[chosen], solution.value, solution.bound, choice)


def _unlimited_candidates(feasible_set: FeasibleSet) -> Array:
    """Return the candidates that one can add to any plan, again and again."""
    points = fetch(feasible_set.rows)
    limits = Limits.join([block.limits for block in feasible_set.linear])
    A = points.sparse_coefficients()
    n_nearing = (A > 0) @ np.isfinite(limits.high) + (A < 0) @ np.isfinite(limits.low)
    is_uncounted = np.isinf(feasible_set.counts.limits.high[points.strata])
    return points.ids[(n_nearing == 0) & is_uncounted & (points.upper >= MAX_REPLICATES)]


def _refuse_free_runs(listing: Listing, candidates: Array) -> None:
    if len(candidates):
        (setting,) = listing.runs(listing.kept[candidates[:1]]).to_dict("records")
        raise ValueError(
            f"The constraints do not limit the runs at {shown(setting)}, which cost nothing or "
            "next to nothing. Give a size."
        )


def _fixed_columns(request: Request, candidates: pd.DataFrame) -> list[Hashable]:
    """Return the columns that the constraints depend on."""
    if any(each.pins_runs for each in request.constraints):
        return list(candidates.columns)
    table = Table(candidates)
    positions = {j for each in request.constraints for j in each.locate(table)}
    return list(candidates.columns[sorted(positions)])
