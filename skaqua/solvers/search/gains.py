"""What an exchange of one point for another gains, on the true criterion or on its model.

A gain model has one point more than its subproblem: the *null point*, which carries nothing. To
trade with it is to add or remove a trial.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, inverse_root, is_singular, squared_norms
from skaqua.criteria.objectives import KieferObjective, Objective
from skaqua.criteria.quadratic import LOG_VERSION, Expansion, QuadraticModel
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search import tuning
from skaqua.solvers.search.rank_one import Kernel
from skaqua.solvers.search.swaps import swap_gains


@dataclass(frozen=True)
class LocalGains:
    """The gains at one design. Merits are on the scale of log Φ."""

    merit: float
    """−inf at a singular design."""
    slopes: Array
    """First-order gain from one more trial at each point."""
    gains: Callable[[Array, Array], Array]
    """Maps leaving and entering points to the matrix of gains."""
    check: Callable[[int, int], float] | None = None
    """The true gain of one exchange, where `gains` are only estimates."""


GainModel = Callable[[Array], LocalGains]
"""Maps weights to the gains there."""


def with_null(array: Array) -> Array:
    """Append the null point's zeros."""
    return np.concatenate([array, np.zeros((1, *array.shape[1:]))])


def model_gains(model: QuadraticModel) -> GainModel:
    """Exchange on the low-rank quadratic model, by the formula of the paper's section 4.1."""
    h, S = with_null(model.h), with_null(model.S)
    norms = np.einsum("ij,ij->i", S, S)
    Q = S @ S.T if len(S) <= 2 * S.shape[1] else None

    def gains_at(weights: Array) -> LocalGains:
        residual = weights @ model.S - model.target
        slopes = h - 2 * (S @ residual)

        def gains(out: Array, into: Array) -> Array:
            cross = S[out] @ S[into].T if Q is None else Q[out].take(into, axis=1)
            return swap_gains(slopes, norms, out, into, cross)

        return LocalGains(
            float(model.h @ weights - residual @ residual + model.constant), slopes, gains
        )

    return gains_at


def kernel_gains(h: Array, Q: Array, origin: Array) -> GainModel:
    """Exchange on the model hᵀδ − δᵀQδ, where δ is the change from the weights `origin`."""
    h, Q = with_null(h), np.pad(Q, (0, 1))
    diagonal = Q.diagonal()

    def gains_at(weights: Array) -> LocalGains:
        moved = np.flatnonzero(weights != origin)
        change = (weights - origin)[moved]
        slopes = h - 2 * (change @ Q[moved])

        def gains(out: Array, into: Array) -> Array:
            return swap_gains(slopes, diagonal, out, into, Q[out].take(into, axis=1))

        return LocalGains(float(change @ (h + slopes)[moved]) / 2, slopes, gains)

    return gains_at


def _checked_gains(sub: Subproblem, objective: Objective, anchor: Expansion) -> GainModel:
    """Let the quadratic model propose exchanges, and the true criterion judge them."""
    F, mend = with_null(sub.F), rank_gains(sub)
    if F.shape[2] <= tuning.CHECKED_PARAMETERS:
        propose = model_gains(anchor.model(sub.F, sub.prior, LOG_VERSION))
    else:  # the model's factor is too large, so its slopes alone propose
        slopes = anchor.scores(F)
        linear = LocalGains(0.0, slopes, lambda out, into: slopes[into] - slopes[out, None])
        propose = lambda weights: linear  # noqa: E731

    def gains_at(weights: Array) -> LocalGains:
        M = sub.information(weights)
        if is_singular(M):
            return mend(weights)
        here, guess = anchor.merit(objective.value(M)), propose(weights)

        def check(out: int, into: int) -> float:
            return anchor.merit(objective.value(M - F[out].T @ F[out] + F[into].T @ F[into])) - here

        return LocalGains(here, guess.slopes, guess.gains, check)

    return gains_at


def rank_gains(sub: Subproblem) -> GainModel:
    """Lead a singular design towards full rank, by the gains in a ridged log det M."""
    F = with_null(sub.F)

    def gains_at(weights: Array) -> LocalGains:
        M = sub.information(weights)
        ridge = tuning.RANK_RIDGE * (np.trace(M) / len(M) or 1.0) * np.eye(len(M))
        leverage = squared_norms(F, inverse_root(M + ridge))
        slopes, losses = np.log1p(leverage), np.log(np.maximum(1 - leverage, tuning.RANK_RIDGE))
        return LocalGains(-np.inf, slopes, lambda out, into: slopes[into] + losses[out, None])

    return gains_at


def _rank_two_gains(sub: Subproblem, objective: Objective, anchor: Expansion) -> GainModel:
    """Exact gains in log det M (p = 0) or −log tr(M⁻¹L) (p = 1), by Woodbury's formula."""
    F, mend, m = with_null(sub.F)[:, 0], rank_gains(sub), sub.F.shape[2]
    is_wide = m >= tuning.UPDATED_PARAMETERS
    is_binary = is_wide and bool(np.all(sub.upper <= 1))
    kernel: Kernel | None = None
    is_mending = False

    def is_stale(weights: Array) -> bool:
        if kernel is None or not kernel.move_to(weights):
            return True
        # A singular design is looked at again once no point brings a direction that it lacks.
        return (
            kernel.merit == -np.inf and is_mending and kernel.leverages.max() < tuning.NEW_DIRECTION
        )

    def gains_at(weights: Array) -> LocalGains:
        nonlocal kernel, is_mending
        if kernel is None or is_stale(weights):
            M = sub.information(weights)
            if not is_singular(M):
                here = objective.expand(M)
                kernel = Kernel(
                    F, weights, here, anchor.merit(here.value), objective.p == 1, is_binary
                )
            elif is_wide:
                ridged = M + tuning.KERNEL_RIDGE * np.trace(M) / m * np.eye(m)
                here = KieferObjective(0, np.eye(m)).expand(ridged)
                kernel = Kernel(F, weights, here, -np.inf, False, is_binary)
                is_mending = kernel.leverages.max() >= tuning.NEW_DIRECTION
            else:
                return mend(weights)
        return LocalGains(kernel.merit, kernel.slopes, kernel.gains)

    return gains_at


def has_update_formula(sub: Subproblem, objective: Objective) -> bool:
    """Tell whether the true gain of every exchange is known in closed form."""
    return objective.p in (0, 1) and sub.F.shape[1] == 1


def true_gains(sub: Subproblem, objective: Objective, anchor: Expansion) -> GainModel:
    """Exchange on the criterion itself. Merits are relative to the anchor."""
    if has_update_formula(sub, objective):
        return _rank_two_gains(sub, objective, anchor)
    return _checked_gains(sub, objective, anchor)
