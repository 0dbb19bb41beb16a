"""`Total` and `Mean`: limits on a numeric column over the selection."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.feasible import Usage
from skaqua.core.limits import Limits
from skaqua.core.options import is_number, require
from skaqua.tables.constraints.base import (
    ColumnBlock,
    Constraint,
    Context,
    Masks,
    RowFunction,
    Sizes,
    Tally,
    check_column,
    is_budget,
)


@dataclass(frozen=True)
class _Range(Constraint):
    """A column, and the range in which some statistic of it must lie."""

    column: Hashable
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        check_column(self.column, type(self).__name__)
        name = f"{type(self).__name__}({self.column!r})"
        if self.min is None and self.max is None:
            raise ValueError(f"{name} needs min, max or both.")
        expected = "a finite number or None"
        if self.min is not None:
            is_valid = is_number(self.min) and self.min < np.inf
            require(is_valid, f"The min of {name}", expected, self.min)
        if self.max is not None:
            is_valid = is_number(self.max) and self.max > -np.inf
            require(is_valid, f"The max of {name}", expected, self.max)
        low, high = self.limits
        if low > high:
            raise ValueError(f"{name} has min={self.min}, which is above max={self.max}.")

    def __repr__(self) -> str:
        arguments = [repr(self.column)]
        if self.min is not None:
            arguments.append(f"min={self.min}")
        if self.max is not None:
            arguments.append(f"max={self.max}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    @property
    def limits(self) -> tuple[float, float]:
        low = -np.inf if self.min is None else float(self.min)
        high = np.inf if self.max is None else float(self.max)
        return low, high

    def reads(self) -> list[Hashable]:
        return [self.column]


class Total(_Range):
    """Keep the total of a numeric column over the selection between `min` and `max`."""

    def tally(self, values: list[Array], masks: Masks) -> Tally:
        (amounts,) = values
        if masks.selectable is not None:
            amounts = amounts[masks.selectable]
        return {"signs": np.array([np.count_nonzero(amounts < 0), np.count_nonzero(amounts > 0)])}

    def sizes(self, context: Context) -> Sizes:
        n_negative, n_positive = context.tally["signs"]
        limits = Limits.single(*self.limits)
        return Sizes(is_capped=is_budget(limits, n_negative, n_positive, context.n_selectable))

    def blocks(self, context: Context) -> list[ColumnBlock]:
        name = context.title or repr(self)
        return [ColumnBlock(name, Limits.single(*self.limits), lines=[f"total {self.column}"])]


@dataclass(frozen=True, eq=False, kw_only=True)
class _MeanBlock(ColumnBlock):
    """A limit q₀ on a mean, stated as Σ(qᵢ − q₀)ξᵢ against 0, which holds at any size."""

    offset: float
    """The limit q₀."""

    def coefficients(self, values: list[Array]) -> RowFunction:
        (column,) = values
        return lambda rows, k: np.subtract(column[rows], self.offset, dtype=float)[:, None]

    def in_user_terms(self, used: Any, n_rows: float) -> Any:
        return self.offset + used / n_rows

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        n_rows = len(usage.ids)
        limits = Limits(self.limits.low + self.offset, self.limits.high + self.offset)
        # Raising q₀ by 1 is raising the limit on the sum by the number of rows.
        return limits, self.in_user_terms(used, n_rows), duals * n_rows


class Mean(_Range):
    """Keep the mean of a numeric column over the selection between `min` and `max`."""

    def blocks(self, context: Context) -> list[ColumnBlock]:
        low, high = self.limits
        blocks = []
        if np.isfinite(low):
            blocks.append(self._block(context, "min", low, Limits.single(0, np.inf)))
        if np.isfinite(high):
            blocks.append(self._block(context, "max", high, Limits.single(-np.inf, 0)))
        return blocks

    def _block(self, context: Context, argument: str, offset: float, limits: Limits) -> ColumnBlock:
        name = context.title or f"Mean({self.column!r}, {argument}={offset:.12g})"
        lines = [f"mean {self.column}"]
        return _MeanBlock(name, limits, quantity="mean", lines=lines, offset=offset)
