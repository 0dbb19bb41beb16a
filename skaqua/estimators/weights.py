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

from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn

_KEYWORD = "sample_weight"

# These hand the weights to each of their members.
_ENSEMBLES = (StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor)


def _final_models(estimator: Any, prefix: str = "") -> list[tuple[str, Any]]:
    """Return the models that an estimator ends in, each with the prefix of its fit parameters."""
    if isinstance(estimator, Pipeline):
        name, last_step = estimator.steps[-1]
        return _final_models(last_step, f"{prefix}{name}__")
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return _final_models(estimator.estimator, prefix)
    if isinstance(estimator, TransformedTargetRegressor) and estimator.regressor is not None:
        return _final_models(estimator.regressor, prefix)
    if isinstance(estimator, _ENSEMBLES):
        members = [member for _, member in estimator.estimators if member != "drop"]
        return [final for member in members for final in _final_models(member, prefix)]
    return [(prefix, estimator)]


def _takes_weights(model: Any) -> bool:
    if isinstance(model, TransformedTargetRegressor):
        return True  # Its default regressor does.
    return hasattr(model, "fit") and has_fit_parameter(model, _KEYWORD)


def _unrouted_keyword(estimator: Any) -> str | None:
    finals = _final_models(estimator)
    if isinstance(estimator, _ENSEMBLES) and any(prefix for prefix, _ in finals):
        return None  # It passes on the plain keyword alone.
    prefixes = {prefix for prefix, _ in finals}
    if len(prefixes) != 1 or not all(_takes_weights(model) for _, model in finals):
        return None
    return prefixes.pop() + _KEYWORD


def warn_of_balanced_classes(estimator: Any) -> None:
    """Warn of a model that balances the classes by their rows in a selection that is tilted."""
    for _, model in _final_models(estimator):
        if str(getattr(model, "class_weight", None)).startswith("balanced"):
            warn(
                f"{type(model).__name__} has class_weight={model.class_weight!r}, which may count "
                "the selected rows without their weights, and then leaves a rare class too light. "
                "Give class_weight as a dict for the whole table, as from scikit-learn's "
                "compute_class_weight, or use Training(weighted=False)."
            )


def weight_keyword(estimator: Any) -> str:
    """Return the keyword under which an estimator's `fit` passes weights to its final model."""
    keyword = _unrouted_keyword(estimator)
    advice = "Use an estimator whose fit takes sample_weight"
    if get_config()["enable_metadata_routing"] and not has_fit_parameter(estimator, _KEYWORD):
        routings = [get_routing_for_object(model) for _, model in _final_models(estimator)]
        is_requested = all(routing.consumes("fit", [_KEYWORD]) for routing in routings)
        keyword = _KEYWORD if is_requested else None
        advice = "Call set_fit_request(sample_weight=True) on its final step"
    if keyword is None:
        raise ValueError(
            f"The rows are chosen to be weighted, but {type(estimator).__name__} cannot be given "
            f"their weights. {advice}, or a criterion whose rows need none."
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
