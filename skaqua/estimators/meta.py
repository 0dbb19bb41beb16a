"""`SubsampledEstimator`: fit on the optimal rows, predict on all of them."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skaqua.core.arrays import Array
from skaqua.core.errors import SingularDesignError
from skaqua.core.messages import shown
from skaqua.criteria import as_criterion
from skaqua.estimators.base import BaseSubsampler
from skaqua.estimators.display import SummaryDisplay
from skaqua.tables.io.containers import row_count, take_rows
from skaqua.tables.io.opening import check_target

_ROUTED = (
    "fit",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "transform",
    "score",
)


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


def _predicts_clusters(self: Any) -> bool:
    return get_tags(self.estimator).estimator_type == "clusterer" and hasattr(self, "predict")


def _warn_of_lost_classes(y: Any, selected: Any) -> None:
    if np.ndim(y) == 1:
        everywhere = pd.Series(np.asarray(y)).dropna().drop_duplicates()
        if len(lost := everywhere[~everywhere.isin(np.asarray(selected))]):
            warnings.warn(
                f"No selected row has the classes {shown(lost.tolist())}, so they will never be "
                "predicted. Raise n_samples, or put the class in X and name it in strata.",
                stacklevel=3,
            )


def _select(subsampler: BaseSubsampler, X: Any, y: Any) -> None:
    """Fit the subsampler. A table too small for its model will do if it is taken whole.

    The estimator may have a penalty of its own, and then needs no more rows than there are.
    """
    try:
        subsampler.fit(X, y)
    except SingularDesignError as error:
        subsampler.set_params(criterion="D", alpha=1.0).fit(X, y)
        if subsampler.n_samples_ != row_count(X):
            raise
        warnings.warn(f"All the rows are used. {error}", stacklevel=3)


class SubsampledEstimator(SummaryDisplay, MetaEstimatorMixin, BaseEstimator):
    """Fit an estimator to the optimal rows of X and y, then predict every row.

    It is a regressor, a classifier or a clusterer as its estimator is, and goes in a stock
    Pipeline or GridSearchCV.

    Parameters
    ----------
    subsampler : OptimalSubsampler or OptimalSampler
        Selects the rows. It is cloned.
    estimator : estimator
        Is cloned, and fitted to all the columns of the selected rows. If it should not see the
        strata or the costs, make it a Pipeline that starts with a ColumnTransformer.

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

    def __init__(self, subsampler: Any, estimator: Any) -> None:
        self.subsampler = subsampler
        self.estimator = estimator

    def __sklearn_tags__(self) -> Any:
        tags, outer = deepcopy(get_tags(self.estimator)), get_tags(self.subsampler)
        tags.input_tags.allow_nan &= outer.input_tags.allow_nan
        tags.array_api_support = False
        return tags

    def _summary_html(self) -> str:
        return self.subsampler_._summary_html() if hasattr(self, "subsampler_") else ""

    def get_metadata_routing(self) -> MetadataRouter:
        """Route each method's metadata to the same method of the estimator."""
        mapping = MethodMapping()
        for method in _ROUTED:
            mapping.add(caller=method, callee=method)
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def _routed(self, method: str, params: dict[str, Any]) -> dict[str, Any]:
        if not get_config()["enable_metadata_routing"]:
            return params
        return process_routing(self, method, **params).estimator[method]

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Select rows, and fit the estimator to them.

        Any parameter with a value for each row, such as `sample_weight`, is cut to the selection.
        """
        if not isinstance(self.subsampler, BaseSubsampler):
            raise TypeError(
                f"subsampler must be an OptimalSubsampler, not {self.subsampler!r}. The subsampler "
                "comes first and the estimator second."
            )
        if get_tags(self.estimator).input_tags.pairwise:
            raise ValueError("estimator takes a precomputed kernel or distances, not rows of X.")
        check_target(X, y, type(self).__name__)
        params, subsampler = self._routed("fit", params), clone(self.subsampler)
        kind = get_tags(self.estimator).estimator_type
        if "y" in as_criterion(subsampler.criterion).reads and subsampler.target_type == "auto":
            target_types = {"classifier": "classes", "regressor": "numbers"}
            subsampler.target_type = target_types.get(kind, "auto")
        _select(subsampler, X, y)
        n_rows, rows = row_count(X), subsampler.sample_indices_
        for name, value in params.items():
            if name.endswith("sample_weight") and row_count(value) not in (None, n_rows):
                raise ValueError(f"{name} has {row_count(value)} values, but X has {n_rows} rows.")
        params = {k: take_rows(v, rows) if row_count(v) == n_rows else v for k, v in params.items()}
        selected = None if y is None else take_rows(y, rows)
        estimator = clone(self.estimator)
        try:
            estimator.fit(take_rows(X, rows), selected, **params)
        except ValueError as error:
            if "could not convert string" in str(error):
                error.add_note(
                    "SubsampledEstimator passes every column of X to its estimator, strata too. "
                    "Start the estimator with a ColumnTransformer that picks the model's columns."
                )
            raise
        if is_classifier(estimator):
            _warn_of_lost_classes(np.asarray(y), selected)
        self.subsampler_, self.estimator_ = subsampler, estimator
        if _predicts_clusters(self):
            self.labels_ = estimator.predict(X)
        return self

    def _call(self, method: str, *arguments: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.estimator_, method)(*arguments, **self._routed(method, params))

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
        """Return the estimator's score on every row of X."""
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        return self._call("score", X, y, **params)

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
