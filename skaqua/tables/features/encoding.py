"""From feature columns to regressors: the intercept, centring and dummy coding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, Index
from skaqua.core.errors import check_parameter_count
from skaqua.core.whitening import Centring
from skaqua.tables.features.reading import Coding, Feature, FeatureSummary
from skaqua.tables.features.text import check_text_feature
from skaqua.tables.io.labels import Labels, in_order, warn_of_near_twins
from skaqua.tables.io.table import Table


def fit_coding(
    features: list[FeatureSummary], n_rows: int, table: Table | None, fit_intercept: bool
) -> Coding:
    """Decide how to code each feature. `table` is X, or None if the features are computed."""
    columns: Coding = []
    has_constant = fit_intercept
    for number, feature in enumerate(features):
        position = number if table is None else table.locate(feature.key, "features")
        levels = None if feature.levels is None else in_order(feature.levels)
        skip = int(has_constant and levels is not None)
        if levels is not None:
            check_text_feature(feature.key, levels, n_rows, feature.kind == "category")
            warn_of_near_twins(feature.key, levels)
            has_constant = True
        columns.append({"key": feature.key, "position": position, "levels": levels, "skip": skip})
    widest = max(columns, key=_width)
    advice = f"Column {widest['key']!r} alone gives {_width(widest)}."
    check_parameter_count(fit_intercept + sum(map(_width, columns)), advice)
    return columns


def _width(column: dict[str, Any]) -> int:
    return 1 if column["levels"] is None else len(column["levels"]) - column["skip"]


@dataclass(frozen=True)
class Encoding:
    """Fitted columns, centred for the table in hand."""

    columns: Coding
    fit_intercept: bool
    centres: list[float]

    @staticmethod
    def of(columns: Coding, fit_intercept: bool, features: list[FeatureSummary]) -> Encoding:
        """Check that fitted columns can code a table, and centre them for it."""
        for column, feature in zip(columns, features, strict=True):
            if unseen := (feature.levels or frozenset()) - set(column["levels"] or ()):
                raise ValueError(
                    f"Column {feature.key!r} has levels that fit did not see, such as "
                    f"{in_order(unseen)[0]!r}. Fit on this table, or drop those rows."
                )
        centres = [feature.centre if fit_intercept else 0.0 for feature in features]
        return Encoding(columns, fit_intercept, centres)

    @property
    def width(self) -> int:
        return self.fit_intercept + sum(map(_width, self.columns))

    @property
    def names(self) -> list[str]:
        """The regressors' names, in the order of the information matrix."""
        names = ["intercept"] if self.fit_intercept else []
        for column in self.columns:
            key, levels = column["key"], column["levels"]
            name = key if isinstance(key, str) else f"x{key}"
            names += [name] if levels is None else [f"{name}={v}" for v in levels[column["skip"] :]]
        return names

    @property
    def centring(self) -> Centring:
        offsets = np.repeat(self.centres, [*map(_width, self.columns)])
        return Centring(np.concatenate([np.zeros(int(self.fit_intercept)), offsets]))

    def regressors(self, features: list[Feature], matrix: Any) -> Callable[[Index, int], Array]:
        """Return the function from k rows of a partition to their centred regressors, as (m, k)."""
        lookups = [
            each.values.lookup(column["levels"]) if isinstance(each.values, Labels) else None
            for each, column in zip(features, self.columns, strict=True)
        ]
        width = self.width

        def encode(rows: Index, k: int) -> Array:
            F, j = np.empty((width, k)), int(self.fit_intercept)
            F[:j] = 1.0
            if matrix is not None:
                F[j:] = matrix[rows].toarray().T
                return F
            for feature, column, centre, lookup in zip(
                features, self.columns, self.centres, lookups, strict=True
            ):
                values: Any = feature.values
                if lookup is None:
                    np.subtract(values[rows], centre, out=F[j], dtype=float)
                else:
                    levels = np.arange(column["skip"], len(column["levels"]))
                    F[j : j + len(levels)] = lookup[values.codes[rows]] == levels[:, None]
                j += _width(column)
            return F

        return encode
