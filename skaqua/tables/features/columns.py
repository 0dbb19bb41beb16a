"""Reading the feature columns of one partition, each as numbers or as categories."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.tables.io.faults import ColumnError, Fault
from skaqua.tables.io.labels import Column, Labels
from skaqua.tables.io.table import Table


@dataclass(frozen=True)
class ColumnCoding:
    """How one column is read and coded."""

    key: Hashable
    position: int
    levels: list[Any] | None
    """Its categories, with None for the blank, or else None if it is read as numbers."""
    reading: str | None = None
    """How its text is read as numbers."""
    skip: int = 0
    """1 if its first category is the baseline and has no dummy, else 0."""
    dummy_of: int | None = None
    """The number of a formula's term, if its numbers are one of that term's dummies."""


Coding = list[ColumnCoding]


def coding_to_state(coding: Iterable[ColumnCoding]) -> list[dict[str, Any]]:
    """Return a coding as built-in types, to be pickled."""
    return [dict(vars(column)) for column in coding]


def coding_from_state(state: Iterable[dict[str, Any]]) -> Coding:
    """Undo `coding_to_state`. What a release did not store takes its default."""
    return [ColumnCoding(**column) for column in state]


@dataclass(frozen=True)
class Feature:
    """One feature column. Its values are None in a sparse matrix."""

    key: Hashable
    kind: str
    values: Column | None


@dataclass(frozen=True)
class FeatureValues:
    """The features of one partition."""

    features: list[Feature]
    matrix: Any
    """The same features as one array or sparse matrix if they came so, and otherwise None."""
    faults: list[Fault]


def read_column(table: Table, position: int, coding: ColumnCoding | None) -> Column:
    """Read a column as its coding says, or with no coding as its dtype does."""
    if coding is None:
        is_categorical = table.kind(position) in ("text", "category")
        reading = None
    else:
        is_categorical = coding.levels is not None
        reading = coding.reading
    if is_categorical:
        return table.labels(position)
    return table.numbers(position, "The fitted encoding", reading)


@dataclass(frozen=True)
class Computation:
    """A function from a partition to its features, and the positions of the columns it reads."""

    compute: Callable[[Table], Table]
    inputs: list[int]


@dataclass(frozen=True)
class FeatureColumns:
    """Where the features are: in X itself, or in a table that was computed from it."""

    positions: list[int]
    computed: Table | None = None
    names: list[str] | None = None
    """Names for the computed columns, in place of their own."""
    dummies: dict[int, int] = field(default_factory=dict)
    """For each computed column that is the dummy of a category: the number of its term."""
    coding: Coding | None = None
    """How to read each one, once that is known."""
    recomputed: Table | None = None
    """What a later `transform` will compute for this table, if that may not be `computed`."""
    lazy: Computation | None = None
    """How each partition computes its own, where X is not in memory. `computed` is empty then."""

    @property
    def positions_in_x(self) -> list[int]:
        """The positions of the columns of X that a partition must hold."""
        return self.positions if self.lazy is None else self.lazy.inputs

    @staticmethod
    def all_of(computed: Table, **details: Any) -> FeatureColumns:
        """Take every column of a computed table."""
        return FeatureColumns(list(range(computed.n_columns)), computed, **details)

    def read(self, partition: Table) -> FeatureValues:
        """Read the features of one partition of X."""
        table = partition if self.computed is None else self.computed
        if self.lazy is not None and partition.n_rows:
            table = self.lazy.compute(partition)
        is_whole_table = self.positions == list(range(table.n_columns))
        if sparse.issparse(table.data):
            matrix = sparse.csr_array(table.data)
            keys = self.positions if self.names is None else self.names
            features = [Feature(key, "number", None) for key in keys]
            if not is_whole_table:
                matrix = matrix[:, self.positions]
            return FeatureValues(features, matrix, [])

        features = []
        faults = []
        for number, position in enumerate(self.positions):
            coding = None if self.coding is None else self.coding[number]
            try:
                values = read_column(table, position, coding)
            except ColumnError as error:
                faults.append(error.fault)
                values = np.zeros(table.n_rows)
            features.append(Feature(self._key(table, position), table.kind(position), values))
        has_categories = any(isinstance(feature.values, Labels) for feature in features)
        is_matrix = table.is_numeric and is_whole_table and not has_categories
        return FeatureValues(features, table.data if is_matrix else None, faults)

    def _key(self, table: Table, position: int) -> Hashable:
        return table.key(position) if self.names is None else self.names[position]
