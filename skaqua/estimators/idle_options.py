"""Refusing the parameters that the chosen criterion has no use for."""

from typing import Any

from skaqua.core.options import require
from skaqua.criteria import BaseCriterion
from skaqua.tables.reading.targets import TARGET_TYPES


def _given_options(params: dict[str, Any]) -> list[str]:
    """Name the parameters that only some criteria use, and that are not at their defaults."""
    is_given = {
        "fit_intercept": not params["fit_intercept"],
        "alpha": bool(params["alpha"]),
        "family": params["family"] != "gaussian",
        "nominal_coef": params["nominal_coef"] is not None,
        "noise_variance": params["noise_variance"] is not None,
        "target_type": params["target_type"] != "auto",
    }
    return [name for name in is_given if is_given[name]]


def check_model_options(criterion: BaseCriterion, params: dict[str, Any], has_y: bool) -> None:
    """Refuse an estimator's parameters about a model or a y that the criterion ignores."""
    target_type = params["target_type"]
    require(target_type in TARGET_TYPES, "target_type", f"one of {TARGET_TYPES}", target_type)
    usable = criterion.needs.options
    idle = [name for name in _given_options(params) if name not in usable]
    if idle:
        raise ValueError(
            f"With {type(criterion).__name__}, these have no effect: {', '.join(idle)}. Leave them "
            "at their defaults."
        )
    criterion.check_y(has_y)
