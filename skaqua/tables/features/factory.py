"""The one place where the `features` parameter becomes a featurizer."""

from typing import Any

from sklearn.compose import make_column_selector

from skaqua.tables.features.featurizer import Featurizer
from skaqua.tables.features.formulas.formula_features import FormulaFeatures
from skaqua.tables.features.released import ForgivingFeatures
from skaqua.tables.features.selection import ColumnFeatures
from skaqua.tables.features.user_code import Function, Transformer
from skaqua.tables.io.table import Table


def make_featurizer(features: Any, header: Table) -> Featurizer:
    """Return an unfitted featurizer for any value of `features`."""
    if isinstance(features, str) and "~" in features and features not in (header.names or ()):
        return FormulaFeatures(features)
    if hasattr(features, "fit"):
        return ForgivingFeatures(Transformer(features))
    if _is_function(features):
        return ForgivingFeatures(Function(features))
    return ColumnFeatures(features)


def restore_featurizer(features: Any, state: dict[str, Any], transformer: Any) -> Featurizer:
    """Rebuild a fitted featurizer from `features`, its `to_state()` and its `transformer`."""
    if "formula" in state:
        return FormulaFeatures.from_state(state)
    if transformer is not None:
        featurizer = ForgivingFeatures(Transformer(features, transformer))
    elif _is_function(features):
        featurizer = ForgivingFeatures(Function(features))
    else:
        return ColumnFeatures(features)
    featurizer.restore(state)
    return featurizer


def _is_function(features: Any) -> bool:
    """Tell whether `features` computes a table, and does not just pick columns."""
    return callable(features) and not isinstance(features, make_column_selector)
