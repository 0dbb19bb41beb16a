"""From feature columns to regressors: the intercept, centring and dummy coding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, Index
from skaqua.core.errors import check_parameter_count
from skaqua.core.whitening import Centring
from skaqua.tables.census import Census, in_order
from skaqua.tables.frame import Frame, Labels
from skaqua.tables.hygiene import check_text_feature, warn_of_near_twins
from skaqua.tables.sheet import Sheet

Columns = list[dict[str, Any]]
"""A fitted encoding, in built-in types only, since it is pickled with the estimator.

Each feature has its "key" and "position" in X, its "levels" (None if it is numeric), and "skip":
1 if its first level is the baseline and has no dummy, else 0.
"""


def fit_columns(census: Census, frame: Frame | None, fit_intercept: bool) -> Columns:
    """Decide how to code each feature. `frame` is X, or None if the features are computed."""
    columns: Columns = []
    has_constant = fit_intercept
    for number, feature in enumerate(census.features):
        position = number if frame is None else frame.locate(feature.key, "features")
        levels = None if feature.levels is None else in_order(feature.levels)
        skip = int(has_constant and levels is not None)
        if levels is not None:
            check_text_feature(feature.key, levels, census.n_eligible, feature.kind == "category")
            warn_of_near_twins(feature.key, levels)
            has_constant = True
        columns.append({"key": feature.key, "position": position, "levels": levels, "skip": skip})
    widest = max(columns, key=_width)
    advice = f"Column {widest['key']!r} alone gives {_width(widest)}."
    check_parameter_count(fit_intercept + sum(map(_width, columns)), advice)
    return columns


def _width(column: dict[str, Any]) -> int:
    return 1 if column["levels"] is None else len(column["levels"]) - column["skip"]


def recode(labels: Labels, levels: list[Any]) -> Array:
    """Return a lookup from a column's own codes to positions in `levels`, or −1."""
    positions = {level: j for j, level in enumerate(levels)}
    return np.array([*(positions.get(level, -1) for level in labels.levels), -1])


@dataclass(frozen=True)
class Encoding:
    """Fitted columns, centred for the table in hand."""

    columns: Columns
    fit_intercept: bool
    centres: list[float]

    @staticmethod
    def of(columns: Columns, fit_intercept: bool, census: Census) -> Encoding:
        """Check that fitted columns can code a table, and centre them for it."""
        for column, feature in zip(columns, census.features, strict=True):
            if unseen := (feature.levels or frozenset()) - set(column["levels"] or ()):
                raise ValueError(
                    f"Column {feature.key!r} has levels that fit did not see, such as "
                    f"{in_order(unseen)[0]!r}. Fit on this table, or drop those rows."
                )
        centres = [feature.centre if fit_intercept else 0.0 for feature in census.features]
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

    def lookups(self, sheet: Sheet) -> list[Array | None]:
        """Return what `regressors` needs to know of a sheet's own label codes."""
        return [
            recode(feature.values, column["levels"]) if isinstance(feature.values, Labels) else None
            for feature, column in zip(sheet.features, self.columns, strict=True)
        ]

    def regressors(self, sheet: Sheet, lookups: list[Array | None], rows: Index, k: int) -> Array:
        """Return the centred regressors of k rows, a row of the result for each regressor."""
        F, j = np.empty((self.width, k)), int(self.fit_intercept)
        F[:j] = 1.0
        if sheet.matrix is not None:
            F[j:] = sheet.matrix[rows].toarray().T
            return F
        for feature, column, centre, lookup in zip(
            sheet.features, self.columns, self.centres, lookups, strict=True
        ):
            values: Any = feature.values
            if lookup is None:
                np.subtract(values[rows], centre, out=F[j], dtype=float)
            else:
                levels = np.arange(column["skip"], len(column["levels"]))
                F[j : j + len(levels)] = lookup[values.codes[rows]] == levels[:, None]
            j += _width(column)
        return F
