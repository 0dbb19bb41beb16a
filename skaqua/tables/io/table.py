"""Reading single columns of any in-memory table, as numbers or as categories."""

import difflib
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from skaqua.core.messages import MAX_NAMES, shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_integer
from skaqua.core.warning import warn
from skaqua.tables.io import parsing
from skaqua.tables.io.containers import table_container
from skaqua.tables.io.faults import ColumnError, Fault, describe, refuse
from skaqua.tables.io.labels import Labels
from skaqua.tables.io.near_numbers import CellCensus

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date", "period"}
_DURATIONS = {"timedelta64", "timedelta"}
# Dask turns bools with a missing value into text.
_FLAGS = {0: 0.0, 1: 1.0, "False": 0.0, "True": 1.0}


def as_keys(columns: Any) -> list[Hashable]:
    """Accept one column or a list of them."""
    several = isinstance(columns, list | tuple | range | np.ndarray | pd.Index)
    return list(columns) if several else [columns]


def nearest(wanted: Any, known: list[Any]) -> str:
    """Suggest what a mistyped name may have meant."""
    spellings = {str(name).casefold(): name for name in known}
    close = difflib.get_close_matches(str(wanted).casefold(), list(spellings), n=1)
    if close:
        return f"Did you mean {shown(spellings[close[0]])}?"
    return f"There are {shown(known)}."


class Table:
    """A pandas, Polars or Arrow table, an array or a sparse matrix. It is only ever read.

    A frame that holds only some columns of a wider table, as a Dask partition does, takes the
    `names` of them all, so that positions keep their meaning.
    """

    def __init__(self, X: Any, names: list[Hashable] | None = None) -> None:
        self.native = X
        self.container = table_container(X)
        self.data = self.container.data
        self.n_rows: int = self.data.shape[0]
        self.names = names if names else self.container.names
        self.n_columns: int = len(names) if names else self.data.shape[1]
        self._held_names = self.container.names if names else None
        self.is_numeric = isinstance(self.data, np.ndarray) and self.data.dtype.kind in "iuf"
        self._series: dict[int, pd.Series] = {}
        self._kinds: dict[int, str] = {}
        self._labels: dict[int, Labels] = {}

    def key(self, position: int) -> Hashable:
        """Return a column's name, or its position if the table has no names."""
        return position if self.names is None else self.names[position]

    @cached_property
    def _positions(self) -> dict[Hashable, list[int]]:
        positions: dict[Hashable, list[int]] = {}
        for position, name in enumerate(self.names or []):
            positions.setdefault(name, []).append(position)
        return positions

    @cached_property
    def _has_integer_names(self) -> bool:
        return any(map(is_integer, self._positions))

    def locate(self, key: Any, parameter: str) -> int:
        """Find a column. An integer is a position, unless the table has integer names."""
        matches = self._positions.get(key, []) if isinstance(key, Hashable) else []
        if len(matches) > 1:
            detail = (
                f"X has {len(matches)} columns named {shown(key)}, so {parameter} is ambiguous."
            )
            raise ColumnError(Fault(key, detail, "Rename or drop the duplicate columns."))
        if matches:
            return matches[0]
        if is_integer(key) and not self._has_integer_names:
            if -self.n_columns <= key < self.n_columns:
                return int(key) % self.n_columns
            advice = f"It has {self.n_columns} columns."
        elif self.names is None:
            advice = (
                "It has no column names: give positions, or pass a DataFrame (in a Pipeline, with "
                "set_output(transform='pandas'))."
            )
        else:
            advice = nearest(key, self.names)
        detail = f"{parameter} names the column {shown(key)}, which is not in X."
        raise ColumnError(Fault(str(key), detail, advice))

    def locate_all(self, wanted: list[tuple[Hashable, str]]) -> list[int]:
        """Find columns, each for a parameter, or name all those that are not there."""
        positions = []
        faults = []
        for key, parameter in wanted:
            try:
                positions.append(self.locate(key, parameter))
            except ColumnError as error:
                faults.append(error.fault)
                if len(faults) == MAX_NAMES // 2:  # each may come with a suggestion
                    break
        refuse(faults)
        return positions

    def series(self, position: int) -> pd.Series:
        """Return a column as a pandas Series, with its values as they are."""
        if position not in self._series:
            place = position
            if self._held_names is not None:
                place = self._held_names.index(self.key(position))
            self._series[position] = self.container.column(place)
        return self._series[position]

    def kind(self, position: int) -> str:
        """Return "number", "date", "duration", "bool", "category" or "text"."""
        if self.is_numeric:
            return "number"
        if position not in self._kinds:
            self._kinds[position] = self._infer_kind(position)
        return self._kinds[position]

    def _infer_kind(self, position: int) -> str:
        column = self.series(position)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return "category"
        if column.dtype.kind in "iuf":
            return "number"
        found = infer_dtype(column.dropna() if column.dtype == object else column, skipna=True)
        if found == "complex":
            raise ValueError(f"Complex data not supported, in column {shown(self.key(position))}.")
        if found in _DATES or column.dtype.kind == "M":
            return "date"
        if found in _DURATIONS or column.dtype.kind == "m":
            return "duration"
        if found in _NUMBERS:
            return "number"
        return "bool" if found == "boolean" else "text"

    def numbers(self, position: int, parameter: str, reading: str | None = None) -> Array:
        """Return a column as numbers, NaN where missing. Dates and durations count days.

        Text is read as `reading` says if that fits, and otherwise by the one reading that does.
        """
        if self.is_numeric:
            return self.data[:, position]
        column = self.series(position)
        kind = self.kind(position)
        if kind in ("date", "duration") and column.dtype == object:
            return self._convert_distinct_values(position, parameter, reading)
        if kind == "date":
            is_period = isinstance(column.dtype, pd.PeriodDtype)
            return parsing.days(column.dt.to_timestamp() if is_period else column)
        if kind == "duration":
            return pd.to_timedelta(column).to_numpy() / parsing.DAY
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return column.to_numpy()
        if kind in ("number", "bool"):
            return column.to_numpy(dtype=float, na_value=np.nan)
        return self._convert_distinct_values(position, parameter, reading)

    def _convert_distinct_values(self, position: int, parameter: str, reading: str | None) -> Array:
        """Convert each distinct value once."""
        labels = self.labels(position)
        levels = [
            level.to_timestamp() if isinstance(level, pd.Period) else level
            for level in labels.levels
        ]
        found = infer_dtype(levels)
        if found in _NUMBERS | {"boolean"}:
            values = np.array(levels, dtype=float)
        elif found in _DATES:
            values = parsing.days(pd.Series(levels, dtype=object))
        elif found in _DURATIONS:
            values = pd.to_timedelta(levels).to_numpy() / parsing.DAY
        else:
            values = self._parse_distinct_values(position, parameter, reading)
        return np.append(values, np.nan)[labels.codes]

    def _parse_distinct_values(self, position: int, parameter: str, reading: str | None) -> Array:
        levels = self.labels(position).levels
        profile = parsing.TextProfile.of(levels)
        if reading not in profile.fits:
            reading = profile.reading if profile.example else "numerals"
            doubt = profile.doubt(self.key(position))
            if doubt is not None:
                warn(describe([doubt]))
        if reading is None:
            raise ColumnError(self._text_fault(position, parameter, profile))
        return parsing.READINGS[reading](parsing.as_texts(levels))

    def _text_fault(self, position: int, parameter: str, profile: parsing.TextProfile) -> Fault:
        """Say why a column of text cannot serve as numbers."""
        key = self.key(position)
        need = f"{parameter} needs numbers, but column {shown(key)} holds text"
        census = CellCensus.of(self.labels(position))
        cause = profile.fault(key) or census.diagnose(key)
        if cause is None:
            example = census.odd_cell("number") or profile.example
            return Fault(key, f"{need}, such as {shown(example)}.", "Name a numeric column.")
        # The last choice in each fix is to make categories, which would not do here.
        fix = cause.fix.rsplit(", or ", 1)[0]
        return Fault(key, f"{need}. {cause.detail}", f"{fix}.")

    def labels(self, position: int) -> Labels:
        """Return a column as categories. One that no row has is not among them."""
        if position not in self._labels:
            try:
                self._labels[position] = Labels.of(self.series(position))
            except (TypeError, NotImplementedError) as error:
                raise TypeError(
                    f"Column {shown(self.key(position))} holds lists, dicts or the like. Each "
                    "value of the X argument must be a string, a number, a bool or a date."
                ) from error
        return self._labels[position]

    def flags(self, position: int, parameter: str) -> Array:
        """Return a bool or 0/1 column as numbers, NaN where missing."""
        key = self.key(position)
        labels = self.labels(position)
        present = [labels.levels[code] for code in np.flatnonzero(labels.counts(None))]
        odd = [level for level in present if level not in _FLAGS]
        if odd:
            detail = f"{parameter} needs a bool column, but {shown(key)} holds {shown(odd[0])}."
            raise ColumnError(Fault(key, detail, "Make one by a comparison."))
        if self.kind(position) != "text":
            return self.numbers(position, parameter)
        values = [_FLAGS.get(level, np.nan) for level in labels.levels]
        return np.append(values, np.nan)[labels.codes]
