"""The engine that `OptimalSubsampler` and `OptimalSampler` share."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.messages import shown
from skaqua.core.options import DEFAULT_MAX_ITER, Options, draw_seed
from skaqua.core.warning import warn
from skaqua.criteria import BaseCriterion, as_criterion
from skaqua.estimators import summary
from skaqua.estimators.display import SummaryDisplay
from skaqua.estimators.evaluation import Evaluation, as_positions
from skaqua.estimators.idle_options import check_model_options
from skaqua.estimators.stored_state import STATE_FORMAT, upgrade_fitted_attributes
from skaqua.solvers import solve
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.solution import Solution
from skaqua.tables.balance import standardised_differences
from skaqua.tables.constraints import report
from skaqua.tables.constraints.parameters import gather_constraints
from skaqua.tables.dataset import Dataset
from skaqua.tables.features.columns import coding_from_state, coding_to_state
from skaqua.tables.features.factory import restore_featurizer
from skaqua.tables.features.featurizer import Featurizer
from skaqua.tables.io.opening import as_source, target_columns, target_values
from skaqua.tables.io.sources import Source
from skaqua.tables.io.table import Table
from skaqua.tables.reading import read_dataset, read_table
from skaqua.tables.settings import Settings
from skaqua.tables.statement import Statement, nominal_coefficients, state_problem
from skaqua.tables.targets import read_target

# The stages of a history at which an integer problem was solved, which `max_iter` limits.
_INTEGER_STAGES = ("conic", "iqp", "misocp")


@dataclass(frozen=True)
class _Inputs:
    """All that a problem is stated from."""

    data: Dataset
    target: Dataset | None
    """y, if the criterion reads it."""
    coefficients: Array | None
    """A GLM's nominal coefficients, in the user's units."""
    pilot_indices: Array | None = None

    def state(self, criterion: BaseCriterion, seed: int, is_guarded: bool = False) -> Statement:
        """State the problem of selecting from the table."""
        return state_problem(self.data, criterion, self.coefficients, seed, self.target, is_guarded)


def _solve_with_safeguards(
    inputs: _Inputs, criterion: BaseCriterion, options: Options
) -> tuple[Statement, Solution]:
    """Solve with the safeguards, or without if only they make the request infeasible."""
    guarded = inputs.state(criterion, options.seed, is_guarded=True)
    try:
        return guarded, solve.solve_exact(guarded.problem, options)
    except InfeasibleError:
        if not guarded.safeguards:
            raise
    statement = inputs.state(criterion, options.seed)
    solution = solve.solve_exact(statement.problem, options)
    warn(" ".join(each.warning for each in guarded.safeguards))
    return statement, solution


class BaseSubsampler(SummaryDisplay, BaseEstimator):
    """Parameters, fitting and reports. The subclasses decide how rows are handed out."""

    def __init__(
        self,
        n_samples: int | float | str = "auto",
        *,
        criterion: Any = "D",
        features: Any = None,
        fit_intercept: bool = True,
        alpha: float | str = 0.0,
        strata: Any = None,
        per_stratum: Any = "proportional",
        cost: Any = None,
        budget: float | None = None,
        quality: Any = None,
        min_quality: float | None = None,
        constraints: Any = (),
        groups: Any = None,
        missing: str = "error",
        target_type: str = "auto",
        trim: float = 0.0,
        family: str = "gaussian",
        nominal_coef: Any = None,
        noise_variance: Any = None,
        method: str = "auto",
        solver: str | None = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        time_limit: float | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_samples = n_samples
        self.criterion = criterion
        self.features = features
        self.fit_intercept = fit_intercept
        self.alpha = alpha
        self.strata = strata
        self.per_stratum = per_stratum
        self.cost = cost
        self.budget = budget
        self.quality = quality
        self.min_quality = min_quality
        self.constraints = constraints
        self.groups = groups
        self.missing = missing
        self.target_type = target_type
        self.trim = trim
        self.family = family
        self.nominal_coef = nominal_coef
        self.noise_variance = noise_variance
        self.method = method
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of any release. What has been added since gets its default."""
        parameters = signature(BaseSubsampler).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        super().__setstate__(defaults | upgrade_fitted_attributes(state))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters. With `deep`, those of a criterion object are among them."""
        params = super().get_params(deep=deep)
        if deep and isinstance(self.criterion, BaseCriterion):
            for name, value in self.criterion.parameters().items():
                if not name.startswith("_"):
                    params[f"criterion__{name}"] = value
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, a criterion's own too, such as `criterion__lack_of_fit`."""
        nested = [name for name in params if name.startswith("criterion__")]
        changes = {name.removeprefix("criterion__"): params.pop(name) for name in nested}
        if changes:
            criterion = as_criterion(params.get("criterion", self.criterion))
            params["criterion"] = criterion.with_parameters(changes)
        return super().set_params(**params)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Select the optimal rows of X.

        y is used by the criteria that read it, by a GLM's pilot and by a feature transformer.
        Otherwise it is ignored. It may be the name of a column of X, which is then no feature.
        """
        self._fit(X, y)
        return self

    def _fit(self, X: Any, y: Any) -> Source:
        """Fit, and return the opened table, from which rows can be taken with no further pass."""
        options = self._make_options(draw_seed(self.random_state))
        criterion = as_criterion(self.criterion)
        settings = self._make_settings(y)
        check_model_options(criterion, self.get_params(deep=False), has_y=y is not None)

        data = read_table(X, settings, y, options.seed, self.n_jobs)
        with SERIAL_BLAS:
            inputs = self._gather_inputs(data, X, y, options.seed)
            statement, solution = _solve_with_safeguards(inputs, criterion, options)
            self._store_model(inputs, statement, solution)
        self._store_selection(solution)
        self._store_input_names(data.source.header)
        self._store_state(inputs, statement, solution, options.seed)
        return data.source

    def _make_options(self, seed: int) -> Options:
        """Check the search's options, and start its clock."""
        return Options(
            method=self.method,
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            time_limit=self.time_limit,
            seed=seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _make_settings(self, y: Any = None) -> Settings:
        """Check the parameters about the table, the model and the constraints."""
        return Settings(
            n_samples=self.n_samples,
            features=self.features,
            fit_intercept=self.fit_intercept,
            constraints=gather_constraints(self.get_params(deep=False)),
            missing=self.missing,
            trim=self.trim,
            family=self.family,
            noise_variance=self.noise_variance,
            alpha=self.alpha,
            groups=self.groups,
            target=tuple(target_columns(y)),
            reads=as_criterion(self.criterion).reads,
        )

    def _gather_inputs(self, data: Dataset, X: Any, y: Any, seed: int) -> _Inputs:
        """Check that there are rows enough, fit any pilot, read y and trim."""
        shortage = data.describe_row_shortage()
        if shortage is not None:
            names = shown(data.encoding.names)
            raise SingularDesignError(f"{shortage} Set alpha, or use fewer features than {names}.")
        coefficients, pilot_indices = nominal_coefficients(
            data, self.nominal_coef, target_values(X, y), seed
        )
        data, target = self._read_target(data, y)
        return _Inputs(data.trimmed(), target, coefficients, pilot_indices)

    def _read_target(self, data: Dataset, y: Any) -> tuple[Dataset, Dataset | None]:
        criterion = as_criterion(self.criterion)
        if y is None or "y" not in criterion.reads:
            return data, None
        return read_target(data, y, self.target_type, criterion)

    def _store_model(self, inputs: _Inputs, statement: Statement, solution: Solution) -> None:
        model = statement.model
        self.information_matrix_ = solution.information
        self.regressor_names_ = np.array(inputs.data.encoding.names, dtype=object)
        self.alpha_ = 0.0 if model is None else model.alpha
        self.n_components_ = None if model is None else model.n_components
        self.nominal_coef_ = inputs.coefficients
        self.pilot_indices_ = inputs.pilot_indices
        self.feature_transformer_ = inputs.data.featurizer.transformer

    def _store_selection(self, solution: Solution) -> None:
        self.sample_indices_ = solution.ids
        self.sample_weight_ = solution.sample_weights
        self.n_samples_ = len(solution.ids)
        self.n_groups_ = None if self.groups is None else int(solution.usage.counts.sum())
        self.criterion_value_ = solution.value
        self.efficiency_bound_ = solution.efficiency
        self.prediction_variance_ = solution.prediction_variance
        self.uniform_equivalent_ = solution.uniform_size
        self.status_ = solution.status
        integer_steps = [step for step in solution.history if step.stage in _INTEGER_STAGES]
        self.n_iter_ = max(len(integer_steps), 1)

    def _store_input_names(self, header: Table) -> None:
        self.n_features_in_ = header.n_columns
        if header.names and all(isinstance(name, str) for name in header.names):
            self.feature_names_in_ = np.array(header.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _store_state(
        self, inputs: _Inputs, statement: Statement, solution: Solution, seed: int
    ) -> None:
        """Keep what later calls need in built-in types, so that a pickle names no private class."""
        data = inputs.data
        self._state: dict[str, Any] = {
            "format": STATE_FORMAT,
            "n_rows": data.summary.n_rows,
            "fingerprint": data.summary.fingerprint,
            "seed": seed,
            "columns": coding_to_state(data.encoding.columns),
            "featurizer": data.featurizer.to_state(),
            "used_y": inputs.target is not None,
            "y_name": data.settings.target[0] if data.settings.target else None,
            "report": report.build_report(statement.system, solution.usage),
            "history": [tuple(step) for step in solution.history],
            "remarks": self._remarks(inputs, statement, solution.ids, seed),
        }

    def _remarks(self, inputs: _Inputs, statement: Statement, ids: Array, seed: int) -> list[str]:
        """Return what a summary says of y and of a reference table."""
        remarks = []
        if inputs.target is not None and as_criterion(self.criterion).requires_y:
            remarks.append(summary.describe_target(inputs.target))
        if statement.reference is not None:
            data = inputs.data
            differences = standardised_differences(data.columns(), ids, statement.reference, seed)
            remarks.append(summary.describe_balance(differences, data.encoding.names))
        return remarks

    def _featurizer(self) -> Featurizer:
        return restore_featurizer(
            self.features, self._state["featurizer"], self.feature_transformer_
        )

    def _feature_columns(self) -> list[Hashable] | None:
        """Return the keys of the columns that the features are made from, or None for all of X."""
        return self._featurizer().input_columns(coding_from_state(self._state["columns"]))

    def _read_again(self, X: Any) -> Dataset:
        """Read a table with the fitted featurizer and coding."""
        source = as_source(X, self.n_jobs)
        by_name = source.header.names is not None and hasattr(self, "feature_names_in_")
        if not by_name and source.header.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {source.header.n_columns} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        settings = replace(self._make_settings(), features=self._featurizer())
        return read_dataset(source, settings, coding_from_state(self._state["columns"]))

    def _state_again(self, data: Dataset, y: Any = None) -> Statement:
        """State the fitted problem on a table that `_read_again` has read."""
        for named in data.settings.constraints:
            if named.constraint.is_positional and not self._is_fitted_table(data):
                raise ValueError(
                    f"{named.parameter} is a LinearConstraint on the rows of the fitted table, "
                    "and this is another table. Fit again, or state it with Total on a column."
                )
        shortage = data.describe_row_shortage()
        if shortage is not None:
            warn(shortage)
        coefficients = None
        if self.nominal_coef_ is not None:
            # A new category is taken to act as the baseline does.
            coefficients = np.zeros(data.encoding.width)
            coefficients[data.encoding.places(coding_from_state(self._state["columns"]))] = (
                self.nominal_coef_
            )
        data, target = self._read_target(data, y)
        criterion = as_criterion(self.criterion)
        if target is None:
            criterion = criterion.without_y()
        return _Inputs(data.trimmed(), target, coefficients).state(criterion, self._state["seed"])

    def _is_fitted_table(self, data: Dataset) -> bool:
        return data.summary.fingerprint == self._state["fingerprint"]

    def _select(self, X: Any) -> Any:
        """Return the optimal rows of any table, and change no attribute."""
        check_is_fitted(self)
        options = self._make_options(self._state["seed"])
        data = self._read_again(X)
        if self._is_fitted_table(data):
            return data.source.take(self.sample_indices_)
        with SERIAL_BLAS:
            solution = solve.solve_exact(self._state_again(data).problem, options)
        return data.source.take(solution.ids)

    def evaluate(self, X: Any, rows: Any, y: Any = None) -> Evaluation:
        """Score rows that you picked from X against the same constraints and bound.

        Parameters
        ----------
        X : table
            The table to choose from, such as the fitted one.
        rows : positions, bool mask, pandas Index of labels, or DataFrame of rows from X
        y : array-like or column name, optional
            For a criterion that reads y. By default, it is the column that `fit` was given by name.
            Scoring without the y that `fit` used draws a warning, as the values are not comparable.
        """
        check_is_fitted(self)
        options = self._make_options(self._state["seed"])
        data = self._read_again(X)
        positions = as_positions(rows, X, data.summary.n_rows)
        y = self._y_to_score_with(data.source.header, y)
        with SERIAL_BLAS:
            statement = self._state_again(data, y)
            solution = solve.evaluate(statement.problem, options, positions)
        lines = report.as_frame(report.build_report(statement.system, solution.usage))
        return Evaluation(solution.value, solution.efficiency, solution.feasible, lines)

    def _y_to_score_with(self, header: Table, y: Any) -> Any:
        for name in target_columns(y):
            header.locate(name, "y")
            if name in (self._feature_columns() or ()):
                raise ValueError(
                    f"y is {shown(name)}, which was a feature in fit. Fit again with that y."
                )
        if y is not None or not self._state["used_y"]:
            return y
        if self._state["y_name"] in (header.names or ()):
            return self._state["y_name"]
        warn(
            "fit used y, but evaluate has none, so it scores the features alone. Pass y to get a "
            "value that can be compared with criterion_value_."
        )
        return None

    def get_support(self, indices: bool = False) -> Array:
        """Return a mask of the selected rows of the fitted table, or else their positions."""
        check_is_fitted(self)
        mask = np.zeros(self._state["n_rows"], dtype=bool)
        mask[self.sample_indices_] = True
        return np.flatnonzero(mask) if indices else mask

    @property
    def constraint_report_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return report.as_frame(self._state["report"])

    @property
    def history_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return pd.DataFrame(self._state["history"], columns=["stage", "value", "bound"])

    def _summary_lines(self) -> list[str]:
        check_is_fitted(self)
        groups = "" if self.n_groups_ is None else f", in {self.n_groups_:,} groups"
        return [
            f"Selected {self.n_samples_:,} of {self._state['n_rows']:,} rows{groups}.",
            summary.describe_value(self.criterion, self.criterion_value_, self.uniform_equivalent_),
            summary.describe_efficiency(self.efficiency_bound_, self.n_components_),
            # A released pickle has no remarks.
            *self._state.get("remarks", []),
        ]

    def summary(self) -> None:
        """Print the size, the criterion value, the bound and the constraint report."""
        print(report.as_text(self._summary_lines(), self.constraint_report_))

    def _summary_html(self) -> str:
        if not hasattr(self, "_state"):
            return ""
        return report.as_html(self._summary_lines(), self.constraint_report_)
