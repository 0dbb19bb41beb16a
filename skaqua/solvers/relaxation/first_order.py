"""Step 3 for many parameters: spectral projected gradient on a working set.

A step costs O(km²), where Newton's is cubic in a working set that grows as m². Every constraint is
kept by projection. The linear constraints are elastic, as in Newton's method, and the projection's
multipliers give their prices.
"""

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import (
    Array,
    group_order,
    information,
    inverse_factor,
    is_singular,
)
from skaqua.criteria.objectives import Objective, Tangent
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation import tuning
from skaqua.solvers.relaxation.newton import with_ridge
from skaqua.solvers.relaxation.pricing import fill
from skaqua.solvers.relaxation.projection import project, project_elastically


def _linear_gap(sub: Subproblem, x: Array, slopes: Array) -> float:
    """Return the most that moving the weights could gain at these slopes."""
    room, left = sub.upper - sub.lower, sub.counts.remaining(np.bincount(sub.strata, sub.lower))
    amounts = np.clip(np.bincount(sub.strata, room * (slopes > 0)), left.low, left.high)
    return float(
        slopes @ (sub.lower + fill(group_order(sub.strata, -slopes), room, sub.strata, amounts) - x)
    )


@dataclass(frozen=True)
class _Merit:
    """size · log Φ, less the fines for broken linear constraints. F may be in single precision."""

    sub: Subproblem
    F: Array
    objective: Objective
    size: float
    penalty: float

    def fine(self, x: Array) -> float:
        return self.penalty * float(self.sub.linear.excess(x @ self.sub.A).sum())

    def at(self, x: Array, M: Array) -> tuple[float, Tangent | None]:
        """Return the merit and the score matrix."""
        assert self.objective.tangent_function is not None
        found = self.objective.tangent_function(with_ridge(M))
        return (
            (-np.inf, None)
            if found is None
            else (self.size * np.log(found.value) - self.fine(x), found)
        )

    def scores(self, tangent: Tangent) -> Array:
        return self.size * tangent.scores(self.F).astype(float)

    def gap(self, x: Array, scores: Array, duals: Array) -> float:
        """Return the most that the merit could still gain, as these prices prove."""
        sub = self.sub
        unused = sub.linear.max_charge(duals) - duals @ (x @ sub.A) + self.fine(x)
        return _linear_gap(sub, x, scores - sub.A @ duals) + float(unused)


def _is_poor(M: Array) -> bool:
    """Tell whether M is short of rank, or so nearly that the steps would be tiny."""
    factor = inverse_factor(M)
    return factor is None or np.trace(M) * np.sum(factor**2) > tuning.POOR_START * len(M) ** 2


def _rescaled(merit: _Merit, gap: float, x: Array, duals: Array, length: float) -> Array:
    """Take multiplicative steps while they lower the gap.

    Where many rows are nearly alike, as those of one label are, the gradient steps stall with the
    totals of such kinds slightly off, which costs the bound dearly. These steps mend the totals.
    """
    sub, best = merit.sub, x
    for _ in range(tuning.MULTIPLICATIVE_STEPS):
        if (matrix := merit.at(x, sub.prior + information(merit.F, x))[1]) is None:
            break
        scores = merit.scores(matrix)
        if x is not best:
            if (left := merit.gap(x, scores, duals)) >= gap:
                break
            best, gap = x, left
        free, slopes = x * (x < sub.upper), scores - sub.A @ duals
        levels = np.bincount(sub.strata, free * slopes) / (
            np.bincount(sub.strata, free) + tuning.PINNED
        )
        rise = (slopes - levels[sub.strata]) / (x @ scores / x.sum() * matrix.score_decay)
        x = project_elastically(
            sub, x + free * np.maximum(rise, -1 / 2), merit.penalty * length, 0 * duals
        )[0]
    return best


def maximise(
    sub: Subproblem,
    objective: Objective,
    size: float,
    penalty: float,
    gap: float,
    monitor: Monitor,
    start: Array,
    duals: Array,
) -> tuple[Array, Array] | None:
    """Return weights near the best log Φ, and prices, from a start and its prices."""
    x = project(sub, start)
    if _is_poor(M := sub.information(x)):
        x = (x + project(sub, np.full(len(x), x.mean()))) / 2
        if is_singular(M := sub.information(x)):
            return x, duals  # the working set itself lacks rank, and pricing will bring it
    # The bound is worked out afresh in double precision, so single is safe for a rough search.
    F = sub.F.astype(np.float32) if gap > tuning.SINGLE_GAP else sub.F
    merit, length = _Merit(sub, F, objective, size, penalty), size / len(M)
    value, matrix = merit.at(x, M)
    assert matrix is not None
    scores, charged, values, best = (
        merit.scores(matrix),
        duals * size,
        [value],
        (np.inf, x, duals * size),
    )
    for step in range(tuning.GRADIENT_STEPS):
        if monitor.out_of_time():
            return (best[1], best[2] / size) if step else None
        aim, charged = project_elastically(
            sub, x + length * scores, penalty * length, charged * length
        )
        move, charged = aim - x, charged / length
        # The search is not monotone, and the bound is best where the gap is least.
        best = min(best, (merit.gap(x, scores, charged), x, charged), key=lambda each: each[0])
        earlier = max(values[: -tuning.MEMORY], default=-np.inf)
        if best[0] <= gap * size or max(values) - earlier < tuning.STALL_SHARE * gap * size:
            break
        change, share = information(F, move), 1.0
        promise = tuning.ARMIJO * (scores @ move - merit.fine(aim) + merit.fine(x))
        while share > tuning.ON_BOUND:
            value, matrix = merit.at(x + share * move, M + share * change)
            if matrix is not None and value >= min(values[-tuning.MEMORY :]) + share * promise:
                break
            share /= tuning.BACKTRACK
        else:
            break
        assert matrix is not None
        x, M, move, before = x + share * move, M + share * change, share * move, scores
        scores, values = merit.scores(matrix), [*values, value]
        if (bend := move @ (before - scores)) > 0:
            length = float(np.clip(move @ move / bend, *tuning.STEP_LENGTHS))
    if best[0] > gap * size and not monitor.out_of_time():
        return _rescaled(merit, *best, length), best[2] / size
    return best[1], best[2] / size
