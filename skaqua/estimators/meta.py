"""`SubsampledEstimator`: fit on the optimal rows, predict on all of them."""

from collections.abc import Callable, Hashable
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, check_memory

from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn
from skaqua.criteria import as_criterion
from skaqua.estimators.base import BaseSubsampler
from skaqua.estimators.caching import fingerprint
from skaqua.estimators.on_dask import call_lazily, distinct_values, score_lazily
from skaqua.estimators.presentation.display import SummaryDisplay
from skaqua.estimators.weights import warn_of_balanced_classes, weight_keyword, with_weights
from skaqua.tables.io.containers import as_table, row_count, take_rows
from skaqua.tables.io.opening import (
    as_source,
    check_lazy_length,
    check_target,
    is_on_dask,
    take_anywhere,
    take_targets,
    target_columns,
    target_values,
)
from skaqua.tables.io.table import Table

_ROUTED = (
    "fit",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "transform",
    "score",
)


# How y is read, by the type of the estimator.
_TARGET_TYPES = {"classifier": "classes", "regressor": "numbers"}


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


def _predicts_clusters(self: Any) -> bool:
    return get_tags(self.estimator).estimator_type == "clusterer" and hasattr(self, "predict")


def _warn_of_lost_classes(y: Any, selected: Any) -> None:
    table = Table(as_table(distinct_values(y)))
    selection = Table(as_table(selected))
    for position in range(table.n_columns):
        labels = table.labels(position)
        chosen = selection.labels(position)
        kept = {chosen.levels[code] for code in np.flatnonzero(chosen.counts(None))}
        present = [labels.levels[code] for code in np.flatnonzero(labels.counts(None))]
        lost = [level for level in present if level not in kept]
        if lost:
            warn(
                f"No selected row has the classes {shown(lost)}, so "
                "they will never be predicted. Raise n_samples, or put the class in X and name it "
                "in strata."
            )


def _fit_subsampler(
    subsampler: BaseSubsampler, X: Any, y: Any, weights: Any, key: str
) -> BaseSubsampler:
    """Fit the subsampler. In a cache, `key` stands for the data and the code of its functions.

    A table too small for the subsampler's model will do if it is taken whole, since the estimator
    may have a penalty of its own.
    """
    try:
        subsampler._fit_for_training(X, y, weights)
    except SingularDesignError as error:
        subsampler.set_params(criterion="D", alpha=1.0)._fit_for_training(X, y, weights)
        if subsampler.n_samples_ + len(subsampler.existing_indices_) != subsampler._state["n_rows"]:
            raise
        warn(f"All the rows are used. {error}")
    return subsampler


def _is_weight(parameter: str) -> bool:
    return parameter.endswith("sample_weight")


def _cut_to_rows(
    params: dict[str, Any], rows: Any, positions: Array, n_rows: int
) -> dict[str, Any]:
    """Keep the selected rows of each parameter that has a value for every row, or names weights."""
    cut = {}
    for name, value in params.items():
        if _is_weight(name) and target_columns(value):
            cut[name] = target_values(rows, value)
            continue
        if is_on_dask(value):
            check_lazy_length(value, name, n_rows)
            cut[name] = take_anywhere(value, positions)
            continue
        n_values = row_count(value)
        if _is_weight(name) and n_values not in (None, n_rows):
            raise ValueError(f"{name} has {n_values} values, but X has {n_rows} rows.")
        cut[name] = take_rows(value, positions) if n_values == n_rows else value
    return cut


def _without_weights(params: dict[str, Any], counted: Any) -> dict[str, Any]:
    """Drop the weights that equal those which the selection has counted already."""
    return {
        name: value
        for name, value in params.items()
        if not (_is_weight(name) and np.array_equal(np.ravel(value), np.ravel(counted)))
    }


class SubsampledEstimator(SummaryDisplay, MetaEstimatorMixin, BaseEstimator):
    """Fit an estimator to the optimal rows of X and y, then predict every row.

    It is a regressor, a classifier or a clusterer as its estimator is, and goes in a stock
    Pipeline or GridSearchCV. On Dask it selects out of core, fits in memory and predicts lazily.

    Parameters
    ----------
    subsampler : OptimalSubsampler or OptimalSampler
        Selects the rows. It is cloned. Its rows in hand, `existing`, are trained on as well.
    estimator : estimator
        Is cloned, and fitted to all the columns of the selected rows. If it should not see the
        strata or the costs, make it a Pipeline that starts with a ColumnTransformer.
        With `Training(weighted=True)` it is given the rows' weights, times any of your own.
    memory : str or joblib.Memory, optional
        Caches the fitted subsampler, as in `Pipeline`. A search over the estimator's parameters
        then selects once for each fold.

    Attributes
    ----------
    subsampler_, estimator_ : estimator
        The fitted clones.
    classes_, n_features_in_, feature_names_in_
        Those of the fitted clones.
    labels_ : ndarray
        For a clusterer that can predict, the cluster of every row of X.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from skaqua import OptimalSubsampler
    >>> model = SubsampledEstimator(OptimalSubsampler(2), LinearRegression())
    >>> model.fit([[0], [1], [2], [3]], [1, 3, 5, 7]).predict([[1], [10]]).round(6)
    array([ 3., 21.])
    """

    _target_names: tuple[Hashable, ...] = ()

    def __init__(self, subsampler: Any, estimator: Any, memory: Any = None) -> None:
        self.subsampler = subsampler
        self.estimator = estimator
        self.memory = memory

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of any release. What has been added since gets its default."""
        super().__setstate__({"memory": None} | state)

    def __sklearn_tags__(self) -> Any:
        tags = deepcopy(get_tags(self.estimator))
        tags.input_tags.allow_nan &= get_tags(self.subsampler).input_tags.allow_nan
        tags.array_api_support = False
        return tags

    def _summary_html(self) -> str:
        return self.subsampler_._summary_html() if hasattr(self, "subsampler_") else ""

    def get_metadata_routing(self) -> MetadataRouter:
        """Route each method's metadata to the same method of the estimator, and fit's to both."""
        mapping = MethodMapping()
        for method in _ROUTED:
            mapping.add(caller=method, callee=method)
        router = MetadataRouter(owner=type(self).__name__)
        router.add(estimator=self.estimator, method_mapping=mapping)
        return router.add(
            subsampler=self.subsampler,
            method_mapping=MethodMapping().add(caller="fit", callee="fit"),
        )

    def _routed(self, method: str, params: dict[str, Any]) -> dict[str, Any]:
        if not get_config()["enable_metadata_routing"]:
            return params
        return process_routing(self, method, **params).estimator[method]

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Select rows, and fit the estimator to them.

        Any parameter with a value for each row, such as `sample_weight`, is cut to the selection,
        and does not change it. To select for the weighted table, pass `subsampler__sample_weight`,
        or with metadata routing request the weights on the subsampler. They are then counted once.

        y may be the name of a column of X, which the estimator then never sees as a feature. The
        same holds for weights.
        """
        self._check_parameters()
        check_target(X, y)
        params, weights = self._split_parameters(params)
        keyword = None
        if as_criterion(self.subsampler.criterion).needs_weights:
            keyword = weight_keyword(self.estimator)
            warn_of_balanced_classes(self.estimator)

        try:
            subsampler = self._select(X, y, weights)
        except InfeasibleError as error:
            if error.remedy is not None:
                error.remedy = {f"subsampler__{key}": value for key, value in error.remedy.items()}
            raise
        positions, own_weights = subsampler._training_rows()
        n_rows = subsampler._state["n_rows"]
        check_lazy_length(y, "y", n_rows)
        rows = take_anywhere(X, positions)
        columns = [y, weights, *(value for name, value in params.items() if _is_weight(name))]
        params = _cut_to_rows(params, rows, positions, n_rows)
        if weights is not None:
            params = _without_weights(params, take_targets(rows, weights, positions))
            if keyword is None and np.ptp(own_weights) > 0:
                keyword = weight_keyword(self.estimator)
        if keyword is not None:
            params = with_weights(params, keyword, own_weights)

        selected_y = take_targets(rows, y, positions)
        self._target_names = tuple(name for each in columns for name in target_columns(each))
        self.estimator_ = self._fit_estimator(rows, selected_y, params)
        self.subsampler_ = subsampler
        if is_classifier(self.estimator_):
            _warn_of_lost_classes(target_values(X, y), selected_y)
        if _predicts_clusters(self):
            self.labels_ = self._call_with("predict", X)
        return self

    def _split_parameters(self, params: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        """Return the estimator's fit parameters, and the subsampler's weights."""
        params = dict(params)
        weights = params.pop("subsampler__sample_weight", None)
        if not get_config()["enable_metadata_routing"]:
            return params, weights
        routed = process_routing(self, "fit", **params)
        return routed.estimator["fit"], routed.subsampler["fit"].get("sample_weight", weights)

    def _check_parameters(self) -> None:
        if not isinstance(self.subsampler, BaseSubsampler):
            raise TypeError(
                f"subsampler must be an OptimalSubsampler, not {self.subsampler!r}. The subsampler "
                "comes first and the estimator second."
            )
        if get_tags(self.estimator).input_tags.pairwise:
            raise ValueError("estimator takes a precomputed kernel or distances, not rows of X.")

    def _select(self, X: Any, y: Any, weights: Any) -> BaseSubsampler:
        """Return a fitted clone of the subsampler, from the cache if it is there."""
        subsampler = clone(self.subsampler)
        if as_criterion(subsampler.criterion).needs.reads_y and subsampler.target_type == "auto":
            estimator_type = get_tags(self.estimator).estimator_type
            subsampler.target_type = _TARGET_TYPES.get(estimator_type, "auto")
        if self.memory is None:
            return _fit_subsampler(subsampler, X, y, weights, key="")
        as_source(X).require_memory("memory", "Fit the subsampler once, and train on its rows.")
        cached = check_memory(self.memory).cache(_fit_subsampler, ignore=["X", "y", "weights"])
        return cached(subsampler, X, y, weights, key=fingerprint(subsampler, X, y, weights))

    def _fit_estimator(self, X: Any, y: Any, params: dict[str, Any]) -> Any:
        estimator = clone(self.estimator)
        try:
            estimator.fit(self._without_target(X), y, **params)
        except ValueError as error:
            if "could not convert string" in str(error):
                error.add_note(
                    "SubsampledEstimator passes every column of X to its estimator, strata too. "
                    "Start the estimator with a ColumnTransformer that picks the model's columns."
                )
            raise
        return estimator

    def _without_target(self, X: Any) -> Any:
        """Drop the columns that `fit` was given as y or as weights, if X has them."""
        if not self._target_names:
            return X
        if is_on_dask(X):
            return X[[name for name in X.columns if name not in self._target_names]]
        table = Table(X)
        kept = [j for j in range(table.n_columns) if table.key(j) not in self._target_names]
        return table.container.select(kept)

    def _call(self, method: str, X: Any, *arguments: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return self._call_with(method, X, *arguments, **self._routed(method, params))

    def _call_with(self, method: str, X: Any, *arguments: Any, **params: Any) -> Any:
        """Call a method of the estimator. On Dask, the result is lazy."""
        call = getattr(self.estimator_, method)
        X = self._without_target(X)
        if is_on_dask(X):
            return call_lazily(partial(call, **params), X)
        return call(X, *arguments, **params)

    @available_if(_estimator_has("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """Predict every row of X."""
        return self._call("predict", X, **params)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """Return class probabilities for every row of X."""
        return self._call("predict_proba", X, **params)

    @available_if(_estimator_has("predict_log_proba"))
    def predict_log_proba(self, X: Any, **params: Any) -> Any:
        """Return log class probabilities for every row of X."""
        return self._call("predict_log_proba", X, **params)

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any, **params: Any) -> Any:
        """Return the decision function for every row of X."""
        return self._call("decision_function", X, **params)

    @available_if(_estimator_has("transform"))
    def transform(self, X: Any, **params: Any) -> Any:
        """Transform every row of X."""
        return self._call("transform", X, **params)

    @available_if(_estimator_has("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        """Return the estimator's score on every row of X. On Dask, it is R² or the accuracy."""
        if is_on_dask(X):
            check_target(X, y)
            predictions = self._call("predict", X, **params)
            weights = target_values(X, sample_weight)
            return score_lazily(self.estimator_, predictions, target_values(X, y), weights)
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        return self._call("score", X, target_values(X, y), **params)

    @available_if(_estimator_has("transform"))
    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit to the selected rows, and transform every row of X."""
        return self.fit(X, y, **params).transform(X)

    @available_if(_predicts_clusters)
    def fit_predict(self, X: Any, y: Any = None, **params: Any) -> Array:
        """Fit to the selected rows, and return the cluster of every row of X."""
        return self.fit(X, y, **params).labels_

    @available_if(_estimator_has("set_output"))
    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the container that the estimator's `transform` returns."""
        for estimator in (self.estimator, getattr(self, "estimator_", self.estimator)):
            estimator.set_output(transform=transform)
        return self

    @available_if(_estimator_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that `transform` returns."""
        check_is_fitted(self)
        return self.estimator_.get_feature_names_out(input_features)

    @property
    def classes_(self) -> Array:
        return self.estimator_.classes_

    @property
    def n_features_in_(self) -> int:
        return self.subsampler_.n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        return self.subsampler_.feature_names_in_
