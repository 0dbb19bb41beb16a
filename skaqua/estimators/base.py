"""The engine that `OptimalSubsampler` and `OptimalSampler` share."""

import warnings
from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError
from skaqua.core.options import DEFAULT_MAX_ITER, Options, draw_seed
from skaqua.criteria import as_criterion
from skaqua.estimators.display import SummaryDisplay
from skaqua.estimators.evaluation import Evaluation, as_positions
from skaqua.estimators.idle_options import check_model_options
from skaqua.solvers import solve
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.solution import Solution
from skaqua.tables.constraints import report
from skaqua.tables.constraints.parameters import gather_constraints
from skaqua.tables.dataset import Dataset
from skaqua.tables.features.columns import is_function
from skaqua.tables.features.formulas import FormulaFeatures, fit_formula, has_intercept, is_formula
from skaqua.tables.features.transformers import Transformed, check_output, fit_transformer
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.sources import Source
from skaqua.tables.reading import AS_COLUMNS, read_dataset
from skaqua.tables.settings import Settings
from skaqua.tables.statement import Statement, full_information, nominal_coefficients, state_problem
from skaqua.tables.targets import read_target, target_columns


def _solve(
    state: Callable[..., Statement], options: Options, keep_classes: bool
) -> tuple[Solution, Statement]:
    """Solve with a row of each rare class, or without if only that makes the request infeasible."""
    statement = state(keep_classes=keep_classes)
    try:
        return solve.solve_exact(statement.problem, options), statement
    except InfeasibleError:
        if not statement.keeps_classes:
            raise
    found = _solve(state, options, keep_classes=False)
    warnings.warn("The constraints leave no room for a row of every class of y.", stacklevel=4)
    return found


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
        added = {name: p.default for name, p in signature(BaseSubsampler).parameters.items()}
        added |= (
            {"n_groups_": None, "alpha_": 0.0, "n_components_": None} if "_state" in state else {}
        )
        if "sample_indices_" in state:
            added["sample_weight_"] = np.ones(len(state["sample_indices_"]))
        is_classes = state.get("_state", {}).get("is_classes")
        if is_classes is not None and "y" in as_criterion(state["criterion"]).reads:
            added["target_type"] = "classes" if is_classes else "numbers"
        super().__setstate__(added | state)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, a criterion's own too, such as `criterion__lack_of_fit`."""
        nested = [name for name in params if name.startswith("criterion__")]
        changes = {name.removeprefix("criterion__"): params.pop(name) for name in nested}
        if changes:
            criterion = as_criterion(params.get("criterion", self.criterion))
            params["criterion"] = criterion.with_parameters(changes)
        return super().set_params(**params)

    def _settings(
        self, features: Any, y: Any = None, formula: FormulaFeatures | None = None
    ) -> Settings:
        criterion = as_criterion(self.criterion)
        return Settings(
            n_samples=self.n_samples,
            features=features,
            fit_intercept=self.fit_intercept if formula is None else has_intercept(formula.spec),
            constraints=gather_constraints(self.get_params(deep=False)),
            missing=self.missing,
            trim=self.trim,
            family=self.family,
            noise_variance=self.noise_variance,
            alpha=self.alpha,
            groups=self.groups,
            target=tuple(target_columns(y)),
            reads=criterion.reads,
        )

    def _options(self, seed: int) -> Options:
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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Select the optimal rows of X.

        y is used by criterion="representative", for which it may also be the name of a column of
        X, and by a GLM's pilot and a feature transformer. Otherwise it is ignored.
        """
        self._fit(X, y)
        return self

    def _fit(
        self,
        X: Any,
        y: Any,
        strict: bool = True,
        keep_classes: bool = True,
    ) -> Source:
        options = self._options(draw_seed(self.random_state))
        criterion = as_criterion(self.criterion)
        check_model_options(criterion, self.get_params(deep=False), has_y=y is not None)
        source, features, transformed = as_source(X, self.n_jobs), self.features, None
        formula = None
        if is_formula(features, source.header):
            source.require_memory("A formula as features", AS_COLUMNS)
            reserved, imputes = (
                self._settings(None, y).reserved(source.header),
                self.missing == "impute",
            )
            features = formula = fit_formula(
                features, source.header, reserved, imputes, self.fit_intercept
            )
        elif hasattr(features, "fit") or is_function(features):
            source.require_memory("A transformer or function as features", AS_COLUMNS)
            settings = self._settings(features, y)
            given = (
                source.header,
                settings.reserved(source.header),
                None if target_columns(y) else y,
            )
            check_output(features, *given, settings.parameter_limit)
            if hasattr(features, "fit"):
                features = transformed = fit_transformer(
                    features, *given, options.seed, self.missing
                )
        with SERIAL_BLAS:
            data = read_dataset(source, self._settings(features, y, formula))
            data.check_rows(strict)
            coefficients, pilot = nominal_coefficients(data, self.nominal_coef, y, options.seed)
            data, target = self._target(data, y)
            data = data.trimmed()
            state = partial(state_problem, data, criterion, coefficients, options.seed, target)
            solution, statement = _solve(state, options, keep_classes)
            M = solution.information
            if statement.model is not None and statement.model.full is not None:
                M = full_information(data, statement, coefficients, solution.ids)

        header, encoding = source.header, data.encoding
        names = transformed.names(len(encoding.columns)) if transformed else None
        self.sample_indices_ = solution.ids
        self.n_samples_ = len(solution.ids)
        self.n_groups_ = None if self.groups is None else int(solution.usage.counts.sum())
        self.efficiency_bound_ = solution.efficiency
        self.criterion_value_ = solution.value
        self.information_matrix_ = M
        self.alpha_ = 0.0 if statement.model is None else statement.model.alpha
        self.n_components_ = None if statement.model is None else statement.model.n_components
        self.sample_weight_ = solution.sample_weights
        self.regressor_names_ = np.array(encoding.named(names), dtype=object)
        self.prediction_variance_ = solution.prediction_variance
        self.uniform_equivalent_ = solution.uniform_size
        self.status_ = solution.status
        self.n_iter_ = len(solution.history)
        self.nominal_coef_, self.pilot_indices_ = coefficients, pilot
        self.feature_transformer_ = transformed and transformed.transformer
        self.n_features_in_ = header.n_columns
        if hasattr(self, "feature_names_in_"):
            delattr(self, "feature_names_in_")
        if header.names and all(isinstance(name, str) for name in header.names):
            self.feature_names_in_ = np.array(header.names, dtype=object)
        # Built-in types only, so that a pickle depends on no private class.
        self._state: dict[str, Any] = {
            "format": 1,
            "n_rows": data.summary.n_rows,
            "fingerprint": data.summary.fingerprint,
            "seed": options.seed,
            "columns": encoding.columns,
            "inputs": transformed and transformed.inputs,
            "formula": formula and (formula.spec, formula.columns),
            "report": report.build_report(statement.system, solution.usage),
            "history": [tuple(step) for step in solution.history],
        }
        return source

    def _target(self, data: Dataset, y: Any) -> tuple[Dataset, Dataset | None]:
        if y is None or "y" not in as_criterion(self.criterion).reads:
            return data, None
        return read_target(data, y, self.target_type, as_criterion(self.criterion))

    def _read(self, X: Any) -> Dataset:
        """Read a table with the fitted encoding."""
        source = as_source(X, self.n_jobs)
        by_name = source.header.names is not None and hasattr(self, "feature_names_in_")
        if not by_name and source.header.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {source.header.n_columns} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        features = self.features
        if self.feature_transformer_ is not None:
            features = Transformed(
                self.feature_transformer_, self._state.get("inputs"), self.missing
            )
        formula = None
        if stored := self._state.get("formula"):
            features = formula = FormulaFeatures(stored[0], stored[1], self.missing == "impute")
        return read_dataset(source, self._settings(features, None, formula), self._state["columns"])

    def _state_again(self, data: Dataset, y: Any = None) -> Statement:
        tied = [each for each in data.settings.constraints if each.constraint.is_positional]
        if tied and data.summary.fingerprint != self._state["fingerprint"]:
            raise ValueError(
                f"{tied[0].parameter} is a LinearConstraint on the rows of the fitted table, "
                "and this is another table. Fit again, or state it with Total on a column."
            )
        data.check_rows(strict=False)
        coefficients = None
        if self.nominal_coef_ is not None:  # a new label is taken to act as the baseline does
            coefficients = np.zeros(data.encoding.width)
            coefficients[data.encoding.places(self._state["columns"])] = self.nominal_coef_
        data, target = self._target(data, y)
        return state_problem(
            data.trimmed(), as_criterion(self.criterion), coefficients, self._state["seed"], target
        )

    def _select(self, X: Any) -> Any:
        """Return the optimal rows of any table, and change no attribute."""
        check_is_fitted(self)
        options = self._options(self._state["seed"])
        with SERIAL_BLAS:
            data = self._read(X)
            if data.summary.fingerprint == self._state["fingerprint"]:
                return data.source.take(self.sample_indices_)
            return data.source.take(solve.solve_exact(self._state_again(data).problem, options).ids)

    def evaluate(self, X: Any, rows: Any, y: Any = None) -> Evaluation:
        """Score rows that you picked from X against the same constraints and bound.

        Parameters
        ----------
        X : table
            The table to choose from, such as the fitted one.
        rows : positions, bool mask, pandas Index of labels, or DataFrame of rows from X
        y : array-like or column name, optional
            For criterion="representative". Give the y that `fit` had, to get comparable values.
        """
        check_is_fitted(self)
        options = self._options(self._state["seed"])
        with SERIAL_BLAS:
            data = self._read(X)
            positions = as_positions(rows, X, data.summary.n_rows)
            statement = self._state_again(data, y)
            solution = solve.evaluate(statement.problem, options, positions)
        lines = report.as_frame(report.build_report(statement.system, solution.usage))
        return Evaluation(solution.value, solution.efficiency, solution.feasible, lines)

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
        name = self.criterion if isinstance(self.criterion, str) else type(self.criterion).__name__
        groups = "" if self.n_groups_ is None else f", in {self.n_groups_:,} groups"
        bound = np.floor(self.efficiency_bound_ * 1e5) / 1e5
        efficiency = f"at least {bound:.3%} of the best feasible selection (proved)"
        if self.n_components_ is not None:
            efficiency += f", for the model of the {self.n_components_} leading directions"
        if np.isnan(bound):
            efficiency = "no bound is proved"
        meaning = as_criterion(self.criterion).value_meaning
        if meaning:
            name = f"{name} ({meaning})"
        worth = ""
        if not np.isnan(self.uniform_equivalent_):
            worth = f", worth about {self.uniform_equivalent_:,.0f} uniform rows"
        return [
            f"Selected {self.n_samples_:,} of {self._state['n_rows']:,} rows{groups}.",
            f"Criterion {name}: {self.criterion_value_:.6g}{worth}.",
            f"Efficiency: {efficiency}.",
        ]

    def summary(self) -> None:
        """Print the size, the criterion value, the bound and the constraint report."""
        print(report.as_text(self._summary_lines(), self.constraint_report_))

    def _summary_html(self) -> str:
        is_fitted = hasattr(self, "_state")
        return report.as_html(self._summary_lines(), self.constraint_report_) if is_fitted else ""
