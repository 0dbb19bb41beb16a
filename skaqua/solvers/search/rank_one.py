"""The kernels on which exchange for D, A and I runs, kept up to date by rank-one corrections.

K = F M⁻¹ Fᵀ gives the changes in log det M, and B = F M⁻¹ L M⁻¹ Fᵀ those in tr(M⁻¹L). Each is its
value at one factorisation of M, less a term for each trial that has entered or left since. So an
exchange costs O(km) at most, where a new factorisation costs O(km²).
"""

import numpy as np

from skaqua.core.arrays import Array
from skaqua.criteria.quadratic import Expansion
from skaqua.solvers.search import tuning


def exchange_gains(
    leaving: Array, entering: Array, cross: Array, m: int, traces: tuple[Array, Array, Array] | None
) -> Array:
    """Return the change in log Φ from each exchange, by Woodbury's formula.

    The arguments are K at the leaving point, at the entering one and between them, and for A and I
    the same three of B as shares of the trace.
    """
    kept, grown = 1 - leaving, 1 + entering
    ratio = kept * grown + cross**2
    loses_rank = ratio < tuning.LOST_RANK * grown
    ratio[loses_rank] = 1.0
    if traces is None:
        gain = np.log(ratio) / m
    else:
        saved = 2 * cross * traces[2] + kept * traces[1] - traces[0] * grown
        gain = -np.log(np.maximum(1 - saved / ratio, tuning.PROGRESS))
    gain[loses_rank] = -np.inf
    return gain


class _Product:
    """The matrix W Wᵀ. Where W is wide, it is cheaper to hold the matrix than to multiply again."""

    def __init__(self, W: Array) -> None:
        self._W, self.held = W, W @ W.T if W.shape[1] >= tuning.HELD_PARAMETERS else None

    def row(self, j: int) -> Array:
        return self._W @ self._W[j] if self.held is None else self.held[j]

    def block(self, rows: Array, columns: Array) -> Array:
        if self.held is None:
            return self._W[rows] @ self._W[columns].T
        return self.held[rows].take(columns, axis=1)


class Kernel:
    """The kernels at some weights. B is scaled so that the trace was 1 at the factorisation."""

    def __init__(
        self,
        F: Array,
        weights: Array,
        here: Expansion,
        merit: float,
        has_trace: bool,
        is_binary: bool,
    ) -> None:
        W = F @ here.frame
        self._K, self._B = _Product(W), _Product(W * np.sqrt(here.gradient)) if has_trace else None
        self._weights, self.merit, (k, self._m) = weights.copy(), merit, F.shape
        self._is_binary, self._folds = is_binary, 0
        squares = W**2
        self.leverages, self._trace = squares.sum(axis=1), 1.0
        self._reach = squares @ here.gradient
        most = 0 if self._m < tuning.UPDATED_PARAMETERS else tuning.UPDATES
        # Now K is less Uᵀ diag(c) U than it was, and B is less UᵀV + VᵀU.
        self._U, self._V, self._c = (
            np.empty((most, k)),
            np.empty((most * has_trace, k)),
            np.zeros(0),
        )

    @property
    def slopes(self) -> Array:
        """What each point gains as it enters or, if it has weight, loses as it leaves."""
        signs = np.where(self._weights > 0, -1.0, 1.0) * self._is_binary
        slopes = (
            self.leverages[:-1] / self._m if self._B is None else self._reach[:-1] / self._trace
        )
        # In log det M, a point's own curvature counts about half as much as in the trace.
        bend = self.leverages[:-1] / (2 if self._B is None else 1)
        return np.append(slopes / np.maximum(1 + signs * bend, tuning.SAFE_GROWTH), 0.0)

    def move_to(self, weights: Array) -> bool:
        """Follow the weights. Return False if a new factorisation is cheaper or safer."""
        change = weights - self._weights
        moved = np.flatnonzero(change)
        if len(self._c) + len(moved) > len(self._U) and not (
            len(moved) <= len(self._U) and self._fold()
        ):
            return False
        self._weights = weights.copy()
        return all(self._add(j, change[j]) for j in moved[np.argsort(-change[moved])])

    def _fold(self) -> bool:
        """Take the corrections into the matrices, if those are held and not yet worn."""
        self._folds, U = self._folds + 1, self._U[: len(self._c)]
        if self._K.held is None or self._folds > tuning.FOLDS:
            return False
        self._K.held -= (U.T * self._c) @ U
        if self._B is not None and self._B.held is not None:
            V = self._V[: len(U)]
            self._B.held -= np.vstack([U, V]).T @ np.vstack([V, U])
        self._c = self._c[:0]
        return True

    def _add(self, j: int, amount: float) -> bool:
        t, growth = len(self._c), 1 + amount * self.leverages[j]
        if not tuning.SAFE_GROWTH < growth < 1 / tuning.SAFE_GROWTH:
            return False
        U, V, c = self._U[:t], self._V[:t], amount / growth
        self._U[t] = u = self._K.row(j) - (self._c * U[:, j]) @ U
        if self._B is None:
            self.merit += np.log(growth) / self._m
        else:
            b = self._B.row(j) - U[:, j] @ V - V[:, j] @ U
            self._V[t] = v = c * b - c**2 * b[j] / 2 * u
            self.merit -= np.log1p(-c * b[j] / self._trace)
            self._reach, self._trace = self._reach - 2 * u * v, self._trace - c * b[j]
        self.leverages, self._c = self.leverages - c * u**2, np.append(self._c, c)
        return True

    def gains(self, out: Array, into: Array) -> Array:
        """Return the change in log Φ from each exchange."""
        t = len(self._c)
        U_out, U_into = self._U[:t, out], self._U[:t, into]
        cross = self._K.block(out, into)
        if t:
            cross -= (U_out.T * self._c) @ U_into
        traces = None
        if self._B is not None:
            both = self._B.block(out, into)
            if t:
                both -= U_out.T @ self._V[:t, into] + self._V[:t, out].T @ U_into
            reach = self._reach / self._trace
            traces = reach[out, None], reach[into], both / self._trace
        return exchange_gains(
            self.leverages[out, None], self.leverages[into], cross, self._m, traces
        )
