"""The one place where a table's source is chosen."""

from typing import Any

from narwhals.dependencies import is_dask_dataframe

from skaqua.tables.io.containers import row_count
from skaqua.tables.io.sources import MemorySource, Source


def as_source(X: Any, n_jobs: int | None = None) -> Source:
    """Return the source of a table. Dask is imported only for one of its own."""
    if hasattr(type(X), "__dask_graph__") or is_dask_dataframe(X):
        from skaqua.tables.io.dask import DaskSource

        return DaskSource(X)
    return MemorySource(X, n_jobs)


def check_target(X: Any, y: Any, owner: str) -> None:
    """Check that rows can be taken from X and y alike."""
    advice = (
        "Keep the target as a column of X, select with OptimalSubsampler(features=[...]), and fit "
        "to the pandas rows that it returns."
    )
    as_source(X).require_memory(owner, advice, TypeError)
    if y is not None and not isinstance(count := row_count(y), int | None):
        raise TypeError(f"{owner} cannot be used on Dask collections, and y is lazy. {advice}")
    if y is not None and count != row_count(X):
        raise ValueError(f"X has {row_count(X)} rows, but y has {count}.")
