"""From feature columns to regressors: the intercept, centring and dummy coding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.errors import (
    MAX_COPIED_ENTRIES,
    MAX_PARAMETERS,
    check_dense,
    check_parameter_count,
)
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array, Index
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.formats import Packed
from skaqua.tables.features.columns import Coding, ColumnCoding, Feature
from skaqua.tables.features.profiles import ColumnProfile
from skaqua.tables.io.labels import Labels, in_order, warn_of_near_twins

Encoder = Callable[[Index, int], Array]
"""From some rows of a partition, and their number k, to an array whose last axis has length k."""

_NO_REGRESSOR = -1


def fit_coding(
    undecided: Coding,
    profiles: list[ColumnProfile],
    *,
    has_intercept: bool,
    has_baselines: bool,
    limit: int,
) -> Coding:
    """Give each categorical column its categories, and a baseline if the constant is spanned."""
    coding: Coding = []
    spans_constant = has_intercept
    for column, profile in zip(undecided, profiles, strict=True):
        if profile.levels is None:
            coding.append(replace(column, levels=None, skip=0))
            continue
        levels = _in_order_with_blank_last(profile.levels)
        warn_of_near_twins(profile.key, (level for level in levels if level is not None))
        skip = 1 if has_baselines and spans_constant else 0
        coding.append(replace(column, levels=levels, skip=skip))
        spans_constant = True
    _check_width(coding, has_intercept, limit)
    return coding


def _in_order_with_blank_last(levels: frozenset[Any]) -> list[Any]:
    ordered = in_order(levels - {None})
    if None in levels:
        ordered.append(None)
    return ordered


def _n_regressors(column: ColumnCoding) -> int:
    if column.levels is None:
        return 1
    return len(column.levels) - column.skip


def _check_width(coding: Coding, has_intercept: bool, limit: int) -> None:
    advice = (
        "Use fewer features, or set alpha." if limit == MAX_PARAMETERS else "Use fewer features."
    )
    widest = max(coding, key=_n_regressors)
    if _n_regressors(widest) > 1:
        advice += f" Column {shown(widest.key)} alone gives {_n_regressors(widest):,}."
    check_parameter_count(int(has_intercept) + sum(map(_n_regressors, coding)), advice, limit)


@dataclass(frozen=True)
class Encoding:
    """A fitted coding, centred for the table in hand. It has m regressors."""

    columns: Coding
    fit_intercept: bool
    centres: list[float]
    """What is subtracted from each feature. It is 0 for categories, and with no intercept."""
    fills: dict[int, float] = field(default_factory=dict)
    """What a missing value counts as, by the number of the feature."""

    @staticmethod
    def of(coding: Coding, fit_intercept: bool, profiles: list[ColumnProfile]) -> Encoding:
        """Centre a fitted coding for a table. A category that is new gets a dummy of its own."""
        columns: Coding = []
        centres = []
        for column, profile in zip(coding, profiles, strict=True):
            if profile.levels is not None and column.levels is not None:
                new = _in_order_with_blank_last(profile.levels.difference(column.levels))
                column = replace(column, levels=column.levels + new)
            columns.append(column)
            if fit_intercept and profile.centre is not None and column.dummy_of is None:
                centres.append(profile.centre)
            else:
                centres.append(0.0)
        return Encoding(columns, fit_intercept, centres)

    @cached_property
    def _widths(self) -> Array:
        return np.array([_n_regressors(column) for column in self.columns], dtype=int)

    @cached_property
    def _starts(self) -> Array:
        """The position of each feature's first regressor, and then m."""
        return np.cumsum(np.append(int(self.fit_intercept), self._widths))

    @cached_property
    def width(self) -> int:
        """The number of regressors, m."""
        return int(self._starts[-1])

    @property
    def names(self) -> list[str]:
        """The regressors' names, in the order of the information matrix."""
        names = ["intercept"] if self.fit_intercept else []
        for column in self.columns:
            key = column.key
            name = key if isinstance(key, str) else f"x{key}"
            if column.levels is None:
                names.append(name)
                continue
            for level in column.levels[column.skip :]:
                names.append(f"{name}={'(blank)' if level is None else level}")
        return names

    @property
    def is_number(self) -> Array:
        """A mask of the features' regressors that are no dummies."""
        is_number = [column.levels is None and column.dummy_of is None for column in self.columns]
        return np.repeat(np.array(is_number, dtype=bool), self._widths)

    @property
    def origins(self) -> Array:
        """Number the features' regressors by their column. One term's dummies share a number."""
        numbers: dict[tuple[str, int], int] = {}
        origins = []
        for number, column in enumerate(self.columns):
            source = ("column", number) if column.dummy_of is None else ("term", column.dummy_of)
            origins.append(numbers.setdefault(source, len(numbers)))
        return np.repeat(np.array(origins, dtype=int), self._widths)

    @property
    def centring(self) -> Centring:
        """The offset of each regressor."""
        offsets = np.zeros(self.width)
        offsets[int(self.fit_intercept) :] = np.repeat(self.centres, self._widths)
        return Centring(offsets)

    @property
    def is_plain(self) -> bool:
        """Whether the regressors are the intercept and the features' own numbers."""
        is_numeric = all(column.levels is None for column in self.columns)
        return self.fit_intercept and bool(self.columns) and is_numeric and not self.fills

    def places(self, fitted: Coding) -> Array:
        """Return where a fitted coding's regressors are, once new categories have moved them."""
        places = [np.arange(int(self.fit_intercept))]
        for start, column in zip(self._starts, fitted, strict=False):
            places.append(start + np.arange(_n_regressors(column)))
        return np.concatenate(places)

    def packed_width(self, most_entries: int | None) -> int:
        """Return the most regressors of a row that are not 0, given a sparse matrix's own most."""
        n_entries = len(self.columns) if most_entries is None else most_entries
        return int(self.fit_intercept) + n_entries

    def regressors(self, features: list[Feature], matrix: Any) -> Encoder:
        """Return the encoder of a partition's centred regressors, of shape (m, k)."""
        if not self.columns:
            return lambda rows, k: np.ones((self.width, k))
        if sparse.issparse(matrix):
            return lambda rows, k: self._encode_sparse(matrix[rows]).toarray().T
        if matrix is not None:
            return self._matrix_encoder(matrix)
        return self._column_encoder(features)

    def dense(self, features: list[Feature], matrix: Any) -> Encoder:
        """Return `regressors` with an axis for the one response, of shape (1, m, k)."""
        encode = self.regressors(features, matrix)
        return lambda rows, k: encode(rows, k)[None]

    def uncentred(self, features: list[Feature], matrix: Any) -> Encoder:
        """Return the encoder of `Uncentred` regressors, of shape (1, m − 1, k)."""
        return lambda rows, k: matrix[rows].T[None]

    def packed(self, features: list[Feature], matrix: Any, n_entries: int) -> Encoder:
        """Return the encoder of `Packed` values and positions, of shape (2, n_entries, k)."""
        if sparse.issparse(matrix):
            return lambda rows, k: _pack(self._encode_sparse(matrix[rows]), n_entries)
        dummy_positions = self._dummy_positions(features)
        first = int(self.fit_intercept)

        def encode(rows: Index, k: int) -> Array:
            packed = np.zeros((2, n_entries, k))
            values, positions = packed
            values[:first] = 1.0
            for number, feature in enumerate(features):
                entry = first + number
                if isinstance(feature.values, Labels):
                    dummies = dummy_positions[number][feature.values.codes[rows]]
                    values[entry] = dummies != _NO_REGRESSOR
                    positions[entry] = np.maximum(dummies, 0)
                else:
                    self._write_numbers(features, number, rows, out=values[entry])
                    positions[entry] = self._starts[number]
            return packed

        return encode

    def matrix(self, features: list[Feature], matrix: Any, rows: Array) -> Any:
        """Return the centred regressors of k rows, of shape (k, m). It is sparse if most are 0."""
        if sparse.issparse(matrix):
            return self._encode_sparse(matrix[rows])
        n_entries = self.packed_width(None)
        if 2 * n_entries < self.width:
            packed = self.packed(features, matrix, n_entries)(rows, len(rows))
            return Packed(self.width).matrix(packed.transpose(2, 0, 1))
        check_dense(len(rows), self.width, "Reducing so wide a table", MAX_COPIED_ENTRIES)
        return self.regressors(features, matrix)(rows, len(rows)).T

    def _matrix_encoder(self, matrix: Array) -> Encoder:
        centres = np.array(self.centres)[:, None]
        first = int(self.fit_intercept)

        def encode(rows: Index, k: int) -> Array:
            F = np.empty((self.width, k))
            F[:first] = 1.0
            np.subtract(matrix[rows].T, centres, out=F[first:], dtype=float)
            for number in self.fills:
                self._impute(F[first + number], number)
            return F

        return encode

    def _column_encoder(self, features: list[Feature]) -> Encoder:
        dummy_positions = self._dummy_positions(features)
        # Numbers overwrite their whole row, so only dummies need zeros.
        allocate = np.zeros if dummy_positions else np.empty

        def encode(rows: Index, k: int) -> Array:
            F = allocate((self.width, k))
            F[: int(self.fit_intercept)] = 1.0
            for number, feature in enumerate(features):
                if isinstance(feature.values, Labels):
                    dummies = dummy_positions[number][feature.values.codes[rows]]
                    has_dummy = np.flatnonzero(dummies != _NO_REGRESSOR)
                    F[dummies[has_dummy], has_dummy] = 1.0
                else:
                    self._write_numbers(features, number, rows, out=F[self._starts[number]])
            return F

        return encode

    def _dummy_positions(self, features: list[Feature]) -> dict[int, Array]:
        """By the number of each categorical feature: the regressor that each of its codes sets."""
        positions = {}
        for number, (feature, column) in enumerate(zip(features, self.columns, strict=True)):
            if isinstance(feature.values, Labels):
                dummies = feature.values.lookup(column.levels or []) - column.skip
                start = self._starts[number]
                positions[number] = np.where(dummies < 0, _NO_REGRESSOR, start + dummies)
        return positions

    def _write_numbers(self, features: list[Feature], number: int, rows: Index, out: Array) -> None:
        column: Any = features[number].values
        np.subtract(column[rows], self.centres[number], out=out, dtype=float)
        if number in self.fills:
            self._impute(out, number)

    def _impute(self, centred: Array, number: int) -> None:
        centred[~np.isfinite(centred)] = self.fills[number] - self.centres[number]

    @cached_property
    def _sparse_centres(self) -> Array | None:
        return np.array(self.centres) if any(self.centres) else None

    def _encode_sparse(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return sparse features as regressors. Only a column stored in every row has a centre."""
        matrix = matrix.astype(float)
        missing = np.flatnonzero(~np.isfinite(matrix.data))
        matrix.data[missing] = [self.fills[number] for number in matrix.indices[missing]]
        if self._sparse_centres is not None:
            matrix.data -= self._sparse_centres[matrix.indices]
        intercept = sparse.csr_array(np.ones((matrix.shape[0], int(self.fit_intercept))))
        return sparse.hstack([intercept, matrix], format="csr")


def _pack(regressors: sparse.csr_array, n_entries: int) -> Array:
    """Return the values and positions of each row's entries, of shape (2, n_entries, n_rows)."""
    n_rows = regressors.shape[0]
    rows = np.repeat(np.arange(n_rows), np.diff(regressors.indptr))
    entries = np.arange(regressors.nnz) - regressors.indptr[rows]
    packed = np.zeros((2, n_entries, n_rows))
    packed[0, entries, rows] = regressors.data
    packed[1, entries, rows] = regressors.indices
    return packed


NO_REGRESSORS = Encoding([], False, [])
"""For the rows of a feasible set whose goal has no model."""
