"""A kernel discrepancy over a pool of candidates, in the notation of `discrepancy`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.discrepancies.kernels import Kernel


@dataclass(frozen=True)
class Sites:
    """Points at which kernel sums are taken, with their potentials, and their cells if any."""

    points: Array
    cell: Array
    potential: Array

    def take(self, positions: Array) -> Sites:
        return Sites(self.points[positions], self.cell[positions], self.potential[positions])

    def joined(self, other: Sites) -> Sites:
        return Sites(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.cell, other.cell]),
            np.concatenate([self.potential, other.potential]),
        )


SiteSums = Callable[[Sites, Array], Array]
"""Maps sites, and weights on the first of them, to the weighted kernel sum at each site."""


@dataclass(frozen=True)
class _Expansion:
    loss: float
    slopes: Array
    curvatures: Array
    similarity: Kernel
    sites: Sites
    mean_potential: float
    unit: float

    def kernel(self, left: Array, right: Array) -> Array:
        """Return a block of the kernel, centred on the distribution."""
        points = self.sites.points
        potential = self.sites.potential
        block = self.similarity(points[left], points[right]) - potential[right]
        block -= (potential[left] - self.mean_potential)[:, None]
        block *= self.unit
        return block


class PoolDiscrepancy:
    """D over a pool. It keeps the sums of the last design that it expanded, and updates them.

    It never returns less than `floor`, below which a value is a rounding error.
    `sampling_error` is the standard error of a mean over the probes, in standard deviations.
    """

    def __init__(
        self,
        kernel: Kernel,
        sums: SiteSums,
        pool: Sites,
        probes: Sites,
        probe_masses: Array,
        floor: float,
        sampling_error: float = 0.0,
    ) -> None:
        self._kernel = kernel
        self._compute_sums = sums
        self._n_pool = len(pool.points)
        self._sites = pool.joined(probes)
        self._potential = pool.potential
        self._probe_masses = probe_masses
        self._diagonal = kernel.diagonal(pool.points)
        self._mean_potential = float(probe_masses @ probes.potential)
        self._floor = floor
        self._sampling_error = sampling_error
        self._base_weights = np.zeros(self._n_pool)
        self._base_sums = np.zeros(len(self._sites.points))
        self._last_weights = self._base_weights
        self._last_sums = self._base_sums

    def _sums(self, weights: Array) -> Array:
        """Return Kξ at the pool's points, and then at the probes."""
        if not np.array_equal(weights, self._last_weights):
            change = self._compute_sums(self._sites, weights - self._base_weights)
            self._last_sums = self._base_sums + change
            self._last_weights = weights.copy()
        return self._last_sums

    def _without_constant(self, weights: Array) -> float:
        """Return D − p̄."""
        size = weights.sum()
        sums = self._sums(weights)[: self._n_pool]
        return float(weights @ sums / size - 2 * (weights @ self._potential)) / size

    def _rebase(self, weights: Array) -> Array:
        """Estimate p̄ again on the probes, as a better design shows it better.

        Return g on the pool, less its mean over the selection.
        """
        self._base_sums = self._sums(weights)
        self._base_weights = weights.copy()
        size = weights.sum()
        g = self._base_sums / size - self._sites.potential
        g -= weights @ g[: self._n_pool] / size
        at_probes = g[self._n_pool :]
        # An estimate within its error of 0 would pass a random selection off as a perfect one.
        standard_error = self._sampling_error * float(at_probes.std())
        discrepancy = max(-float(self._probe_masses @ at_probes), standard_error)
        self._mean_potential = discrepancy - self._without_constant(weights)
        return g[: self._n_pool]

    def __call__(self, weights: Array) -> float:
        if not weights.any():
            return np.inf
        if not self._base_weights.any():
            self._rebase(weights)
        return max(self._without_constant(weights) + self._mean_potential, self._floor)

    def expand(self, weights: Array) -> _Expansion:
        g = self._rebase(weights)
        size = weights.sum()
        loss = self(weights)
        unit = 1 / (size**2 * loss)
        return _Expansion(
            loss=loss,
            slopes=g * (-2 / (size * loss)),
            curvatures=(self._diagonal - 2 * self._potential + self._mean_potential) * unit,
            similarity=self._kernel,
            sites=self._sites,
            mean_potential=self._mean_potential,
            unit=unit,
        )
