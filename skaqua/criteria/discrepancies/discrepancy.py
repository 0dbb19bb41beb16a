"""The kernel discrepancy between a selection and a distribution that it should resemble.

Let the distribution have the masses t, and the selection the weights ξ, which sum to N. Then

    D(ξ) = (ξ/N − t)ᵀ K (ξ/N − t) = ξᵀKξ / N² − 2 ξᵀp / N + p̄,

where the potential p = Kt is a point's mean similarity to the distribution, and p̄ = tᵀp. With
g = Kξ/N − p, D is also the mean of g over the selection less that over the distribution. g is
small, so a sample of probe points gives its mean well, and no n × n sum is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, smallest, uniform_hash
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.points import Points
from skaqua.criteria.discrepancies.kernels import Kernel
from skaqua.criteria.discrepancies.pool_discrepancy import PoolDiscrepancy, Sites
from skaqua.criteria.losses.on_a_table import TableLoss

# Up to so many points in the distribution, all of them are probes, and the value is exact.
EXACT_POINTS = 5_000

# Beyond, so many probes give it to within about a tenth. As many rows serve for any rough estimate.
PROBES = 2_000

# A discrepancy below this share of a single row's is a rounding error.
_ROUNDING = 1e-13

# Stands for 0 where all the rows are alike, as the search takes logarithms.
_LEAST = 1e-30


@dataclass(frozen=True)
class Distribution:
    """What a selection should resemble.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        As the kernel takes them.
    masses : ndarray of shape (n,), optional
        They sum to 1, and are equal by default.
    ids : ndarray of shape (n,), optional
        The sorted ids of the table's rows that they stand for, if they do.
    promise : ndarray of shape (n,), optional
        How much likelier than its mass says each of those rows is to be in a good selection.
    """

    points: Array
    masses: Array | None = None
    ids: Array | None = None
    promise: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def weights(self) -> Array:
        return np.full(len(self), 1 / len(self)) if self.masses is None else self.masses

    def locate(self, ids: Array) -> Array:
        """Return the position of each of these rows, or −1 where it is not among the points."""
        if self.ids is None:
            return np.full(len(ids), -1)
        positions = np.minimum(np.searchsorted(self.ids, ids), len(self) - 1)
        return np.where(self.ids[positions] == ids, positions, -1)

    def race(self, seed: int) -> Array:
        """Give each point a random time. The first k are a sample, by mass and by promise."""
        numbers = uniform_hash(np.arange(len(self)) if self.ids is None else self.ids, seed)
        rates = self.weights if self.promise is None else self.weights * self.promise
        return -np.log1p(-numbers) / rates


class Discrepancy(TableLoss):
    """D on one table, with exact kernel sums. They take time in proportion to n × pool_size.

    Parameters
    ----------
    kernel : Kernel
    place : callable
        Maps sorted ids to those rows as the kernel takes them, shape (k, d).
    distribution : Distribution
    size : float
        About how many rows a selection has.
    pool_size : int
    seed : int
    """

    is_quadratic = True

    def __init__(
        self,
        kernel: Kernel,
        place: Callable[[Array], Array],
        distribution: Distribution,
        size: float,
        pool_size: int,
        seed: int,
    ) -> None:
        self.kernel = kernel
        self.distribution = distribution
        self.pool_size = pool_size
        self._place = place
        self._size = size
        self._seed = seed
        self._distribution_cell = self._cut_cells()
        self._probes, self._probe_masses = self._draw_probes()
        self._known_ids = np.zeros(0, dtype=np.intp)
        self._known = self._probes.take(self._known_ids)
        mean_potential = self._probe_masses @ self._probes.potential
        self_similarity = self._probe_masses @ kernel.diagonal(self._probes.points)
        self.spread = float(self_similarity - mean_potential)
        """The mean discrepancy of a single point of the distribution."""
        self._floor = max(_ROUNDING * self.spread, _LEAST)

    def _cut_cells(self) -> Array:
        """Return the cell of each point of the distribution. Exact sums need only one."""
        return np.zeros(len(self.distribution), dtype=np.intp)

    def _cells_of(self, ids: Array, points: Array) -> Array:
        return np.zeros(len(ids), dtype=np.intp)

    def _potential(self, points: Array, cell: Array) -> Array:
        return self.kernel.sums(points, self.distribution.points, self.distribution.weights)

    def _site_sums(self, sites: Sites, weights: Array) -> Array:
        used = np.flatnonzero(weights)
        return self.kernel.sums(sites.points, sites.points[used], weights[used])

    def _draw_probes(self) -> tuple[Sites, Array]:
        """Return the points over which the distribution's means are taken, and their masses."""
        distribution = self.distribution
        positions = np.arange(len(distribution))
        masses = distribution.weights
        if len(distribution) > EXACT_POINTS:
            keys = positions if distribution.ids is None else distribution.ids
            positions = smallest(uniform_hash(keys, Stream.PROBES.seed(self._seed)), PROBES)
            masses = masses[positions] / masses[positions].sum()
        points = distribution.points[positions]
        cell = self._distribution_cell[positions]
        return Sites(points, cell, self._potential(points, cell)), masses

    def _sites_of(self, ids: Array) -> Sites:
        """Place some rows. The potentials are most of the work, so they are kept."""
        new_ids = np.setdiff1d(ids, self._known_ids)
        if len(new_ids):
            points = self._place(new_ids)
            cell = self._cells_of(new_ids, points)
            sites = self._known.joined(Sites(points, cell, self._potential(points, cell)))
            all_ids = np.concatenate([self._known_ids, new_ids])
            order = np.argsort(all_ids)
            self._known_ids = all_ids[order]
            self._known = sites.take(order)
        return self._known.take(np.searchsorted(self._known_ids, ids))

    def on(self, points: Points) -> PoolDiscrepancy:
        pool = self._sites_of(points.ids)
        sampling_error = np.sqrt(1 / len(self._probe_masses) - 1 / len(self.distribution))
        return PoolDiscrepancy(
            self.kernel,
            self._site_sums,
            pool,
            self._probes,
            self._probe_masses,
            self._floor,
            sampling_error,
        )

    def value(self, loss: float) -> float:
        return loss if loss > 2 * self._floor else 0.0

    def preferred_rows(self) -> Array:
        """Where the masses differ, return the distribution's rows as they would be drawn."""
        distribution = self.distribution
        if distribution.ids is None or distribution.masses is None:
            return super().preferred_rows()
        return distribution.ids[np.argsort(distribution.race(Stream.POOL.seed(self._seed)))]
