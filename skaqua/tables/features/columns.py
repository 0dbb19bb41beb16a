"""Finding the feature columns, reading them from a partition, and summarising them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.compose import make_column_selector

from skaqua.core.options import require
from skaqua.tables.io.faults import ColumnError, Fault
from skaqua.tables.io.labels import Column, Labels
from skaqua.tables.io.table import Table, as_keys

Coding = list[dict[str, Any]]
"""How each feature is coded, in built-in types only, since it is pickled with the estimator.

Each has its "key" and "position" in X, its "levels" (None if it is numeric), "skip" (1 if its first
level is the baseline and has no dummy, else 0) and perhaps the "reading" of its text as numbers.
"""


NO_FEATURES = (
    "No column of X is left to be a feature: by default, IDs, free text and the columns that a "
    "constraint names are not. Name the features with features=[...]."
)


def is_function(features: Any) -> bool:
    """Tell whether `features` computes a table, and does not just pick columns."""
    return callable(features) and not isinstance(features, make_column_selector)


@dataclass(frozen=True)
class Feature:
    """One feature column. Its values are None in a sparse matrix."""

    key: Hashable
    kind: str
    values: Column | None


@dataclass(frozen=True)
class FeatureReader:
    """Reads the features. Given a fitted coding, it reads those columns, each as the same kind."""

    features: Any
    """None, a list of columns, a column selector, or a function from X to a table of features."""
    reserved: frozenset[int]
    """The positions of the columns that other parameters name."""
    fitted: Coding | None = None

    @property
    def function(self) -> Callable[[Any], Any] | None:
        return self.features if is_function(self.features) else None

    def positions(self, table: Table) -> list[int]:
        """Return the positions of the feature columns, where features are not computed."""
        if self.features is None and self.fitted is None and table.names is None:
            return self.wanted(table)  # type: ignore[return-value]
        return table.locate_all([(key, "features") for key in self.wanted(table)])

    def wanted(self, table: Table) -> list[Hashable]:
        """Return the names or positions by which the feature columns are asked for."""
        if self.fitted is not None:
            keys = [column["key" if table.names else "position"] for column in self.fitted]
        elif self.features is None:
            keys = [table.key(j) for j in range(table.n_columns) if j not in self.reserved]
            if not keys:
                raise ValueError(NO_FEATURES)
        else:
            keys = as_keys(self.features(table.data) if callable(self.features) else self.features)
            if keys and all(isinstance(key, bool | np.bool_) for key in keys):
                require(len(keys) == table.n_columns, "A features mask", "as long as a row", keys)
                keys = [table.key(j) for j in range(len(keys)) if keys[j]]
            valid = keys and all(isinstance(key, Hashable) for key in keys)
            require(valid, "features", "columns, a transformer or a function", self.features)
        return keys

    def __call__(self, table: Table) -> tuple[list[Feature], Any, list[Fault]]:
        """Return the features, their matrix if they are one, and what could not be read."""
        fitted = self.fitted
        if self.function is not None:
            made = self.function(table.native)
            if isinstance(made, pd.Series) or (isinstance(made, np.ndarray) and made.ndim == 1):
                made = pd.DataFrame(made)
            n_rows, table = table.n_rows, Table(made)
            if table.n_rows != n_rows:
                raise ValueError(f"features turned {n_rows:,} rows into {table.n_rows:,}.")
            positions = list(range(table.n_columns))
            if fitted is not None and len(fitted) != len(positions):
                raise ValueError(
                    f"features gave {len(positions)} columns, but {len(fitted)} in fit."
                )
        else:
            positions = self.positions(table)

        if sparse.issparse(table.data):
            matrix = sparse.csr_array(table.data)
            matrix = matrix if positions == list(range(table.n_columns)) else matrix[:, positions]
            return [Feature(j, "number", None) for j in positions], matrix, []
        features, faults = [], []
        for number, j in enumerate(positions):
            kind = table.kind(j)
            numeric, reading = kind not in ("text", "category"), None
            if fitted is not None:
                numeric, reading = fitted[number]["levels"] is None, fitted[number].get("reading")
            try:
                values = (
                    table.numbers(j, "The fitted encoding", reading) if numeric else table.labels(j)
                )
            except ColumnError as error:
                faults.append(error.fault)
                values = np.zeros(table.n_rows)
            features.append(Feature(table.key(j), kind, values))
        is_matrix = table.is_numeric and positions == list(range(table.n_columns))
        is_matrix = is_matrix and not any(isinstance(each.values, Labels) for each in features)
        return features, table.data if is_matrix else None, faults
