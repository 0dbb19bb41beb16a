"""Bringing a subsampler that an earlier release fitted and pickled up to date."""

from typing import Any

import numpy as np

from skaqua.core.problem.in_hand import no_rows
from skaqua.criteria import as_criterion
from skaqua.tables.features.formulas.formula_features import migrate_formula_state

STATE_FORMAT = 3
"""The version of the layout of a fitted subsampler's `_state`."""


def upgrade_fitted_attributes(
    attributes: dict[str, Any], defaults: dict[str, Any]
) -> dict[str, Any]:
    """Return a pickle's attributes as `fit` would store them today.

    `defaults` are those of all the parameters, some of which the pickle may lack.
    """
    if "_state" not in attributes:
        return defaults | attributes
    if attributes["_state"]["format"] == 1:
        attributes = _upgrade_first_attributes(attributes)
    attributes = defaults | {"existing_indices_": no_rows()} | attributes
    state = attributes["_state"]
    # The first two formats did not keep the parameters that fit was called with.
    params = state.get("params", {name: attributes[name] for name in defaults})
    added: dict[str, Any] = {
        "remarks": [],
        "sketch": None,
        "unusable": no_rows(),
        "used_weights": False,
        "weights_name": None,
        "labelled": no_rows(),
        "gain_bound": np.nan,
        "weights_in_hand": np.ones(0),
    }
    current = {"format": STATE_FORMAT, "params": defaults | params}
    return attributes | {"_state": added | state | current}


def _upgrade_first_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    state = attributes["_state"]
    added: dict[str, Any] = {
        "n_groups_": None,
        "alpha_": 0.0,
        "n_components_": None,
        "sample_weight_": np.ones(len(attributes["sample_indices_"])),
    }
    is_classes = state.get("is_classes")
    if is_classes is not None and as_criterion(attributes["criterion"]).needs.reads_y:
        added["target_type"] = "classes" if is_classes else "numbers"
    return added | attributes | {"_state": _upgrade_first_state(state)}


def _upgrade_first_state(state: dict[str, Any]) -> dict[str, Any]:
    upgraded = dict(state)
    upgraded.pop("is_classes", None)
    formula = upgraded.pop("formula", None)
    inputs = upgraded.pop("inputs", None)
    featurizer = {"inputs": inputs} if formula is None else migrate_formula_state(*formula)
    return upgraded | {
        "featurizer": featurizer,
        "used_y": False,
        "y_name": None,
    }
