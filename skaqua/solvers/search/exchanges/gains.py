"""What an exchange of one point for another gains, on the true criterion or on its model.

A gain model has one point more than its subproblem: the *null point*, which carries nothing. To
trade with it is to add or remove a trial.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, inverse_root, is_singular, squared_norms
from skaqua.criteria.algebra.exchange_formulas import ExchangeFormula
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.algebra.quadratic import LOG_VERSION, Expansion, QuadraticModel
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.working_set import MANY_PARAMETERS
from skaqua.solvers.search.exchanges.rank_one import UpdatedKernels
from skaqua.solvers.search.exchanges.swaps import swap_gains
from skaqua.solvers.tolerances import RANK_RIDGE


@dataclass(frozen=True)
class LocalGains:
    """The gains at one design on k points. Merits are on the scale of log Φ."""

    merit: float
    """−inf at a singular design."""
    slopes: Array
    """Shape (k + 1,): the first-order gain from one more trial at each point."""
    gains: Callable[[Array, Array], Array]
    """Maps leaving and entering points to a new matrix of gains, of shape (n_out, n_into)."""
    check: Callable[[int, int], float] | None = None
    """The true gain of one exchange, where `gains` are only estimates."""


GainModel = Callable[[Array], LocalGains]
"""Maps weights of shape (k,) to the gains there."""


def with_null(array: Array) -> Array:
    """Append the null point's zeros along the first axis."""
    return np.concatenate([array, np.zeros((1, *array.shape[1:]))])


def model_gains(model: QuadraticModel) -> GainModel:
    """Return the gains on a quadratic model that is given by its factor S, with Q = SSᵀ."""
    h = with_null(model.h)
    S = with_null(model.S)
    curvatures = np.einsum("ij,ij->i", S, S)

    def gains_at(weights: Array) -> LocalGains:
        residual = weights @ model.S - model.target
        slopes = h - 2 * (S @ residual)

        def gains(out: Array, into: Array) -> Array:
            cross = S[out] @ S[into].T
            return swap_gains(slopes, curvatures, out, into, cross)

        merit = float(model.h @ weights - residual @ residual + model.constant)
        return LocalGains(merit, slopes, gains)

    return gains_at


def kernel_gains(h: Array, Q: Array, origin: Array) -> GainModel:
    """Return the gains on the model hᵀδ − δᵀQδ.

    Parameters
    ----------
    h : ndarray of shape (k,)
    Q : ndarray of shape (k, k)
    origin : ndarray of shape (k,)
        The weights from which δ is the change.
    """
    h = with_null(h)
    Q = np.pad(Q, (0, 1))
    curvatures = Q.diagonal()

    def gains_at(weights: Array) -> LocalGains:
        moved = np.flatnonzero(weights != origin)
        change = (weights - origin)[moved]
        slopes = h - 2 * (change @ Q[moved])

        def gains(out: Array, into: Array) -> Array:
            return swap_gains(slopes, curvatures, out, into, Q[out].take(into, axis=1))

        # A quadratic changes by the step times the mean of its slopes at the two ends.
        merit = float(change @ (h + slopes)[moved]) / 2
        return LocalGains(merit, slopes, gains)

    return gains_at


def exchange_formula_on(sub: Subproblem, objective: Objective) -> ExchangeFormula | None:
    """Return the closed form for the true gain of every exchange, if there is one."""
    n_responses = sub.F.shape[1]
    return objective.exchange_formula if n_responses == 1 else None


def true_gains(sub: Subproblem, objective: Objective, anchor: Expansion) -> GainModel:
    """Return the gains on the criterion itself. Merits are relative to the anchor."""
    formula = exchange_formula_on(sub, objective)
    if formula is None:
        return _checked_gains(sub, objective, anchor)
    return _FormulaGains(sub, objective, formula, anchor)


def _checked_gains(sub: Subproblem, objective: Objective, anchor: Expansion) -> GainModel:
    """Let a model at the anchor propose exchanges, and the true criterion judge them."""
    F = with_null(sub.F)
    mend_rank = _rank_gains(sub)
    if F.shape[2] <= MANY_PARAMETERS:
        propose = model_gains(anchor.model(sub.F, sub.prior, LOG_VERSION))
    else:
        # The quadratic model's factor would be too large.
        propose = _linear_gains(anchor.scores(F))

    def gains_at(weights: Array) -> LocalGains:
        M = sub.information(weights)
        if is_singular(M):
            return mend_rank(weights)
        merit = anchor.merit(objective.value(M))
        estimate = propose(weights)

        def check(out: int, into: int) -> float:
            swapped = M - F[out].T @ F[out] + F[into].T @ F[into]
            return anchor.merit(objective.value(swapped)) - merit

        return LocalGains(merit, estimate.slopes, estimate.gains, check)

    return gains_at


def _linear_gains(slopes: Array) -> GainModel:
    """Return the gains on a linear model, whose slopes have shape (k + 1,)."""

    def gains(out: Array, into: Array) -> Array:
        return slopes[into] - slopes[out, None]

    def gains_at(weights: Array) -> LocalGains:
        return LocalGains(float(weights @ slopes[:-1]), slopes, gains)

    return gains_at


def _rank_gains(sub: Subproblem) -> GainModel:
    """Lead a singular design towards full rank, by the gains in log det(M + ridge)."""
    F = with_null(sub.F)

    def gains_at(weights: Array) -> LocalGains:
        M = sub.information(weights)
        scale = np.trace(M) / len(M)
        if scale == 0:
            scale = 1.0
        leverages = squared_norms(F, inverse_root(M + RANK_RIDGE * scale * np.eye(len(M))))
        on_entry = np.log1p(leverages)
        on_exit = np.log(np.maximum(1 - leverages, RANK_RIDGE))

        def gains(out: Array, into: Array) -> Array:
            return on_entry[into] + on_exit[out, None]

        return LocalGains(-np.inf, on_entry, gains)

    return gains_at


class _FormulaGains:
    """The exact gains, from kernels that are corrected as the design moves."""

    def __init__(
        self, sub: Subproblem, objective: Objective, formula: ExchangeFormula, anchor: Expansion
    ) -> None:
        self._sub = sub
        self._objective = objective
        self._formula = formula
        self._anchor = anchor
        self._F = with_null(sub.F)[:, 0]
        self._mend_rank = _rank_gains(sub)
        self._is_wide = sub.F.shape[2] > MANY_PARAMETERS
        self._is_binary = bool(np.all(sub.upper <= 1))
        self._kernels: UpdatedKernels | None = None

    def __call__(self, weights: Array) -> LocalGains:
        if self._kernels is None or not self._kernels.move_to(weights):
            self._kernels = self._factorise(weights)
        if self._kernels is None:
            return self._mend_rank(weights)
        slopes = self._kernels.slopes()
        if self._is_wide and self._is_binary:
            slopes = self._kernels.correct_for_curvature(slopes)
        return LocalGains(self._kernels.merit, slopes, self._kernels.gains)

    def _factorise(self, weights: Array) -> UpdatedKernels | None:
        """Return new kernels, or None at a singular design."""
        M = self._sub.information(weights)
        if is_singular(M):
            return None
        here = self._objective.expand(M)
        return UpdatedKernels(self._F, weights, here, self._formula, self._anchor.merit(here.value))
