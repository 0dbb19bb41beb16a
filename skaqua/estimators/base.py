"""The parameters and the fitted state that `OptimalSubsampler` and `OptimalSampler` share."""

from functools import cache
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skaqua.core.errors import SingularDesignError
from skaqua.core.heartbeat import heartbeat
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import DEFAULT_MAX_ITER, draw_seed
from skaqua.core.problem.in_hand import no_rows
from skaqua.core.warning import warn
from skaqua.criteria import BaseCriterion, as_criterion
from skaqua.criteria.base import UseOfY
from skaqua.estimators.evaluation import Evaluation
from skaqua.estimators.fitted import Fitted
from skaqua.estimators.idle_options import check_model_options
from skaqua.estimators.presentation import summary
from skaqua.estimators.presentation.display import SummaryDisplay
from skaqua.estimators.questions.broken_limits import broken_limits
from skaqua.estimators.questions.explaining import as_explanation
from skaqua.estimators.questions.given_rows import as_positions
from skaqua.estimators.selecting import Outcome, Request, find_substitutes, select
from skaqua.estimators.stored_state import STATE_FORMAT, upgrade_fitted_attributes
from skaqua.solvers.solution import Solution
from skaqua.tables.constraints import report
from skaqua.tables.features.columns import coding_to_state
from skaqua.tables.io.opening import check_target, is_on_dask, missing_targets
from skaqua.tables.io.sources import Source
from skaqua.tables.io.table import Table
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.reader import read_table
from skaqua.tables.reading.sketch import sketch_of

# The stages of a history at which an integer problem was solved, which `max_iter` limits.
_INTEGER_STAGES = ("conic", "iqp", "misocp")


@cache
def _default_parameters() -> dict[str, Any]:
    parameters = signature(BaseSubsampler).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def _read_to_fit(X: Any, y: Any, request: Request, unusable: Array | None) -> Dataset:
    """Read a table, and refuse it if it has too few rows for the model."""
    options = request.options
    data = read_table(X, request.settings, y, options.seed, options.n_jobs)
    if request.settings.weights is not None and not request.follows_weights:
        warn(
            f"With {request.criterion!r}, sample_weight has no say in which rows are selected, "
            "unless it is 0. The selected rows keep theirs, as sample_weight_."
        )
    if unusable is not None:
        data = data.without(unusable)
    shortage = data.describe_row_shortage()
    if shortage is not None:
        names = shown(data.encoding.names)
        raise SingularDesignError(f"{shortage} Set alpha, or use fewer features than {names}.")
    return data


class BaseSubsampler(SummaryDisplay, BaseEstimator):
    """Parameters, fitting and reports. The subclasses decide how rows are handed out."""

    # Weights reach a subsampler only if it asks for them, so that routing them past it is no error.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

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
        existing: Any = None,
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
        self.existing = existing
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
        super().__setstate__(upgrade_fitted_attributes(state, _default_parameters()))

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
            criterion = params.get("criterion", self.criterion)
            if not isinstance(criterion, BaseCriterion):
                criterion = as_criterion(criterion)
            params["criterion"] = criterion.with_parameters(changes)
        return super().set_params(**params)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Select the optimal rows of X.

        Parameters
        ----------
        X : table
        y : array-like or column name, optional
            It is used by the criteria that read it, by a GLM's pilot and by a feature transformer,
            and is otherwise ignored. A column that it names is no feature.
        sample_weight : array-like or column name, optional
            How much of the population each row stands for. It weights what is resembled, trained
            for or predicted over, and the shares of proportional strata. A row of weight 0 is left
            out. For a row's precision, use `noise_variance`.
        """
        self._fit(X, y, sample_weight)
        return self

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters, with a list or a dict copied, so that it cannot change later."""
        values = {name: getattr(self, name) for name in _default_parameters()}
        return {
            name: value.copy() if isinstance(value, list | dict) else value
            for name, value in values.items()
        }

    def _fit(
        self, X: Any, y: Any, sample_weight: Any = None, unusable: Array | None = None
    ) -> Source:
        """Fit, and return the opened table, from which rows can be taken with no further pass.

        `unusable` is a mask of rows that are left out, as if they had missing values.
        """
        params = self._parameters()
        request = Request.of(params, draw_seed(self.random_state), y, sample_weight)
        check_model_options(request.criterion, params, has_y=y is not None)
        if request.settings.labelled is not None and is_on_dask(X):
            check_target(X, y)
        with heartbeat("skaqua is selecting", is_wanted=not self.verbose):
            data = _read_to_fit(X, y, request, unusable)
            outcome = select(data, y, request)

        self._store_model(outcome)
        self._store_selection(outcome.solution)
        self.existing_indices_ = outcome.statement.data.summary.in_hand
        self._store_input_names(data.source.header)
        self._store_state(outcome, params, request.options.seed)
        self._state["unusable"] = no_rows() if unusable is None else np.flatnonzero(unusable)
        return data.source

    def _fit_for_training(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit for a model that needs y. Where `missing` allows rows with none, leave them out."""
        if as_criterion(self.criterion).needs.y is UseOfY.LABELS_SO_FAR:
            raise ValueError(
                "criterion='learning' selects rows that have no label yet, so no model can be "
                "fitted to them. Use OptimalSubsampler, or criterion='training'."
            )
        may_lack_y = y is not None and self.missing != "error" and not is_on_dask(X)
        unusable = missing_targets(X, y) if may_lack_y else None
        if unusable is not None and unusable.any():
            self._fit(X, y, sample_weight, unusable)
            return self
        # A subclass's own fit may take no weights.
        return self.fit(X, y) if sample_weight is None else self.fit(X, y, sample_weight)

    def _training_rows(self) -> tuple[Array, Array]:
        """Return the sorted positions of the rows in hand and the new ones, and their weights."""
        rows = np.concatenate([self.existing_indices_, self.sample_indices_])
        weights = np.concatenate([self._state["weights_in_hand"], self.sample_weight_])
        order = np.argsort(rows)
        return rows[order], weights[order]

    def _store_model(self, outcome: Outcome) -> None:
        data = outcome.statement.data
        model = outcome.statement.preparation.model
        self.information_matrix_ = None if model is None else outcome.solution.information
        self.regressor_names_ = np.array(data.encoding.names, dtype=object)
        self.alpha_ = 0.0 if model is None else model.alpha
        self.n_components_ = None if model is None else model.n_components
        self.nominal_coef_ = outcome.coefficients
        self.pilot_indices_ = outcome.pilot_indices
        self.feature_transformer_ = data.featurizer.transformer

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

    def _store_state(self, outcome: Outcome, params: dict[str, Any], seed: int) -> None:
        """Keep what later calls need in built-in types, so that a pickle names no private class."""
        statement = outcome.statement
        solution = outcome.solution
        data = statement.data
        weights = data.settings.weights
        self._state: dict[str, Any] = {
            "format": STATE_FORMAT,
            "params": params,
            "n_rows": data.summary.n_rows,
            "fingerprint": data.summary.fingerprint,
            "sketch": sketch_of(data),
            "seed": seed,
            "columns": coding_to_state(data.encoding.columns),
            "featurizer": data.featurizer.to_state(),
            "used_y": outcome.target is not None,
            "y_name": data.settings.target[0] if data.settings.target else None,
            "report": report.build_report(statement.system, solution.usage),
            "history": [tuple(step) for step in solution.history],
            "used_weights": weights is not None,
            "weights_name": None if weights is None else weights.column,
            "labelled": data.summary.labelled,
            "gain_bound": solution.gain_share,
            "weights_in_hand": outcome.weights_in_hand,
            "remarks": statement.preparation.remarks(solution.ids),
        }

    def evaluate(self, X: Any, rows: Any, y: Any = None, sample_weight: Any = None) -> Evaluation:
        """Score rows that you picked from X against the same constraints and bound.

        Parameters
        ----------
        X : table
            The table to choose from, such as the fitted one.
        rows : positions, bool mask, pandas Index of labels, or DataFrame of rows from X
            A DataFrame's rows are found by their labels, or by their values if it has lost those.
        y : array-like or column name, optional
            For a criterion that reads y. By default, it is the column that `fit` was given by name.
            Scoring without the y that `fit` used draws a warning, as the values are not comparable.
        sample_weight : array-like or column name, optional
            The same holds for the weights.
        """
        fitted = Fitted(self, sample_weight)
        data = fitted.read(X, y)
        positions = as_positions(rows, X, data.summary.n_rows)
        y = fitted.y_to_score_with(data.source.header, y, "evaluate")
        outcome = select(data, y, fitted.request_on(data, y), given=positions)
        solution = outcome.solution
        lines = report.as_frame(report.build_report(outcome.statement.system, solution.usage))
        broken = broken_limits(outcome.statement, solution.ids)
        return Evaluation(solution.value, solution.efficiency, solution.feasible, lines, broken)

    def explain(self, X: Any, y: Any = None, sample_weight: Any = None) -> pd.DataFrame:
        """Say what each selected row is worth, and which row would best take its place.

        Parameters
        ----------
        X : table
            The fitted table, or another, whose rows are then selected as `transform` does.
        y, sample_weight : array-like or column name, optional
            As in `evaluate`. They change the figures, not the rows.

        Returns
        -------
        DataFrame
            A line for each selected row, under its label, or its position if X has no labels. With
            `groups`, a line is a group, under its value. The columns are:

            - `loss`: the share of the criterion value by which it worsens without the row. It is 1
              if the rest is singular. Where lower is better, it is the share by which it rises.
            - `substitute`: the best unselected row that keeps every limit of `constraint_report_`
              and every other constraint in its place. It is missing if there is none, as for a
              required row. Each line stands alone, so two may name the same substitute.
            - `loss_with_substitute`: the same share once the substitute has taken its place.

        Notes
        -----
        Under an information criterion, the substitute is the best of the whole table, or under
        "learning" of its pool. Where a ridge model is reduced (see `n_components_`), the choice and
        the figures are those of the reduced model, and so approximate. So is `loss` where only a
        tiny `alpha` keeps the rest from being singular. A custom criterion is called for each swap
        that its tangent does not rule out, which is slow for a few rows of a large table.

        Under "robust", "representative" and "training", a table of more than a few thousand rows
        offers a random pool, which has a substitute for each row that has any. With "robust" or
        `groups`, the swaps are ranked by an approximation, and the first 10,000 or so in all are
        computed. The figures are estimates wherever `criterion_value_` is one.
        """
        fitted = Fitted(self, sample_weight)
        data, selected = fitted.read_with_selection(X)
        y = fitted.y_to_score_with(data.source.header, y, "explain")
        request = fitted.request_on(data, y)
        found = find_substitutes(data, y, request, selected)
        return as_explanation(found, data, request.criterion.is_lower_better)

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
        criterion = self._state["params"]["criterion"]
        n_in_hand = len(self.existing_indices_)
        return [
            summary.describe_size(
                self.n_samples_, self._state["n_rows"], self.n_groups_, n_in_hand
            ),
            summary.describe_value(criterion, self.criterion_value_, self.uniform_equivalent_),
            summary.describe_efficiency(self.efficiency_bound_, self.n_components_),
            *summary.describe_gain(self._state["gain_bound"]),
            *self._state["remarks"],
        ]

    def summary(self) -> None:
        """Print the size, the criterion value, the bound and the constraint report."""
        print(report.as_text(self._summary_lines(), self.constraint_report_, self.criterion_value_))

    def _summary_html(self) -> str:
        if not hasattr(self, "_state"):
            return ""
        return report.as_html(self._summary_lines(), self.constraint_report_, self.criterion_value_)
