"""What a kind of constraint has to answer, and the blocks of linear constraints that it gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skaqua.core.arrays import Array, Index
from skaqua.core.feasible import Block, Usage
from skaqua.core.limits import Limits
from skaqua.tables.io.labels import Column
from skaqua.tables.io.table import Table

Tally = dict[Any, Array]
"""Counts by key. Those of the partitions are added up."""

RowFunction = Callable[[Index, int], Any]
"""Maps k rows of a partition, and k, to something for each of them."""


@dataclass(frozen=True)
class Masks:
    """Sets of a partition's rows. None is every row for the first two, and no row for the last."""

    complete: Array | None
    selectable: Array | None
    required: Array | None
    owner: Array | None = None
    """The first row of each row's group, if there are groups."""

    def firsts(self) -> Masks:
        """Keep one row of each group, so that rows count as groups do."""
        if self.owner is None:
            return self
        first = self.owner == np.arange(len(self.owner))
        complete, selectable = (
            first if m is None else first & m for m in (self.complete, self.selectable)
        )
        return Masks(complete, selectable, None if self.required is None else first & self.required)


@dataclass(frozen=True)
class Context:
    """What a constraint knows of the whole table."""

    parameter: str
    """The parameter that it came from."""
    title: str
    """Its name in a message, if it came from a shorthand."""
    tally: Tally
    n_rows: int
    n_selectable: int
    replicates: int = 1
    size: int | None = None
    size_title: str = ""


@dataclass(frozen=True)
class Sizes:
    """The sizes that a constraint allows, from which n_samples="auto" is worked out."""

    least: float = 0
    most: float = np.inf
    is_exact: bool = False
    is_capped: bool = False
    """Whether it limits the size, so that none need be set."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnBlock(Block):
    """A block whose coefficients are computed from a partition's columns."""

    lines: Sequence[str]
    """The name of each limit in the report."""
    formula: Callable[..., Any] = np.positive
    """Maps the columns of some rows to their coefficients."""
    n_strata: int = 0
    """Positive if it only counts the rows of so many strata. The largest such block is priced."""

    is_sparse: ClassVar[bool] = False
    counts_rows: ClassVar[bool] = False
    """Whether it counts, and so takes a group as one."""

    def coefficients(self, values: Any) -> RowFunction:
        """Return the function that gives a partition's coefficients, a column for each limit."""
        shape = (-1, len(self.limits))
        return lambda rows, k: np.reshape(
            self.formula(*(np.asarray(column[rows], float) for column in values)), shape
        )

    def strata(self, values: Any) -> RowFunction:
        """Return the function that gives each row's stratum, if this block is priced."""
        return lambda rows, k: np.zeros(k, dtype=np.intp)

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        """Return the limits, their use and their shadow prices in the user's terms."""
        return self.limits, used, duals


class Constraint(ABC):
    """The base of all constraints on a table's rows.

    A subclass that defines `reads`, `coefficients` and `limits` keeps the sum of its coefficients
    over the selection within those limits. Its `repr` names it in the report and in messages.
    """

    needs_memory: ClassVar[bool] = False
    """Whether it needs the whole table in one place."""
    reads_labels: ClassVar[bool] = False
    """Whether its columns are labels, which an experiment's default model then keeps."""
    is_positional: ClassVar[bool] = False
    """Whether it is tied to the rows of the fitted table."""

    @abstractmethod
    def reads(self) -> list[Hashable]:
        """Return the names or positions of its columns."""

    def coefficients(self, *columns: Array) -> Array:
        """Return a number for each row, given its columns as floats."""
        return columns[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest sum. An open side is infinite."""
        raise NotImplementedError(f"{type(self).__name__} must define limits.")

    def read(self, table: Table, position: int, parameter: str) -> Column:
        """Read one of its columns."""
        return table.numbers(position, parameter)

    def combine(self, columns: list[Any], owner: Array | None) -> Any:
        """Turn a partition's columns into the `values` that the methods below receive.

        `owner` is the first row of each row's group, if there are groups.
        """
        return columns

    def required(self, values: Any) -> Array | None:
        """Return the rows that it forces into the selection."""
        return None

    def barred(self, values: Any) -> Array | None:
        """Return the rows that it keeps out."""
        return None

    def tally(self, values: Any, masks: Masks) -> Tally:
        """Count what it needs to know of the whole table."""
        return {}

    def sizes(self, context: Context) -> Sizes:
        """Say what it implies for the size, which is not yet known."""
        return Sizes()

    def blocks(self, context: Context) -> list[ColumnBlock]:
        """Return its limits on the weights."""
        name, limits = repr(self), Limits.single(*self.limits)
        return [ColumnBlock(name, limits, lines=[name], formula=self.coefficients)]


def check_column(column: Any, owner: str) -> None:
    """Refuse values where a column's name belongs."""
    if column is None or not isinstance(column, Hashable):
        raise TypeError(
            f"{owner} takes the name or position of a column of X, not {type(column).__name__}. "
            "Put the values in X and name their column."
        )


def is_budget(limits: Limits, negative: Array, positive: Array, n_selectable: int) -> bool:
    """Tell whether a limit caps the size: no row earns any back, and most rows spend some."""
    return bool(np.any(np.isfinite(limits.high) & (negative == 0) & (2 * positive > n_selectable)))
