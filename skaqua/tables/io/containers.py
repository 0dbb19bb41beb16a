"""The containers that tables come in, a class for each. Rows come out of them unchanged."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skaqua.core.arrays import Array
from skaqua.tables.io import series


class Container:
    """A NumPy array, and the base of the others."""

    def __init__(self, data: Any) -> None:
        self.data = data

    @property
    def names(self) -> list[Hashable] | None:
        return None

    def column(self, position: int) -> pd.Series:
        return series.from_pandas(pd.Series(self.data[:, position], copy=False))

    def select(self, positions: list[int]) -> Any:
        """Return some columns, in this kind of container."""
        return self.data[:, positions]

    def take(self, positions: Array) -> Any:
        """Return a copy of some rows, in this kind of container."""
        return np.asanyarray(self.data)[positions]

    def to_pandas(self) -> pd.DataFrame:
        return pd.DataFrame(self.data).infer_objects()

    def to_polars(self) -> Any:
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
    """Read directly, since Narwhals takes neither a RecordBatch nor duplicate names."""

    @property
    def names(self) -> list[Hashable]:
        return list(self.data.schema.names)

    def column(self, position: int) -> pd.Series:
        return series.from_arrow(self.data.column(position))

    def select(self, positions: list[int]) -> Any:
        return self.data.select(positions)

    def take(self, positions: Array) -> Any:
        import pyarrow as pa

        try:
            return self.data.take(positions)
        except NotImplementedError:  # Arrow has no take for its view types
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


def container_of(data: Any) -> Container:
    """Recognise a table or a column."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _Pandas(data)
    if sparse.issparse(data):
        return _Sparse(data)
    if isinstance(data, list | tuple):
        return _List(data)
    pa = sys.modules.get("pyarrow")
    if pa and isinstance(data, pa.Table | pa.RecordBatch | pa.ChunkedArray):
        return _Arrow(data)
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"X is a lazy frame ({type(data).__name__}). Collect it first.")
    return _Narwhals(data) if isinstance(wrapped, nw.DataFrame | nw.Series) else Container(data)


def table_container(X: Any) -> Container:
    """Recognise a table. Whatever has no column names becomes an array or a CSR matrix."""
    if isinstance(X, np.ndarray) and X.dtype.names:
        X = pd.DataFrame(X)
    container = container_of(X)
    if isinstance(container, _Pandas | _Narwhals | _Arrow):
        if len(getattr(X, "shape", ())) != 2:
            raise ValueError("X must be a table, not a single column. Use X.to_frame().")
        return container
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    X = np.asarray(X) if isinstance(X, np.matrix) else X
    X = check_array(
        X, accept_sparse="csr", dtype=None, ensure_all_finite=False, ensure_min_samples=0
    )
    return container_of(X)


def row_count(data: Any) -> int | None:
    """Return the number of rows, or None for something that has none."""
    if hasattr(data, "shape"):
        return data.shape[0] if data.shape else None
    if isinstance(data, str | bytes | dict):
        return None
    if hasattr(data, "__len__"):
        return len(data)
    return row_count(np.asarray(data)) if hasattr(data, "__array__") else None


def as_table(y: Any) -> Any:
    """Return a target of one or more columns as a table."""
    if sparse.issparse(y):
        return y.toarray()
    if len(getattr(y, "shape", ())) == 2:
        return y
    if hasattr(y, "to_frame"):
        return y.to_frame()
    values = np.asarray(y)
    return values.astype(object if values.dtype.kind in "US" else values.dtype).reshape(
        len(values), -1
    )


def take_rows(data: Any, positions: Array) -> Any:
    """Return a copy of some rows, in the container they came in."""
    return container_of(data).take(positions)


def convert(rows: Any, output: str, names: Array) -> Any:
    """Put rows in the container that `set_output` asks for: "default", "pandas" or "polars".

    Columns that have no usable names of their own get `names`.
    """
    if output == "default":
        return rows
    container = container_of(rows)
    own = container.names
    if own is None or (output == "polars" and not all(isinstance(name, str) for name in own)):
        frame = container.to_pandas()
        container = _Pandas(
            frame.set_axis(list(names), axis=1) if frame.shape[1] == len(names) else frame
        )
    return container.to_pandas() if output == "pandas" else container.to_polars()
