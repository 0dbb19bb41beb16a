"""The kernels on which exchange for D, A and I runs, kept up to date by rank-one corrections.

The leverage kernel K = F M⁻¹ Fᵀ gives the changes in log det M, and the trace kernel
B = F M⁻¹ L M⁻¹ Fᵀ those in tr(M⁻¹L). Each is its value at one factorisation of M, minus a pending
term for each trial that has entered or left since:

    K = K₀ − Uᵀ diag(c) U,    B = B₀ − UᵀV − VᵀU.

So for k points and m parameters an exchange costs O(km), where a factorisation costs O(km²).
"""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.algebra.exchange_formulas import ExchangeFormula, KernelEntries
from skaqua.criteria.algebra.quadratic import Expansion
from skaqua.solvers.relaxation.working_set import MANY_PARAMETERS
from skaqua.solvers.tolerances import SAFE_GROWTH

# So many pending corrections cost about as much to apply as the factors do.
UPDATES = 128


class UpdatedKernels:
    """The kernels K and B at a design that moves.

    Parameters
    ----------
    F : ndarray of shape (k + 1, m)
        The regressors, with the null point last.
    weights : ndarray of shape (k,)
    here : Expansion
        The criterion's expansion at these weights.
    formula : ExchangeFormula
        B is kept only if this needs it. It is scaled so that tr(M⁻¹L) is 1 at `here`.
    merit : float
        The merit at these weights, which then follows the moves.
    """

    def __init__(
        self, F: Array, weights: Array, here: Expansion, formula: ExchangeFormula, merit: float
    ) -> None:
        n_points, self._n_params = F.shape
        self._formula = formula
        self._weights = weights.copy()
        self.merit = merit

        W = F @ here.frame
        squares = W**2
        trace_weights = formula.trace_weights(here)
        # These are the factors of K₀ and B₀.
        self._K = W
        self._B = None if trace_weights is None else W * np.sqrt(trace_weights)
        self.leverages = squares.sum(axis=1)
        self._B_diagonal = squares @ here.gradient
        self._trace = 1.0

        self._max_pending = UPDATES if self._n_params > MANY_PARAMETERS else 0
        self._U = np.empty((self._max_pending, n_points))
        self._V = np.empty((0 if self._B is None else self._max_pending, n_points))
        self._c = np.zeros(0)

    def slopes(self) -> Array:
        """Return the derivative of log Φ along each point's weight, with shape (k + 1,)."""
        if self._B is None:
            return self.leverages / self._n_params
        return self._B_diagonal / self._trace

    def correct_for_curvature(self, slopes: Array) -> Array:
        """Return what each point gains as it enters or, if it is selected, loses as it leaves."""
        # In log det M, a point's own curvature counts about half as much as in the trace.
        curvatures = self.leverages / 2 if self._B is None else self.leverages
        is_selected = np.append(self._weights > 0, False)
        divisors = np.where(is_selected, 1 - curvatures, 1 + curvatures)
        return slopes / np.maximum(divisors, SAFE_GROWTH)

    def move_to(self, weights: Array) -> bool:
        """Follow the weights. Return False if a new factorisation is cheaper or safer."""
        change = weights - self._weights
        moved = np.flatnonzero(change)
        if len(self._c) + len(moved) > self._max_pending:
            return False
        self._weights = weights.copy()
        # Trials enter before any leave, so that M stays regular on the way.
        for point in moved[np.argsort(-change[moved])]:
            growth = 1 + change[point] * self.leverages[point]
            if not SAFE_GROWTH < growth < 1 / SAFE_GROWTH:
                return False
            self._add_correction(point, change[point], growth)
        return True

    def _add_correction(self, point: int, amount: float, growth: float) -> None:
        """Add `amount` trials at a point, which multiplies det M by `growth` (Sherman–Morrison)."""
        n_pending = len(self._c)
        U = self._U[:n_pending]
        c = amount / growth
        u = self._K @ self._K[point] - (self._c * U[:, point]) @ U
        if self._B is None:
            self.merit += np.log(growth) / self._n_params
        else:
            V = self._V[:n_pending]
            b = self._B @ self._B[point] - U[:, point] @ V - V[:, point] @ U
            v = c * b - c**2 * b[point] / 2 * u
            self.merit -= np.log1p(-c * b[point] / self._trace)
            self._trace -= c * b[point]
            self._B_diagonal = self._B_diagonal - 2 * u * v
            self._V[n_pending] = v
        self.leverages = self.leverages - c * u**2
        self._U[n_pending] = u
        self._c = np.append(self._c, c)

    def gains(self, out: Array, into: Array) -> Array:
        """Return the change in log Φ from each exchange, with shape (n_out, n_into)."""
        n_pending = len(self._c)
        U_out = self._U[:n_pending, out]
        U_into = self._U[:n_pending, into]
        cross = self._K[out] @ self._K[into].T
        if n_pending:
            cross -= (U_out.T * self._c) @ U_into
        leverages = KernelEntries(self.leverages[out, None], self.leverages[into], cross)

        def traces() -> KernelEntries:
            assert self._B is not None
            block = self._B[out] @ self._B[into].T
            if n_pending:
                V = self._V[:n_pending]
                block -= U_out.T @ V[:, into] + V[:, out].T @ U_into
            diagonal = self._B_diagonal / self._trace
            return KernelEntries(diagonal[out, None], diagonal[into], block / self._trace)

        return self._formula.gains(leverages, traces, self._n_params)
