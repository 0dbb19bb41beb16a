"""Reading single columns of any in-memory table, as numbers or as labels."""

import difflib
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from scipy import sparse
from sklearn.utils import check_array

from skaqua.core.arrays import Array
from skaqua.core.options import is_integer
from skaqua.tables.io.containers import as_narwhals
from skaqua.tables.io.labels import Labels

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date", "period"}
_DURATIONS = {"timedelta64", "timedelta"}
_DAY = np.timedelta64(1, "D")


def as_keys(columns: Any) -> list[Hashable]:
    """Accept one column or a list of them."""
    several = isinstance(columns, list | tuple | range | np.ndarray | pd.Index)
    return list(columns) if several else [columns]


def nearest(wanted: Any, known: list[Any]) -> str:
    """Suggest what a mistyped name may have meant."""
    spellings = {str(name).casefold(): name for name in known}
    if close := difflib.get_close_matches(str(wanted).casefold(), list(spellings), n=1):
        return f"Did you mean {spellings[close[0]]!r}?"
    return f"There are {known[:10]}" + (" and more." if len(known) > 10 else ".")


def _from_narwhals(column: Any) -> pd.Series:
    if column.dtype == nw.Decimal:
        column = column.cast(nw.Float64)
    if column.dtype in (nw.Categorical, nw.Enum):
        return pd.Series(column.cast(nw.String).to_numpy(), dtype="category")
    values = column.to_numpy()
    return pd.Series(values, dtype=object if values.dtype == object else None, copy=False)


def _as_array(X: Any) -> Any:
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, np.matrix):
        X = np.asarray(X)
    return check_array(
        X, accept_sparse="csr", dtype=None, ensure_all_finite=False, ensure_min_samples=0
    )


class Table:
    """A pandas, Polars or Arrow table, an array or a sparse matrix. It is only ever read.

    A pandas frame that holds only some columns of a wider table, as a Dask partition does, takes
    the `names` of them all, so that positions keep their meaning.
    """

    def __init__(self, X: Any, names: list[Hashable] | None = None) -> None:
        self.native, self.names, self._by_name = X, names, names is not None
        if isinstance(X, np.ndarray) and X.dtype.names:
            X = pd.DataFrame(X)
        wrapped = as_narwhals(X)
        if isinstance(X, pd.Series) or isinstance(wrapped, nw.Series):
            raise ValueError("X must be a table, not a single column. Use X.to_frame().")
        if isinstance(X, pd.DataFrame) or wrapped is not None:
            self.data = X if wrapped is None else wrapped
            self.names = names or list(self.data.columns)
        else:
            self.data = _as_array(X)
        self.n_rows, self.n_columns = self.data.shape[0], len(names or ()) or self.data.shape[1]
        self._series: dict[int, pd.Series] = {}
        self._labels: dict[int, Labels] = {}

    def key(self, position: int) -> Hashable:
        """Return a column's name, or its position if the table has no names."""
        return position if self.names is None else self.names[position]

    def locate(self, key: Any, parameter: str) -> int:
        """Find a column. An integer is a position, unless the table has integer names."""
        names = self.names or []
        matches = [j for j, name in enumerate(names) if name == key]
        if len(matches) > 1:
            raise ValueError(
                f"X has {len(matches)} columns named {key!r}, so {parameter} is ambiguous. Rename "
                "or drop the duplicate columns."
            )
        if matches:
            return matches[0]
        if is_integer(key) and not any(map(is_integer, names)):
            if -self.n_columns <= key < self.n_columns:
                return int(key) % self.n_columns
            advice = f"It has {self.n_columns} columns."
        elif self.names is None:
            advice = (
                "It has no column names: give positions, or pass a DataFrame (in a Pipeline, with "
                "set_output(transform='pandas'))."
            )
        else:
            advice = nearest(key, names)
        raise ValueError(f"{parameter} names the column {key!r}, which is not in X. {advice}")

    def series(self, position: int) -> pd.Series:
        if position not in self._series:
            if isinstance(self.data, pd.DataFrame):
                column = (
                    self.data[self.key(position)] if self._by_name else self.data.iloc[:, position]
                )
            elif isinstance(self.data, nw.DataFrame):
                column = _from_narwhals(self.data[:, position])
            elif sparse.issparse(self.data):
                column = pd.Series(self.data[:, [position]].toarray().ravel())
            else:
                column = pd.Series(self.data[:, position], copy=False)
            self._series[position] = column
        return self._series[position]

    def kind(self, position: int) -> str:
        """Return "number", "date", "duration", "bool", "category" or "text"."""
        column = self.series(position)
        if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
            return "category"
        if column.dtype.kind in "iuf":
            return "number"
        found = infer_dtype(column, skipna=True)
        if found == "complex":
            raise ValueError(f"Complex data not supported, in column {self.key(position)!r}.")
        if found in _DATES or column.dtype.kind == "M":
            return "date"
        if found in _DURATIONS or column.dtype.kind == "m":
            return "duration"
        return "number" if found in _NUMBERS else "bool" if found == "boolean" else "text"

    def numbers(self, position: int, parameter: str) -> Array:
        """Return a column as numbers, NaN where missing. Dates and durations count days."""
        column, kind = self.series(position), self.kind(position)
        if kind == "date":
            if isinstance(column.dtype, pd.PeriodDtype):
                column = column.dt.to_timestamp()
            if not isinstance(column.dtype, np.dtype) or column.dtype.kind != "M":
                column = pd.to_datetime(column, utc=True).dt.tz_localize(None)
            return (column.to_numpy() - np.datetime64(0, "s")) / _DAY
        if kind == "duration":
            return pd.to_timedelta(column).to_numpy() / _DAY
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return column.to_numpy()
        if kind in ("number", "bool"):
            return column.to_numpy(dtype=float, na_value=np.nan)
        labels = self.labels(position)
        if infer_dtype(labels.levels) in _NUMBERS | {"boolean"}:
            return np.array([*labels.levels, np.nan], dtype=float)[labels.codes]
        example = next((level for level in labels.levels if isinstance(level, str)), None)
        raise ValueError(
            f"{parameter} needs numbers, but column {self.key(position)!r} holds text, such as "
            f"{example or labels.levels[0]!r}. Convert it first, as with pandas.to_numeric."
        )

    def labels(self, position: int) -> Labels:
        """Return a column as labels. A category level that no row has is not among them."""
        if position not in self._labels:
            try:
                codes, uniques = pd.factorize(self.series(position))
            except (TypeError, NotImplementedError) as error:
                raise TypeError(
                    f"Column {self.key(position)!r} holds lists, dicts or the like. Each value of "
                    "the X argument must be a string, a number, a bool or a date."
                ) from error
            levels = uniques.tolist()
            blank = [isinstance(level, str) and not level.strip() for level in levels]
            if any(blank):
                codes = np.where(np.array([*blank, True])[codes], -1, codes)
            self._labels[position] = Labels(codes, levels)
        return self._labels[position]

    def flags(self, position: int, parameter: str) -> Array:
        """Return a bool or 0/1 column as numbers, NaN where missing."""
        levels = self.labels(position).levels
        if odd := [level for level in levels if level not in (0, 1)]:
            raise ValueError(
                f"{parameter} needs a bool column, but {self.key(position)!r} holds {odd[0]!r}."
            )
        return self.numbers(position, parameter)
