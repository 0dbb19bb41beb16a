"""What the relaxation asks of a method that finds the best fractional weights on a working set."""

from dataclasses import dataclass
from typing import Protocol

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem


@dataclass(frozen=True)
class PrimalDual:
    """Fractional weights on a subproblem, and the dual variables of its linear constraints."""

    weights: Array
    """Shape (n_points,)."""
    duals: Array
    """The gain in log Φ from one more unit of each linear constraint, shape (n_linear,)."""


class InnerSolver(Protocol):
    """A method for working sets. `size` is always the total weight of the design."""

    @property
    def problem(self) -> Presolved:
        """The problem whose working sets it solves."""

    def tolerance(self, size: float) -> float:
        """Return the optimality gap at which to stop."""

    def has_stalled(self, gain: float, size: float) -> bool:
        """Tell whether a round's relative gain shows that further rounds would not repay."""

    def batch_size(self, size: float) -> int:
        """Return how many rows near the thresholds join the working set in a round."""

    def max_working_rows(self, size: float) -> int:
        """Return the number of rows in a working set beyond which a step gets slow."""

    def maximise(
        self, sub: Subproblem, start: PrimalDual, size: float, penalty: float, monitor: Monitor
    ) -> PrimalDual | None:
        """Maximise size · log Φ, less `penalty` for each unit of a violated linear constraint.

        The bounds and the counts are always met. Every stratum must leave its points some freedom.
        Return None if time runs out before there is a result.
        """
