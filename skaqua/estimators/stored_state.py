"""Bringing a subsampler that an earlier release fitted and pickled up to date."""

from typing import Any

import numpy as np

from skaqua.criteria import as_criterion
from skaqua.tables.features.formula_features import migrate_formula_state

STATE_FORMAT = 2
"""The version of the layout of a fitted subsampler's `_state`."""


def upgrade_fitted_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return a pickle's attributes as `fit` would store them today."""
    state = attributes.get("_state")
    if state is None or state["format"] == STATE_FORMAT:
        return attributes
    added: dict[str, Any] = {
        "n_groups_": None,
        "alpha_": 0.0,
        "n_components_": None,
        "sample_weight_": np.ones(len(attributes["sample_indices_"])),
    }
    is_classes = state.get("is_classes")
    if is_classes is not None and "y" in as_criterion(attributes["criterion"]).reads:
        added["target_type"] = "classes" if is_classes else "numbers"
    return added | attributes | {"_state": _upgrade_first_format(state)}


def _upgrade_first_format(state: dict[str, Any]) -> dict[str, Any]:
    upgraded = dict(state)
    upgraded.pop("is_classes", None)
    formula = upgraded.pop("formula", None)
    inputs = upgraded.pop("inputs", None)
    featurizer = {"inputs": inputs} if formula is None else migrate_formula_state(*formula)
    return upgraded | {
        "format": STATE_FORMAT,
        "featurizer": featurizer,
        "used_y": False,
        "y_name": None,
    }
