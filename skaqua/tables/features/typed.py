"""The typed columns of a table in memory, from which formulas and transformers start."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.tables.features.columns import ColumnCoding, Feature, read_column
from skaqua.tables.features.decisions import IMPUTE_ADVICE, Decision, Role, decide_column
from skaqua.tables.features.profiles import profile_column
from skaqua.tables.io.faults import ColumnError, Fault, missing_value_faults
from skaqua.tables.io.labels import Column, Labels
from skaqua.tables.io.table import Table

BLANK = "(blank)"
"""The category that an imputed missing category becomes."""


@dataclass(frozen=True)
class TypedColumn:
    """A whole column, read as numbers or as categories just as a feature would be."""

    values: Column
    decision: Decision

    @property
    def key(self) -> Any:
        return self.decision.coding.key

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.values, Labels)

    @cached_property
    def is_missing(self) -> Array:
        """A mask of the rows that have no value."""
        if isinstance(self.values, Labels):
            return self.values.codes < 0
        return ~np.isfinite(self.values)

    @property
    def has_missing(self) -> bool:
        return bool(self.is_missing.any())

    def to_array(self, impute: bool) -> Array:
        """Return floats, or categories as objects.

        A missing value is NaN or None. If it is imputed, it is the median or `BLANK`.
        """
        if isinstance(self.values, Labels):
            cells = [*self.values.levels, BLANK if impute else None]
            return np.fromiter(cells, dtype=object)[self.values.codes]
        numbers = np.array(self.values, dtype=float)
        if self.has_missing:
            numbers[self.is_missing] = self._median() if impute else np.nan
        return numbers

    def _median(self) -> float:
        present = np.asarray(self.values, dtype=float)[~self.is_missing]
        return float(np.median(present)) if len(present) else 0.0


def type_column(
    table: Table, position: int, role: Role, missing: str, fitted: ColumnCoding | None = None
) -> TypedColumn:
    """Decide what a column is and read it so, or read it as a fitted coding says."""
    if fitted is not None:
        try:
            return TypedColumn(read_column(table, position, fitted), Decision(fitted))
        except ColumnError as error:
            return TypedColumn(table.labels(position), Decision(fitted, fault=error.fault))
    values = read_column(table, position, None)
    profile = profile_column(Feature(table.key(position), table.kind(position), values), None)
    decision = decide_column(profile, position, role, missing)
    if decision.coding.reading is not None:
        values = read_column(table, position, decision.coding)
    return TypedColumn(values, decision)


def incomplete_rows(columns: list[TypedColumn], n_rows: int) -> Array:
    """Return a mask of the rows that miss a value in any of the columns."""
    incomplete = np.zeros(n_rows, dtype=bool)
    for column in columns:
        incomplete |= column.is_missing
    return incomplete


def missing_faults(columns: list[TypedColumn], n_rows: int) -> list[Fault]:
    """Name the columns with missing values, but for those that have another fault."""
    counts = {
        column.key: int(column.is_missing.sum())
        for column in columns
        if column.has_missing and column.decision.fault is None
    }
    n_complete = n_rows - int(incomplete_rows(columns, n_rows).sum())
    return missing_value_faults(counts, IMPUTE_ADVICE, n_complete)
