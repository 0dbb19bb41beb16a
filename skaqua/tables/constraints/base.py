"""What a kind of constraint has to answer, and the blocks of linear constraints that it gives.

A constraint goes through these steps, in order:

1. For each partition of the table: `read` each column, `combine` the columns into its `values`,
   name the `required` and the `barred` rows, and `tally` what it needs to know.
2. With the tallies of all partitions added up: say which `sizes` it allows.
3. With the size decided: give its `blocks`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skaqua.core.numerics.arrays import Array, Index
from skaqua.core.options import is_number, require
from skaqua.core.problem.feasible import Block, Usage
from skaqua.core.problem.limits import Limits
from skaqua.tables.io.labels import Column
from skaqua.tables.io.table import Table

Tally = dict[Any, Array]
"""Counts by key. Those of the partitions are added up."""

RowFunction = Callable[[Index, int], Any]
"""Takes the index of some rows of a partition and their number k. Its result has length k."""


@dataclass(frozen=True)
class Masks:
    """Sets of a partition's rows, as boolean masks."""

    complete: Array | None
    """The rows with no missing value. None means all."""
    selectable: Array | None
    """The rows that may be selected. None means all."""
    required: Array | None
    """The rows that must be selected. None means no row."""
    owner: Array | None = None
    """The first row of each row's group, if there are groups."""
    weights: Array | None = None
    """How much of the population each row stands for. None is 1 for all."""

    def firsts(self) -> Masks:
        """Return masks that hold only the first row of each group, and so count groups."""
        if self.owner is None:
            return self
        is_first = self.owner == np.arange(len(self.owner))
        return Masks(
            complete=is_first if self.complete is None else is_first & self.complete,
            selectable=is_first if self.selectable is None else is_first & self.selectable,
            required=None if self.required is None else is_first & self.required,
            weights=self.weights,
        )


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
    """How many times one row may be selected."""
    size: int | None = None
    """The size of the selection, once that is decided and unless it is free."""
    size_title: str = ""
    """The size as a message names it."""
    population: Tally | None = None
    """What `Constraint.population` counted in a table that the selection should resemble."""
    may_be_scaled: bool = True
    """Whether the table may come from an earlier step of a pipeline."""


@dataclass(frozen=True)
class Sizes:
    """The sizes that a constraint allows, from which n_samples="auto" is worked out."""

    least: float = 0
    most: float = np.inf
    is_exact: bool = False
    """Whether it fixes the size."""
    is_capped: bool = False
    """Whether it limits the size, so that none need be set."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnBlock(Block):
    """A block of d linear constraints whose coefficients come from a partition's columns."""

    lines: Sequence[str]
    """The name of each limit in the report."""
    formula: Callable[..., Any] = np.positive
    """Maps the columns of some rows to their coefficients. The default is the column itself."""
    n_strata: int = 0
    """Positive if it only counts the rows of so many strata.

    The solvers treat the block with the most strata apart from the linear constraints, and faster.
    """

    is_sparse: ClassVar[bool] = False
    """Whether its coefficients are a sparse array."""
    counts_rows: ClassVar[bool] = False
    """Whether it counts, and so takes a group as one."""

    def coefficients(self, values: Any) -> RowFunction:
        """Return the function that gives the coefficients of k rows, of shape (k, d)."""

        def coefficients_of(rows: Index, k: int) -> Array:
            columns = [np.asarray(column[rows], float) for column in values]
            return np.reshape(self.formula(*columns), (-1, len(self.limits)))

        return coefficients_of

    def strata(self, values: Any) -> RowFunction:
        """Return the function that gives the stratum of each of k rows. By default there is one."""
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
    """Whether its columns are categories, which an experiment's default model then keeps."""
    is_positional: ClassVar[bool] = False
    """Whether it is tied to the rows of the fitted table."""
    is_movable: ClassVar[bool] = False
    """Whether it has `moved`, so that a remedy can loosen it."""

    @abstractmethod
    def reads(self) -> list[Hashable]:
        """Return the names or positions of its columns."""

    def coefficients(self, *columns: Array) -> Array:
        """Return a number for each row, given its columns as floats."""
        return columns[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest sum. A limit that is absent is infinite, or None."""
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
        """Return a mask of the rows that it forces into the selection."""
        return None

    def barred(self, values: Any) -> Array | None:
        """Return a mask of the rows that it keeps out."""
        return None

    @property
    def follows_weights(self) -> bool:
        """Whether `sample_weight` changes its limits."""
        return False

    def barred_by(self, values: Any, in_hand: Array) -> Array | None:
        """Return a mask of the rows that it keeps out because of those in hand."""
        return None

    def tally(self, values: Any, masks: Masks) -> Tally:
        """Count what it needs to know of the whole table."""
        return {}

    def population(self, reference: Table) -> Tally | None:
        """Count what it needs to know of a table that the selection should resemble."""
        return None

    def moved(self, line: int, is_upper: bool, value: float) -> Constraint:
        """Return a copy with another upper or lower limit on one line of its block."""
        raise NotImplementedError

    def sizes(self, context: Context) -> Sizes:
        """Say what it implies for the size, which is not yet known."""
        return Sizes()

    def blocks(self, context: Context) -> list[ColumnBlock]:
        """Return its limits on the weights."""
        name = repr(self)
        limits = Limits.single(*checked_limits(self))
        return [ColumnBlock(name, limits, lines=[name], formula=self.coefficients)]


def checked_limits(constraint: Constraint) -> tuple[float, float]:
    """Return a constraint's limits as numbers. None leaves a side open."""
    limits: Any = constraint.limits
    is_pair = isinstance(limits, tuple | list | np.ndarray) and len(limits) == 2
    is_valid = is_pair and all(limit is None or is_number(limit) for limit in limits)
    require(is_valid, f"The limits of {type(constraint).__name__}", "two numbers or None", limits)
    low, high = limits
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def check_column(column: object, owner: str) -> None:
    """Refuse values where a column's name belongs."""
    if column is None or not isinstance(column, Hashable):
        raise TypeError(
            f"{owner} takes the name or position of a column of X, not {type(column).__name__}. "
            "Put the values in X and name their column."
        )


def is_budget(limits: Limits, n_negative: Array, n_positive: Array, n_selectable: int) -> bool:
    """Tell whether any of d limits caps the size: no row earns any back, and most rows spend some.

    Parameters
    ----------
    limits : Limits of length d
    n_negative, n_positive : ndarray of shape (d,)
        How many rows have a negative, and a positive, coefficient in each constraint.
    n_selectable : int
    """
    has_upper_limit = np.isfinite(limits.high)
    most_rows_spend = 2 * n_positive > n_selectable
    return bool(np.any(has_upper_limit & (n_negative == 0) & most_rows_spend))
