"""A copy of a table in memory with some columns replaced, in the container that it came in."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.table import Table


def replace_columns(table: Table, columns: dict[int, Array]) -> Any:
    """Return the table with these values at these positions. With none, it is not copied.

    Parameters
    ----------
    table : Table
    columns : dict
        For each position, an array of shape (n_rows,) of floats, or of objects with None for a
        missing value.
    """
    if not columns:
        return table.native
    if table.names is None:
        return _replace_in_matrix(table.data, columns)
    frame = nw.from_native(table.data, pass_through=True) if _is_foreign(table) else None
    if isinstance(frame, nw.DataFrame):
        return _replace_in_foreign_frame(frame, columns)
    copy = table.container.to_pandas().copy(deep=False)
    for position, values in columns.items():
        copy.isetitem(position, pd.Series(values, index=copy.index, dtype=values.dtype))
    return copy


def _is_foreign(table: Table) -> bool:
    return not isinstance(table.data, pd.DataFrame)


def _replace_in_matrix(matrix: Any, columns: dict[int, Array]) -> Any:
    dtype = np.result_type(matrix.dtype, *(values.dtype for values in columns.values()))
    copy = matrix.astype(object if dtype.kind in "US" else dtype)
    if sparse.issparse(matrix):
        copy = copy.tolil()
    for position, values in columns.items():
        copy[:, [position]] = values[:, None]
    return copy.tocsr() if sparse.issparse(matrix) else copy


def _replace_in_foreign_frame(frame: nw.DataFrame, columns: dict[int, Array]) -> Any:
    replacements = []
    for position, values in columns.items():
        cells = values.tolist() if values.dtype == object else values
        replacements.append(
            nw.new_series(frame.columns[position], cells, backend=frame.implementation)
        )
    return frame.with_columns(replacements).to_native()
