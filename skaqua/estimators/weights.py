"""Handing the selected rows' weights to an estimator, or refusing if it cannot take them."""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skaqua.core.arrays import Array

_KEYWORD = "sample_weight"

# These hand the weights to each of their members.
_ENSEMBLES = (StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor)


def _unrouted_keyword(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        name, last_step = estimator.steps[-1]
        inner = _unrouted_keyword(last_step)
        return None if inner is None else f"{name}__{inner}"
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return _unrouted_keyword(estimator.estimator)
    if isinstance(estimator, TransformedTargetRegressor):
        return _KEYWORD if estimator.regressor is None else _unrouted_keyword(estimator.regressor)
    if isinstance(estimator, _ENSEMBLES):
        members = [member for _, member in estimator.estimators if member != "drop"]
        return _KEYWORD if all(_unrouted_keyword(each) == _KEYWORD for each in members) else None
    if hasattr(estimator, "fit") and has_fit_parameter(estimator, _KEYWORD):
        return _KEYWORD
    return None


def weight_keyword(estimator: Any) -> str:
    """Return the keyword under which an estimator's `fit` passes weights to its final model."""
    keyword = _unrouted_keyword(estimator)
    advice = "Use an estimator whose fit takes sample_weight"
    if get_config()["enable_metadata_routing"] and not has_fit_parameter(estimator, _KEYWORD):
        is_requested = get_routing_for_object(estimator).consumes("fit", [_KEYWORD])
        keyword = _KEYWORD if is_requested else None
        advice = "Call set_fit_request(sample_weight=True) on its final step"
    if keyword is None:
        raise ValueError(
            f"The rows are chosen to be weighted, but {type(estimator).__name__} cannot be given "
            f"their weights. {advice}, or Training(weighted=False)."
        )
    return keyword


def with_weights(params: dict[str, Any], keyword: str, weights: Array) -> dict[str, Any]:
    """Return fit parameters with these weights, times any that the user gave."""
    others = dict(params)
    for name in {keyword, _KEYWORD}:
        given = others.pop(name, None)
        if given is not None:
            weights = weights * np.asarray(given, dtype=float)
    return {**others, keyword: weights}
