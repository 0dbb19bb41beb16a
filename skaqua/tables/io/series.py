"""A column of any library as a pandas Series that keeps its values exactly."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def from_narwhals(column: Any) -> pd.Series:
    """`to_numpy` alone would turn integers with a null into floats, and drop dates' types."""
    dtype = column.dtype
    if dtype in (nw.Categorical, nw.Enum):
        return pd.Series(column.cast(nw.String).to_numpy(), dtype="category")
    if dtype in (nw.Int128, nw.UInt128, nw.Decimal, nw.Date, nw.Time, nw.Unknown):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        values, gaps = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, gaps))
    values = column.to_numpy()
    series = pd.Series(values, dtype=object if values.dtype == object else None, copy=False)
    if zone := getattr(dtype, "time_zone", None):
        return pd.to_datetime(series, utc=True).dt.tz_convert(zone)
    return series


def from_arrow(column: Any) -> pd.Series:
    """Read a PyArrow array, decoding first the layouts that have few compute kernels."""
    import pyarrow as pa
    from pyarrow import compute

    column = pa.chunked_array([column]) if isinstance(column, pa.Array) else column
    if pa.types.is_dictionary(column.type):
        chunks = [_plain(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
        values = pa.chunked_array(chunks, _plain(pa.array([], column.type.value_type)).type)
        return from_arrow(values).astype("category")
    if pa.types.is_run_end_encoded(column.type):
        column = compute.run_end_decode(column)
    return from_narwhals(nw.from_native(_plain(column), series_only=True))


def _plain(array: Any) -> Any:
    plain = {"string_view": "large_string", "binary_view": "large_binary", "halffloat": "float"}
    return array.cast(plain[str(array.type)]) if str(array.type) in plain else array


def from_pandas(column: pd.Series) -> pd.Series:
    """Decode the Arrow layouts that pandas can hold but not compute with."""
    arrow = str(getattr(column.dtype, "pyarrow_dtype", ""))
    if arrow.startswith(("dictionary", "run_end", "string_view", "binary_view", "halffloat")):
        import pyarrow as pa

        return from_arrow(pa.array(column))
    if column.dtype == np.float16:
        return column.astype(np.float32)
    return column.sparse.to_dense() if isinstance(column.dtype, pd.SparseDtype) else column
