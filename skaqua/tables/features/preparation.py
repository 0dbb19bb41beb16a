"""Giving a transformer as much of the reader's work as it needs.

A transformer may encode categories, parse text or impute for itself, so it first gets its columns
as they are. If it refuses them or passes missing values on, it gets them typed and imputed.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.messages import clipped
from skaqua.tables.features.columns import ColumnCoding
from skaqua.tables.features.decisions import Role, doubts_of, faults_of
from skaqua.tables.features.typed import TypedColumn, missing_faults, type_column
from skaqua.tables.io.editing import replace_columns
from skaqua.tables.io.faults import MESSAGE_LENGTH, describe
from skaqua.tables.io.table import Table

# Words by which scikit-learn, NumPy and pandas refuse missing values, and columns of other types.
_MISSING_COMPLAINTS = ("NaN", "infinity")
_TYPE_COMPLAINTS = (
    "could not convert",
    "non-numeric",
    "Unable to parse",
    "bytes/strings",
    "pandas.NA",
)
_QUOTED_LENGTH = 300


class Typing(IntEnum):
    """Which columns are replaced by the reader's typed ones. Each level includes those before."""

    NONE = 0
    NULLABLE = 1
    """Those that hold pandas' NA, which becomes NaN or None."""
    NUMERIC = 2
    """Those that the reader takes as numbers: text that it can parse, and dates."""


@dataclass(frozen=True)
class Preparation:
    """What is done to a transformer's columns before it gets them."""

    typing: Typing = Typing.NONE
    imputed: frozenset[Hashable] = frozenset()
    """The keys of the columns that are imputed."""
    codings: dict[Hashable, ColumnCoding] = field(default_factory=dict)
    """How the fitted table's columns were read, so that another table's are read alike."""


class TransformerInputs:
    """The columns that a transformer is given. They are typed only when that is needed."""

    def __init__(self, table: Table, missing: str, codings: dict[Hashable, ColumnCoding]) -> None:
        self.table = table
        self.missing = missing
        self._codings = codings

    @cached_property
    def typed(self) -> dict[int, TypedColumn]:
        """By position: each column that the reader could make a difference to."""
        typed = {}
        for position in self._positions_to_type():
            fitted = self._codings.get(self.table.key(position))
            try:
                typed[position] = type_column(
                    self.table, position, Role.INPUT, self.missing, fitted
                )
            except TypeError:  # Lists and dicts in cells are for the transformer alone to read.
                continue
        return typed

    def _positions_to_type(self) -> list[int]:
        data = self.table.data
        if sparse.issparse(data):
            return np.unique(data.indices[~np.isfinite(data.data)]).tolist()
        if self.table.is_numeric:
            return np.flatnonzero(~np.isfinite(data).all(axis=0)).tolist()
        return list(range(self.table.n_columns))

    def prepare(self, preparation: Preparation) -> Any:
        """Return the table as the transformer is to get it."""
        if preparation.typing is Typing.NONE and not preparation.imputed:
            return self.table.native
        replacements = {}
        for position, column in self.typed.items():
            is_imputed = column.key in preparation.imputed and column.has_missing
            if is_imputed or self._is_retyped(position, preparation.typing):
                replacements[position] = column.to_array(impute=is_imputed)
        return replace_columns(self.table, replacements)

    def _is_retyped(self, position: int, typing: Typing) -> bool:
        """Tell whether a column is replaced by its typed values."""
        column = self.typed[position]
        if typing >= Typing.NUMERIC and column.is_numeric:
            return True
        if typing >= Typing.NULLABLE and column.has_missing:
            return not column.is_numeric or self._holds_numbers(position)
        return False

    def _holds_numbers(self, position: int) -> bool:
        return self.table.kind(position) in ("number", "bool")

    def imputable(self, typing: Typing) -> list[TypedColumn]:
        """Return the columns of numbers that have missing values, if `missing` allows those."""
        if self.missing == "error":
            return []
        return [
            column
            for position, column in self.typed.items()
            if column.is_numeric
            and column.has_missing
            and (typing >= Typing.NUMERIC or self._holds_numbers(position))
        ]

    def call(
        self, transform: Callable[[Any], Table], preparation: Preparation
    ) -> tuple[Table, Preparation]:
        """Call a transformer, preparing its columns further for as long as it refuses them.

        Returns its output, and the preparation that it accepted.
        """
        first_error = None
        while True:
            try:
                return transform(self.prepare(preparation)), preparation
            except (ValueError, TypeError) as error:
                first_error = first_error or error
                further = self._prepare_further(preparation, error)
                if further is None:
                    self._blame_columns(error)
                    raise first_error from first_error.__cause__
                preparation = further

    def _prepare_further(self, preparation: Preparation, error: Exception) -> Preparation | None:
        """Return the next preparation that might mend an error, if there is one."""
        if _mentions(error, _MISSING_COMPLAINTS):
            keys = {column.key for column in self.imputable(preparation.typing)}
            if not keys <= preparation.imputed:
                return replace(preparation, imputed=preparation.imputed | keys)
        elif not isinstance(error, TypeError) and not _mentions(error, _TYPE_COMPLAINTS):
            return None
        if preparation.typing is Typing.NUMERIC:
            return None
        return replace(preparation, typing=Typing(preparation.typing + 1))

    def _blame_columns(self, error: Exception) -> None:
        """Raise an error that names the columns which may have caused a transformer's, if any."""
        columns = list(self.typed.values())
        decisions = [column.decision for column in columns]
        causes = []
        if _mentions(error, _MISSING_COMPLAINTS) and self.missing == "error":
            causes = missing_faults(columns, self.table.n_rows) + faults_of(decisions)
        elif isinstance(error, TypeError) or _mentions(error, _TYPE_COMPLAINTS):
            causes = faults_of(decisions) + doubts_of(decisions)
        if causes:
            quoted = f"features failed: {clipped(str(error).splitlines()[0], _QUOTED_LENGTH)}\n"
            raise ValueError(quoted + describe(causes, MESSAGE_LENGTH - len(quoted))) from error


def _mentions(error: Exception, complaints: tuple[str, ...]) -> bool:
    return any(complaint in str(error) for complaint in complaints)


def rows_missing_a_number(output: Table) -> Array:
    """Return a mask of the rows of a transformer's output that hold NaN or inf."""
    data = output.data
    if output.is_numeric:
        return ~np.isfinite(data).all(axis=1)
    missing = np.zeros(output.n_rows, dtype=bool)
    if sparse.issparse(data):
        entries = np.flatnonzero(~np.isfinite(data.data))
        missing[np.searchsorted(data.indptr, entries, side="right") - 1] = True
        return missing
    for position in range(output.n_columns):
        if output.kind(position) == "number":
            missing |= ~np.isfinite(output.numbers(position, "features"))
    return missing
