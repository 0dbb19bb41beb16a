"""The two methods for a working set, and the choice between them."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation import first_order, newton, tuning


@dataclass(frozen=True)
class Newton:
    """For few parameters, or a tight tolerance."""

    problem: Presolved
    tol: float

    def tolerance(self, size: float) -> float:
        """Return the gap at which to stop, for a design of this size."""
        return self.tol

    def has_stalled(self, gain: float, size: float) -> bool:
        """Tell whether a round's relative gain shows that further rounds would not repay."""
        return False

    def left_open(self, score: float) -> float:
        """Return the part of a pool's gap that the method has given up on."""
        return 0.0

    def batch(self, size: float) -> int:
        """Return how many rows near the thresholds join the working set in a round."""
        m = self.problem.whitening.rank
        return int(np.clip(m * (m + 1) / 2 + 2 * len(self.problem.linear), *tuning.BATCH))

    def most(self, size: float) -> int:
        """Return the size of working set beyond which a step gets slow."""
        m = self.problem.whitening.rank
        width = m * (m + 1) // 2 + len(self.problem.linear)
        return int(np.clip(tuning.STEP_FLOPS / width**2, *tuning.WORKING_ROWS))

    def maximise(
        self,
        sub: Subproblem,
        size: float,
        penalty: float,
        monitor: Monitor,
        start: Array,
        duals: Array,
    ) -> tuple[Array, Array] | None:
        """Return the best weights and their prices, or None if time runs out."""
        gap = min(self.tol * tuning.GAP_SHARE, tuning.LOOSEST_GAP)
        return newton.maximise(sub, self.problem.objective, size, penalty, gap, monitor)


class FirstOrder(Newton):
    """For many parameters."""

    def tolerance(self, size: float) -> float:
        rough = tuning.GAP_PER_RATIO * (self.problem.whitening.rank / size) ** 2
        return (
            self.tol
            if self.tol < tuning.PRECISE_GAP
            else max(self.tol, min(rough, tuning.ROUGHEST_GAP))
        )

    def has_stalled(self, gain: float, size: float) -> bool:
        return self.tol >= tuning.PRECISE_GAP and abs(gain) < tuning.STALL_SHARE * self.tolerance(
            size
        )

    def left_open(self, score: float) -> float:
        return min(score - 1, tuning.STEADY_GAP)

    def batch(self, size: float) -> int:
        m = self.problem.whitening.rank
        return int(max(min(size, m * m / 4), min(m * m, tuning.BATCH[1]), tuning.BATCH[0]))

    def most(self, size: float) -> int:
        return tuning.WORKING_BATCHES * self.batch(size)

    def maximise(
        self,
        sub: Subproblem,
        size: float,
        penalty: float,
        monitor: Monitor,
        start: Array,
        duals: Array,
    ) -> tuple[Array, Array] | None:
        objective, gap = self.problem.objective, self.tolerance(size) / 2
        return first_order.maximise(sub, objective, size, penalty, gap, monitor, start, duals)


def choose_method(problem: Presolved, tol: float) -> Newton:
    """Return the faster method for this problem and tolerance."""
    most = tuning.PRECISE_PARAMETERS if tol < tuning.PRECISE_GAP else tuning.NEWTON_PARAMETERS
    m, size = problem.whitening.rank, problem.counts.low.sum()
    # With many rows for each parameter and counts alone, the problem is all but linear.
    is_easy = (
        tuning.EASY_ROWS[0] <= size / m <= tuning.EASY_ROWS[1]
        and not len(problem.linear)
        and problem.objective.exchange_formula is not None
    )
    is_easy = (
        is_easy
        and tol >= tuning.PRECISE_GAP
        and m > 1
        and not problem.merged
        and problem.start.upper.max(initial=1) <= 1
    )
    return (FirstOrder if m > most or is_easy else Newton)(problem, tol)
