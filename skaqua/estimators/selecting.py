"""The one path from a table that has been read to its selection, for `fit` and for all else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError
from skaqua.core.options import Options
from skaqua.core.warning import warn
from skaqua.criteria import BaseCriterion, as_criterion
from skaqua.criteria.base import UseOfY
from skaqua.criteria.inputs import Target
from skaqua.solvers import solve
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.solution import Solution
from skaqua.tables.constraints.parameters import gather_constraints
from skaqua.tables.dataset import Dataset
from skaqua.tables.glm_pilot import nominal_coefficients
from skaqua.tables.io.opening import target_columns
from skaqua.tables.settings import Settings
from skaqua.tables.statement import Statement, state_problem
from skaqua.tables.targets import read_target, unknown_rows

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
    def of(params: Mapping[str, Any], seed: int, y: Any = None) -> "Request":
        """Check the parameters, and start the search's clock."""
        options = Options(seed=seed, **{name: params[name] for name in _SEARCH_PARAMETERS})
        criterion = as_criterion(params["criterion"])
        settings = Settings(
            constraints=gather_constraints(params),
            target=tuple(target_columns(y)),
            as_regressors=criterion.needs.regressors,
            **{name: params[name] for name in _TABLE_PARAMETERS},
        )
        return Request(criterion, settings, options, params["target_type"], params["nominal_coef"])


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
    """

    statement: Statement
    solution: Solution
    target: Target | None
    coefficients: Array | None
    pilot_indices: Array | None


def select(data: Dataset, y: Any, request: Request, given: Array | None = None) -> Outcome:
    """Select the best rows of a table, or else score those at the `given` positions."""
    options = request.options
    with SERIAL_BLAS:
        coefficients, pilot = nominal_coefficients(data, request.nominal_coef, y, options.seed)
        data, target = _with_target(data, y, request)
        state = partial(
            state_problem,
            criterion=request.criterion,
            seed=options.seed,
            target=target,
            coefficients=coefficients,
        )
        if given is None:
            run = partial(_solve_with_safeguards, options)
        else:
            run = partial(_score, given, options)
        statement, solution = _run_at_a_feasible_size(data.trimmed(), state, run)
    return Outcome(statement, solution, target, coefficients, pilot)


def _with_target(data: Dataset, y: Any, request: Request) -> tuple[Dataset, Target | None]:
    """Read y if the criterion does, and leave out the rows that are of no use without it."""
    needs = request.criterion.needs
    if y is None or not needs.reads_y:
        return data, None
    target, as_table = read_target(data.source, y, request.target_type)
    n_missing = data.summary.n_rows - len(target.rows)
    missing = data.settings.missing
    if n_missing and missing == "error":
        raise ValueError(f"y has {n_missing:,} missing values. Pass missing='exclude' or 'impute'.")
    if n_missing and (missing == "exclude" or needs.y is UseOfY.REQUIRED):
        data.source.require_memory("Leaving out rows with no y", "Drop them from X.")
        data = data.without(unknown_rows(as_table))
    return data, target


def _run_at_a_feasible_size(
    data: Dataset,
    state: Callable[[Dataset], Statement],
    run: Callable[[Statement], tuple[Statement, Solution]],
) -> tuple[Statement, Solution]:
    """State a problem and run it. A default size that the constraints forbid becomes a cap."""
    statement = state(data)
    try:
        return run(statement)
    except InfeasibleError:
        if statement.system.smaller_size is None:
            raise
    settings = replace(data.settings, n_samples=statement.system.smaller_size)
    return run(state(replace(data, settings=settings)))


def _score(given: Array, options: Options, statement: Statement) -> tuple[Statement, Solution]:
    return statement, solve.evaluate(statement.problem, options, given)


def _solve_with_safeguards(options: Options, statement: Statement) -> tuple[Statement, Solution]:
    """Solve with the safeguards, or without if only they make the request infeasible."""
    safeguards = statement.preparation.safeguards
    guarded = statement.guarded()
    try:
        return guarded, solve.solve_exact(guarded.problem, options)
    except InfeasibleError:
        if not safeguards:
            raise
    solution = solve.solve_exact(statement.problem, options)
    warn(" ".join(each.warning for each in safeguards))
    return statement, solution
