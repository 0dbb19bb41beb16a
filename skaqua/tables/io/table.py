"""Reading single columns of any in-memory table, as numbers or as labels."""

import difflib
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from skaqua.core.arrays import Array
from skaqua.core.messages import MAX_NAMES, shown
from skaqua.core.options import is_integer
from skaqua.tables.io import parsing
from skaqua.tables.io.containers import table_container
from skaqua.tables.io.faults import ColumnError, Fault, refuse
from skaqua.tables.io.labels import Labels

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date", "period"}
_DURATIONS = {"timedelta64", "timedelta"}
_FLAGS = {0: 0.0, 1: 1.0, "False": 0.0, "True": 1.0}  # Dask turns bools with a gap into text


def as_keys(columns: Any) -> list[Hashable]:
    """Accept one column or a list of them."""
    several = isinstance(columns, list | tuple | range | np.ndarray | pd.Index)
    return list(columns) if several else [columns]


def nearest(wanted: Any, known: list[Any]) -> str:
    """Suggest what a mistyped name may have meant."""
    spellings = {str(name).casefold(): name for name in known}
    if close := difflib.get_close_matches(str(wanted).casefold(), list(spellings), n=1):
        return f"Did you mean {shown(spellings[close[0]])}?"
    return f"There are {shown(known)}."


class Table:
    """A pandas, Polars or Arrow table, an array or a sparse matrix. It is only ever read.

    A frame that holds only some columns of a wider table, as a Dask partition does, takes the
    `names` of them all, so that positions keep their meaning.
    """

    def __init__(self, X: Any, names: list[Hashable] | None = None) -> None:
        self.native, self.container = X, table_container(X)
        self.data, own = self.container.data, self.container.names
        self.names, self._own = names or own, None if names is None else own
        self.n_rows, self.n_columns = self.data.shape[0], len(names or ()) or self.data.shape[1]
        self.is_numeric = isinstance(self.data, np.ndarray) and self.data.dtype.kind in "iuf"
        self._series: dict[int, pd.Series] = {}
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
        positions, faults = [], []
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
        if position not in self._series:
            place = position if self._own is None else self._own.index(self.key(position))
            self._series[position] = self.container.column(place)
        return self._series[position]

    def kind(self, position: int) -> str:
        """Return "number", "date", "duration", "bool", "category" or "text"."""
        if self.is_numeric:
            return "number"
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
        return "number" if found in _NUMBERS else "bool" if found == "boolean" else "text"

    def numbers(self, position: int, parameter: str, reading: str | None = None) -> Array:
        """Return a column as numbers, NaN where missing. Dates and durations count days.

        Text is read as `reading` says if that fits, and otherwise by the one reading that does.
        """
        if self.is_numeric:
            return self.data[:, position]
        column, kind = self.series(position), self.kind(position)
        if kind in ("date", "duration") and column.dtype == object:
            return self._level_numbers(position, parameter, reading)
        if kind == "date":
            is_period = isinstance(column.dtype, pd.PeriodDtype)
            return parsing.days(column.dt.to_timestamp() if is_period else column)
        if kind == "duration":
            return pd.to_timedelta(column).to_numpy() / parsing.DAY
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return column.to_numpy()
        if kind in ("number", "bool"):
            return column.to_numpy(dtype=float, na_value=np.nan)
        return self._level_numbers(position, parameter, reading)

    def _level_numbers(self, position: int, parameter: str, reading: str | None) -> Array:
        """Convert each distinct value once."""
        labels = self.labels(position)
        levels = [v.to_timestamp() if isinstance(v, pd.Period) else v for v in labels.levels]
        found = infer_dtype(levels)
        if found in _NUMBERS | {"boolean"}:
            values = np.array(levels, dtype=float)
        elif found in _DATES:
            values = parsing.days(pd.Series(levels, dtype=object))
        elif found in _DURATIONS:
            values = pd.to_timedelta(levels).to_numpy() / parsing.DAY
        else:
            values = self._parsed(position, parameter, reading)
        return np.append(values, np.nan)[labels.codes]

    def _parsed(self, position: int, parameter: str, reading: str | None) -> Array:
        key, levels = self.key(position), self.labels(position).levels
        profile = parsing.TextProfile.of(levels)
        if reading not in profile.fits:
            reading = profile.reading if profile.example else "numerals"
        if reading is not None:
            return parsing.READINGS[reading](parsing.as_texts(levels))
        needs = f"{parameter} needs numbers, but column {shown(key)} holds text"
        fault = Fault(key, f"{needs}, such as {shown(profile.example)}.", "Name a numeric column.")
        if unclear := profile.fault(key):
            fault = unclear._replace(
                detail=f"{needs}. {unclear.detail}", fix=unclear.fix.split(", or ")[0] + "."
            )
        raise ColumnError(fault)

    def labels(self, position: int) -> Labels:
        """Return a column as labels. A category level that no row has is not among them."""
        if position not in self._labels:
            try:
                self._labels[position] = Labels.of(self.series(position))
            except (TypeError, NotImplementedError) as error:
                raise TypeError(
                    f"Column {shown(self.key(position))} holds lists, dicts or the like. "
                    "Each value "
                    "of the X argument must be a string, a number, a bool or a date."
                ) from error
        return self._labels[position]

    def flags(self, position: int, parameter: str) -> Array:
        """Return a bool or 0/1 column as numbers, NaN where missing."""
        key, labels = self.key(position), self.labels(position)
        present = [labels.levels[j] for j in np.flatnonzero(labels.counts(None))]
        if odd := [level for level in present if level not in _FLAGS]:
            detail = f"{parameter} needs a bool column, but {shown(key)} holds {shown(odd[0])}."
            raise ColumnError(Fault(key, detail, "Make one by a comparison."))
        if self.kind(position) != "text":
            return self.numbers(position, parameter)
        return np.array([*(_FLAGS.get(v, np.nan) for v in labels.levels), np.nan])[labels.codes]
