"""The selections that the constraints allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.conflicts import Conflicts
from skaqua.core.problem.groups import Groups
from skaqua.core.problem.limits import ROUNDING, Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MemoryRows, Rows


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
    rounding: float = ROUNDING
    """The relative rounding error of its coefficients."""
    negligible: float = 0.0
    """A coefficient up to this size is only the limit's tolerance, and shows no scale."""
    follows_size: bool = False
    """Whether its limits were worked out from the size, and so would change with it."""

    has_exact_integers: ClassVar[bool] = True
    """Whether a coefficient that is a whole number has no rounding error."""

    def among(self, ids: Array) -> Block:
        """Return the block for a feasible set that has only these rows."""
        return (
            self if self.conflicts is None else replace(self, conflicts=self.conflicts.among(ids))
        )

    def in_user_terms(self, used: Any, n_rows: float) -> Any:
        """Turn a left-hand side into the quantity that the user limited."""
        return used


def spans(blocks: Sequence[Block]) -> list[slice]:
    """Return the positions of each block's constraints among those of all the blocks."""
    edges = accumulate((len(block.limits) for block in blocks), initial=0)
    return [slice(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True)
class Usage:
    """How much of each limit a design uses, and the relaxation's dual variable for each."""

    ids: Array
    """The rows that it selects."""
    counts: Array
    linear: Array
    count_duals: Array
    linear_duals: Array


@dataclass(frozen=True)
class FeasibleSet:
    """The integer weights on some rows that meet every constraint.

    Attributes
    ----------
    rows : Rows
        Each row's bounds, stratum and coefficients. If the goal has regressors, they travel with
        the rows, so that a pass reads the table once. The feasible set never looks at them.
    counts : Block
        The total weight in each stratum. A size constraint alone is a single stratum.
    linear : tuple of Block
        All the other constraints.
    groups : Groups, optional
        The table's own rows, where each of `rows` is a group of them.
    """

    rows: Rows
    counts: Block
    linear: tuple[Block, ...] = ()
    groups: Groups | None = None

    @property
    def observations(self) -> Rows:
        """The rows before any grouping."""
        return self.rows if self.groups is None else self.groups.rows

    @property
    def conflicts(self) -> tuple[Conflicts, ...]:
        return tuple(block.conflicts for block in self.linear if block.conflicts is not None)

    def on(self, observations: Points) -> FeasibleSet:
        """Return the feasible set on some of its rows alone, which must hold whole groups."""
        rows = MemoryRows(observations)
        linear = tuple(block.among(observations.ids) for block in self.linear)
        if self.groups is None:
            return FeasibleSet(rows, self.counts, linear)
        groups = Groups(rows, self.groups.owner)
        return FeasibleSet(MemoryRows(groups.points()), self.counts, linear, groups)

    def observed(self, ids: Array, weights: Array) -> tuple[Array, Array]:
        """Return the sorted ids and the weights of the observations in a design."""
        if self.groups is not None:
            members, group = self.groups.members(ids)
            return members.ids, weights[group]
        order = np.argsort(ids)
        return ids[order], weights[order]
