"""Lower and upper limits on a vector, and a user's linear constraint as such."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.arrays import Array, Index
from skaqua.core.errors import InfeasibleError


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

    def loosened(self, margin: Array | float) -> Limits:
        """Move each limit outwards."""
        return Limits(self.low - margin, self.high + margin)

    def magnitude(self) -> Array:
        """Return the largest finite limit of each entry, in absolute value."""
        both = np.abs([self.low, self.high])
        return np.where(np.isfinite(both), both, 0.0).max(axis=0)

    def admissible(self, duals: Array) -> Array:
        """Zero the prices that would charge for an open side."""
        return np.where(np.isfinite(np.where(duals > 0, self.high, self.low)), duals, 0.0)

    def max_charge(self, duals: Array) -> float:
        """Return the most that `duals @ used` can be within the limits."""
        priced = duals != 0
        return float(duals[priced] @ np.where(duals > 0, self.high, self.low)[priced])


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
