"""`Include` and `Exclude`: rows that are always, or never, selected."""

from collections.abc import Hashable
from dataclasses import dataclass

from skaqua.core.numerics.arrays import Array
from skaqua.tables.constraints.base import ColumnBlock, Constraint, Context, check_column
from skaqua.tables.io.table import Table


@dataclass(frozen=True)
class _Flag(Constraint):
    """A constraint that a bool column states. It bounds single rows, and so has no blocks."""

    column: Hashable

    def __post_init__(self) -> None:
        check_column(self.column, type(self).__name__)

    def reads(self) -> list[Hashable]:
        return [self.column]

    def read(self, table: Table, position: int, parameter: str) -> Array:
        return table.flags(position, type(self).__name__)

    def blocks(self, context: Context) -> list[ColumnBlock]:
        return []


class Include(_Flag):
    """Select every row where a bool column is true. Those rows count towards all other limits."""

    def required(self, values: list[Array]) -> Array:
        (flags,) = values
        return flags == 1


class Exclude(_Flag):
    """Select no row where a bool column is true."""

    def barred(self, values: list[Array]) -> Array:
        (flags,) = values
        return flags == 1
