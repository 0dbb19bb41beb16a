"""The paper's formulations in CVXPY."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array, square_root
from skaqua.core.limits import Limits
from skaqua.criteria.quadratic import Expansion
from skaqua.solvers.presolve.subproblem import Subproblem


def _within(total: Any, limits: Limits) -> list[Any]:
    equal = limits.low == limits.high
    below, above = np.isfinite(limits.high) & ~equal, np.isfinite(limits.low) & ~equal
    return [
        *([total[equal] == limits.low[equal]] if equal.any() else []),
        *([total[below] <= limits.high[below]] if below.any() else []),
        *([total[above] >= limits.low[above]] if above.any() else []),
    ]


def permissible(sub: Subproblem) -> tuple[Any, list[Any]]:
    """Return the integer variable ξ and the constraints Aξ ≤ b."""
    xi = cp.Variable(len(sub), integer=True)
    members = sparse.csr_array((np.ones(len(sub)), (sub.strata, np.arange(len(sub)))))
    firsts, seconds, upper = sub.conflicting_pairs()
    constraints = [xi >= sub.lower, xi <= upper, *_within(members @ xi, sub.counts)]
    if len(firsts):
        constraints.append(xi[firsts] + xi[seconds] <= 1)
    if len(sub.linear):
        constraints += _within(sparse.csr_array(sub.A.T) @ xi, sub.linear)
    return xi, constraints


def iqp(xi: Any, h: Array, S: Array) -> tuple[Any, list[Any]]:
    """The integer quadratic problem of section 3: maximise hᵀξ − ξᵀQξ."""
    return h @ xi - cp.quad_form(xi, S @ S.T, assume_PSD=True), []


def micqp(xi: Any, h: Array, S: Array, target: Array) -> tuple[Any, list[Any]]:
    """The conic problem of section 4.2, with the origin of v moved to `target`."""
    r, a, b, v = cp.Variable(), cp.Variable(), cp.Variable(1), cp.Variable(S.shape[1])
    return h @ xi - r, [
        2 * np.sqrt(2) * a - 2 * r == 1,
        2 * np.sqrt(2) * b + 2 * r == 1,
        S.T @ xi - v == target,
        cp.SOC(a, cp.hstack([b, v])),
    ]


def _rotated_cones(z: Any, t: Any, w: Any) -> Any:
    """State ‖zᵢ‖² ≤ tᵢ wᵢ for each row i of z."""
    return cp.SOC(t + w, cp.hstack([2 * z, cp.reshape(t - w, (-1, 1), order="C")]), axis=1)


def misocp(xi: Any, sub: Subproblem, anchor: Expansion, p: int) -> tuple[Any, list[Any]]:
    """Sagnol and Harman's (2015) exact problem, in the anchor's frame.

    The objective is Φ / Φ(anchor) for D, and −Φ(anchor) / Φ for A and I. The prior enters as
    further observations whose weight is 1.
    """
    k, r, m = sub.F.shape
    held = square_root(anchor.frame.T @ sub.prior @ anchor.frame)
    held = held[held.any(axis=1)]
    A = np.vstack([sub.F.reshape(k * r, m) @ anchor.frame, held])
    w = xi[np.repeat(np.arange(k), r)]
    w = cp.hstack([w, np.ones(len(held))]) if len(held) else w
    Z = cp.Variable(A.shape)
    if p == 1:
        mu = cp.Variable(len(A))
        return -cp.sum(mu), [np.diag(np.sqrt(anchor.gradient)) == A.T @ Z, _rotated_cones(Z, mu, w)]
    t, J = cp.Variable(A.shape), cp.Variable(m)
    constraints = [cp.multiply(np.triu(np.ones((m, m))), A.T @ Z) == cp.diag(J)]
    constraints += [t >= 0, cp.sum(t, axis=0) <= J]
    # The cones imply this, but without it a solver's first linear relaxation is unbounded.
    constraints += [np.square(A).T @ w >= J]
    constraints += [_rotated_cones(Z[:, [j]], t[:, j], w) for j in range(m)]
    return (cp.geo_mean(J) if m > 1 else J[0]), constraints
