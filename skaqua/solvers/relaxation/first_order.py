"""Spectral projected gradient for the fractional weights on a working set.

A step costs O(km²), where Newton's is cubic in a working set that grows as m². Every constraint is
kept by projection. The linear constraints are elastic, as in Newton's method, and the projection's
multipliers give their dual variables.
"""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, information, is_singular
from skaqua.criteria.algebra.objectives import Tangent, TangentFunction
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.inner_solver import PrimalDual
from skaqua.solvers.relaxation.newton import BATCH, with_ridge
from skaqua.solvers.relaxation.pricing import allocate
from skaqua.solvers.relaxation.projection import project, project_elastically
from skaqua.solvers.tolerances import MAX_STEPS, ON_BOUND, PRECISE_GAP, SAME_WEIGHT

# Rounding loses about (parameters / size)², so an optimality gap of this share of that is no loss.
# The ratio counts as at most 1, or the gap would show in the reported efficiency.
HARMLESS_GAP = 2e-3

# A batch is as many rows as may be fractional, so rows older than this many batches are dropped.
WORKING_BATCHES = 4

# The line search compares with the worst of this many values, as is usual for spectral steps.
LINE_SEARCH_MEMORY = 10

# The usual share of its predicted gain that a step must achieve.
ARMIJO = 1e-4

# The usual safeguard of the spectral step length.
STEP_LENGTH_RANGE = (1e-10, 1e10)

# If a round, or the steps in memory, gain less than this multiple of the gap, more would not repay.
STALL_SHARE = 2.0

# A multiplicative step takes at most this share of a weight, so that no direction is emptied.
MAX_SHRINKAGE = 0.5


@dataclass(frozen=True)
class FirstOrder:
    """The inner solver for many parameters, or for a problem that is all but linear."""

    problem: Presolved
    tol: float
    tangent_function: TangentFunction

    def tolerance(self, size: float) -> float:
        if self.tol < PRECISE_GAP:
            return self.tol
        rounding_loss = min(self.problem.whitening.rank / size, 1) ** 2
        return max(self.tol, HARMLESS_GAP * rounding_loss)

    def has_stalled(self, gain: float, size: float) -> bool:
        if self.tol < PRECISE_GAP:
            return False
        return abs(gain) < STALL_SHARE * self.tolerance(size)

    def batch_size(self, size: float) -> int:
        n_entries = self.problem.whitening.rank**2
        n_fractional = min(size, n_entries / 4)
        return int(max(n_fractional, min(n_entries, WORKING_BATCHES * BATCH), BATCH))

    def max_working_rows(self, size: float) -> int:
        return WORKING_BATCHES * self.batch_size(size)

    def maximise(
        self, sub: Subproblem, start: PrimalDual, size: float, penalty: float, monitor: Monitor
    ) -> PrimalDual | None:
        """Solve a working set by the method of Birgin, Martínez and Raydan (2000).

        The merit is size · log Φ less the penalties. A step projects weights + length · scores on
        the constraints, and searches the line to that point. The next length is Barzilai and
        Borwein's estimate of the inverse curvature.

        It stops when the optimality gap that the dual variables prove is within half the
        tolerance, when the merit has stalled, or when the line search fails.

        Parameters
        ----------
        sub : Subproblem
        start : PrimalDual
            The weights and the dual variables of the last round. The weights need not be feasible.
        size : float
            The total weight of the design.
        penalty : float
            The cost of each unit by which a linear constraint is violated.
        monitor : Monitor

        Returns
        -------
        solution : PrimalDual or None
            The iterate with the least optimality gap, which need not be the last. None if time
            runs out before the first step.
        """
        gap = self.tolerance(size) / 2
        # The bound is worked out afresh in double precision, so single is safe for a rough search.
        F = sub.F.astype(np.float32) if gap > PRECISE_GAP else sub.F
        merit = _Merit(sub, F, self.tangent_function, size, penalty)

        weights, M = _starting_weights(sub, start.weights)
        iterate = None if M is None else merit.evaluate(weights, M)
        if iterate is None:
            # The working set itself lacks rank. Pricing will bring the rows that it needs.
            return PrimalDual(weights, start.duals)
        if monitor.out_of_time():
            return None

        best, length = _ascend(merit, iterate, start.duals * size, gap * size, monitor)
        if best.gap > gap * size and not monitor.out_of_time():
            best = _rebalance(merit, best, length)
        return PrimalDual(best.weights, best.duals / size)


@dataclass(frozen=True)
class _Iterate:
    """Weights of shape (n_points,), with their information matrix and their merit."""

    weights: Array
    M: Array
    value: float
    tangent: Tangent


@dataclass(frozen=True)
class _Certified:
    """Weights and dual variables, with the most that they leave the merit to gain."""

    weights: Array
    duals: Array
    gap: float


@dataclass(frozen=True)
class _Merit:
    """size · log Φ, less the penalties for violated linear constraints."""

    sub: Subproblem
    F: Array
    """The subproblem's regressors, perhaps in single precision."""
    tangent_function: TangentFunction
    size: float
    penalty: float

    def total_penalty(self, weights: Array) -> float:
        return self.penalty * float(self.sub.linear.excess(weights @ self.sub.A).sum())

    def evaluate(self, weights: Array, M: Array) -> _Iterate | None:
        """Return the iterate for weights with the information matrix M, or None if singular."""
        tangent = self.tangent_function(with_ridge(M))
        if tangent is None:
            return None
        value = self.size * np.log(tangent.value) - self.total_penalty(weights)
        return _Iterate(weights, M, value, tangent)

    def evaluate_afresh(self, weights: Array) -> _Iterate | None:
        return self.evaluate(weights, self.sub.prior + information(self.F, weights))

    def scores(self, iterate: _Iterate) -> Array:
        """Return the gradient of size · log Φ, of shape (n_points,)."""
        return self.size * iterate.tangent.scores(self.F).astype(float)

    def certify(self, weights: Array, scores: Array, duals: Array) -> _Certified:
        """Bound what the merit can still gain, by its tangent and these dual variables."""
        sub = self.sub
        net_scores = scores - sub.A @ duals
        best_weights = sub.lower + allocate(sub, net_scores, sub.counts).extra
        from_moving = float(net_scores @ (best_weights - weights))
        unused = sub.linear.max_charge(duals) - duals @ (weights @ sub.A)
        from_constraints = float(unused + self.total_penalty(weights))
        return _Certified(weights, duals, from_moving + from_constraints)


def _starting_weights(sub: Subproblem, guess: Array) -> tuple[Array, Array | None]:
    """Return feasible weights near a guess, and their information matrix, or None if singular."""
    weights = project(sub, guess)
    M = sub.information(weights)
    if not is_singular(M):
        return weights, M
    uniform = project(sub, np.full(len(weights), weights.mean()))
    weights = (weights + uniform) / 2
    M = sub.information(weights)
    if is_singular(M):
        return weights, None
    return weights, M


def _ascend(
    merit: _Merit, iterate: _Iterate, duals: Array, wanted_gap: float, monitor: Monitor
) -> tuple[_Certified, float]:
    """Take gradient steps. Return the iterate with the least gap, and the last step length."""
    length = merit.size / len(iterate.M)
    scores = merit.scores(iterate)
    values = [iterate.value]
    best = _Certified(iterate.weights, duals, np.inf)

    for _ in range(MAX_STEPS):
        target, multipliers = project_elastically(
            merit.sub, iterate.weights + length * scores, merit.penalty * length, duals * length
        )
        duals = multipliers / length
        certified = merit.certify(iterate.weights, scores, duals)
        if certified.gap < best.gap:
            best = certified
        if best.gap <= wanted_gap or _recent_gain(values) < STALL_SHARE * wanted_gap:
            break

        found = _search_line(merit, iterate, scores, target, values)
        if found is None or monitor.out_of_time():
            break
        iterate, step = found
        previous_scores = scores
        scores = merit.scores(iterate)
        values.append(iterate.value)
        length = _spectral_length(step, previous_scores - scores, length)
    return best, length


def _recent_gain(values: list[float]) -> float:
    """Return how much the best merit has risen over the steps that the line search remembers."""
    return max(values) - max(values[:-LINE_SEARCH_MEMORY], default=-np.inf)


def _search_line(
    merit: _Merit, iterate: _Iterate, scores: Array, target: Array, values: list[float]
) -> tuple[_Iterate, Array] | None:
    """Backtrack from `target` to a point that beats the worst recent merit by enough.

    Return that point and the step to it, or None if there is none.
    """
    direction = target - iterate.weights
    change = information(merit.F, direction)
    predicted_gain = (
        scores @ direction - merit.total_penalty(target) + merit.total_penalty(iterate.weights)
    )
    required_gain = ARMIJO * predicted_gain
    reference = min(values[-LINE_SEARCH_MEMORY:])

    share = 1.0
    while share > ON_BOUND:
        step = share * direction
        trial = merit.evaluate(iterate.weights + step, iterate.M + share * change)
        if trial is not None and trial.value >= reference + share * required_gain:
            return trial, step
        share /= 2
    return None


def _spectral_length(step: Array, fall_in_scores: Array, previous_length: float) -> float:
    """Return the inverse of the curvature along the last step, if that was positive."""
    curvature = step @ fall_in_scores
    if curvature > 0:
        return float(np.clip(step @ step / curvature, *STEP_LENGTH_RANGE))
    return previous_length


def _rebalance(merit: _Merit, best: _Certified, length: float) -> _Certified:
    """Take a multiplicative step, if that lowers the optimality gap.

    Where many rows are nearly alike, as those of one category are, the gradient steps stall with
    the totals of such kinds slightly off, which costs the bound dearly. This step mends them.
    """
    iterate = merit.evaluate_afresh(best.weights)
    if iterate is None:
        return best

    point = _multiply_weights(merit.sub, iterate, merit.scores(iterate), best.duals)
    weights, _ = project_elastically(
        merit.sub, point, merit.penalty * length, np.zeros_like(best.duals)
    )
    iterate = merit.evaluate_afresh(weights)
    if iterate is None:
        return best
    certified = merit.certify(weights, merit.scores(iterate), best.duals)
    return certified if certified.gap < best.gap else best


def _multiply_weights(sub: Subproblem, iterate: _Iterate, scores: Array, duals: Array) -> Array:
    """Scale each weight below its upper bound, by how far its score is from its stratum's mean."""
    weights = iterate.weights
    movable = np.where(weights < sub.upper, weights, 0.0)
    net_scores = scores - sub.A @ duals
    movable_totals = np.bincount(sub.strata, movable) + SAME_WEIGHT
    stratum_means = np.bincount(sub.strata, movable * net_scores) / movable_totals
    mean_score = weights @ scores / weights.sum()
    growth = (net_scores - stratum_means[sub.strata]) / (mean_score * iterate.tangent.score_decay)
    return weights + movable * np.maximum(growth, -MAX_SHRINKAGE)
