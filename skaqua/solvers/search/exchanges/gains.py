"""What an exchange of one point for another gains, on the true criterion or on its model.

A gain model has one point more than its subproblem: the *null point*, which carries nothing. To
trade with it is to add or remove a trial.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, inverse_root, is_singular, squared_norms
from skaqua.criteria.algebra.exchange_formulas import DeterminantFormula, ExchangeFormula
from skaqua.criteria.algebra.objectives import KieferObjective, Objective
from skaqua.criteria.algebra.quadratic import LOG_VERSION, Expansion, QuadraticModel
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges.rank_one import UPDATED_PARAMETERS, UpdatedKernels
from skaqua.solvers.search.exchanges.swaps import swap_gains
from skaqua.solvers.tolerances import KERNEL_RIDGE, RANK_RIDGE

# Under `KERNEL_RIDGE`, a point with a larger leverage brings a direction that the design lacks.
NEW_DIRECTION = 5

# With more parameters, judging single exchanges on the criterion is too slow.
CHECKED_PARAMETERS = 40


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
    # Q is held only if it is not much larger than its factor.
    Q = S @ S.T if len(S) <= 2 * S.shape[1] else None

    def gains_at(weights: Array) -> LocalGains:
        residual = weights @ model.S - model.target
        slopes = h - 2 * (S @ residual)

        def gains(out: Array, into: Array) -> Array:
            cross = S[out] @ S[into].T if Q is None else Q[out].take(into, axis=1)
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
    if F.shape[2] <= CHECKED_PARAMETERS:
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
        self._is_wide = sub.F.shape[2] >= UPDATED_PARAMETERS
        self._is_binary = bool(np.all(sub.upper <= 1))
        self._kernels: UpdatedKernels | None = None
        self._awaits_full_rank = False

    def __call__(self, weights: Array) -> LocalGains:
        kernels = self._follow(weights)
        if kernels is None:
            M = self._sub.information(weights)
            if not is_singular(M):
                kernels = self._factorise(M, weights)
            elif self._is_wide:
                kernels = self._factorise_with_ridge(M, weights)
            else:
                return self._mend_rank(weights)
            self._kernels = kernels
        slopes = kernels.slopes()
        if self._is_wide and self._is_binary:
            slopes = kernels.correct_for_curvature(slopes)
        return LocalGains(kernels.merit, slopes, kernels.gains)

    def _follow(self, weights: Array) -> UpdatedKernels | None:
        """Return the last kernels, moved to these weights, or None if new ones are needed."""
        kernels = self._kernels
        if kernels is None or not kernels.move_to(weights):
            return None
        # A singular design is looked at again once no point brings a direction that it lacks.
        if self._awaits_full_rank and kernels.leverages.max() < NEW_DIRECTION:
            return None
        return kernels

    def _factorise(self, M: Array, weights: Array) -> UpdatedKernels:
        here = self._objective.expand(M)
        self._awaits_full_rank = False
        return UpdatedKernels(self._F, weights, here, self._formula, self._anchor.merit(here.value))

    def _factorise_with_ridge(self, M: Array, weights: Array) -> UpdatedKernels:
        """Return the kernels of log det(M + ridge), which lead a singular design to full rank."""
        identity = np.eye(len(M))
        ridged = M + KERNEL_RIDGE * np.trace(M) / len(M) * identity
        here = KieferObjective(0, identity).expand(ridged)
        kernels = UpdatedKernels(self._F, weights, here, DeterminantFormula(), merit=-np.inf)
        self._awaits_full_rank = kernels.leverages.max() >= NEW_DIRECTION
        return kernels
