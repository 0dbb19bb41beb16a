"""A scikit-learn transformer as `features`: which columns it is given, and its output's names."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import FunctionTransformer

from skaqua.core.errors import MAX_COPIED_ENTRIES, check_dense, check_parameter_count
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.table import Table

_TRIED_ROWS, _UNTRIED_ROWS = 40, 1_000  # a trial shows the width; a small table needs none
_NARROW = 500  # an output no wider than this is the user's own affair, however long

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


def check_output(features: Any, table: Table, reserved: frozenset[int], y: Any, limit: int) -> None:
    """Try a transformer or function on a few rows, and refuse an output that would not fit."""
    if table.n_rows <= _UNTRIED_ROWS:
        return
    rows = np.linspace(0, table.n_rows - 1, _TRIED_ROWS).astype(int)
    few, outputs = Table(table.container.take(rows)), []
    # So few rows may be too few for it, which says nothing of the whole table.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if not hasattr(features, "fit"):
            outputs.append(features(few.native))
        stages = [features[:j] for j in range(1, len(getattr(features, "steps", [])))]
        for stage in [*stages, features] * hasattr(features, "fit"):
            fitted = fit_transformer(
                stage, few, reserved, None if y is None else take_rows(y, rows), 0
            )
            outputs.append(fitted(few.native))
        outputs.append(None)
    for output, following in zip(outputs, [*outputs[1:], ...], strict=False):
        shape: Any = getattr(output, "shape", ())
        if len(shape) == 2 and shape[1] > max(table.n_columns, _NARROW):
            if following is None:
                check_parameter_count(
                    shape[1], "Let features make fewer columns, or set alpha.", limit
                )
            if not sparse.issparse(output):
                check_dense(table.n_rows, shape[1], "The output of features", MAX_COPIED_ENTRIES)


def _filled(X: Any, how: str) -> Any:
    """Return a table with the gaps in its numeric columns filled by their "median" or "max"."""
    frame = Table(X).container.to_pandas().copy()
    for j in np.flatnonzero([dtype.kind == "f" for dtype in frame.dtypes]):
        column = frame.iloc[:, j].astype(float).replace([np.inf, -np.inf], np.nan)
        frame.isetitem(j, column.fillna(column.agg(how) + (how == "max")))
    return frame if Table(X).names else frame.to_numpy()


def _refuses_gaps(error: ValueError, missing: str) -> bool:
    return missing != "error" and ("NaN" in str(error) or "infinity" in str(error))


def fit_transformer(
    features: Any, table: Table, reserved: frozenset[int], y: Any, seed: int, missing: str = "error"
) -> Transformed:
    """Fit a seeded clone. If it refuses gaps that `missing` allows, they are filled for it."""
    try:
        return Transformed(*_fitted(features, table, reserved, y, seed), missing)
    except ValueError as error:
        if not _refuses_gaps(error, missing):
            raise
    return Transformed(
        *_fitted(features, Table(_filled(table.native, "median")), reserved, y, seed), missing
    )


def _fitted(
    features: Any, table: Table, reserved: frozenset[int], y: Any, seed: int
) -> tuple[Any, Inputs]:
    """The transformer sees the columns that other parameters name only if it asks for them."""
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
    missing: str

    def __call__(self, X: Any) -> Any:
        if self.inputs is not None:
            table = Table(X)
            keys = [column["key" if table.names else "position"] for column in self.inputs]
            X = table.container.select([table.locate(key, "features") for key in keys])
        try:
            return self.transformer.transform(X)
        except ValueError as error:
            if not _refuses_gaps(error, self.missing):
                raise
        made = self.transformer.transform(_filled(X, "median"))
        if self.missing == "impute":
            return made
        # A row depends on a gap if another filling changes it.
        made, other = (
            Table(each).container.to_pandas()
            for each in (made, self.transformer.transform(_filled(X, "max")))
        )
        return made.mask((made != other).any(axis=1), axis=0)

    def names(self, width: int) -> list[str] | None:
        """Return the names of the output's columns, if the transformer knows them."""
        try:
            names = [str(name) for name in self.transformer.get_feature_names_out()]
        except (AttributeError, TypeError, ValueError):
            return None
        return names if len(names) == width else None
