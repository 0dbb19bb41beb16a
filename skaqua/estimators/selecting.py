"""The one path from a table that has been read to its selection, for `fit` and for all else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from skaqua.core.errors import InfeasibleError
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import Options
from skaqua.core.problem.in_hand import without_fixed_rows
from skaqua.core.warning import warn
from skaqua.criteria import BaseCriterion, as_criterion
from skaqua.criteria.base import UseOfY
from skaqua.criteria.preparation.inputs import Target
from skaqua.estimators.questions.remedies import RemedySearch
from skaqua.solvers import solve
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.solution import Solution
from skaqua.solvers.substitutes.vacancies import Substitutes
from skaqua.tables.constraints.parameters import gather_constraints
from skaqua.tables.constraints.system import ConstraintSystem
from skaqua.tables.io.opening import labelled_rows, target_columns
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.settings import Settings
from skaqua.tables.reading.targets import read_target, unknown_rows
from skaqua.tables.reading.weights import Weights
from skaqua.tables.stating.glm_pilot import nominal_coefficients
from skaqua.tables.stating.statement import Statement, TableCandidates, state_system

T = TypeVar("T")

_SEARCH_PARAMETERS = ("method", "solver", "tol", "max_iter", "time_limit", "n_jobs", "verbose")
_TABLE_PARAMETERS = (
    "n_samples",
    "features",
    "fit_intercept",
    "missing",
    "trim",
    "family",
    "noise_variance",
    "alpha",
    "groups",
    "existing",
)


@dataclass(frozen=True)
class Request:
    """An estimator's parameters, checked."""

    criterion: BaseCriterion
    settings: Settings
    options: Options
    target_type: str
    nominal_coef: Any

    @staticmethod
    def of(
        params: Mapping[str, Any], seed: int, y: Any = None, sample_weight: Any = None
    ) -> "Request":
        """Check the parameters, and start the search's clock."""
        options = Options(seed=seed, **{name: params[name] for name in _SEARCH_PARAMETERS})
        criterion = as_criterion(params["criterion"])
        settings = Settings(
            constraints=gather_constraints(params),
            target=tuple(target_columns(y)),
            labelled=labelled_rows(y) if criterion.needs.y is UseOfY.LABELS_SO_FAR else None,
            weights=Weights.of(sample_weight),
            as_regressors=criterion.needs.regressors,
            **{name: params[name] for name in _TABLE_PARAMETERS},
        )
        return Request(criterion, settings, options, params["target_type"], params["nominal_coef"])

    @property
    def follows_weights(self) -> bool:
        """Whether `sample_weight` has a say in which rows are selected."""
        constraints = (named.constraint for named in self.settings.constraints)
        return self.criterion.follows_weights or any(each.follows_weights for each in constraints)


@dataclass(frozen=True)
class Outcome:
    """Selected or given rows, and the problem that they are rows of.

    Attributes
    ----------
    statement : Statement
    solution : Solution
    target : Target, optional
        y, if the criterion read it.
    coefficients, pilot_indices : ndarray, optional
        A GLM's nominal coefficients in the user's units, and the rows of the pilot that gave them.
    weights_in_hand : ndarray
        What `Solution.sample_weights` is for the new rows.
    """

    statement: Statement
    solution: Solution
    target: Target | None
    coefficients: Array | None
    pilot_indices: Array | None
    weights_in_hand: Array


def select(data: Dataset, y: Any, request: Request, given: Array | None = None) -> Outcome:
    """Select the best rows of a table, or else score those at the `given` positions."""
    options = request.options
    with SERIAL_BLAS:
        coefficients, pilot = nominal_coefficients(data, request.nominal_coef, y, options.seed)
        data, target = _with_target(data, y, request)
        stating = _Stating(request, target, coefficients, given)
        if given is None:
            run = partial(_solve_with_safeguards, options)
        else:
            run = partial(_score, given, options)
        data = data.trimmed()
        try:
            statement, solution = stating.run(run, data)
        except InfeasibleError as error:
            quietly = partial(_solve_with_safeguards, replace(options, verbose=0))
            fit = partial(stating.run, quietly)
            search = RemedySearch(data, request.criterion, coefficients, options, fit)
            raise search.explained(error) from None
    solution, weights_in_hand = _set_apart(statement, solution)
    if request.settings.weights is not None and not request.follows_weights:
        solution, weights_in_hand = _with_own_weights(data, solution)
    return Outcome(statement, solution, target, coefficients, pilot, weights_in_hand)


def find_substitutes(data: Dataset, y: Any, request: Request, selected: Array) -> Substitutes:
    """Find the best substitute for each row that `select` chose, in the problem that it solved."""
    options = request.options
    with SERIAL_BLAS:
        coefficients, _ = nominal_coefficients(data, request.nominal_coef, y, options.seed)
        data, target = _with_target(data, y, request)
        stating = _Stating(request, target, coefficients, selected)
        run = partial(_substitute_with_safeguards, selected, options)
        return stating.run(run, data.trimmed())


@dataclass(frozen=True)
class _Stating:
    """All that a request's problem is stated from, beside the table."""

    request: Request
    target: Target | None
    coefficients: Array | None
    given: Array | None

    def run(self, solver: Callable[[Statement], T], data: Dataset) -> T:
        """State the problem and solve it. A default size that is infeasible becomes a cap."""
        system = state_system(data, self.request.criterion)
        try:
            return solver(self._state(data, system))
        except InfeasibleError:
            if system.smaller_size is None:
                raise
        data = replace(data, settings=replace(data.settings, n_samples=system.smaller_size))
        return solver(self._state(data, state_system(data, self.request.criterion)))

    def _state(self, data: Dataset, system: ConstraintSystem) -> Statement:
        seed = self.request.options.seed
        candidates = TableCandidates(data, system, self.coefficients, seed, self.given)
        return Statement(data, system, self.request.criterion.prepare(candidates, self.target))


def _set_apart(statement: Statement, solution: Solution) -> tuple[Solution, Array]:
    """Return a solution without the rows in hand, and the weights that a model should give them."""
    fixed = statement.preparation.fixed_rows
    if not len(fixed):
        return solution, np.ones(len(statement.data.summary.in_hand))
    is_new = ~np.isin(solution.ids, fixed)
    new = replace(
        solution,
        ids=solution.ids[is_new],
        weights=solution.weights[is_new],
        sample_weights=solution.sample_weights[is_new],
        usage=without_fixed_rows(solution.usage, fixed),
        # It would count the rows in hand as if they were drawn too.
        uniform_size=np.nan,
    )
    return new, solution.sample_weights[~is_new]


def _with_own_weights(data: Dataset, solution: Solution) -> tuple[Solution, Array]:
    """Give rows that were chosen without regard to their weights those weights, with mean 1."""
    ids = np.union1d(solution.ids, data.summary.in_hand)
    weights = data.columns().weights(ids)
    assert weights is not None
    weights = weights / weights.mean()
    is_new = np.isin(ids, solution.ids)
    return replace(solution, sample_weights=weights[is_new]), weights[~is_new]


def _with_target(data: Dataset, y: Any, request: Request) -> tuple[Dataset, Target | None]:
    """Read y if the criterion does, and leave out the rows that are of no use without it."""
    needs = request.criterion.needs
    if y is None or not needs.reads_y:
        return data, None
    if needs.y is UseOfY.LABELS_SO_FAR:
        has_labels = len(data.summary.labelled) > 0
        return data, read_target(data.source, y, request.target_type)[0] if has_labels else None
    target, as_table = read_target(data.source, y, request.target_type)
    n_missing = data.summary.n_rows - len(target.rows)
    if n_missing < 0:
        raise ValueError(f"X has {data.summary.n_rows:,} rows, but y has more.")
    missing = data.settings.missing
    if n_missing and missing == "error":
        raise ValueError(
            f"y has {n_missing:,} missing values. Pass missing='exclude' or 'impute'. To choose "
            "which of those rows to label next, use criterion='learning'."
        )
    if n_missing and (missing == "exclude" or needs.y is UseOfY.REQUIRED):
        data.source.require_memory("Leaving out rows with no y", "Drop them from X.")
        is_unknown = unknown_rows(as_table)
        n_in_hand = np.count_nonzero(is_unknown[data.summary.in_hand])
        if n_in_hand:
            warn(f"{n_in_hand:,} rows in hand have no y, so they do not inform the selection.")
        data = data.without(is_unknown)
    return data, replace(target, root_weights=data.root_weights())


def _score(given: Array, options: Options, statement: Statement) -> tuple[Statement, Solution]:
    """Score given rows. Those in hand count whether they are given or not."""
    new = np.setdiff1d(given, statement.data.summary.in_hand)
    if not len(new):
        raise ValueError("All the given rows are in hand. Give the rows to add to those.")
    ids = np.union1d(new, statement.preparation.fixed_rows)
    return statement, solve.evaluate(statement.problem, options, ids, explains=False)


def _solve_with_safeguards(options: Options, statement: Statement) -> tuple[Statement, Solution]:
    """Solve with the safeguards, or without if only they make the request infeasible."""
    safeguards = statement.preparation.safeguards
    guarded = statement.guarded()
    try:
        return guarded, solve.solve_exact(guarded.problem, options, explains=False)
    except InfeasibleError:
        if not safeguards:
            raise
    solution = solve.solve_exact(statement.problem, options, explains=False)
    warn(" ".join(each.warning for each in safeguards))
    return statement, solution


def _substitute_with_safeguards(
    selected: Array, options: Options, statement: Statement
) -> Substitutes:
    """Hold the substitutes to the safeguards, unless the selection had to give them up."""
    fixed = statement.preparation.fixed_rows
    try:
        return solve.find_substitutes(statement.guarded().problem, options, selected, fixed)
    except InfeasibleError:
        if not statement.preparation.safeguards:
            raise
    return solve.find_substitutes(statement.problem, options, selected, fixed)
