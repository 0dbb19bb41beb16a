"""The statement of a design problem, as the solvers receive it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.arrays import Array, Index
from skaqua.core.conflicts import Conflicts
from skaqua.core.coordinates import Measurements
from skaqua.core.criteria import Criterion
from skaqua.core.errors import InfeasibleError
from skaqua.core.groups import Groups
from skaqua.core.rows import Rows
from skaqua.core.whitening import Centring


@dataclass(frozen=True)
class Limits:
    """Lower and upper limits on a vector. An open side is infinite."""

    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    def take(self, index: Index) -> Limits:
        """Return some of the limits."""
        return Limits(self.low[index], self.high[index])

    @staticmethod
    def join(parts: Sequence[Limits]) -> Limits:
        """Concatenate limits."""
        return Limits(
            np.concatenate([np.zeros(0), *(part.low for part in parts)]),
            np.concatenate([np.zeros(0), *(part.high for part in parts)]),
        )

    @staticmethod
    def single(low: float, high: float) -> Limits:
        """Return the limits of one number."""
        return Limits(np.array([low], dtype=float), np.array([high], dtype=float))

    def excess(self, used: Array) -> Array:
        """Return how far each amount lies outside its limits."""
        return np.maximum(np.maximum(self.low - used, used - self.high), 0.0)

    def remaining(self, used: Array, unit: Array | float = 1.0) -> Limits:
        """Return the limits that are left once `used` is spent, in multiples of `unit`."""
        return Limits((self.low - used) / unit, (self.high - used) / unit)

    def widened(self, margin: Array | float) -> Limits:
        """Move each limit outwards."""
        return Limits(self.low - margin, self.high + margin)

    def magnitude(self) -> Array:
        """Return the largest finite limit of each entry, in absolute value."""
        both = np.abs([self.low, self.high])
        return np.where(np.isfinite(both), both, 0.0).max(axis=0)

    def admissible(self, prices: Array) -> Array:
        """Zero the prices that would charge for an open side."""
        return np.where(np.isfinite(np.where(prices > 0, self.high, self.low)), prices, 0.0)

    def worth(self, prices: Array) -> float:
        """Return the most that `prices @ used` can be within the limits."""
        priced = prices != 0
        return float(prices[priced] @ np.where(prices > 0, self.high, self.low)[priced])


def read_linear_constraint(
    constraint: LinearConstraint, n: int, name: str
) -> tuple[sparse.csr_array, Limits]:
    """Check a user's constraint on n weights, and return a copy of its matrix and its limits."""
    A = sparse.csr_array(constraint.A, dtype=float, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    if A.shape[1] != n:
        raise ValueError(f"{name} has {A.shape[1]:,} columns, but there are {n:,} rows to weigh.")
    low, high = (np.full(A.shape[0], end, dtype=float) for end in (constraint.lb, constraint.ub))
    if not np.isfinite(A.data).all() or np.isnan([low, high]).any():
        raise ValueError(f"{name} holds NaN, or an infinite coefficient.")
    if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
        raise InfeasibleError(f"{name} has limits that no total can meet: check lb and ub.")
    return A, Limits(low, high)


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
    sides: Array
    count_prices: Array
    side_prices: Array


@dataclass(frozen=True)
class Problem:
    """Maximise criterion(prior + Σ ξᵢ FᵢᵀFᵢ) over weights ξ within all the limits."""

    rows: Rows
    centring: Centring
    """How the regressors in `rows` relate to the user's."""
    criterion: Criterion
    counts: Block
    """Total weight in each stratum. A size constraint alone is a single stratum."""
    sides: tuple[Block, ...]
    prior: Array | None = None
    """Information already in hand, in the user's units."""
    moments: Array | None = None
    """Mean of ffᵀ over the centred rows, where they are weighted and so do not give it."""
    reduce_rank: bool = False
    """Whether collinear regressors are reduced to their column space rather than refused."""
    groups: Groups | None = None
    """The table's own rows, where each of `rows` is a group of them."""
    measured: tuple[Measurements, ...] = ()
    """For a criterion that fits no model. `rows` then hold the constant regressor alone."""

    is_ridged: bool = False
    """Whether the prior is a penalty on every parameter but the intercept."""
    widened: Callable[[float], float] = float
    """Turns a value into the user's, where the rows hold only the directions in which they vary."""
    rank_advice: str = "use fewer features"
    """What else a user can do when there are too few rows for the parameters."""

    @property
    def observations(self) -> Rows:
        """The rows before any grouping."""
        return self.rows if self.groups is None else self.groups.rows

    def observed(self, ids: Array, weights: Array) -> tuple[Array, Array]:
        """Return the sorted ids and the weights of the observations in a design."""
        if self.groups is not None:
            members, group = self.groups.members(ids)
            return members.ids, weights[group]
        order = np.argsort(ids)
        return ids[order], weights[order]
