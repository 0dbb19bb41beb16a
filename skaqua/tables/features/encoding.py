"""From feature columns to regressors: the intercept, centring and dummy coding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array, Index
from skaqua.core.errors import (
    MAX_COPIED_ENTRIES,
    MAX_PARAMETERS,
    check_dense,
    check_parameter_count,
)
from skaqua.core.formats import Packed
from skaqua.core.messages import shown
from skaqua.core.whitening import Centring
from skaqua.tables.features.columns import Coding, Feature
from skaqua.tables.features.profiles import FeatureSummary
from skaqua.tables.io.labels import Labels, in_order, warn_of_near_twins


def _ordered(levels: frozenset[Any]) -> list[Any]:
    return in_order(levels - {None}) + [None] * (None in levels)


def fit_coding(
    plan: Coding,
    features: list[FeatureSummary],
    fit_intercept: bool,
    has_baselines: bool,
    limit: int,
) -> Coding:
    """Give the columns of a plan their levels and baselines."""
    columns: Coding = []
    has_constant = fit_intercept and has_baselines
    for column, feature in zip(plan, features, strict=True):
        levels = None if feature.levels is None else _ordered(feature.levels)
        columns.append(
            {**column, "levels": levels, "skip": int(has_constant and levels is not None)}
        )
        if levels is not None:
            warn_of_near_twins(feature.key, filter(lambda level: level is not None, levels))
            has_constant = has_baselines
    widest = max(columns, key=_width)
    advice = "Use fewer features" + (", or set alpha." if limit == MAX_PARAMETERS else ".")
    if _width(widest) > 1:
        advice += f" Column {shown(widest['key'])} alone gives {_width(widest):,}."
    check_parameter_count(fit_intercept + sum(map(_width, columns)), advice, limit)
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
        starts = self._starts
        own = (
            start + np.arange(_width(column)) for start, column in zip(starts, fitted, strict=False)
        )
        return np.concatenate([np.arange(starts[0]), *own])

    @cached_property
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

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([int(self.fit_intercept), *map(_width, self.columns)])

    def _dummies(self, features: list[Feature]) -> dict[int, tuple[Array, Array]]:
        """For each feature of labels: its codes, and the regressor that each code sets, or −1."""
        found = {}
        for j, (feature, column) in enumerate(zip(features, self.columns, strict=True)):
            if isinstance(feature.values, Labels):
                dummy = feature.values.lookup(column["levels"]) - column["skip"]
                found[j] = feature.values.codes, np.where(dummy < 0, -1, dummy + self._starts[j])
        return found

    def _filled(self, values: Array, number: int) -> Array:
        if number in self.fills:
            values[~np.isfinite(values)] = self.fills[number] - self.centres[number]
        return values

    def _sparse(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return a sparse matrix of features as regressors."""
        matrix = matrix.astype(float)
        gaps = np.flatnonzero(~np.isfinite(matrix.data))
        matrix.data[gaps] = [self.fills[j] for j in matrix.indices[gaps]]
        ones = sparse.csr_array(np.ones((matrix.shape[0], int(self.fit_intercept))))
        return sparse.hstack([ones, matrix], format="csr")

    def regressors(self, features: list[Feature], matrix: Any) -> Callable[[Index, int], Array]:
        """Return the function from k rows of a partition to their centred regressors, as (m, k)."""
        if not self.columns:
            return lambda rows, k: np.ones((self.width, k))
        if sparse.issparse(matrix):
            return lambda rows, k: self._sparse(matrix[rows]).toarray().T
        dummies, starts, centres = self._dummies(features), self._starts, np.array(self.centres)

        def encode(rows: Index, k: int) -> Array:
            F = (np.zeros if dummies else np.empty)((self.width, k))
            F[: starts[0]] = 1.0
            if matrix is not None:
                np.subtract(matrix[rows].T, centres[:, None], out=F[starts[0] :], dtype=float)
            for j, feature in enumerate(features if matrix is None else ()):
                if j in dummies:
                    places = dummies[j][1][dummies[j][0][rows]]
                    F[places[places >= 0], np.flatnonzero(places >= 0)] = 1.0
                else:
                    values: Any = feature.values
                    np.subtract(values[rows], centres[j], out=F[starts[j]], dtype=float)
            for j in self.fills:
                self._filled(F[starts[j]], j)
            return F

        return encode

    def dense(self, features: list[Feature], matrix: Any) -> Callable[[Index, int], Array]:
        """Return `regressors` with an axis for the one response, as (1, m, k)."""
        encode = self.regressors(features, matrix)
        return lambda rows, k: encode(rows, k)[None]

    @property
    def is_plain(self) -> bool:
        """Whether the regressors are the intercept and the features' own numbers."""
        is_numeric = all(column["levels"] is None for column in self.columns)
        return self.fit_intercept and bool(self.columns) and is_numeric and not self.fills

    def uncentred(self, features: list[Feature], matrix: Any) -> Callable[[Index, int], Array]:
        """Return the function from k rows to their `Uncentred` regressors, as (1, m − 1, k)."""
        return lambda rows, k: matrix[rows].T[None]

    def packed_width(self, most_entries: int | None) -> int:
        """Return the most regressors of a row that are not 0, given a sparse matrix's own most."""
        return self.fit_intercept + (len(self.columns) if most_entries is None else most_entries)

    def packed(self, features: list[Feature], matrix: Any, w: int) -> Callable[[Index, int], Array]:
        """Return the function from k rows to their `Packed` regressors, as (2, w, k)."""
        dummies, first = self._dummies(features), int(self.fit_intercept)

        def encode(rows: Index, k: int) -> Array:
            F = np.zeros((2, w, k))
            if sparse.issparse(matrix):
                own = self._sparse(matrix[rows])
                owner = np.repeat(np.arange(k), np.diff(own.indptr))
                F[:, np.arange(own.nnz) - own.indptr[owner], owner] = own.data, own.indices
                return F
            F[0, :first] = 1.0
            for j, feature in enumerate(features):
                if j in dummies:
                    places = dummies[j][1][dummies[j][0][rows]]
                    F[:, first + j] = places >= 0, np.maximum(places, 0)
                else:
                    values: Any = feature.values
                    np.subtract(values[rows], self.centres[j], out=F[0, first + j], dtype=float)
                    self._filled(F[0, first + j], j)
                    F[1, first + j] = self._starts[j]
            return F

        return encode

    def matrix(self, features: list[Feature], matrix: Any, rows: Array) -> Any:
        """Return the centred regressors of some rows, sparse if most of them are 0."""
        if sparse.issparse(matrix):
            return self._sparse(matrix[rows])
        if 2 * (w := self.packed_width(None)) < self.width:
            return Packed(self.width).matrix(
                self.packed(features, matrix, w)(rows, len(rows)).transpose(2, 0, 1)
            )
        check_dense(len(rows), self.width, "Reducing so wide a table", MAX_COPIED_ENTRIES)
        return self.regressors(features, matrix)(rows, len(rows)).T


NO_REGRESSORS = Encoding([], False, [])
"""For the rows of a feasible set whose goal has no model."""
