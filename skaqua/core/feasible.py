"""The selections that the constraints allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from skaqua.core.arrays import Array
from skaqua.core.conflicts import Conflicts
from skaqua.core.limits import Limits


@dataclass(frozen=True, eq=False)
class Block:
    """The linear constraints that one of the user's constraints became."""

    name: str
    """How a message names it. Limits that the user did not ask for have no name."""
    limits: Limits
    quantity: str = "total"
    """The word for what it limits, such as "mean"."""
    conflicts: Conflicts | None = None
    """Pairs that it forbids. They are too many to state, and are added as they arise."""

    def in_user_terms(self, used: Any, n_rows: float) -> Any:
        """Turn a left-hand side into the quantity that the user limited."""
        return used


def spans(blocks: Sequence[Block]) -> list[slice]:
    """Return the positions of each block's constraints among those of all the blocks."""
    edges = accumulate((len(block.limits) for block in blocks), initial=0)
    return [slice(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True)
class Usage:
    """How much of each limit a design uses, and what one more unit adds to the relaxation."""

    ids: Array
    """The rows that it selects."""
    counts: Array
    linear: Array
    count_duals: Array
    linear_duals: Array
