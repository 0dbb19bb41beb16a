"""Recognising the containers that tables come in, and taking rows out of them unchanged."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.arrays import Array


def as_narwhals(data: Any) -> Any:
    """Return a Polars or Arrow table or column as Narwhals sees it, and None for anything else."""
    if isinstance(data, np.ndarray | list | pd.DataFrame | pd.Series):
        return None
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"X is a lazy frame ({type(data).__name__}). Collect it first.")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def row_count(data: Any) -> int | None:
    """Return the number of rows, or None for something that has none."""
    if hasattr(data, "shape"):
        return data.shape[0] if data.shape else None
    if isinstance(data, str | bytes | dict):
        return None
    if hasattr(data, "__len__"):
        return len(data)
    return row_count(np.asarray(data)) if hasattr(data, "__array__") else None


def take_rows(data: Any, positions: Array) -> Any:
    """Return a copy of some rows, in the container they came in."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return data.take(positions)
    if sparse.issparse(data):
        return data.tocsr()[positions].asformat(data.format)
    if isinstance(data, list | tuple):
        return [data[position] for position in positions]
    if (wrapped := as_narwhals(data)) is not None:
        return wrapped[positions].to_native()
    return np.asanyarray(data)[positions]


def convert(rows: Any, container: str, names: Array) -> Any:
    """Put rows in the container that `set_output` asks for: "default", "pandas" or "polars"."""
    if container == "default" or (container == "pandas" and isinstance(rows, pd.DataFrame)):
        return rows
    if (wrapped := as_narwhals(rows)) is not None:
        return wrapped.to_pandas() if container == "pandas" else wrapped.to_polars()
    if not isinstance(rows, pd.DataFrame):
        rows = pd.DataFrame(rows.toarray() if sparse.issparse(rows) else rows).infer_objects()
    rows = rows.set_axis(list(names), axis=1) if rows.shape[1] == len(names) else rows
    return rows if container == "pandas" else nw.from_native(rows).to_polars()
