"""The linear system of an interior-point step, once the slacks have been eliminated.

    [ H + diag(barrier)          Bᵀ         ] [ weight_step ]   [ descent   ]
    [         B          −diag(compliance)  ] [ dual_step   ] = [ shortfall ]

H is minus the Hessian of size · log Φ over the k weights. B has a row for each stratum, and then
one for each of the d linear constraints. An equality's compliance is how far its slacks yield to a
unit step of its dual variable. H = SSᵀ has a rank of at most t = m(m + 1)/2.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import LinAlgError, lapack, solve_triangular

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array
from skaqua.criteria.algebra.quadratic import LOG_VERSION, Expansion
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.tolerances import JITTER_EXPONENTS


class NewtonSystem(Protocol):
    """A factorised system, which is solved for two right sides in each step."""

    def solve(self, descent: Array, shortfall: Array) -> tuple[Array, Array]:
        """Return the weights' step, of shape (k,), and the duals', of shape (n_strata + d,)."""


def factorise(
    sub: Subproblem, expansion: Expansion, size: float, barrier: Array, compliance: Array
) -> NewtonSystem:
    """Factorise the system through the smaller of two matrices.

    Parameters
    ----------
    sub : Subproblem
    expansion : Expansion
        The criterion's expansion at the present weights.
    size : float
        The factor of log Φ in the objective.
    barrier : ndarray of shape (k,)
    compliance : ndarray of shape (n_strata + d,)
    """
    k, _, m = sub.F.shape
    width = m * (m + 1) // 2 + len(sub.linear)
    if width < k:
        S = expansion.factor(sub.F, LOG_VERSION)
        S *= np.sqrt(2 * size)
        return _LowRankSystem(sub, S, barrier, compliance)
    check_dense(k, k, "The Newton step")
    hessian = expansion.kernel(sub.F, LOG_VERSION)
    hessian *= 2 * size
    return _DenseSystem(sub, hessian, barrier, compliance)


class _Cholesky:
    """The factor of `matrix` + diag(`diagonal`), which is positive definite but for rounding.

    `matrix` is overwritten. LAPACK is called directly, since the systems are often so small that
    the checks in `cho_solve` take longer than the solve.
    """

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        diagonal = matrix.diagonal() + diagonal
        for exponent in JITTER_EXPONENTS:
            np.fill_diagonal(matrix, diagonal * (1 + 10.0**exponent))
            self.lower, has_failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not has_failed:
                return
        raise LinAlgError("The Newton system is not positive definite.")

    def solve(self, right_side: Array) -> Array:
        solution, _ = lapack.dpotrs(self.lower, right_side, lower=True)
        return solution


class _LowRankSystem:
    """Solves by Woodbury's formula, in O(k (t + d)²).

    The strata's block is diagonal, so eliminating it only centres the other columns within each
    stratum. Thousands of strata therefore cost no more than one.
    """

    def __init__(self, sub: Subproblem, S: Array, barrier: Array, compliance: Array) -> None:
        n_strata = len(sub.counts)
        count_compliance = compliance[:n_strata]
        self._strata = sub.strata
        self._starts = sub.starts
        self._rank = S.shape[1]
        self._inverse_barrier = 1 / barrier
        # Sᵀ and the linear constraints are treated alike. The shape is (t + d, k).
        self._rows = np.vstack([S.T, sub.A.T]) if sub.A.size else S.T
        self._totals = np.add.reduceat(self._inverse_barrier, self._starts) + count_compliance
        self._means, centred = self._centre_rows()

        centred *= np.sqrt(self._inverse_barrier)
        schur = centred @ centred.T
        if count_compliance.any():
            schur += (self._means * count_compliance) @ self._means.T
        diagonal = np.concatenate([np.ones(self._rank), compliance[n_strata:]])
        self._schur = _Cholesky(schur, diagonal)

    def _centre_rows(self) -> tuple[Array, Array]:
        """Return the rows' weighted means, of shape (t + d, n_strata), and the rows less those."""
        means = np.add.reduceat(self._rows * self._inverse_barrier, self._starts, axis=1)
        means /= self._totals
        return means, self._rows - means.take(self._strata, axis=1)

    def solve(self, descent: Array, shortfall: Array) -> tuple[Array, Array]:
        n_strata = len(self._totals)
        by_stratum = np.add.reduceat(self._inverse_barrier * descent, self._starts)
        count_step = (by_stratum - shortfall[:n_strata]) / self._totals

        right_side = self._rows @ (self._inverse_barrier * (descent - count_step[self._strata]))
        right_side[self._rank :] -= shortfall[n_strata:]
        row_step = self._schur.solve(right_side)

        count_step -= row_step @ self._means
        remainder = descent - row_step @ self._rows - count_step[self._strata]
        dual_step = np.concatenate([count_step, row_step[self._rank :]])
        return self._inverse_barrier * remainder, dual_step


class _DenseSystem:
    """Solves by a Cholesky factorisation of H + diag(barrier), in O(k³). H is overwritten."""

    def __init__(self, sub: Subproblem, hessian: Array, barrier: Array, compliance: Array) -> None:
        self._hessian = _Cholesky(hessian, barrier)
        membership = sub.strata[:, None] == np.arange(len(sub.counts))
        self._columns = np.hstack([membership, sub.A])
        half = solve_triangular(self._hessian.lower, self._columns, lower=True, check_finite=False)
        self._schur = _Cholesky(half.T @ half, compliance)

    def solve(self, descent: Array, shortfall: Array) -> tuple[Array, Array]:
        unconstrained = self._hessian.solve(descent)
        right_side = unconstrained @ self._columns - shortfall
        dual_step = self._schur.solve(right_side)
        remainder = descent - self._columns @ dual_step
        return self._hessian.solve(remainder), dual_step
