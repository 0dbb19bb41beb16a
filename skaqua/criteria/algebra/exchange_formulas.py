"""Closed forms for the gain in log Φ when one trial is exchanged for another.

An exchange changes M by a matrix of rank two, so Woodbury's formula gives its effect on log det M
(criterion D) and on tr(M⁻¹L) (criteria A and I) from a few entries of two kernels:

    the leverage kernel   K = F M⁻¹ Fᵀ,
    the trace kernel      B = F M⁻¹ L M⁻¹ Fᵀ / tr(M⁻¹L).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.algebra.quadratic import Expansion

# A determinant that falls to this share of itself is 0 but for rounding.
LOST_RANK = 1e-9

# A trace that seems to fall below this share of itself is a rounding error.
LEAST_TRACE = 1e-12


@dataclass(frozen=True)
class KernelEntries:
    """The entries of a kernel that a set of exchanges needs. The three broadcast together."""

    leaving: Array
    """The diagonal entry of the trial that leaves."""
    entering: Array
    """The diagonal entry of the trial that enters."""
    cross: Array
    """The entry between the two."""


class ExchangeFormula(ABC):
    """The exact gain in log Φ from exchanging single-response trials."""

    @abstractmethod
    def trace_weights(self, expansion: Expansion) -> Array | None:
        """Return w with B = U diag(w) Uᵀ for U = F @ expansion.frame, or None if B is not used."""

    @abstractmethod
    def _regular_gains(
        self, ratio: Array, leverages: KernelEntries, traces: Callable[[], KernelEntries], m: int
    ) -> Array:
        """Return the gains of exchanges that multiply det M by a positive `ratio`."""

    def gains(
        self, leverages: KernelEntries, traces: Callable[[], KernelEntries], n_params: int
    ) -> Array:
        """Return the change in log Φ from each exchange.

        Parameters
        ----------
        leverages : KernelEntries
            The entries of K.
        traces : callable
            Returns the entries of B. Only a formula that needs them calls it.
        n_params : int
            The order of M.

        Returns
        -------
        gains : ndarray of the shape of `leverages.cross`
            −inf for an exchange that makes M singular.
        """
        growth = 1 + leverages.entering
        ratio = (1 - leverages.leaving) * growth + leverages.cross**2
        loses_rank = ratio < LOST_RANK * growth
        ratio[loses_rank] = 1.0
        gains = self._regular_gains(ratio, leverages, traces, n_params)
        gains[loses_rank] = -np.inf
        return gains

    def neighbour_gains(self, expansion: Expansion, runs: Array, neighbours: Array) -> Array:
        """Return the gain from replacing each run by each of its own neighbours.

        Parameters
        ----------
        expansion : Expansion
            The criterion's expansion at the present design.
        runs : ndarray of shape (n_runs, n_params)
        neighbours : ndarray of shape (n_runs, n_neighbours, n_params)

        Returns
        -------
        gains : ndarray of shape (n_runs, n_neighbours)
        """
        n_params = runs.shape[1]
        leaving = (runs @ expansion.frame)[:, :, None]
        entering = (neighbours.reshape(-1, n_params) @ expansion.frame).reshape(neighbours.shape)
        squares = entering * entering

        def entries(weights: Array) -> KernelEntries:
            weighted = leaving * weights[:, None]
            return KernelEntries(
                leaving=np.sum(leaving * weighted, axis=1),
                entering=squares @ weights,
                cross=(entering @ weighted)[..., 0],
            )

        return self.gains(entries(np.ones(n_params)), lambda: entries(expansion.gradient), n_params)


class DeterminantFormula(ExchangeFormula):
    """The gain in log det M / m."""

    def trace_weights(self, expansion: Expansion) -> None:
        return None

    def _regular_gains(
        self, ratio: Array, leverages: KernelEntries, traces: Callable[[], KernelEntries], m: int
    ) -> Array:
        return np.log(ratio) / m


class TraceFormula(ExchangeFormula):
    """The gain in −log tr(M⁻¹L)."""

    def trace_weights(self, expansion: Expansion) -> Array:
        return expansion.gradient

    def _regular_gains(
        self, ratio: Array, leverages: KernelEntries, traces: Callable[[], KernelEntries], m: int
    ) -> Array:
        trace = traces()
        saved = (
            2 * leverages.cross * trace.cross
            + (1 - leverages.leaving) * trace.entering
            - trace.leaving * (1 + leverages.entering)
        )
        return -np.log(np.maximum(1 - saved / ratio, LEAST_TRACE))
