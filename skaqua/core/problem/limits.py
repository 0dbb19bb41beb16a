"""Lower and upper limits on a vector, and a user's linear constraint as such."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.errors import InfeasibleError
from skaqua.core.numerics.arrays import Array, Index

# A limit may be missed by this share of itself.
LIMIT_TOLERANCE = 1e-11

# It may also be missed by this share of each selected value, for the rounding of its last digit.
ROUNDING = float(np.finfo(np.float64).eps)
SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Limits:
    """Lower and upper limits on a vector of length d. A limit that is absent is infinite.

    The arrays that the methods take and return have the shape (d,), as `low` and `high` do.
    """

    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    def take(self, index: Index) -> Limits:
        """Return some of the limits."""
        return Limits(self.low[index], self.high[index])

    @staticmethod
    def join(parts: Sequence[Limits]) -> Limits:
        """Concatenate limits. With no parts, d is 0."""
        empty = np.zeros(0)
        low = np.concatenate([empty, *(part.low for part in parts)])
        high = np.concatenate([empty, *(part.high for part in parts)])
        return Limits(low, high)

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
        """Return these limits, each moved outwards by a margin."""
        return Limits(self.low - margin, self.high + margin)

    def widened(self, share: Array | float) -> Limits:
        """Return these limits, each moved outwards by a positive share of itself."""
        return Limits(self.low - share * np.abs(self.low), self.high + share * np.abs(self.high))

    def magnitude(self) -> Array:
        """Return the largest finite limit of each entry, in absolute value."""
        both = np.abs([self.low, self.high])
        return np.where(np.isfinite(both), both, 0.0).max(axis=0)

    def _active(self, duals: Array) -> Array:
        """Return the limit that each dual variable belongs to: the upper one if it is positive."""
        return np.where(duals > 0, self.high, self.low)

    def admissible(self, duals: Array) -> Array:
        """Return the dual variables, with 0 for those that belong to an infinite limit."""
        return np.where(np.isfinite(self._active(duals)), duals, 0.0)

    def max_charge(self, duals: Array) -> float:
        """Return the most that `duals @ used` can be within the limits."""
        # Zeros are left out, since 0 times an infinite limit would be NaN.
        is_nonzero = duals != 0
        return float(duals[is_nonzero] @ self._active(duals)[is_nonzero])


def check_weight_count(constraint: LinearConstraint, n: int, name: str) -> None:
    """Refuse a user's constraint unless it has a column for each of n weights."""
    n_columns = constraint.A.shape[1]
    if n_columns != n:
        raise ValueError(f"{name} has {n_columns:,} columns, but there are {n:,} rows to weigh.")


def read_linear_constraint(
    constraint: LinearConstraint, n: int, name: str
) -> tuple[sparse.csr_array, Limits]:
    """Check a user's constraint on n weights.

    Parameters
    ----------
    constraint : LinearConstraint
    n : int
    name : str
        What a message calls it.

    Returns
    -------
    matrix : sparse array of shape (d, n)
        A copy, with no duplicate entries or stored zeros.
    limits : Limits of length d
    """
    check_weight_count(constraint, n, name)
    matrix = sparse.csr_array(constraint.A, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    n_limits = matrix.shape[0]
    low = np.full(n_limits, constraint.lb, dtype=float)
    high = np.full(n_limits, constraint.ub, dtype=float)
    if not np.isfinite(matrix.data).all() or np.isnan([low, high]).any():
        raise ValueError(f"{name} holds NaN, or an infinite coefficient.")
    if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
        raise InfeasibleError(f"{name} has limits that no total can meet: check lb and ub.")
    return matrix, Limits(low, high)
