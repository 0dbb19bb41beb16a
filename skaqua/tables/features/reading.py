"""Finding the feature columns, reading them from a partition, and summarising them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.compose import make_column_selector

from skaqua.core.arrays import Array
from skaqua.core.errors import MAX_PARAMETERS, check_parameter_count
from skaqua.core.options import require
from skaqua.core.whitening import typical_value
from skaqua.tables.features.text import check_text_feature, looks_like_row_numbers
from skaqua.tables.io.labels import Column, Labels
from skaqua.tables.io.table import Table, as_keys

Coding = list[dict[str, Any]]
"""How each feature is coded, in built-in types only, since it is pickled with the estimator.

Each has its "key" and "position" in X, its "levels" (None if it is numeric), and "skip": 1 if its
first level is the baseline and has no dummy, else 0.
"""


@dataclass(frozen=True)
class Feature:
    """One feature column. Its values are None in a sparse matrix."""

    key: Hashable
    kind: str
    values: Column | None


@dataclass(frozen=True)
class FeatureSummary:
    key: Hashable
    kind: str
    centre: float = 0.0
    levels: frozenset[Any] | None = None
    numbers_rows: bool = False

    @staticmethod
    def of(feature: Feature, complete: Array | None) -> FeatureSummary:
        """Summarise one partition. A level counts only where a complete row has it."""
        key, kind, values = feature.key, feature.kind, feature.values
        if values is None:
            return FeatureSummary(key, kind)
        if not isinstance(values, Labels):
            return FeatureSummary(
                key, kind, typical_value(values), None, looks_like_row_numbers(key, values)
            )
        levels = [values.levels[j] for j in np.flatnonzero(values.counts(complete))]
        if len(levels) > MAX_PARAMETERS:
            check_text_feature(key, levels, len(values.codes), kind == "category")
        return FeatureSummary(key, kind, levels=frozenset(levels))

    @staticmethod
    def merge(parts: tuple[FeatureSummary, ...]) -> FeatureSummary:
        first = parts[0]
        if any((part.levels is None) != (first.levels is None) for part in parts):
            raise ValueError(
                f"Column {first.key!r} holds numbers in some partitions and text in others."
            )
        if first.levels is None:
            return first
        levels = frozenset().union(*(part.levels or () for part in parts))
        return FeatureSummary(first.key, first.kind, levels=levels)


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
        computes = callable(self.features) and not isinstance(self.features, make_column_selector)
        return self.features if computes else None

    def positions(self, table: Table) -> list[int]:
        """Return the positions of the feature columns, where features are not computed."""
        if self.fitted is not None:
            keys = [column["key" if table.names else "position"] for column in self.fitted]
        elif self.features is None:
            keys = [table.key(j) for j in range(table.n_columns) if j not in self.reserved]
            if not keys:
                raise ValueError(
                    "No column of X is left to be a feature: by default, those that a constraint "
                    "names are not. Name the features with features=[...]."
                )
        else:
            keys = as_keys(self.features(table.data) if callable(self.features) else self.features)
            if keys and all(isinstance(key, bool | np.bool_) for key in keys):
                require(len(keys) == table.n_columns, "A features mask", "as long as a row", keys)
                keys = [table.key(j) for j in range(len(keys)) if keys[j]]
            valid = keys and all(isinstance(key, Hashable) for key in keys)
            require(valid, "features", "columns, a transformer or a function", self.features)
        return [table.locate(key, "features") for key in keys]

    def __call__(self, table: Table) -> tuple[list[Feature], sparse.csr_array | None]:
        """Return the features, and their matrix if they are sparse."""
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
        check_parameter_count(len(positions))

        if sparse.issparse(table.data):
            matrix = sparse.csr_array(table.data)
            matrix = matrix if positions == list(range(table.n_columns)) else matrix[:, positions]
            return [Feature(j, "number", None) for j in positions], matrix
        features = []
        for number, j in enumerate(positions):
            kind = table.kind(j)
            numeric = kind not in ("text", "category")
            if fitted is not None:
                numeric = fitted[number]["levels"] is None
            values = table.numbers(j, "The fitted encoding") if numeric else table.labels(j)
            features.append(Feature(table.key(j), kind, values))
        return features, None
