"""The one place where a table's source is chosen, and where y is matched with the table."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from narwhals.dependencies import is_dask_dataframe

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.containers import as_table, row_count
from skaqua.tables.io.sources import MemorySource, Source
from skaqua.tables.io.table import Table


def as_source(X: Any, n_jobs: int | None = None) -> Source:
    """Return the source of a table. Dask is imported only for one of its own."""
    if hasattr(type(X), "__dask_graph__") or is_dask_dataframe(X):
        from skaqua.tables.io.dask import DaskSource

        return DaskSource(X)
    return MemorySource(X, n_jobs)


def target_columns(y: Any) -> list[Hashable]:
    """Return the column of X that y names, if it is a name. That column is never a feature."""
    return [y] if isinstance(y, str) else []


def target_values(X: Any, y: Any) -> Any:
    """Return the column that y names, as X's own library gives it, or y if it is no name."""
    if not target_columns(y):
        return y
    as_source(X).header.locate(y, "y")
    return X[y]


def missing_targets(X: Any, y: Any) -> Array:
    """Return a mask of the rows in which any column of y is missing, infinite or blank."""
    table = Table(as_table(target_values(X, y)))
    return _missing_in(table, range(table.n_columns))


def _missing_in(table: Table, positions: Iterable[int]) -> Array:
    is_missing = np.zeros(table.n_rows, dtype=bool)
    for position in positions:
        if table.kind(position) == "number":
            is_missing |= ~np.isfinite(table.numbers(position, "y"))
        else:
            is_missing |= table.labels(position).codes < 0
    return is_missing


def labelled_rows(y: Any) -> Callable[[Table], Array]:
    """Return the function that gives a mask of a partition's rows that have a y."""
    if target_columns(y):
        return partial(_labelled_by_name, y)
    if hasattr(type(y), "__dask_graph__"):
        raise TypeError("On Dask, the labels so far must be a column of X. Pass its name as y.")
    return marked_rows(np.zeros(0, dtype=bool) if y is None else ~missing_targets(None, y))


def marked_rows(mask: Array) -> Callable[[Table], Array]:
    """Return the function that gives this mask of a table in memory. An empty one marks no row."""
    return partial(_checked_mask, mask)


def _labelled_by_name(name: Hashable, table: Table) -> Array:
    return ~_missing_in(table, [table.locate(name, "y")])


def _checked_mask(mask: Array, table: Table) -> Array:
    if not len(mask):
        return np.zeros(table.n_rows, dtype=bool)
    if len(mask) != table.n_rows:
        raise ValueError(
            f"X has {table.n_rows} rows, but y has {len(mask)}. Give y a value for every row, "
            "which is missing where there is no label yet."
        )
    return mask


def check_target(X: Any, y: Any, owner: str) -> None:
    """Check that rows can be taken from X and y alike. y may be None or the name of a column."""
    advice = (
        "Keep the target as a column of X, select with OptimalSubsampler(features=[...]), and fit "
        "to the pandas rows that it returns."
    )
    as_source(X).require_memory(owner, advice, TypeError)
    if y is None:
        return
    n_values = row_count(target_values(X, y))
    if not isinstance(n_values, int | None):
        raise TypeError(f"{owner} cannot be used on Dask collections, and y is lazy. {advice}")
    if n_values != row_count(X):
        raise ValueError(f"X has {row_count(X)} rows, but y has {n_values}.")
