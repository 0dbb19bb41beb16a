"""SciPy's `LinearConstraint` on the weights of one table's rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.limits import read_linear_constraint
from skaqua.tables.constraints import base


@dataclass(frozen=True, eq=False, kw_only=True)
class _MatrixBlock(base.ColumnBlock):
    matrix: sparse.csr_array

    is_sparse = True

    def coefficients(self, values: Any) -> base.RowFunction:
        return lambda rows, k: self.matrix[rows]


@dataclass(frozen=True)
class Linear(base.Constraint):
    constraint: LinearConstraint

    needs_memory = is_positional = True

    def __repr__(self) -> str:
        return "A LinearConstraint"

    def reads(self) -> list[Hashable]:
        return []

    def sizes(self, context: base.Context) -> base.Sizes:
        A, limits = read_linear_constraint(self.constraint, context.n_rows, context.parameter)
        negative, positive = (A < 0).sum(axis=1), (A > 0).sum(axis=1)
        return base.Sizes(
            is_capped=base.is_budget(limits, negative, positive, context.n_selectable)
        )

    def blocks(self, context: base.Context) -> list[base.ColumnBlock]:
        A, limits = read_linear_constraint(self.constraint, context.n_rows, context.parameter)
        lines = [f"{context.parameter}[{j}]" for j in range(len(limits))]
        return [_MatrixBlock(context.parameter, limits, lines=lines, matrix=sparse.csr_array(A.T))]
