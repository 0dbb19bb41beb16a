"""A kernel discrepancy in linear time, for large selections. Its sums are taken by cells."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skaqua.core.numerics.arrays import CACHED_ENTRIES, Array, group_ranks, smallest
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.points import Points
from skaqua.criteria.discrepancies.cell_sums import Cells, CellSources
from skaqua.criteria.discrepancies.discrepancy import Discrepancy
from skaqua.criteria.discrepancies.pool_discrepancy import Sites
from skaqua.criteria.losses.on_a_pool import CellBlock


@dataclass(frozen=True)
class CellEffort:
    """How closely a search by cells follows the kernel. Each costs time about in proportion.

    Attributes
    ----------
    selected_per_cell : int
        The selected rows in a cell, within which the kernel is exact.
    n_landmarks : int
        The rank of the kernel between cells.
    least_pass_gain : float
        A pass over the cells is the last if it brings less than this share of the gain.
    """

    selected_per_cell: int
    n_landmarks: int
    least_pass_gain: float


# More effort lowers an energy distance by a few percent at most.
USUAL_EFFORT = CellEffort(selected_per_cell=48, n_landmarks=256, least_pass_gain=0.05)


@dataclass(frozen=True)
class _Block:
    """The model on the points of a few cells."""

    positions: Array
    slopes: Array
    curvatures: Array
    cells: Cells
    points: Array
    cell: Array
    factor: Array

    def kernel(self, left: Array, right: Array) -> Array:
        signs = self.cells.signs.astype(self.factor.dtype)
        interpolated = (self.factor[left] * signs) @ self.factor[right].T
        exact = self.cells.kernel(self.points[left], self.points[right])
        return np.where(self.cell[left, None] == self.cell[right], exact, interpolated)


class DiscrepancyByCells:
    """N² times the discrepancy on a pool, as swaps within a few cells at a time see it.

    A swap changes the slopes everywhere through the low-rank kernel K̃. That part is kept as one
    vector, and applied to a cell only when it is next visited.
    """

    def __init__(self, cells: Cells, pool: Sites, weights: Array, effort: CellEffort) -> None:
        self._cells = cells
        self._pool = pool
        self._members = cells.members(pool.cell)
        self._weights = weights.copy()
        sums = CellSources(cells, pool.points, pool.cell, weights).sums_at(pool.points, pool.cell)
        self._slopes = 2 * (weights.sum() * pool.potential - sums)
        self._curvatures = cells.kernel.diagonal(pool.points)
        self._pending = np.zeros(len(cells.signs))
        cell_entries = len(pool.points) * effort.n_landmarks / len(cells)
        self._factor = lru_cache(max(int(CACHED_ENTRIES / cell_entries), 2))(self._compute_factor)
        self.n_cells = len(cells)
        self.least_pass_gain = effort.least_pass_gain
        self.scale = float(weights.sum() ** 2)

    def _compute_factor(self, cell: int) -> Array:
        return self._cells.factor(self._pool.points[self._members[cell]])

    def expand(self, cells: Array) -> CellBlock:
        positions = np.concatenate([self._members[cell] for cell in cells])
        factor = np.concatenate([self._factor(cell) for cell in cells])
        return _Block(
            positions=positions,
            slopes=self._slopes[positions] - 2 * (factor @ self._pending.astype(factor.dtype)),
            curvatures=self._curvatures[positions],
            cells=self._cells,
            points=self._pool.points[positions],
            cell=self._pool.cell[positions],
            factor=factor,
        )

    def move(self, cells: Array, weights: Array) -> None:
        for cell in cells:
            own = self._members[cell]
            moved = np.flatnonzero(weights[own] != self._weights[own])
            points = self._pool.points[own]
            factor = self._factor(cell)
            change = (weights[own] - self._weights[own])[moved].astype(factor.dtype)
            low_rank = (self._cells.signs * (change @ factor[moved])).astype(factor.dtype)
            # Within its own cell, the exact kernel takes the place of the low-rank one.
            exact = self._cells.kernel(points, points[moved]) @ change
            self._slopes[own] -= 2 * (exact - factor @ low_rank)
            self._pending += low_rank
            self._weights[own] = weights[own]


class CellDiscrepancy(Discrepancy):
    """The discrepancy under a kernel that is exact within cells, and interpolated between them."""

    @property
    def effort(self) -> CellEffort:
        return USUAL_EFFORT

    def _cut_cells(self) -> Array:
        distribution = self.distribution
        cell_size = int(np.ceil(self.effort.selected_per_cell * len(distribution) / self._size))
        rng = np.random.default_rng(Stream.CELLS.seed(self._seed))
        times = distribution.race(Stream.CELLS.seed(self._seed))
        drawn = np.sort(smallest(times, self.effort.n_landmarks))
        # A row as a candidate may differ from the ideal that it stands for, and spans more.
        landmarks = distribution.points[drawn]
        if distribution.ids is not None:
            landmarks = self._place(distribution.ids[drawn])
        self._cells, cell = Cells.cut(self.kernel, distribution.points, landmarks, cell_size, rng)
        self._sources = CellSources(self._cells, distribution.points, cell, distribution.weights)
        return cell

    def _cells_of(self, ids: Array, points: Array) -> Array:
        positions = self.distribution.locate(ids)
        cell = self._distribution_cell[positions]
        cell[positions < 0] = self._cells.nearest(points[positions < 0])
        return cell

    def _potential(self, points: Array, cell: Array) -> Array:
        return self._sources.sums_at(points, cell)

    def _site_sums(self, sites: Sites, weights: Array) -> Array:
        sources = CellSources(self._cells, sites.points, sites.cell, weights)
        return sources.sums_at(sites.points, sites.cell)

    def preferred_rows(self) -> Array:
        """Return the distribution's rows so that any first k give each cell its share of them."""
        distribution = self.distribution
        if distribution.ids is None:
            return super().preferred_rows()
        cell = self._distribution_cell
        ranks = group_ranks(cell, distribution.race(Stream.POOL.seed(self._seed)))
        cell_masses = np.bincount(cell, distribution.weights)
        offsets = np.random.default_rng(Stream.POOL.seed(self._seed)).random(len(cell_masses))
        return distribution.ids[np.argsort((ranks + offsets[cell]) / cell_masses[cell])]

    def cell_model(self, points: Points, weights: Array) -> DiscrepancyByCells:
        return DiscrepancyByCells(self._cells, self._sites_of(points.ids), weights, self.effort)
