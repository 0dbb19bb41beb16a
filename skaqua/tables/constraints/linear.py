"""SciPy's `LinearConstraint` on the weights of one table's rows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.problem.limits import check_weight_count, read_linear_constraint
from skaqua.tables.constraints.base import (
    ColumnBlock,
    Constraint,
    Context,
    RowFunction,
    Sizes,
    is_budget,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _MatrixBlock(ColumnBlock):
    matrix: sparse.csr_array
    """The coefficients, with a row for each row of the table and a column for each limit."""

    is_sparse = True

    def coefficients(self, values: object) -> RowFunction:
        return lambda rows, k: self.matrix[rows]


@dataclass(frozen=True)
class Linear(Constraint):
    """A user's `LinearConstraint`, and the parameter that it came from."""

    constraint: LinearConstraint
    parameter: str

    needs_memory = True
    is_positional = True
    is_movable = True

    def __repr__(self) -> str:
        return "A LinearConstraint"

    @cached_property
    def _block(self) -> _MatrixBlock:
        n_weights = self.constraint.A.shape[1]
        matrix, limits = read_linear_constraint(self.constraint, n_weights, self.parameter)
        lines = [f"{self.parameter}[{number}]" for number in range(len(limits))]
        return _MatrixBlock(self.parameter, limits, lines=lines, matrix=sparse.csr_array(matrix.T))

    def moved(self, line: int, is_upper: bool, value: float) -> Constraint:
        low = self._block.limits.low.copy()
        high = self._block.limits.high.copy()
        (high if is_upper else low)[line] = value
        return replace(self, constraint=LinearConstraint(self.constraint.A, low, high))

    def reads(self) -> list[Hashable]:
        return []

    def sizes(self, context: Context) -> Sizes:
        check_weight_count(self.constraint, context.n_rows, self.parameter)
        n_negative = (self._block.matrix < 0).sum(axis=0)
        n_positive = (self._block.matrix > 0).sum(axis=0)
        is_capped = is_budget(self._block.limits, n_negative, n_positive, context.n_selectable)
        return Sizes(is_capped=is_capped)

    def blocks(self, context: Context) -> list[ColumnBlock]:
        return [self._block]
