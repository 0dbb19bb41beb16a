"""`Total` and `Mean`: limits on a numeric column over the selection."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_number, require
from skaqua.core.problem.feasible import Usage
from skaqua.core.problem.limits import LIMIT_TOLERANCE, ROUNDING, SINGLE_ROUNDING, Limits
from skaqua.core.warning import warn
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
from skaqua.tables.constraints.scaling import Marks
from skaqua.tables.io.table import Table

_NO_LIMITS = Limits.single(-np.inf, np.inf)


@dataclass(frozen=True)
class _Range(Constraint):
    """A column, and the range in which some statistic of it must lie."""

    column: Hashable
    min: float | None = None
    max: float | None = None

    is_movable = True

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

    def moved(self, line: int, is_upper: bool, value: float) -> Constraint:
        return replace(self, max=value) if is_upper else replace(self, min=value)

    def reads(self) -> list[Hashable]:
        return [self.column]

    def read(self, table: Table, position: int, parameter: str) -> Array:
        """Read the column in its own precision, which a nullable type would lose."""
        values = table.numbers(position, parameter)
        if table.is_numeric:
            return values
        stored_type = getattr(table.series(position).dtype, "numpy_dtype", None)
        return values.astype(np.float32) if stored_type == np.float32 else values

    def tally(self, values: list[Array], masks: Masks) -> Tally:
        (column,) = values
        amounts = column if masks.selectable is None else column[masks.selectable]
        return {
            "signs": np.array([np.count_nonzero(amounts < 0), np.count_nonzero(amounts > 0)]),
            "marks": Marks.tally(column),
            "single precision": np.array(column.dtype in (np.float16, np.float32), dtype=int),
        }

    def _rounding(self, context: Context) -> float:
        """Return the relative rounding error of the column's values."""
        has_fractions = Marks(*context.tally["marks"]).n_fractional > 0
        return SINGLE_ROUNDING if context.tally["single precision"] and has_fractions else ROUNDING

    def _warn_if_scaled(self, context: Context, n_rows: float, is_in_own_units: bool) -> None:
        """Warn if the column seems to be in other units than a limit on so many rows."""
        if not context.may_be_scaled:
            return
        (limit,) = Limits.single(*self.limits).magnitude()
        sign = Marks(*context.tally["marks"]).sign_of_scaling(limit / n_rows, is_in_own_units)
        if sign is not None:
            warn(
                f"Column {shown(self.column)} looks scaled: {sign}. {context.title or repr(self)} "
                "applies to these values. If an earlier step of a Pipeline scales the column, pass "
                "it through unchanged, as ColumnTransformer can."
            )


class Total(_Range):
    """Keep the total of a numeric column over the selection between `min` and `max`."""

    def sizes(self, context: Context) -> Sizes:
        n_negative, n_positive = context.tally["signs"]
        limits = Limits.single(*self.limits)
        return Sizes(is_capped=is_budget(limits, n_negative, n_positive, context.n_selectable))

    def blocks(self, context: Context) -> list[ColumnBlock]:
        n_rows = context.size or context.n_selectable
        self._warn_if_scaled(context, n_rows, is_in_own_units=self.sizes(context).is_capped)
        block = ColumnBlock(
            context.title or repr(self),
            Limits.single(*self.limits),
            rounding=self._rounding(context),
            lines=[f"total {self.column}"],
        )
        return [block]


class Budget(Total):
    """The total that `cost` and `budget` state. It frees the size, whatever the costs are."""

    def sizes(self, context: Context) -> Sizes:
        return Sizes(is_capped=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class _MeanBlock(ColumnBlock):
    """A limit q₀ on a mean, stated as Σ(qᵢ − q₀)ξᵢ against 0, which holds at any size."""

    stated: Limits
    """The limit as the user gave it."""
    offset: float
    """The limit q₀, moved outwards by its tolerance."""

    has_exact_integers = False

    def coefficients(self, values: list[Array]) -> RowFunction:
        (column,) = values
        return lambda rows, k: np.subtract(column[rows], self.offset, dtype=float)[:, None]

    def in_user_terms(self, used: Any, n_rows: float) -> Any:
        return self.offset + used / n_rows

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        n_rows = len(usage.ids)
        # Raising q₀ by 1 is raising the limit on the sum by the number of rows.
        return self.stated, self.in_user_terms(used, n_rows), duals * n_rows


class Mean(_Range):
    """Keep the mean of a numeric column over the selection between `min` and `max`."""

    def blocks(self, context: Context) -> list[ColumnBlock]:
        self._warn_if_scaled(context, n_rows=1, is_in_own_units=bool(context.title))
        low, high = self.limits
        blocks = []
        if np.isfinite(low):
            blocks.append(self._block(context, "min", low, Limits.single(low, np.inf)))
        if np.isfinite(high):
            blocks.append(self._block(context, "max", high, Limits.single(-np.inf, high)))
        return blocks

    def _block(self, context: Context, argument: str, limit: float, stated: Limits) -> ColumnBlock:
        # The rounding of values of one sign is a share of their mean, and so of the limit.
        rounding = self._rounding(context)
        margin = (LIMIT_TOLERANCE + rounding) * abs(limit)
        has_both_signs = context.tally["signs"].all()
        return _MeanBlock(
            context.title or f"Mean({self.column!r}, {argument}={limit:.12g})",
            stated.remaining(np.array([limit])),
            quantity="mean",
            rounding=rounding if has_both_signs else ROUNDING,
            negligible=2 * margin,
            lines=[f"mean {self.column}"],
            stated=stated,
            offset=limit - margin if argument == "min" else limit + margin,
        )


@dataclass(frozen=True)
class _Reported(Constraint):
    """A column whose shorthand has no limit. It is no feature, and the report has a line for it."""

    column: Hashable

    def reads(self) -> list[Hashable]:
        return [self.column]


class ReportedTotal(_Reported):
    """`cost` with no `budget`."""

    def blocks(self, context: Context) -> list[ColumnBlock]:
        return [ColumnBlock("", _NO_LIMITS, lines=[f"total {self.column}"])]


class ReportedMean(_Reported):
    """`quality` with no `min_quality`."""

    def blocks(self, context: Context) -> list[ColumnBlock]:
        lines = [f"mean {self.column}"]
        return [_MeanBlock("", _NO_LIMITS, lines=lines, stated=_NO_LIMITS, offset=0.0)]
