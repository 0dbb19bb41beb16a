"""From feature columns to regressors: the intercept, centring and dummy coding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, Index
from skaqua.core.errors import check_parameter_count
from skaqua.core.messages import shown
from skaqua.core.whitening import Centring
from skaqua.tables.features.reading import Coding, Feature
from skaqua.tables.features.summary import FeatureSummary
from skaqua.tables.io.labels import Labels, in_order, warn_of_near_twins


def _ordered(levels: frozenset[Any]) -> list[Any]:
    return in_order(levels - {None}) + [None] * (None in levels)


def fit_coding(
    plan: Coding, features: list[FeatureSummary], fit_intercept: bool, has_baselines: bool
) -> Coding:
    """Give the columns of a plan their levels and baselines."""
    columns: Coding = []
    has_constant = fit_intercept
    for column, feature in zip(plan, features, strict=True):
        levels = None if feature.levels is None else _ordered(feature.levels)
        columns.append(
            {**column, "levels": levels, "skip": int(has_constant and levels is not None)}
        )
        if levels is not None:
            warn_of_near_twins(feature.key, filter(lambda level: level is not None, levels))
            has_constant = has_baselines
    widest = max(columns, key=_width)
    advice = f"Column {shown(widest['key'])} alone gives {_width(widest)}."
    if has_baselines:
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
    fills: dict[int, float] = field(default_factory=dict)
    """By the number of the feature: what a gap in it counts as."""

    @staticmethod
    def of(columns: Coding, fit_intercept: bool, features: list[FeatureSummary]) -> Encoding:
        """Centre fitted columns for a table. A label that is new in it gets a dummy of its own."""
        columns = list(columns)
        for j, (column, feature) in enumerate(zip(columns, features, strict=True)):
            if unseen := (feature.levels or frozenset()) - set(column["levels"] or ()):
                columns[j] = {**column, "levels": column["levels"] + _ordered(unseen)}
        centres = [(feature.centre or 0.0) if fit_intercept else 0.0 for feature in features]
        return Encoding(columns, fit_intercept, centres)

    def places(self, fitted: Coding) -> Array:
        """Return where a fitted coding's regressors are here, once new labels have moved them."""
        starts = np.cumsum([int(self.fit_intercept), *map(_width, self.columns)])
        own = (
            start + np.arange(_width(column)) for start, column in zip(starts, fitted, strict=False)
        )
        return np.concatenate([np.arange(starts[0]), *own])

    @property
    def width(self) -> int:
        return self.fit_intercept + sum(map(_width, self.columns))

    @property
    def names(self) -> list[str]:
        """The regressors' names, in the order of the information matrix."""
        return self.named(None)

    def named(self, keys: list[str] | None) -> list[str]:
        """Return the regressors' names, with these names for the features if any are given."""
        names = ["intercept"] if self.fit_intercept else []
        for number, column in enumerate(self.columns):
            key, levels = keys[number] if keys else column["key"], column["levels"]
            name = key if isinstance(key, str) else f"x{key}"
            labels = ("(blank)" if v is None else v for v in (levels or [])[column["skip"] :])
            names += [name] if levels is None else [f"{name}={label}" for label in labels]
        return names

    @property
    def is_number(self) -> Array:
        """A mask of the features' regressors that are no dummies."""
        return np.repeat([c["levels"] is None for c in self.columns], [*map(_width, self.columns)])

    @property
    def centring(self) -> Centring:
        offsets = np.repeat(self.centres, np.array([*map(_width, self.columns)], dtype=int))
        return Centring(np.concatenate([np.zeros(int(self.fit_intercept)), offsets]))

    def regressors(self, features: list[Feature], matrix: Any) -> Callable[[Index, int], Array]:
        """Return the function from k rows of a partition to their centred regressors, as (m, k)."""
        if not self.columns:
            return lambda rows, k: np.ones((1, k))
        lookups = [
            each.values.lookup(column["levels"]) if isinstance(each.values, Labels) else None
            for each, column in zip(features, self.columns, strict=True)
        ]
        width, starts = self.width, np.cumsum([int(self.fit_intercept), *map(_width, self.columns)])

        def filled(F: Array) -> Array:
            for number, value in self.fills.items():
                row = F[starts[number]]
                row[~np.isfinite(row)] = value - self.centres[number]
            return F

        def encode(rows: Index, k: int) -> Array:
            F, j = np.empty((width, k)), int(self.fit_intercept)
            F[:j] = 1.0
            if matrix is not None:
                F[j:] = matrix[rows].toarray().T
                return filled(F)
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
            return filled(F)

        return encode


CONSTANT = Encoding([], True, [])
"""The intercept alone."""
