"""The one place where a table's source is chosen, and where y is matched with the table."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from narwhals.dependencies import is_dask_dataframe

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.containers import as_table, row_count, take_rows
from skaqua.tables.io.sources import MemorySource, Source
from skaqua.tables.io.table import Table


def is_on_dask(values: Any) -> bool:
    """Tell whether values are a lazy collection, without importing Dask."""
    return hasattr(type(values), "__dask_graph__") or is_dask_dataframe(values)


def as_source(X: Any, n_jobs: int | None = None) -> Source:
    """Return the source of a table. Dask is imported only for one of its own."""
    if is_on_dask(X):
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
    if is_on_dask(y):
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


def check_target(X: Any, y: Any) -> None:
    """Check that rows can be taken from X and y alike. y may be None or the name of a column."""
    if y is None:
        return
    values = target_values(X, y)
    if is_on_dask(X) != is_on_dask(values):
        raise TypeError("X and y must both be on Dask, or both in memory. y may name a column.")
    if not is_on_dask(X) and row_count(values) != row_count(X):
        raise ValueError(f"X has {row_count(X)} rows, but y has {row_count(values)}.")


def check_lazy_length(values: Any, name: str, n_rows: int) -> None:
    """Refuse a Dask column whose rows cannot be those of X, since they are taken by position."""
    if not is_on_dask(values):
        return
    from skaqua.tables.io.dask import count_lazy_rows

    n_values = count_lazy_rows(values)
    if n_values != n_rows:
        raise ValueError(
            f"X has {n_rows:,} rows, but {name} has {n_values:,}. Make it a column of X, and pass "
            "its name."
        )


def take_anywhere(values: Any, positions: Array) -> Any:
    """Return the rows at sorted positions, in memory, of a table or a column that may be lazy."""
    if not is_on_dask(values):
        return take_rows(values, positions)
    from skaqua.tables.io.dask import take_lazy_rows

    return take_lazy_rows(values, positions)


def take_targets(rows: Any, y: Any, positions: Array) -> Any:
    """Return the y of some rows that have been taken from X, at these positions."""
    if y is None or target_columns(y):
        return target_values(rows, y)
    return take_anywhere(y, positions)
