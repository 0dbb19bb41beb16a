"""The paper's formulations in CVXPY, with its symbols: ξ is the vector of k integer weights."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array, square_root
from skaqua.core.problem.limits import Limits
from skaqua.criteria.algebra.objectives import ConeProgram
from skaqua.criteria.algebra.quadratic import Expansion
from skaqua.solvers.presolve.subproblem import Subproblem


@dataclass(frozen=True)
class Formulation:
    """An objective to maximise, with the constraints that define its auxiliary variables."""

    objective: cp.Expression
    constraints: list[cp.Constraint]


def permissible(xi: cp.Variable, sub: Subproblem) -> list[cp.Constraint]:
    """Return the subproblem's constraints on ξ, which are the paper's Aξ ≤ b."""
    membership = sparse.csr_array((np.ones(len(sub)), (sub.strata, np.arange(len(sub)))))
    firsts, seconds, upper = sub.conflicting_pairs()
    constraints = [xi >= sub.lower, xi <= upper, *_within(membership @ xi, sub.counts)]
    if len(firsts):
        constraints.append(xi[firsts] + xi[seconds] <= 1)
    if len(sub.linear):
        constraints += _within(sparse.csr_array(sub.A.T) @ xi, sub.linear)
    return constraints


def _within(totals: cp.Expression, limits: Limits) -> list[cp.Constraint]:
    is_equality = limits.low == limits.high
    has_high = np.isfinite(limits.high) & ~is_equality
    has_low = np.isfinite(limits.low) & ~is_equality
    constraints = []
    if is_equality.any():
        constraints.append(totals[is_equality] == limits.low[is_equality])
    if has_high.any():
        constraints.append(totals[has_high] <= limits.high[has_high])
    if has_low.any():
        constraints.append(totals[has_low] >= limits.low[has_low])
    return constraints


def iqp(xi: cp.Variable, h: Array, S: Array, target: Array) -> Formulation:
    """State hᵀξ − ‖Sᵀξ − target‖², less a constant, as the quadratic problem of section 3.

    The shapes are (k,) for h, (k, t) for S and (t,) for the target.
    """
    linear_term = h + 2 * S @ target
    return Formulation(linear_term @ xi - cp.quad_form(xi, S @ S.T, assume_PSD=True), [])


def micqp(xi: cp.Variable, h: Array, S: Array, target: Array) -> Formulation:
    """State the same function as the conic problem of section 4.2, in which r ≥ ‖v‖²."""
    r = cp.Variable()
    a = cp.Variable()
    b = cp.Variable(1)
    v = cp.Variable(S.shape[1])
    constraints = [
        2 * np.sqrt(2) * a - 2 * r == 1,
        2 * np.sqrt(2) * b + 2 * r == 1,
        S.T @ xi - v == target,
        cp.SOC(a, cp.hstack([b, v])),
    ]
    return Formulation(h @ xi - r, constraints)


@dataclass(frozen=True)
class ExactProgram:
    """One of Sagnol and Harman's (2015) programs, whose objective rises with Φ / Φ(anchor)."""

    state: Callable[[Array, cp.Expression, Expansion], Formulation]
    """Takes what `observations` returns, and the anchor."""
    to_objective: Callable[[float], float]
    """Maps Φ / Φ(anchor) to the objective."""
    to_ratio: Callable[[float], float]
    """Maps an upper bound on the objective to one on Φ / Φ(anchor)."""


def observations(
    xi: cp.Variable, sub: Subproblem, anchor: Expansion
) -> tuple[Array, cp.Expression]:
    """Write the information matrix, in the anchor's frame, as Aᵀ diag(w) A.

    Returns
    -------
    A : ndarray of shape (n_observations, m)
        A row for each response of each point, and then rows that make up the prior.
    w : expression of shape (n_observations,)
        Their weights, which are 1 for the prior.
    """
    n_points, n_responses, n_params = sub.F.shape
    prior_rows = square_root(anchor.frame.T @ sub.prior @ anchor.frame)
    prior_rows = prior_rows[prior_rows.any(axis=1)]
    A = np.vstack([sub.F.reshape(n_points * n_responses, n_params) @ anchor.frame, prior_rows])
    w = xi[np.repeat(np.arange(n_points), n_responses)]
    if len(prior_rows):
        w = cp.hstack([w, np.ones(len(prior_rows))])
    return A, w


def _rotated_cones(z: cp.Expression, t: cp.Expression, w: cp.Expression) -> cp.Constraint:
    """State ‖zᵢ‖² ≤ tᵢ wᵢ for each row i of z."""
    return cp.SOC(t + w, cp.hstack([2 * z, cp.reshape(t - w, (-1, 1), order="C")]), axis=1)


def _state_determinant(A: Array, w: cp.Expression, anchor: Expansion) -> Formulation:
    """State Φ / Φ(anchor) for D, as the geometric mean of a triangular factor's diagonal J."""
    n_params = A.shape[1]
    Z = cp.Variable(A.shape)
    t = cp.Variable(A.shape)
    J = cp.Variable(n_params)
    constraints = [
        cp.multiply(np.triu(np.ones((n_params, n_params))), A.T @ Z) == cp.diag(J),
        t >= 0,
        cp.sum(t, axis=0) <= J,
        # The cones imply this, but without it a solver's first linear relaxation is unbounded.
        np.square(A).T @ w >= J,
    ]
    constraints += [_rotated_cones(Z[:, [j]], t[:, j], w) for j in range(n_params)]
    mean = _geometric_mean(J)
    return Formulation(mean.objective, constraints + mean.constraints)


def _geometric_mean(values: cp.Variable) -> Formulation:
    """State a geometric mean as a tree of means of two. `cp.geo_mean` would warn under MOSEK."""
    mean = cp.Variable()
    # Copies of the mean fill the leaves up to a power of two, and do not change it.
    n_leaves = 1 << (values.size - 1).bit_length()
    level: cp.Expression = cp.hstack([values, *[mean] * (n_leaves - values.size)])
    constraints = []
    while level.size > 1:
        parents = cp.Variable((level.size // 2, 1))
        constraints.append(_rotated_cones(parents, level[::2], level[1::2]))
        level = parents[:, 0]
    return Formulation(mean, [*constraints, mean >= 0, mean <= level[0]])


def _state_trace(A: Array, w: cp.Expression, anchor: Expansion) -> Formulation:
    """State −Φ(anchor) / Φ for A and I, as minus a sum of variances μ."""
    Z = cp.Variable(A.shape)
    mu = cp.Variable(len(A))
    constraints = [np.diag(np.sqrt(anchor.gradient)) == A.T @ Z, _rotated_cones(Z, mu, w)]
    return Formulation(-cp.sum(mu), constraints)


def _unchanged(value: float) -> float:
    return value


def _trace_objective(ratio: float) -> float:
    return -1 / ratio


def _trace_ratio(objective: float) -> float:
    return -1 / objective if objective < 0 else np.inf


EXACT_PROGRAMS = {
    ConeProgram.DETERMINANT: ExactProgram(_state_determinant, _unchanged, _unchanged),
    ConeProgram.TRACE: ExactProgram(_state_trace, _trace_objective, _trace_ratio),
}
