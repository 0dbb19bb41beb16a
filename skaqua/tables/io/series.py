"""A column of any library as a pandas Series that keeps its values exactly."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

# NumPy has no exact type for these, so their values are kept as Python objects.
_OBJECT_DTYPES = (nw.Int128, nw.UInt128, nw.Decimal, nw.Date, nw.Time, nw.Unknown)

# Arrow types that have few compute kernels, each with an ordinary type that holds its values.
_ORDINARY_ARROW_TYPES = {
    "string_view": "large_string",
    "binary_view": "large_binary",
    "halffloat": "float",
}

# How the names begin of the Arrow types that pandas can hold, but not compute with.
_ENCODED_ARROW_TYPES = ("dictionary", "run_end", *_ORDINARY_ARROW_TYPES)


def from_narwhals(column: nw.Series) -> pd.Series:
    """Read a Narwhals series.

    `to_numpy` alone would turn integers with a missing value into floats, and drop time zones.
    """
    dtype = column.dtype
    if dtype in (nw.Categorical, nw.Enum):
        return pd.Series(column.cast(nw.String).to_numpy(), dtype="category")
    if dtype in _OBJECT_DTYPES:
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count() > 0:
        is_missing = column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), is_missing))

    values = column.to_numpy()
    # Left to itself, pandas would guess another type for an array of objects.
    series = pd.Series(values, dtype=object if values.dtype == object else None, copy=False)
    time_zone = getattr(dtype, "time_zone", None)
    if time_zone is None:
        return series
    return pd.to_datetime(series, utc=True).dt.tz_convert(time_zone)


def from_arrow(column: Any) -> pd.Series:
    """Read a PyArrow array. The layouts that have few compute kernels are decoded first."""
    import pyarrow as pa
    from pyarrow import compute

    if isinstance(column, pa.Array):
        column = pa.chunked_array([column])
    if pa.types.is_dictionary(column.type):
        chunks = [_cast_ordinary(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
        value_type = _cast_ordinary(pa.array([], column.type.value_type)).type
        return from_arrow(pa.chunked_array(chunks, value_type)).astype("category")
    if pa.types.is_run_end_encoded(column.type):
        column = compute.run_end_decode(column)
    return from_narwhals(nw.from_native(_cast_ordinary(column), series_only=True))


def _cast_ordinary(array: Any) -> Any:
    ordinary_type = _ORDINARY_ARROW_TYPES.get(str(array.type))
    if ordinary_type is None:
        return array
    return array.cast(ordinary_type)


def from_pandas(column: pd.Series) -> pd.Series:
    """Read a pandas Series. The types that pandas can hold but not compute with are decoded."""
    arrow_type = str(getattr(column.dtype, "pyarrow_dtype", ""))
    if arrow_type.startswith(_ENCODED_ARROW_TYPES):
        import pyarrow as pa

        return from_arrow(pa.array(column))
    if column.dtype == np.float16:
        return column.astype(np.float32)
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    return column
