"""Where a table lives. A source reads its partitions and makes passes over them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.rows import Chunk, MemoryRows, Rows
from skaqua.tables.io.containers import as_table, row_count, take_rows
from skaqua.tables.io.table import Table

T = TypeVar("T")


class Reader(Protocol):
    """Reads the used columns of a table, a partition at a time."""

    def positions(self, table: Table) -> list[int]:
        """Return the positions of the columns that it reads."""

    def __call__(self, table: Table) -> Any:
        """Read one partition. The result has `n_rows`, and a `digest` of its values."""


class Source(ABC):
    """A table as one or more partitions. `open` comes before any pass."""

    header: Table
    """The table's columns, and perhaps none of its rows."""
    is_in_memory = False

    def require_memory(self, what: str, advice: str, error: type[Exception] = ValueError) -> None:
        """Raise an error unless the table is in memory. `what` names the thing that needs it."""
        if not self.is_in_memory:
            raise error(
                f"{what} cannot be used on {self}, as it needs the table in one place. {advice}"
            )

    @abstractmethod
    def open(self, read: Reader, summarise: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        """Read each partition, and return their merged summaries."""

    @abstractmethod
    def scan(self, function: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        """Make a pass over the partitions as they were read."""

    @abstractmethod
    def rows(self, as_chunk: Callable[[Any, int], Chunk], counts: list[int]) -> Rows:
        """Return the table's points.

        Parameters
        ----------
        as_chunk : callable
            Makes a chunk of a partition, given also the position of its first row in the table.
        counts : list of int
            How many points each partition has.
        """

    @abstractmethod
    def beside(self, y: Any, names: list[Hashable]) -> Source:
        """Return the source of a target: the columns with these names, or with no names y."""

    @abstractmethod
    def pool(self, seed: int) -> Table:
        """Return rows in memory that stand for the table, which are all of them if they fit."""

    def revise(self, change: Callable[[Any], Any]) -> Any:
        """Change the one partition of a table in memory, and return it."""
        raise NotImplementedError(f"A table on {self} cannot be revised.")

    @abstractmethod
    def take(self, positions: Array) -> Any:
        """Return the rows at these sorted positions, with all their columns."""


class MemorySource(Source):
    """A table in this process, which is one partition."""

    is_in_memory = True

    def __init__(self, X: Any, n_jobs: int | None) -> None:
        self.header = Table(X)
        self._n_jobs = n_jobs
        # The rows of a list are handed back as an array, and all others in their own container.
        self._X = self.header.data if isinstance(X, list | tuple) else X
        n_rows = self.header.n_rows
        n_columns = self.header.n_columns
        if n_rows == 0 or n_columns == 0:
            raise ValueError(f"X is empty: it has {n_rows} rows and {n_columns} columns.")

    def open(self, read: Reader, summarise: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        self._partition = read(self.header)
        return summarise(self._partition)

    def scan(self, function: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        return merge([function(self._partition)])

    def rows(self, as_chunk: Callable[[Any, int], Chunk], counts: list[int]) -> Rows:
        return MemoryRows(as_chunk(self._partition, 0), self._n_jobs)

    def beside(self, y: Any, names: list[Hashable]) -> Source:
        if names:
            positions = [self.header.locate(name, "y") for name in names]
            y = self.header.container.select(positions)
        if hasattr(type(y), "__dask_graph__"):
            raise TypeError("X is in memory, but y is on Dask. Compute y first.")
        if row_count(y) != self.header.n_rows:
            raise ValueError(f"X has {self.header.n_rows} rows, but y has {row_count(y)}.")
        return MemorySource(as_table(y), self._n_jobs)

    def pool(self, seed: int) -> Table:
        return self.header

    def revise(self, change: Callable[[Any], Any]) -> Any:
        self._partition = change(self._partition)
        return self._partition

    def take(self, positions: Array) -> Any:
        return take_rows(self._X, positions)
