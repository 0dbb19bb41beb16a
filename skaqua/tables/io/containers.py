"""The containers that tables come in, a class for each. Rows come out of them unchanged."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from copy import copy
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io import series

_TEXT_KINDS = "US"  # NumPy's dtype kinds for text and bytes


class Container:
    """A NumPy array, and the base of the others."""

    def __init__(self, data: Any) -> None:
        self.data = data

    @property
    def names(self) -> list[Hashable] | None:
        """The names of the columns, if this kind of container has any."""
        return None

    def column(self, position: int) -> pd.Series:
        """Return one column as a pandas Series."""
        return series.from_pandas(pd.Series(self.data[:, position], copy=False))

    def select(self, positions: list[int]) -> Any:
        """Return some columns, in this kind of container."""
        return self.data[:, positions]

    def take(self, positions: Array) -> Any:
        """Return a copy of some rows, in this kind of container."""
        return np.asanyarray(self.data)[positions]

    def to_pandas(self) -> pd.DataFrame:
        """Return the table as a pandas DataFrame."""
        return pd.DataFrame(self.data).infer_objects()

    def to_polars(self) -> Any:
        """Return the table as a Polars DataFrame."""
        return nw.from_native(self.to_pandas()).to_polars()


class _Sparse(Container):
    def column(self, position: int) -> pd.Series:
        return pd.Series(self.data[:, [position]].toarray().ravel())

    def take(self, positions: Array) -> Any:
        return self.data.tocsr()[positions].asformat(self.data.format)

    def to_pandas(self) -> pd.DataFrame:
        return pd.DataFrame(self.data.toarray())


class _List(Container):
    def take(self, positions: Array) -> Any:
        return [self.data[position] for position in positions]


class _Pandas(Container):
    @property
    def names(self) -> list[Hashable]:
        return list(self.data.columns)

    def column(self, position: int) -> pd.Series:
        return series.from_pandas(self.data.iloc[:, position])

    def select(self, positions: list[int]) -> Any:
        return self.data.iloc[:, positions]

    def take(self, positions: Array) -> Any:
        try:
            return self.data.take(positions)
        except NotImplementedError:  # Arrow has no take for its view types
            return pd.concat([self.data.iloc[row : row + 1] for row in positions])

    def to_pandas(self) -> pd.DataFrame:
        return self.data


class _Narwhals(Container):
    """A table or a column of Polars, or of another library that Narwhals wraps."""

    @property
    def names(self) -> list[Hashable]:
        return list(nw.from_native(self.data).columns)

    def column(self, position: int) -> pd.Series:
        return series.from_narwhals(nw.from_native(self.data)[:, position])

    def select(self, positions: list[int]) -> Any:
        return nw.from_native(self.data)[:, positions].to_native()

    def take(self, positions: Array) -> Any:
        return nw.from_native(self.data, allow_series=True)[positions].to_native()

    def to_pandas(self) -> pd.DataFrame:
        return nw.from_native(self.data).to_pandas()

    def to_polars(self) -> Any:
        return nw.from_native(self.data).to_polars()


class _Arrow(Container):
    """PyArrow is read directly, since Narwhals takes neither a RecordBatch nor duplicate names."""

    @property
    def names(self) -> list[Hashable]:
        return list(self.data.schema.names)

    def column(self, position: int) -> pd.Series:
        return series.from_arrow(self.data.column(position))

    def select(self, positions: list[int]) -> Any:
        return self.data.select(positions)

    def take(self, positions: Array) -> Any:
        try:
            return self.data.take(positions)
        except NotImplementedError:  # Arrow has no take for its view types
            return self._take_by_slices(positions)

    def _take_by_slices(self, positions: Array) -> Any:
        import pyarrow as pa

        rows = [self.data.slice(row, 1) for row in positions.tolist()]
        if isinstance(self.data, pa.Table):
            return pa.concat_tables(rows).combine_chunks()
        if isinstance(self.data, pa.RecordBatch):
            return pa.Table.from_batches(rows).combine_chunks().to_batches()[0]
        return pa.chunked_array(rows)

    def to_pandas(self) -> pd.DataFrame:
        return self.data.to_pandas()

    def to_polars(self) -> Any:
        import polars

        return polars.from_arrow(self.data)


def _is_arrow(data: object) -> bool:
    # PyArrow is optional, and nothing can be one of its objects before it is imported.
    pa = sys.modules.get("pyarrow")
    return pa is not None and isinstance(data, pa.Table | pa.RecordBatch | pa.ChunkedArray)


def container_of(data: Any) -> Container:
    """Recognise a table or a column."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _Pandas(data)
    if sparse.issparse(data):
        return _Sparse(data)
    if isinstance(data, list | tuple):
        return _List(data)
    if _is_arrow(data):
        return _Arrow(data)
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"X is a lazy frame ({type(data).__name__}). Collect it first.")
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return _Narwhals(data)
    return Container(data)


def _is_two_dimensional(data: object) -> bool:
    return len(getattr(data, "shape", ())) == 2


def table_container(X: Any) -> Container:
    """Recognise a table. Whatever has no column names becomes an array or a CSR matrix."""
    is_record_array = isinstance(X, np.ndarray) and X.dtype.names
    if is_record_array:
        X = pd.DataFrame(X)
    container = container_of(X)
    if not isinstance(container, _Pandas | _Narwhals | _Arrow):
        return container_of(_as_matrix(X))
    if not _is_two_dimensional(X):
        raise ValueError("X must be a table, not a single column. Use X.to_frame().")
    return container


def _as_matrix(X: Any) -> Any:
    """Return a table with no column names as a two-dimensional array or a CSR matrix."""
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in _TEXT_KINDS:
        # Beside one text, NumPy would turn every number into text.
        X = np.array(X, dtype=object)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, np.matrix):
        X = np.asarray(X)
    return check_array(
        X, accept_sparse="csr", dtype=None, ensure_all_finite=False, ensure_min_samples=0
    )


def row_count(data: Any) -> int | None:
    """Return the number of rows, or None for something that has none."""
    if hasattr(data, "shape"):
        return data.shape[0] if data.shape else None
    if isinstance(data, str | bytes | dict):
        return None
    if hasattr(data, "__len__"):
        return len(data)
    if hasattr(data, "__array__"):
        return row_count(np.asarray(data))
    return None


def is_records(values: Any) -> bool:
    """Tell whether values are a structured array, whose fields are its columns."""
    return isinstance(values, np.ndarray) and values.dtype.names is not None and values.ndim == 1


def as_table(y: Any) -> Any:
    """Return a target of one or more columns as a table."""
    if sparse.issparse(y):
        return y.toarray()
    if is_records(y):
        return pd.DataFrame(y)
    if np.ma.is_masked(y):
        y = y.astype(float if y.dtype.kind in "iuf" else object).filled(np.nan)
    if _is_two_dimensional(y):
        return y
    if hasattr(y, "to_frame"):
        return y.to_frame()
    values = np.asarray(y)
    if values.dtype.kind in _TEXT_KINDS:
        # Among texts, a NaN has just become the text "nan".
        values = np.array(y, dtype=object)
    return values.reshape(len(values), -1)


def take_rows(data: Any, positions: Array) -> Any:
    """Return a copy of some rows, in the container they came in."""
    return container_of(data).take(positions)


def disposable_copy(data: Any) -> Any:
    """Return a copy that the user's own code may change."""
    # Polars and Arrow have no such method. Their columns cannot be changed, so they can be shared.
    return data.copy() if hasattr(data, "copy") else copy(data)


def _has_usable_names(container: Container, output: str) -> bool:
    names = container.names
    if names is None:
        return False
    # Polars takes only text for names.
    return output != "polars" or all(isinstance(name, str) for name in names)


def convert(rows: Any, output: str, names: Array) -> Any:
    """Put rows in the container that `set_output` asks for: "default", "pandas" or "polars".

    Columns that have no usable names of their own get `names`.
    """
    if output == "default":
        return rows
    container = container_of(rows)
    if not _has_usable_names(container, output):
        frame = container.to_pandas()
        if frame.shape[1] == len(names):
            frame = frame.set_axis(list(names), axis=1)
        container = _Pandas(frame)
    if output == "pandas":
        return container.to_pandas()
    return container.to_polars()
