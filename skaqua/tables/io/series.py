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
_ENCODED_ARROW_TYPES = ("dictionary", "run_end", "extension<pandas.", *_ORDINARY_ARROW_TYPES)

# How the names begin of the Arrow types in which pandas stores its intervals and periods.
_PANDAS_TYPE_PREFIX = "pandas."


def from_narwhals(column: nw.Series) -> pd.Series:
    """Read a Narwhals series.

    `to_numpy` alone would turn integers with a missing value into floats, and drop time zones.
    """
    dtype = column.dtype
    if isinstance(dtype, nw.Enum):
        ranked = pd.CategoricalDtype(list(dtype.categories), ordered=True)
        return pd.Series(column.cast(nw.String).to_numpy(), dtype=ranked)
    if dtype == nw.Categorical:
        return pd.Series(column.cast(nw.String).to_numpy(), dtype="category")
    if dtype == nw.Unknown and _PANDAS_TYPE_PREFIX in str(getattr(column.to_native(), "dtype", "")):
        return from_arrow(column.to_arrow())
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
        return _from_dictionary(column)
    if getattr(column.type, "extension_name", "").startswith(_PANDAS_TYPE_PREFIX):
        return pd.Series(column.type.to_pandas_dtype().__from_arrow__(column))
    if pa.types.is_run_end_encoded(column.type):
        column = compute.run_end_decode(column)
    return from_narwhals(nw.from_native(_cast_ordinary(column), series_only=True))


def _from_dictionary(column: Any) -> pd.Series:
    """Read Arrow's categorical. An ordered one keeps its order."""
    import pyarrow as pa

    value_type = _cast_ordinary(pa.nulls(0, column.type.value_type)).type
    dictionaries = [_cast_ordinary(chunk.dictionary) for chunk in column.chunks]
    pairs = zip(dictionaries, column.chunks, strict=True)
    decoded = [dictionary.take(chunk.indices) for dictionary, chunk in pairs]
    values = from_arrow(pa.chunked_array(decoded, value_type))
    if pa.types.is_nested(value_type):  # Lists and dicts cannot be categories.
        return values
    if not column.type.ordered:
        return values.astype("category")
    order = from_arrow(pa.chunked_array(dictionaries, value_type)).dropna().unique()
    return values.astype(pd.CategoricalDtype(order, ordered=True))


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
