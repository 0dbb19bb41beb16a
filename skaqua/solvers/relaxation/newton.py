"""Step 3 on a working set: a primal-dual interior-point method for fractional weights.

Each step maximises AQuA's quadratic model of log Φ at the current weights, without integrality.
The linear constraints are elastic: breaking one costs `penalty` a unit. So the method always has an
interior to work in, even if the constraints are redundant, tight or, on this working set,
infeasible. In the last case the prices it returns point to the rows that would help.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular

from skaqua.core.arrays import Array, information
from skaqua.core.errors import check_dense
from skaqua.criteria.objectives import Objective
from skaqua.criteria.quadratic import LOG_VERSION, Expansion
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation import tuning

LinearSolver = Callable[[Array, Array], tuple[Array, Array]]


def with_ridge(M: Array) -> Array:
    """Return a positive definite matrix next to M."""
    return M + tuning.RIDGE * (np.trace(M) / len(M) or 1.0) * np.eye(len(M))


def _cholesky(matrix: Array) -> tuple[Array, bool]:
    """Factorise a matrix that is positive definite but for rounding errors."""
    diagonal = np.diag(matrix).copy()
    for jitter in 10.0 ** np.array(tuning.JITTERS):
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
        try:
            return cho_factor(matrix.T, lower=True, check_finite=False)
        except LinAlgError:
            continue
    raise LinAlgError("The Newton system is not positive definite.")


def _low_rank_solver(sub: Subproblem, S: Array, barrier: Array, give: Array) -> LinearSolver:
    """Solve [SSᵀ + barrier, Bᵀ; B, −give] by Woodbury's formula, in O(k (t + d)²).

    B holds the strata, then the linear constraints. The strata's block is diagonal, so eliminating
    it only centres the other columns within each stratum: thousands of strata cost no more.
    """
    starts, n_strata, t = sub.starts, len(sub.counts), S.shape[1]
    C = np.vstack([S.T, sub.A.T]) if sub.A.size else S.T
    inverse = 1 / barrier
    totals = np.add.reduceat(inverse, starts) + give[:n_strata]
    means = (
        (C @ inverse)[:, None] if n_strata == 1 else np.add.reduceat(C * inverse, starts, axis=1)
    )
    means /= totals
    centred = C - (means if n_strata == 1 else means.take(sub.strata, axis=1))
    centred *= np.sqrt(inverse)
    schur = centred @ centred.T
    if give[:n_strata].any():
        schur += (means * give[:n_strata]) @ means.T
    schur[np.diag_indices_from(schur)] += np.concatenate([np.ones(t), give[n_strata:]])
    factor = _cholesky(schur)

    def solve(force: Array, shortfall: Array) -> tuple[Array, Array]:
        level = (np.add.reduceat(inverse * force, starts) - shortfall[:n_strata]) / totals
        right = C @ (inverse * (force - level[sub.strata]))
        right[t:] -= shortfall[n_strata:]
        dual = cho_solve(factor, right, check_finite=False)
        level -= dual @ means
        return inverse * (force - dual @ C - level[sub.strata]), np.concatenate([level, dual[t:]])

    return solve


def _dense_solver(sub: Subproblem, hessian: Array, barrier: Array, give: Array) -> LinearSolver:
    """Solve [hessian + barrier, Bᵀ; B, −give] by a Cholesky factorisation, in O(k³)."""
    hessian[np.diag_indices_from(hessian)] += barrier
    factor = _cholesky(hessian)
    columns = np.hstack([sub.strata[:, None] == np.arange(len(sub.counts)), sub.A])
    half = solve_triangular(factor[0], columns, lower=True, check_finite=False)
    schur = _cholesky(half.T @ half + np.diag(give))

    def solve(force: Array, shortfall: Array) -> tuple[Array, Array]:
        right = cho_solve(factor, force, check_finite=False) @ columns - shortfall
        dual = cho_solve(schur, right, check_finite=False)
        return cho_solve(factor, force - columns @ dual, check_finite=False), dual

    return solve


def _linear_solver(
    sub: Subproblem, expansion: Expansion, size: float, barrier: Array, give: Array
) -> LinearSolver:
    """Choose the cheaper way to solve for a step on size · log Φ."""
    k, _, m = sub.F.shape
    width, n_rows = m * (m + 1) // 2 + sub.A.shape[1], len(give)
    if k * width**2 + width**3 / 3 < k**3 / 3 + k**2 * (n_rows + m + tuning.DENSE_OVERHEAD):
        S = expansion.factor(sub.F, LOG_VERSION)
        S *= np.sqrt(2 * size)
        return _low_rank_solver(sub, S, barrier, give)
    check_dense(k, k, "The Newton step")
    hessian = expansion.kernel(sub.F, LOG_VERSION)
    hessian *= 2 * size
    return _dense_solver(sub, hessian, barrier, give)


@dataclass(frozen=True)
class _StandardForm:
    """Equalities over boxed variables: the k weights, then slacks that each enter one row."""

    sub: Subproblem
    lower: Array
    upper: Array
    start: Array
    rows: Array
    signs: Array
    costs: Array
    right: Array

    def left(self, z: Array) -> Array:
        x, slacks = z[: len(self.sub)], z[len(self.sub) :]
        used = np.concatenate([np.bincount(self.sub.strata, x), x @ self.sub.A])
        return used + np.bincount(self.rows, self.signs * slacks, len(used))

    def charges(self, y: Array) -> Array:
        own = y[self.sub.strata] + self.sub.A @ y[len(self.sub.counts) :]
        return np.concatenate([own, self.signs * y[self.rows]])


def _standard_form(sub: Subproblem, penalty: float) -> _StandardForm:
    capacity, n_strata = sub.upper - sub.lower, len(sub.counts)
    least, most = np.bincount(sub.strata, sub.lower), np.bincount(sub.strata, sub.upper)
    low, high = np.maximum(sub.counts.low, least), np.minimum(sub.counts.high, most)
    share = np.clip(
        ((low + high) / 2 - least) / (most - least), tuning.ON_BOUND, 1 - tuning.ON_BOUND
    )
    x = sub.lower + share[sub.strata] * capacity

    # An open limit is put beyond anything that the weights can reach.
    reach = sub.upper @ np.abs(sub.A) + sub.linear.magnitude() + 1.0
    low = np.concatenate([low, np.maximum(sub.linear.low, -2 * reach)])
    high = np.concatenate([high, np.minimum(sub.linear.high, 2 * reach)])
    used = np.concatenate([np.bincount(sub.strata, x), x @ sub.A])
    ranged = np.flatnonzero(high - low > tuning.PINNED)
    inset = np.minimum((high - low) / 2, 1.0 + tuning.START_INSET * np.abs(used))
    aim = np.clip(used, low + inset, high - inset)
    miss = (aim - used)[n_strata:]
    elastic = n_strata + np.arange(len(reach))
    spare = 1 / penalty + tuning.START_SLACK * np.abs(miss)
    right = aim.copy()
    right[ranged] = 0.0
    return _StandardForm(
        sub,
        lower=np.concatenate([sub.lower, low[ranged], np.zeros(2 * len(reach))]),
        upper=np.concatenate([sub.upper, high[ranged], np.tile(tuning.ELASTIC_REACH * reach, 2)]),
        start=np.concatenate(
            [x, aim[ranged], np.maximum(miss, 0) + spare, np.maximum(-miss, 0) + spare]
        ),
        rows=np.concatenate([ranged, elastic, elastic]),
        signs=np.repeat([-1.0, 1.0, -1.0], [len(ranged), len(reach), len(reach)]),
        costs=np.repeat([0.0, penalty], [len(ranged), 2 * len(reach)]),
        right=right,
    )


def _longest_step(values: Array, steps: Array) -> float:
    """Return the longest step, up to 1, that keeps all the values positive."""
    return 1 / max(float(-(steps / values).min()) / tuning.TO_BOUNDARY, 1.0)


def _trusted_step(sub: Subproblem, expansion: Expansion, step: Array) -> float:
    """Return the longest step, up to 1, that keeps the quadratic model a fair guide."""
    change = expansion.frame.T @ information(sub.F, step) @ expansion.frame
    return 1 / max(-2 * float(np.linalg.eigvalsh(change)[0]), 1.0)


def maximise(
    sub: Subproblem, objective: Objective, size: float, penalty: float, gap: float, monitor: Monitor
) -> tuple[Array, Array] | None:
    """Return weights within `gap` of the best log Φ, and the linear constraints' prices.

    `size`, the design's total weight, scales the objective so that a typical score is 1. Every
    stratum must leave its points some freedom. Return None if time runs out.
    """
    form, k = _standard_form(sub, penalty), len(sub)
    z, y = form.start, np.zeros(len(form.right))
    # Rows 0 and 1 are the distances to the lower and the upper bounds, and their multipliers.
    distances, duals = np.array([z - form.lower, form.upper - z]), None
    orientation = np.array([[1.0], [-1.0]])
    best = (np.inf, z, y)

    for _ in range(tuning.MAX_STEPS):
        if monitor.out_of_time():
            return None
        expansion = objective.expand(with_ridge(sub.information(z[:k])))
        gradient = np.concatenate([-size * expansion.scores(sub.F), form.costs])
        if duals is None:
            y[: len(sub.counts)] = -np.bincount(sub.strata, gradient[:k]) / np.bincount(sub.strata)
            pull = gradient + form.charges(y)
            level = np.mean((np.abs(pull) + tuning.START_DUAL) * distances.min(axis=0))
            is_nearer = distances == distances.min(axis=0)
            duals = level / distances + np.maximum(orientation * pull, 0) * is_nearer
        pull, shortfall = gradient + form.charges(y), form.right - form.left(z)
        products = distances * duals
        imbalance = np.abs(pull - duals[0] + duals[1]) @ distances.min(axis=0)
        error = (products.sum() + imbalance + np.abs(shortfall) @ (1 + np.abs(y))) / size
        if error < best[0]:
            best = (error, z, y)
        if error <= gap or products.sum() < tuning.SPENT_BARRIER * gap * size:
            break

        barrier = (duals / distances).sum(axis=0)
        barrier[:k] += tuning.PROXIMAL / size
        give = np.bincount(form.rows, 1 / barrier[k:], len(y))
        solve = _linear_solver(sub, expansion, size, barrier[:k], give)

        # Mehrotra's predictor aims at the boundary. Its progress sets the corrector's aim.
        aims = np.zeros_like(products)
        for is_predictor in (True, False):
            force = (orientation * aims / distances).sum(axis=0) - pull
            drift = np.bincount(form.rows, form.signs * force[k:] / barrier[k:], len(y))
            dx, dy = solve(force[:k], shortfall - drift)
            dz = np.concatenate([dx, (force[k:] - form.signs * dy[form.rows]) / barrier[k:]])
            moves = orientation * dz
            dual_moves = (aims - duals * moves) / distances - duals
            length = min(_longest_step(distances, moves), _longest_step(duals, dual_moves))
            if is_predictor:
                reached = np.sum((distances + length * moves) * (duals + length * dual_moves))
                total = max(
                    reached**3 / products.sum() ** 2, min(tuning.CENTRING * imbalance, reached)
                )
                aims = total / products.size - length * moves * dual_moves

        length = min(length, _trusted_step(sub, expansion, dx))
        z, y = z + length * dz, y + length * dy
        distances, duals = distances + length * moves, duals + length * dual_moves

    _, z, y = best
    return np.clip(z[:k], sub.lower, sub.upper), y[len(sub.counts) :] / size
