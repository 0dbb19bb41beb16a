"""A scikit-learn transformer as `features`: which columns it is given, and its output's names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import FunctionTransformer

from skaqua.tables.io.table import Table

Inputs = list[dict[str, Any]] | None
"""The "key" and "position" of each column that a transformer is given. None is all of X."""


def _parts(transformer: Any) -> list[Any]:
    nested = (
        transformer.get_params(deep=True).values() if hasattr(transformer, "get_params") else []
    )
    return [transformer, *nested]


def _picks_columns(part: Any) -> bool:
    """Tell whether a transformer may ask for columns by position, which must then not move."""
    if isinstance(part, FunctionTransformer):
        return part.func is not None and not isinstance(part.func, np.ufunc)
    return isinstance(part, ColumnTransformer)


def _seeded(transformer: Any, seed: int) -> Any:
    params = transformer.get_params(deep=True) if hasattr(transformer, "set_params") else {}
    unset = [k for k, v in params.items() if k.split("__")[-1] == "random_state" and v is None]
    return transformer.set_params(**dict.fromkeys(unset, seed % 2**32)) if unset else transformer


def _without_remainder(transformer: Any, table: Table, reserved: frozenset[int]) -> Any:
    """Keep the reserved columns out of the remainder of a ColumnTransformer that is given X."""
    first = transformer
    while hasattr(first, "steps"):
        first = first.steps[0][1]
    if isinstance(first, ColumnTransformer) and first.remainder != "drop" and reserved:
        keys = [table.key(j) for j in sorted(reserved)]
        dropped = keys if all(isinstance(key, str) for key in keys) else sorted(reserved)
        first.set_params(transformers=[*first.transformers, ("skaqua_reserved", "drop", dropped)])
    return transformer


def fit_transformer(
    features: Any, table: Table, reserved: frozenset[int], y: Any, seed: int
) -> tuple[Any, Inputs]:
    """Fit a seeded clone. It sees the columns that other parameters name only if it asks."""
    free = [j for j in range(table.n_columns) if j not in reserved]
    if not reserved or not free or any(map(_picks_columns, _parts(features))):
        transformer = _without_remainder(_seeded(clone(features), seed), table, reserved)
        return transformer.fit(table.native, y), None
    try:
        transformer = _seeded(clone(features), seed).fit(table.container.select(free), y)
        transformer.transform(Table(table.container.take(np.arange(1))).container.select(free))
    except Exception as error:  # a transformer of the user's own may want a reserved column
        wanted = (str(table.key(j)) in str(error) for j in reserved if table.names)
        if not any(wanted) and not isinstance(error, LookupError):
            raise
        return _seeded(clone(features), seed).fit(table.native, y), None
    return transformer, [{"key": table.key(j), "position": j} for j in free]


@dataclass(frozen=True)
class Transformed:
    """A fitted transformer as a function from X to its features."""

    transformer: Any
    inputs: Inputs

    def __call__(self, X: Any) -> Any:
        if self.inputs is not None:
            table = Table(X)
            keys = [column["key" if table.names else "position"] for column in self.inputs]
            X = table.container.select([table.locate(key, "features") for key in keys])
        return self.transformer.transform(X)

    def names(self, width: int) -> list[str] | None:
        """Return the names of the output's columns, if the transformer knows them."""
        try:
            names = [str(name) for name in self.transformer.get_feature_names_out()]
        except (AttributeError, TypeError, ValueError):
            return None
        return names if len(names) == width else None
