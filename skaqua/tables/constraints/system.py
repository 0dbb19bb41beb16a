"""All the constraints on one table as a system of limits, and the size that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skaqua.core.errors import InfeasibleError, check_linear_count
from skaqua.core.limits import Limits
from skaqua.core.options import is_integer
from skaqua.tables.constraints.base import ColumnBlock, Constraint, Context, RowFunction, Sizes

DEFAULT_SIZE, ROWS_PER_PARAMETER = 100, 10  # the usual rules of thumb for a regression


class SizeBlock(ColumnBlock):
    counts_rows = True

    def coefficients(self, values: Any) -> RowFunction:
        return lambda rows, k: np.ones((k, 1))


@dataclass(frozen=True)
class ConstraintSystem:
    """Blocks, each with the number of the constraint whose columns it reads."""

    size: SizeBlock
    """It is `counts`, or among `linear`, or implied by the counts of the strata."""
    counts: tuple[ColumnBlock, int]
    linear: list[tuple[ColumnBlock, int]]
    limits_size: bool
    """Whether the constraints alone fix or cap the size."""


def _size(n_samples: Any, allowed: list[Sizes], n: int, n_required: int, m: int) -> int | None:
    """Return the number of rows to select, or None if the constraints are to decide it."""
    if is_integer(n_samples):
        return int(n_samples)
    if n_samples != "auto":
        return max(round(n_samples * n), 1)
    if exact := [sizes.least for sizes in allowed if sizes.is_exact]:
        return int(exact[0])
    if any(sizes.is_capped for sizes in allowed):
        return None
    wanted = max(DEFAULT_SIZE, ROWS_PER_PARAMETER * m, n_required, *(s.least for s in allowed))
    return int(min(n, wanted, *(sizes.most for sizes in allowed)))


def build_system(
    n_samples: Any,
    stated: Sequence[tuple[Constraint, Context]],
    n: int,
    n_required: int,
    m: int,
    unit: str,
) -> ConstraintSystem:
    """Work out the limits on n selectable rows or groups, and refuse those that cannot hold."""
    allowed = [each.sizes(context) for each, context in stated]
    size = _size(n_samples, allowed, n, n_required, m)
    title = f"n_samples={n_samples!r}" + (f" ({size} {unit})" if size != n_samples else "")
    if size is not None and not n_required <= size <= n:
        raise InfeasibleError(
            f"{title} is more than the {n:,} usable {unit} of X."
            if size > n
            else f"{title} is fewer than the {n_required:,} {unit} that Include names."
        )
    blocks = [
        (block, number)
        for number, (each, context) in enumerate(stated)
        for block in each.blocks(replace(context, size=size, size_title=title))
    ]
    limits = Limits.single(size or 1, size or np.inf)
    total = SizeBlock(title if size else "", limits, "size", lines=["n_samples"])
    counts = max([(total, -1), *blocks], key=lambda pair: pair[0].n_strata)
    linear = sorted((b for b in blocks if b is not counts), key=lambda pair: pair[0].counts_rows)
    if counts[0].limits.low.sum() < limits.low[0] or counts[0].limits.high.sum() > limits.high[0]:
        total = replace(total, name=total.name or "at least one row")
        linear.append((total, -1))
    linear.sort(key=lambda pair: pair[0].is_sparse)
    check_linear_count(sum(len(block.limits) for block, _ in linear))
    return ConstraintSystem(total, counts, linear, any(s.is_exact or s.is_capped for s in allowed))
