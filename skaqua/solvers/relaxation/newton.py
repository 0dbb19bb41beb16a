"""A primal-dual interior-point method for the fractional weights on a working set.

Each step maximises AQuA's quadratic model of log Φ at the current weights, without integrality.
The linear constraints are elastic: violating one costs a penalty for each unit. So the method
always has an interior to work in, even if the constraints are redundant, tight or, on this working
set, infeasible. In the last case its dual variables point to the rows that would help.
"""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, information
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.algebra.quadratic import Expansion
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.inner_solver import PrimalDual
from skaqua.solvers.relaxation.newton_system import factorise
from skaqua.solvers.relaxation.standard_form import START_INSET, StandardForm, to_standard_form
from skaqua.solvers.tolerances import (
    GAP_SHARE,
    INNER_GAP,
    MAX_STEPS,
    PROXIMAL,
    RIDGE,
    SPENT_BARRIER,
)

# The rows that join the working set in a round. With fewer, the rounds would be many.
BATCH = 200

# A larger working set makes a step slow, and a smaller one drops rows that it needs again.
WORKING_ROWS = 4_000

# The usual share of the way to the boundary that a step may go.
TO_BOUNDARY = 0.995

# The barrier falls no faster than this share of the dual residual, or the steps would jam.
CENTRING = 0.1

# An array about the bounds has two rows: for the lower bounds, and for the upper ones. As a
# variable grows, its distance to each changes with this sign.
_BOUND_SIGNS = np.array([[1.0], [-1.0]])


def with_ridge(M: Array) -> Array:
    """Return a positive definite matrix next to M."""
    mean_diagonal = np.trace(M) / len(M)
    if mean_diagonal == 0:
        mean_diagonal = 1.0
    return M + RIDGE * mean_diagonal * np.eye(len(M))


@dataclass(frozen=True)
class Newton:
    """The inner solver for few parameters, or a tight tolerance."""

    problem: Presolved
    tol: float

    def tolerance(self, size: float) -> float:
        return self.tol

    def has_stalled(self, gain: float, size: float) -> bool:
        return False

    def batch_size(self, size: float) -> int:
        # Each linear constraint can keep more rows fractional.
        return min(BATCH + 2 * len(self.problem.linear), WORKING_ROWS // 2)

    def max_working_rows(self, size: float) -> int:
        return WORKING_ROWS

    def maximise(
        self, sub: Subproblem, start: PrimalDual, size: float, penalty: float, monitor: Monitor
    ) -> PrimalDual | None:
        """Solve a working set by Mehrotra's predictor-corrector method.

        In the standard form, it minimises f(z) = −size · log Φ + penalties, subject to B z = b and
        a box on z. The factor `size` makes a typical score 1. With dual variables y for the
        equalities and u ≥ 0 for the bounds, which are at distances s, the optimum has

            ∇f + Bᵀy = u_lower − u_upper,    B z = b,    s ∘ u = 0.

        It stops when the error in these conditions, which estimates the optimality gap in log Φ,
        is well within the tolerance, or when s ∘ u is so small that only rounding errors are left.

        Parameters
        ----------
        sub : Subproblem
        start : PrimalDual
            Not used, since an interior-point method is fastest from the middle of the box.
        size : float
            The total weight of the design.
        penalty : float
            The cost of each unit by which a linear constraint is violated.
        monitor : Monitor

        Returns
        -------
        solution : PrimalDual or None
            The iterate of least error, or None if time runs out.
        """
        if monitor.out_of_time():
            return None
        gap = min(self.tol * GAP_SHARE, INNER_GAP)
        barrier = _BarrierProblem(to_standard_form(sub, penalty), self.problem.objective, size)
        iterate = barrier.first_iterate()
        best = iterate
        least_error = np.inf

        for _ in range(MAX_STEPS):
            residuals = barrier.residuals(iterate)
            if residuals.error < least_error:
                best = iterate
                least_error = residuals.error
            is_spent = residuals.complementarity < SPENT_BARRIER * gap * size
            if residuals.error <= gap or is_spent:
                break
            if monitor.out_of_time():
                return None
            direction = barrier.direction(iterate, residuals)
            iterate = barrier.advance(iterate, direction)

        weights = np.clip(best.variables[: len(sub)], sub.lower, sub.upper)
        return PrimalDual(weights, best.duals[len(sub.counts) :] / size)


@dataclass(frozen=True)
class _Iterate:
    """A point strictly inside the box, with its dual variables."""

    variables: Array
    """z, of shape (n_variables,): the weights, then the slacks."""
    duals: Array
    """y, of shape (n_equalities,)."""
    distances: Array
    """s, of shape (2, n_variables). It is updated apart from z, to keep its digits near a bound."""
    bound_duals: Array
    """u, of shape (2, n_variables)."""
    expansion: Expansion
    gradient: Array
    """∇f, of shape (n_variables,)."""


@dataclass(frozen=True)
class _Residuals:
    """How far an iterate is from the conditions of optimality."""

    reduced_gradient: Array
    """∇f + Bᵀy."""
    shortfall: Array
    """b − B z."""
    complementarity: float
    """The sum of s ∘ u."""
    imbalance: float
    """The error in ∇f + Bᵀy = u_lower − u_upper, weighted by the distance to the nearer bound."""
    error: float
    """All of them together, on the scale of log Φ."""


@dataclass(frozen=True)
class _Direction:
    """A change in each part of an iterate."""

    variables: Array
    duals: Array
    distances: Array
    bound_duals: Array
    length: float
    """The longest step, up to 1, that keeps the distances and the bounds' duals positive."""


@dataclass(frozen=True)
class _BarrierProblem:
    """The steps of the method on one working set."""

    form: StandardForm
    objective: Objective
    size: float

    def _differentiate(self, variables: Array) -> tuple[Expansion, Array]:
        """Return the criterion's expansion and ∇f at a point."""
        sub = self.form.sub
        expansion = self.objective.expand(with_ridge(sub.information(variables[: len(sub)])))
        gradient = np.concatenate([-self.size * expansion.scores(sub.F), self.form.slack_costs])
        return expansion, gradient

    def first_iterate(self) -> _Iterate:
        """Return the form's start, with dual variables that roughly balance the gradient."""
        form = self.form
        strata = form.sub.strata
        expansion, gradient = self._differentiate(form.start)

        mean_scores = -np.bincount(strata, gradient[: len(strata)]) / np.bincount(strata)
        duals = np.concatenate([mean_scores, np.zeros(len(form.sub.linear))])
        reduced_gradient = gradient + form.charges(duals)

        # All products s ∘ u start equal. The nearer bound also takes up what pushes against it.
        distances = np.array([form.start - form.lower, form.upper - form.start])
        nearest = distances.min(axis=0)
        product = np.mean((np.abs(reduced_gradient) + START_INSET) * nearest)
        pressure = np.maximum(_BOUND_SIGNS * reduced_gradient, 0)
        bound_duals = product / distances + np.where(distances == nearest, pressure, 0.0)
        return _Iterate(form.start, duals, distances, bound_duals, expansion, gradient)

    def residuals(self, iterate: _Iterate) -> _Residuals:
        """Measure an iterate against the conditions of optimality."""
        reduced_gradient = iterate.gradient + self.form.charges(iterate.duals)
        shortfall = self.form.right_side - self.form.left_side(iterate.variables)
        complementarity = (iterate.distances * iterate.bound_duals).sum()
        lower_duals, upper_duals = iterate.bound_duals
        unbalanced = np.abs(reduced_gradient - lower_duals + upper_duals)
        imbalance = unbalanced @ iterate.distances.min(axis=0)
        infeasibility = np.abs(shortfall) @ (1 + np.abs(iterate.duals))
        error = (complementarity + imbalance + infeasibility) / self.size
        return _Residuals(reduced_gradient, shortfall, complementarity, imbalance, error)

    def direction(self, iterate: _Iterate, residuals: _Residuals) -> _Direction:
        """Return Mehrotra's direction.

        The predictor aims at s ∘ u = 0. The further it gets, the lower the corrector aims. The
        corrector also makes up for the product of the predictor's own changes.
        """
        linearised = _Linearisation(self.form, self.size, iterate, residuals)
        predictor = linearised.towards(np.zeros_like(iterate.distances))

        distances = iterate.distances + predictor.length * predictor.distances
        bound_duals = iterate.bound_duals + predictor.length * predictor.bound_duals
        reached = np.sum(distances * bound_duals)
        floor = min(CENTRING * residuals.imbalance, reached)
        target = max(reached**3 / residuals.complementarity**2, floor)

        second_order = predictor.length * predictor.distances * predictor.bound_duals
        return linearised.towards(target / distances.size - second_order)

    def advance(self, iterate: _Iterate, direction: _Direction) -> _Iterate:
        """Go as far in a direction as the bounds and the quadratic model allow."""
        length = min(direction.length, self._trusted_length(iterate, direction))
        variables = iterate.variables + length * direction.variables
        expansion, gradient = self._differentiate(variables)
        return _Iterate(
            variables=variables,
            duals=iterate.duals + length * direction.duals,
            distances=iterate.distances + length * direction.distances,
            bound_duals=iterate.bound_duals + length * direction.bound_duals,
            expansion=expansion,
            gradient=gradient,
        )

    def _trusted_length(self, iterate: _Iterate, direction: _Direction) -> float:
        """Return the longest step, up to 1, that keeps half of M in every direction.

        Beyond that, the quadratic model is a poor guide.
        """
        sub = self.form.sub
        frame = iterate.expansion.frame
        change = frame.T @ information(sub.F, direction.variables[: len(sub)]) @ frame
        greatest_loss = -float(np.linalg.eigvalsh(change)[0])
        return 1 / max(2 * greatest_loss, 1.0)


class _Linearisation:
    """The conditions of optimality to first order at an iterate, factorised once for both steps."""

    def __init__(
        self, form: StandardForm, size: float, iterate: _Iterate, residuals: _Residuals
    ) -> None:
        self._form = form
        self._iterate = iterate
        self._residuals = residuals
        n_weights = len(form.sub)
        barrier = (iterate.bound_duals / iterate.distances).sum(axis=0)
        weight_barrier = barrier[:n_weights] + PROXIMAL / size
        self._slack_barrier = barrier[n_weights:]
        compliance = form.sum_by_equality(1 / self._slack_barrier)
        self._system = factorise(form.sub, iterate.expansion, size, weight_barrier, compliance)

    def towards(self, products: Array) -> _Direction:
        """Return Newton's direction to where s ∘ u is `products`, of shape (2, n_variables)."""
        form = self._form
        distances = self._iterate.distances
        bound_duals = self._iterate.bound_duals
        repulsion = (_BOUND_SIGNS * products / distances).sum(axis=0)
        descent = repulsion - self._residuals.reduced_gradient
        weight_descent = descent[: len(form.sub)]
        slack_descent = descent[len(form.sub) :]

        # A slack enters a single equality, so it is eliminated here and recovered after the solve.
        drift = form.sum_by_equality(form.slack_signs * slack_descent / self._slack_barrier)
        shortfall = self._residuals.shortfall - drift
        weight_step, dual_step = self._system.solve(weight_descent, shortfall)
        slack_charges = form.slack_signs * dual_step[form.slack_rows]
        slack_step = (slack_descent - slack_charges) / self._slack_barrier

        step = np.concatenate([weight_step, slack_step])
        distance_step = _BOUND_SIGNS * step
        bound_dual_step = (products - bound_duals * distance_step) / distances - bound_duals
        length = min(
            _length_to_boundary(distances, distance_step),
            _length_to_boundary(bound_duals, bound_dual_step),
        )
        return _Direction(step, dual_step, distance_step, bound_dual_step, length)


def _length_to_boundary(values: Array, steps: Array) -> float:
    """Return the longest step, up to 1, that keeps all the values positive."""
    fastest_fall = float(-(steps / values).min())
    return 1 / max(fastest_fall / TO_BOUNDARY, 1.0)
