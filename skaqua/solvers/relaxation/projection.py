"""The nearest weights that meet a subproblem's constraints."""

import numpy as np

from skaqua.core.arrays import Array
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation import tuning


def project(sub: Subproblem, y: Array) -> Array:
    """Return the nearest weights within the bounds and the counts: y shifted in each stratum."""
    starts = sub.starts
    wanted = np.add.reduceat(np.clip(y, sub.lower, sub.upper), starts)
    wanted = np.clip(wanted, sub.counts.low, sub.counts.high)
    low, high = (
        np.minimum.reduceat(y - sub.upper, starts),
        np.maximum.reduceat(y - sub.lower, starts),
    )
    shift = np.clip(0.0, low, high)
    for _ in range(tuning.PROJECTION_STEPS):
        x = np.clip(y - shift[sub.strata], sub.lower, sub.upper)
        surplus = np.add.reduceat(x, starts) - wanted
        if not (is_open := np.abs(surplus) > tuning.SUM_ROUNDING * (1 + wanted)).any():
            break
        # Newton's step on a piecewise linear function, or bisection where that leaves the bracket.
        low, high = np.where(surplus > 0, shift, low), np.where(surplus < 0, shift, high)
        guess = shift + surplus / np.maximum(
            np.add.reduceat(1.0 * ((sub.lower < x) & (x < sub.upper)), starts), tuning.PINNED
        )
        shift = np.where(
            is_open, np.where((low < guess) & (guess < high), guess, (low + high) / 2), shift
        )
    return x


def _curvature(sub: Subproblem, x: Array, active: Array) -> Array:
    """Return how fast the active linear constraints respond to their multipliers."""
    free = (sub.lower < x) & (x < sub.upper)
    A, counts = sub.A[:, active] * free[:, None], np.add.reduceat(x, sub.starts)
    # A stratum whose count is at a limit gives back elsewhere what one of its points takes.
    is_held = np.minimum(counts - sub.counts.low, sub.counts.high - counts) < tuning.ON_BOUND
    sums = np.add.reduceat(A, sub.starts)[is_held]
    sizes = np.maximum(np.add.reduceat(1.0 * free, sub.starts)[is_held], 1.0)
    return A.T @ A - (sums.T / sizes) @ sums


def project_elastically(sub: Subproblem, y: Array, cap: float, start: Array) -> tuple[Array, Array]:
    """Project on the linear constraints too, where breaking one costs `cap` a unit.

    Return the weights and the multipliers, which Newton's method on the dual finds from `start`.
    """

    def dual(multipliers: Array) -> tuple[float, Array, Array]:
        x = project(sub, y - sub.A @ multipliers)
        used = x @ sub.A
        return (
            (x - y) @ (x - y) / 2 + multipliers @ used - sub.linear.max_charge(multipliers),
            x,
            used,
        )

    if not len(start):
        return project(sub, y), start
    multipliers = sub.linear.admissible(np.clip(start, -cap, cap))
    (value, x, used), (low, high), damping = (
        dual(multipliers),
        (sub.linear.low, sub.linear.high),
        tuning.DUAL_DAMPING,
    )
    for _ in range(tuning.PROJECTION_STEPS):
        signs = np.where(multipliers, np.sign(multipliers), 1.0 * (used > high) - (used < low))
        slopes = used - np.where(signs > 0, high, np.where(signs < 0, low, used))
        active = (signs != 0) & ~((np.abs(multipliers) >= cap) & (slopes * signs > 0))
        if np.all(np.abs(slopes[active]) <= tuning.PINNED * (1 + np.abs(used[active]))):
            break
        H, moved = _curvature(sub, x, active), multipliers.copy()
        moved[active] += np.linalg.solve(H + damping * np.eye(len(H)), slopes[active])
        moved = np.clip(np.where((moved * signs < 0) & (low < high), 0.0, moved), -cap, cap)
        found = dual(moved)
        if found[0] > value:
            multipliers, (value, x, used), damping = (
                moved,
                found,
                max(damping / tuning.DUAL_GROWTH, tuning.PINNED),
            )
        elif found[0] >= value - tuning.SUM_ROUNDING * abs(value):
            return found[1], moved
        else:
            damping = tuning.DUAL_GROWTH * max(damping, tuning.DUAL_DAMPING * np.trace(H) / len(H))
    return x, multipliers
