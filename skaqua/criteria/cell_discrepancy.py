"""A kernel discrepancy in linear time, for large selections. Its sums are taken by cells."""

import numpy as np

from skaqua.core.arrays import Array, group_ranks
from skaqua.core.points import Points
from skaqua.core.streams import Stream
from skaqua.criteria.cell_sums import Cells, CellSources
from skaqua.criteria.discrepancy import Discrepancy
from skaqua.criteria.pool_discrepancy import Sites
from skaqua.criteria.pool_losses import CellBlock

# The selected rows in a cell. More lower the discrepancy a little, and take time in proportion.
SELECTED_PER_CELL = 48


class DiscrepancyByCells:
    """N² times the discrepancy on a pool, as swaps within a few cells at a time see it."""

    def __init__(self, cells: Cells, pool: Sites, weights: Array) -> None:
        self._cells = cells
        self._pool = pool
        self._members = cells.members(pool.cell)
        self._weights = weights.copy()
        self._size = weights.sum()
        self._by_cell = CellSources(cells, pool.points, pool.cell, weights).by_cell
        self._total = self._by_cell.sum(axis=0)
        self.n_cells = len(cells)
        self.scale = float(self._size**2)

    def expand(self, cells: Array) -> CellBlock:
        members = [self._members[cell] for cell in cells]
        positions = np.concatenate(members)
        points = self._pool.points[positions]
        kernel = self._cells.kernel(points, points)
        # The potentials take other cells by interpolation, so the selection's sums must as well.
        sums = np.zeros(len(positions))
        start = 0
        for cell, own in zip(cells, members, strict=True):
            span = slice(start, start + len(own))
            near = kernel[span, span] @ self._weights[own].astype(kernel.dtype)
            far = self._cells.interpolate(points[span], self._total - self._by_cell[cell])
            sums[span] = near + far
            start += len(own)
        slopes = 2 * (self._size * self._pool.potential[positions] - sums)
        return CellBlock(positions, slopes, kernel)

    def move(self, cells: Array, weights: Array) -> None:
        for cell in cells:
            own = self._members[cell]
            moved = own[weights[own] != self._weights[own]]
            change = weights[moved] - self._weights[moved]
            added = self._cells.landmark_sums(self._pool.points[moved], change)
            self._by_cell[cell] += added
            self._total += added
            self._weights[moved] = weights[moved]


class CellDiscrepancy(Discrepancy):
    """The discrepancy under a kernel that is exact within cells, and interpolated between them."""

    def _cut_cells(self) -> Array:
        distribution = self.distribution
        cell_size = int(np.ceil(SELECTED_PER_CELL * len(distribution) / self._size))
        rng = np.random.default_rng(Stream.CELLS.seed(self._seed))
        self._cells, cell = Cells.cut(self.kernel, distribution.points, cell_size, rng)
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
        return DiscrepancyByCells(self._cells, self._sites_of(points.ids), weights)
