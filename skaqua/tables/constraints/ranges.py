"""`Total` and `Mean`: limits on a numeric column over the selection."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.feasible import Usage
from skaqua.core.limits import Limits
from skaqua.core.options import is_number, require
from skaqua.tables.constraints import base
from skaqua.tables.constraints.base import ColumnBlock, Context


@dataclass(frozen=True)
class _Range(base.Constraint):
    column: Hashable
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        name = f"{type(self).__name__}({self.column!r})"
        base.check_column(self.column, type(self).__name__)
        if self.min is None and self.max is None:
            raise ValueError(f"{name} needs min, max or both.")
        for side, limit, wrong in (("min", self.min, np.inf), ("max", self.max, -np.inf)):
            valid = limit is None or (is_number(limit) and limit != wrong)
            require(valid, f"The {side} of {name}", "a finite number or None", limit)
        if self.limits[0] > self.limits[1]:
            raise ValueError(f"{name} has min={self.min}, which is above max={self.max}.")

    def __repr__(self) -> str:
        ends = [
            f", {end}={getattr(self, end)}"
            for end in ("min", "max")
            if getattr(self, end) is not None
        ]
        return f"{type(self).__name__}({self.column!r}{''.join(ends)})"

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -np.inf if self.min is None else float(self.min),
            np.inf if self.max is None else float(self.max),
        )

    def reads(self) -> list[Hashable]:
        return [self.column]


class Total(_Range):
    """Keep the total of a numeric column over the selection between `min` and `max`."""

    def tally(self, values: list[Array], masks: base.Masks) -> base.Tally:
        amounts = values[0] if masks.selectable is None else values[0][masks.selectable]
        return {"signs": np.array([np.count_nonzero(amounts < 0), np.count_nonzero(amounts > 0)])}

    def sizes(self, context: Context) -> base.Sizes:
        limits, (negative, positive) = Limits.single(*self.limits), context.tally["signs"]
        return base.Sizes(
            is_capped=base.is_budget(limits, negative, positive, context.n_selectable)
        )

    def blocks(self, context: Context) -> list[ColumnBlock]:
        name, limits = context.title or repr(self), Limits.single(*self.limits)
        return [ColumnBlock(name, limits, lines=[f"total {self.column}"])]


@dataclass(frozen=True, eq=False, kw_only=True)
class _MeanBlock(ColumnBlock):
    """A limit q₀ on a mean, stated as Σ(qᵢ − q₀)ξᵢ against 0, which holds at any size."""

    offset: float

    def coefficients(self, values: list[Array]) -> base.RowFunction:
        return lambda rows, k: np.subtract(values[0][rows], self.offset, dtype=float)[:, None]

    def in_user_terms(self, used: Any, n_rows: float) -> Any:
        return self.offset + used / n_rows

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        # Raising q₀ by 1 is raising the limit on the sum by the number of rows.
        limits = Limits(self.limits.low + self.offset, self.limits.high + self.offset)
        return limits, self.in_user_terms(used, len(usage.ids)), duals * len(usage.ids)


class Mean(_Range):
    """Keep the mean of a numeric column over the selection between `min` and `max`."""

    def blocks(self, context: Context) -> list[ColumnBlock]:
        sides = {"min": Limits.single(0, np.inf), "max": Limits.single(-np.inf, 0)}
        return [
            _MeanBlock(
                context.title or f"Mean({self.column!r}, {end}={q:.12g})",
                limits,
                "mean",
                lines=[f"mean {self.column}"],
                offset=q,
            )
            for (end, limits), q in zip(sides.items(), self.limits, strict=True)
            if np.isfinite(q)
        ]
