"""Finding out by trial what a transformer or a function does with a table."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.tables.io.editing import replace_columns
from skaqua.tables.io.table import Table

# Trials on this many evenly spaced rows, with a column's unusual ones, are quick on any table.
_PROBED_ROWS = 200


def uses_column(transform: Callable[[Any], Table], table: Table, position: int) -> bool:
    """Tell whether a transform's output depends on a column.

    It does if the transform fails or gives something else when the column is blanked or shuffled.
    """
    sample = Table(table.container.take(_telling_rows(table, position)))
    expected = _try(transform, sample.native)
    if expected is None:  # Some functions work only on all the rows.
        sample = table
        expected = _try(transform, sample.native)
    if expected is None:
        return True
    values = _cells(sample, position)
    blank = np.full_like(values, None if values.dtype == object else np.nan)
    for altered in (blank, np.roll(values, 1)):
        output = _try(transform, replace_columns(sample, {position: altered}))
        if output is None or not _are_equal(output, expected):
            return True
    return False


def _cells(table: Table, position: int) -> Array:
    if table.kind(position) == "number":
        return np.asarray(table.numbers(position, "features"), dtype=float)
    return table.series(position).to_numpy(dtype=object, na_value=None)


def _telling_rows(table: Table, position: int) -> Array:
    """Return evenly spaced rows, and those with a column's extremes or its rarest categories."""
    spaced = np.linspace(0, table.n_rows - 1, _PROBED_ROWS).astype(int)
    if table.kind(position) in ("text", "category"):
        codes = table.labels(position).codes
        _, first_rows, counts = np.unique(codes, return_index=True, return_counts=True)
        return np.union1d(spaced, first_rows[np.argsort(counts)[:_PROBED_ROWS]])
    numbers = np.nan_to_num(np.asarray(table.numbers(position, "features"), dtype=float))
    return np.union1d(spaced, [numbers.argmin(), numbers.argmax()])


def _try(transform: Callable[[Any], Table], X: Any) -> Table | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return transform(X)
    except Exception:  # The user's code may refuse an altered table in any way.
        return None


def _are_equal(first: Table, second: Table) -> bool:
    if first.data.shape != second.data.shape:
        return False
    if sparse.issparse(first.data) and sparse.issparse(second.data):
        return np.array_equal(first.data.indices, second.data.indices) and np.array_equal(
            first.data.data, second.data.data, equal_nan=True
        )
    frames: list[pd.DataFrame] = [output.container.to_pandas() for output in (first, second)]
    return frames[0].equals(frames[1])
