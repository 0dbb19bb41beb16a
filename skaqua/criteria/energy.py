"""The representative criterion: the energy distance between a selection and its table.

With distances d, n rows and weights ξ that sum to N (Székely and Rizzo; Mak and Joseph),

    E(ξ) = 2/(nN) Σᵢⱼ ξᵢ dᵢⱼ − 1/N² Σᵢⱼ ξᵢξⱼ dᵢⱼ − 1/n² Σᵢⱼ dᵢⱼ = ξᵀKξ / N²,

where Kᵢⱼ = pᵢ + pⱼ − dᵢⱼ − p̄ is positive semidefinite, and the potential pᵢ is the mean distance
from row i to the table. With g the mean distance to the selection less p, E is also the mean of g
over the table less that over the selection. g is small, so a sample of probe rows gives its mean
well, and no n × n sum is needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, smallest, uniform_hash
from skaqua.core.errors import check_dense
from skaqua.core.points import Points
from skaqua.core.rows import all_ids, draw_ids
from skaqua.core.streams import Stream
from skaqua.criteria.inputs import Columns
from skaqua.criteria.losses import TableLoss
from skaqua.criteria.placement import Coordinates

EXACT_ROWS = 5_000  # up to here every row is a probe, and the value is exact
REFERENCE_ROWS, REFERENCE_FACTOR = (
    50_000,
    100,
)  # the sample that stands for a larger table; for each row selected
REFERENCE_ENTRIES = 6_000_000  # a wide table gets fewer, to keep their memory under 1 GB
PROBES, ROWS_PER_PROBE = 2_000, 5  # these give the value to within about a tenth
POOL_DISTANCES = 5e8  # potentials that take about half a second
POOL_ROWS, POOL_FACTOR = 10_000, 1.5  # more rivals hardly lower the distance; fewer leave no choice
_BLOCK = (256, 1_024)  # distances that stay in the cache
_FLOOR = 1e-13  # of the mean distance: a smaller energy is a rounding error
_LEAST = 1e-30  # stands for 0 where all the rows are alike, as the search takes logarithms


class Distances:
    """Euclidean distances from any points to fixed ones, by one product and one root."""

    def __init__(self, placed: Array, dtype: type) -> None:
        norms = np.einsum("ij,ij->i", placed, placed)[:, None]
        self.left: Array = np.hstack([placed, norms, np.ones_like(norms)], dtype=dtype)
        self._order = np.append(np.arange(placed.shape[1]), [-1, -2])
        self._signs: Array = np.append(np.full(placed.shape[1], -2), [1, 1]).astype(dtype)

    def right(self, rows: Array | slice) -> Array:
        """Return the factor whose product with `left` holds squared distances to these rows."""
        return self.left[rows][:, self._order] * self._signs

    def block(self, left: Array, right: Array) -> Array:
        squares = left @ right.T
        return np.sqrt(np.abs(squares, out=squares), out=squares)

    def sums(self, right: Array, weights: Array) -> Array:
        """Return each fixed point's weighted sum of distances to others, a block at a time."""
        total, weights = np.zeros(len(self.left)), weights.astype(self.left.dtype)
        step = max(_BLOCK[0], _BLOCK[0] * _BLOCK[1] // max(len(right), 1))
        for j in range(0, len(right), _BLOCK[1]):
            some, amounts = right[j : j + _BLOCK[1]], weights[j : j + _BLOCK[1]]
            for i in range(0, len(total), step):
                total[i : i + step] += self.block(self.left[i : i + step], some) @ amounts
        return total


@dataclass(frozen=True)
class _EnergyExpansion:
    loss: float
    slopes: Array
    curvatures: Array
    _pool: PoolEnergy
    _unit: float

    def kernel(self, left: Array, right: Array) -> Array:
        pool, distances = self._pool, self._pool.distances
        left, right = pool.places[left], pool.places[right]
        K = pool.potential[right] - distances.block(distances.left[left], distances.right(right))
        K += (pool.potential[left] - pool.mean)[:, None]
        K *= self._unit
        return K


class PoolEnergy:
    """E over a pool. It keeps its sums from the last design that it expanded, and updates them."""

    def __init__(
        self, distances: Distances, potential: Array, places: Array, probes: Array
    ) -> None:
        self.distances, self.potential, self.places, self._probes = (
            distances,
            potential,
            places,
            probes,
        )
        self.mean = float(potential[probes].mean())
        self._weights, self._sums = np.zeros(len(places)), np.zeros(len(potential))
        self._last, self._own = (self._weights, self._sums, 0.0), potential[places]

    def _at(self, weights: Array) -> tuple[Array, float]:
        """Return each pool and probe row's summed distance to the selection, and E + p̄."""
        if not np.array_equal(weights, self._last[0]):
            changed, size = np.flatnonzero(weights != self._weights), weights.sum()
            moved = self.distances.right(self.places[changed])
            sums = self._sums + self.distances.sums(moved, (weights - self._weights)[changed])
            shifted = (2 * (weights @ self._own) - weights @ sums[self.places] / size) / size
            self._last = (weights.copy(), sums, float(shifted))
        return self._last[1:]

    def __call__(self, weights: Array) -> float:
        if not weights.any():
            return np.inf
        if not self._weights.any():
            self._rebase(weights)
        return max(self._at(weights)[1] - self.mean, _FLOOR * self.mean, _LEAST)

    def _rebase(self, weights: Array) -> Array:
        """Estimate p̄ afresh, as a better design shows it better. Return g less its mean there."""
        (self._sums, shifted), self._weights, size = (
            self._at(weights),
            weights.copy(),
            weights.sum(),
        )
        g = self._sums / size - self.potential
        g -= weights @ g[self.places] / size
        self.mean = shifted - float(g[self._probes].mean())
        return g[self.places]

    def expand(self, weights: Array) -> _EnergyExpansion:
        g, size, loss = self._rebase(weights), weights.sum(), self(weights)
        slopes, unit = g * (2 / (size * loss)), 1 / (size**2 * loss)
        curvatures = (2 * self._own - self.mean) * unit
        return _EnergyExpansion(loss, slopes, curvatures, self, unit)


class EnergyLoss(TableLoss):
    """E as it is built for one table, from its features and targets, each with a weight."""

    is_quadratic = True

    def __init__(self, parts: Sequence[tuple[Columns, float]], size: float, seed: int) -> None:
        rows, width = parts[0][0].rows, sum(len(each.is_number) for each, _ in parts)
        wanted = min(
            max(REFERENCE_ROWS, REFERENCE_FACTOR * size),
            max(REFERENCE_ENTRIES / width, 5 * size, PROBES),
        )
        ids = (
            all_ids(rows)
            if len(rows) <= max(wanted, PROBES)
            else draw_ids(rows, int(wanted), Stream.REFERENCE_SAMPLE.seed(seed))
        )
        check_dense(len(ids), 3 * width, "The representative criterion")
        fitted = [(*Coordinates.fit(each, ids), weight) for each, weight in parts]
        self._parts = [(coordinates, weight) for coordinates, _, weight in fitted]
        placed = np.hstack([weight * placed for _, placed, weight in fitted])
        self._centre, self._n = placed.mean(axis=0), len(ids)
        self._dtype = np.float64 if len(ids) <= EXACT_ROWS else np.float32
        self._reference = Distances(placed - self._centre, self._dtype).right(slice(None))
        n_probes = len(ids) if len(ids) <= EXACT_ROWS else max(PROBES, int(size) // ROWS_PER_PROBE)
        self._probes = ids[smallest(uniform_hash(ids, Stream.PROBES.seed(seed)), n_probes)]
        self._known = (np.zeros(0, dtype=np.intp), np.zeros(0))
        self._mean = 0.0
        self.pool_size = int(max(min(POOL_DISTANCES / len(ids), POOL_ROWS), POOL_FACTOR * size))

    def on(self, points: Points) -> PoolEnergy:
        ids = np.union1d(points.ids, self._probes)
        placed = np.hstack([weight * place(ids) for place, weight in self._parts]) - self._centre
        # The potentials are most of the work, and a design is judged on rows of its own pool.
        potential, is_new = np.zeros(len(ids)), ~np.isin(ids, self._known[0])
        potential[~is_new] = self._known[1][np.searchsorted(self._known[0], ids[~is_new])]
        fresh = Distances(placed[is_new], self._dtype)
        potential[is_new] = fresh.sums(self._reference, np.ones(self._n)) / self._n
        self._known, probes = (ids, potential), np.searchsorted(ids, self._probes)
        self._mean = float(potential[probes].mean())
        return PoolEnergy(
            Distances(placed, self._dtype), potential, np.searchsorted(ids, points.ids), probes
        )

    def value(self, loss: float) -> float:
        return loss if loss > 2 * max(_FLOOR * self._mean, _LEAST) else 0.0

    def uniform_size(self, loss: float) -> float:
        """Solve E = p̄ (n − N) / (N (n − 1)), the mean over uniform samples, for N."""
        n, value = self._n, self.value(loss)
        return n * self._mean / (value * (n - 1) + self._mean) if value else float(n)
