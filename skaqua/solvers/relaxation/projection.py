"""The nearest weights that meet a subproblem's constraints."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.tolerances import MAX_STEPS, ON_BOUND, SAME_WEIGHT, SUM_ROUNDING

# This damping keeps a step of the multipliers short where few weights are free.
DUAL_DAMPING = 1e-3

# The damping changes by this factor after each step, so that a few failures find its scale.
DAMPING_GROWTH = 8


def project(sub: Subproblem, point: Array) -> Array:
    """Return the nearest weights within the bounds and the counts.

    They are clip(point − shift), with one shift for each stratum. A stratum's total is piecewise
    linear in its shift, so Newton's method finds that, with bisection as a safeguard.

    Parameters
    ----------
    sub : Subproblem
    point : ndarray of shape (n_points,)

    Returns
    -------
    weights : ndarray of shape (n_points,)
    """
    starts = sub.starts
    unshifted = np.add.reduceat(np.clip(point, sub.lower, sub.upper), starts)
    wanted = np.clip(unshifted, sub.counts.low, sub.counts.high)
    least_shift = np.minimum.reduceat(point - sub.upper, starts)
    greatest_shift = np.maximum.reduceat(point - sub.lower, starts)
    shift = np.clip(0.0, least_shift, greatest_shift)

    for _ in range(MAX_STEPS):
        weights = np.clip(point - shift[sub.strata], sub.lower, sub.upper)
        excess = np.add.reduceat(weights, starts) - wanted
        is_unsolved = np.abs(excess) > SUM_ROUNDING * (1 + wanted)
        if not is_unsolved.any():
            break
        least_shift = np.where(excess > 0, shift, least_shift)
        greatest_shift = np.where(excess < 0, shift, greatest_shift)

        n_free = np.add.reduceat(_is_free(sub, weights).astype(float), starts)
        newton_shift = shift + excess / np.maximum(n_free, SAME_WEIGHT)
        is_bracketed = (least_shift < newton_shift) & (newton_shift < greatest_shift)
        next_shift = np.where(is_bracketed, newton_shift, (least_shift + greatest_shift) / 2)
        shift = np.where(is_unsolved, next_shift, shift)
    return weights


def project_elastically(
    sub: Subproblem, point: Array, penalty: float, start: Array
) -> tuple[Array, Array]:
    """Project on the linear constraints too, where violating one costs `penalty` a unit.

    This minimises ½‖weights − point‖² + penalties. The dual function is concave and piecewise
    quadratic in multipliers that lie within ±penalty. Damped Newton steps climb it, until the
    constraints whose multipliers can move are met, or a step changes it by rounding errors alone.

    Parameters
    ----------
    sub : Subproblem
    point : ndarray of shape (n_points,)
    penalty : float
    start : ndarray of shape (n_linear,)
        A guess at the multipliers.

    Returns
    -------
    weights : ndarray of shape (n_points,)
    multipliers : ndarray of shape (n_linear,)
        Positive where an upper limit binds, and negative where a lower one does.
    """
    if len(start) == 0:
        return project(sub, point), start
    current = _evaluate_dual(sub, point, sub.linear.admissible(np.clip(start, -penalty, penalty)))
    damping = DUAL_DAMPING

    for _ in range(MAX_STEPS):
        active = _active_set(sub, current, penalty)
        if np.all(np.abs(active.slopes) <= SAME_WEIGHT * (1 + np.abs(current.used[active.mask]))):
            break
        curvature = _dual_curvature(sub, current.weights, active.mask)
        step = np.linalg.solve(curvature + damping * np.eye(len(curvature)), active.slopes)
        trial = _evaluate_dual(sub, point, _move(sub, current, active, step, penalty))

        if trial.value > current.value:
            current = trial
            damping = max(damping / DAMPING_GROWTH, SAME_WEIGHT)
        elif trial.value >= current.value - SUM_ROUNDING * abs(current.value):
            return trial.weights, trial.multipliers
        else:
            least_damping = DUAL_DAMPING * np.trace(curvature) / len(curvature)
            damping = DAMPING_GROWTH * max(damping, least_damping)
    return current.weights, current.multipliers


@dataclass(frozen=True)
class _DualPoint:
    """The dual function at some multipliers, and the weights that attain it."""

    multipliers: Array
    value: float
    weights: Array
    used: Array
    """The value of each linear constraint at those weights."""


@dataclass(frozen=True)
class _ActiveSet:
    """The multipliers that a step may move."""

    mask: Array
    slopes: Array
    """The derivatives of the dual function by those multipliers, shape (n_active,)."""
    signs: Array
    """For every constraint: 1 if its upper limit counts, −1 if its lower one does, or else 0."""


def _is_free(sub: Subproblem, weights: Array) -> Array:
    return (sub.lower < weights) & (weights < sub.upper)


def _evaluate_dual(sub: Subproblem, point: Array, multipliers: Array) -> _DualPoint:
    weights = project(sub, point - sub.A @ multipliers)
    used = weights @ sub.A
    offset = weights - point
    value = offset @ offset / 2 + multipliers @ used - sub.linear.max_charge(multipliers)
    return _DualPoint(multipliers, value, weights, used)


def _active_set(sub: Subproblem, current: _DualPoint, penalty: float) -> _ActiveSet:
    """Find the constraints that bind or are violated, but for those at the full penalty."""
    limits = sub.linear
    violation = current.used - np.clip(current.used, limits.low, limits.high)
    signs = np.sign(np.where(current.multipliers != 0, current.multipliers, violation))
    slopes = current.used - np.where(signs > 0, limits.high, limits.low)
    slopes[signs == 0] = 0.0
    is_saturated = (np.abs(current.multipliers) >= penalty) & (slopes * signs > 0)
    mask = (signs != 0) & ~is_saturated
    return _ActiveSet(mask, slopes[mask], signs)


def _dual_curvature(sub: Subproblem, weights: Array, active: Array) -> Array:
    """Return how fast the active constraints respond to their multipliers, as a square matrix."""
    is_free = _is_free(sub, weights)
    A = sub.A[:, active] * is_free[:, None]
    # A stratum whose count is at a limit gives back elsewhere what one of its points takes.
    starts = sub.starts
    counts = np.add.reduceat(weights, starts)
    is_at_limit = np.minimum(counts - sub.counts.low, sub.counts.high - counts) < ON_BOUND
    sums = np.add.reduceat(A, starts)[is_at_limit]
    n_free = np.add.reduceat(is_free.astype(float), starts)[is_at_limit]
    return A.T @ A - (sums.T / np.maximum(n_free, 1.0)) @ sums


def _move(
    sub: Subproblem, current: _DualPoint, active: _ActiveSet, step: Array, penalty: float
) -> Array:
    """Return the multipliers after a step. An inequality's stops at the dual's kink, at 0."""
    multipliers = current.multipliers.copy()
    multipliers[active.mask] += step
    is_inequality = sub.linear.low < sub.linear.high
    multipliers[is_inequality & (multipliers * active.signs < 0)] = 0.0
    return np.clip(multipliers, -penalty, penalty)
