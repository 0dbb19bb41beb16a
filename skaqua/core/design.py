"""The result of a design problem."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skaqua.core.numerics.arrays import Array


class Step(NamedTuple):
    """One entry in the history of a search."""

    stage: str
    """One of "relax", "round", "conic", "iqp", "exchange" and "misocp"."""
    value: float
    """The criterion value of fractional weights ("relax"), or else of the best design so far."""
    bound: float
    """The least upper bound on the criterion value that was proved so far."""


@dataclass(frozen=True, eq=False)
class Design:
    """An immutable design.

    Attributes
    ----------
    weights : ndarray of shape (n,)
        Trials at each candidate point: integers in an exact design.
    information_matrix : ndarray of shape (m, m)
        The prior plus Σ weightsᵢ FᵢᵀFᵢ.
    criterion_value : float
        Φ⁺ of the information matrix, or the value of a custom criterion.
    efficiency_bound : float
        A proved lower bound on the efficiency against every feasible design.
    status : str
        "optimal" if the bound is within `tol` of 1, "feasible" if the search ended without that
        proof, and "time_limit" or "iteration_limit" if a limit cut it short.
    history : tuple of Step
        The value and the bound after each step of the search.
    """

    weights: Array = field(repr=False)
    information_matrix: Array = field(repr=False)
    criterion_value: float
    efficiency_bound: float
    status: str
    history: tuple[Step, ...] = field(repr=False)

    def __post_init__(self) -> None:
        self.weights.setflags(write=False)
        self.information_matrix.setflags(write=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arrays come out of a pickle writable.
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def support(self) -> Array:
        """Positions of the points with positive weight."""
        return np.flatnonzero(self.weights)
