"""All the constraints on one table as a system of limits, and the size that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skaqua.core.errors import InfeasibleError, check_linear_count
from skaqua.core.messages import shown
from skaqua.core.problem.limits import Limits
from skaqua.tables.constraints.base import ColumnBlock, Constraint, Context, RowFunction
from skaqua.tables.constraints.size import UpTo, choose_size

NO_CONSTRAINT = -1
"""The constraint number of a block that reads no constraint's columns."""


class SizeBlock(ColumnBlock):
    """The limits on the number of selected rows or groups."""

    counts_rows = True

    def coefficients(self, values: object) -> RowFunction:
        return lambda rows, k: np.ones((k, 1))


class StatedBlock(NamedTuple):
    """A block, and the position among the constraints of the one whose columns it reads."""

    block: ColumnBlock
    constraint_number: int = NO_CONSTRAINT


@dataclass(frozen=True)
class ConstraintSystem:
    """The blocks of all the constraints on a table."""

    size: SizeBlock
    """It is `counts`, or among `linear`, or implied by the counts of the strata."""
    counts: StatedBlock
    """The largest stratification, or the size if there is none."""
    linear: list[StatedBlock]
    """All the other blocks, with the dense ones first."""
    limits_size: bool
    """Whether the constraints alone fix or cap the size."""
    smaller_size: UpTo | None = None
    """The `n_samples` to try if this system is infeasible at a size that nobody asked for."""


def build_system(
    n_samples: Any,
    stated: Sequence[tuple[Constraint, Context]],
    n_units: int,
    n_required: int,
    n_params: int,
    unit: str,
) -> ConstraintSystem:
    """Work out the limits on a selection, and refuse those that cannot hold.

    Parameters
    ----------
    n_samples : int, float or "auto"
    stated : sequence of (Constraint, Context)
    n_units : int
        How many rows or groups can be selected.
    n_required : int
        How many of them must be.
    n_params : int
        The parameters that the selection has to estimate, for the default size.
    unit : {"rows", "groups"}

    Returns
    -------
    ConstraintSystem
    """
    allowed = [constraint.sizes(context) for constraint, context in stated]
    size = choose_size(n_samples, allowed, n_units, n_required, n_params)
    size_block = _size_block(n_samples, size, unit)
    size_title = size_block.name
    if size is not None and size > n_units:
        raise InfeasibleError(f"{size_title} is more than the {n_units:,} usable {unit} of X.")
    if size is not None and size < n_required:
        raise InfeasibleError(
            f"{size_title} is fewer than the {n_required:,} {unit} that Include names."
        )

    blocks = []
    for number, (constraint, context) in enumerate(stated):
        sized_context = replace(context, size=size, size_title=size_title)
        blocks += [StatedBlock(block, number) for block in constraint.blocks(sized_context)]
    limits_size = any(sizes.is_exact or sizes.is_capped for sizes in allowed)
    system = _arrange_blocks(size_block, blocks, limits_size)
    if n_samples == "auto" and size is not None and not limits_size:
        return replace(system, smaller_size=UpTo(size))
    return system


def _size_block(n_samples: Any, size: int | None, unit: str) -> SizeBlock:
    if isinstance(n_samples, UpTo):
        title = f"n_samples='auto' (at most {n_samples.most} {unit})"
        limits = Limits.single(1, n_samples.most)
    elif size is None:
        title = ""
        limits = Limits.single(1, np.inf)
    else:
        title = f"n_samples={size}"
        if size != n_samples:
            title = f"n_samples={shown(n_samples)} ({size} {unit})"
        limits = Limits.single(size, size)
    return SizeBlock(title, limits, quantity="size", lines=["n_samples"])


def _arrange_blocks(
    size: SizeBlock, blocks: list[StatedBlock], limits_size: bool
) -> ConstraintSystem:
    """Set the largest stratification apart, and put the other blocks in order."""
    counts = max([StatedBlock(size), *blocks], key=lambda stated: stated.block.n_strata)
    linear = [stated for stated in blocks if stated is not counts]
    # The report lists totals and means before counts.
    linear.sort(key=lambda stated: stated.block.counts_rows)
    if not _implies_size(counts.block.limits, size.limits):
        size = replace(size, name=size.name or "at least one row")
        linear.append(StatedBlock(size))
    # Points hold their dense coefficients before their sparse ones.
    linear.sort(key=lambda stated: stated.block.is_sparse)
    check_linear_count(sum(len(stated.block.limits) for stated in linear))
    return ConstraintSystem(size=size, counts=counts, linear=linear, limits_size=limits_size)


def _implies_size(counts: Limits, size: Limits) -> bool:
    """Tell whether any counts within their limits add up to a size within its own."""
    return bool(counts.low.sum() >= size.low[0] and counts.high.sum() <= size.high[0])
