"""Kernel sums in linear time: exact within cells of neighbours, and interpolated between them.

What the points of other cells add to a sum is smooth within a cell. So it is computed at a few
landmarks only, and interpolated from there. With K̃ the kernel's Nyström approximation on those
landmarks, this replaces K by K̃ plus the blocks of K − K̃ within cells, which is again a kernel.

The interpolation reproduces constants, as ordinary kriging does. Without that, K̃ would be negative
for some weights that sum to 0, and a large selection would drift towards those.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import BATCH_ROWS, Array, group_order
from skaqua.core.numerics.cells import order_by_cells
from skaqua.criteria.discrepancies.discrepancy import PROBES
from skaqua.criteria.discrepancies.kernels import Kernel
from skaqua.criteria.discrepancies.placement import leading_directions

# Below this share of the largest, an eigenvalue of the landmarks' kernel is single-precision noise.
_LEAST_EIGENVALUE = 1e-6

# Cells are cut along so many principal axes.
_CUT_AXES = 16


@dataclass(frozen=True)
class Cells:
    """A division of the space into cells, with the landmarks that link them.

    Attributes
    ----------
    kernel : Kernel
    origin, axes : ndarray of shapes (d,) and (d, n_axes)
        The principal axes along which the cells were cut.
    centres : ndarray of shape (n_cells, n_axes)
    landmarks : ndarray of shape (n_landmarks, d)
    basis, signs : ndarray of shapes (n_landmarks + 1, rank) and (rank,)
        basis @ diag(signs) @ basis.T inverts the landmarks' kernel, bordered with ones and a 0.
    """

    kernel: Kernel
    origin: Array
    axes: Array
    centres: Array
    landmarks: Array
    basis: Array
    signs: Array

    @staticmethod
    def cut(
        kernel: Kernel, points: Array, landmarks: Array, cell_size: int, rng: np.random.Generator
    ) -> tuple[Cells, Array]:
        """Cut points of shape (n, d) into cells of this size. Also return each point's cell."""
        sample = points[rng.integers(len(points), size=PROBES)]
        origin = sample.mean(axis=0)
        location = kernel.location
        located = leading_directions((sample - origin)[:, location], _CUT_AXES, 0)
        axes = np.zeros((points.shape[1], located.shape[1]), dtype=points.dtype)
        axes[location] = located
        rotated = points @ axes - origin @ axes

        order = order_by_cells(rotated, cell_size)
        cell = np.empty(len(points), dtype=np.intp)
        cell[order] = np.arange(len(points)) // cell_size
        sums = np.column_stack([np.bincount(cell, column) for column in rotated.T])
        centres = (sums / np.bincount(cell)[:, None]).astype(points.dtype)

        precise = landmarks.astype(float)
        bordered = np.pad(kernel(precise, precise), (0, 1), constant_values=1.0)
        bordered[-1, -1] = 0.0
        eigenvalues, vectors = np.linalg.eigh(bordered)
        sizes = np.abs(eigenvalues)
        kept = sizes > _LEAST_EIGENVALUE * sizes.max()
        basis = vectors[:, kept] / np.sqrt(sizes[kept])
        signs = np.sign(eigenvalues[kept])
        return Cells(kernel, origin, axes, centres, landmarks, basis, signs), cell

    def __len__(self) -> int:
        return len(self.centres)

    def nearest(self, points: Array) -> Array:
        """Return the cell whose centre is nearest to each point."""
        rotated = (points - self.origin) @ self.axes
        half_norms = np.sum(self.centres**2, axis=1) / 2
        blocks = np.array_split(rotated, len(points) // BATCH_ROWS + 1)
        return np.concatenate([np.argmin(half_norms - b @ self.centres.T, axis=1) for b in blocks])

    def members(self, cell: Array) -> list[Array]:
        """Return the positions of each cell's points, given each point's cell."""
        order = group_order(cell, np.arange(len(cell)))
        return np.split(order, np.cumsum(np.bincount(cell, minlength=len(self)))[:-1])

    def landmark_sums(self, sources: Array, weights: Array) -> Array:
        """Return the sources' weighted kernel sum at each landmark, then their total weight."""
        return np.append(self.kernel.sums(self.landmarks, sources, weights), weights.sum())

    def interpolate(self, points: Array, landmark_sums: Array) -> Array:
        """Return a kernel sum at some points, given its values at the landmarks."""
        # The terms cancel to a small part of their size, so they are added in double precision.
        coefficients = self.basis @ (self.signs * (landmark_sums @ self.basis))
        return self.kernel(points, self.landmarks) @ coefficients[:-1] + coefficients[-1]

    def factor(self, points: Array) -> Array:
        """Return Φ of shape (k, rank), such that K̃ = Φ diag(signs) Φᵀ among these points."""
        basis = self.basis.astype(points.dtype)
        return self.kernel(points, self.landmarks) @ basis[:-1] + basis[-1]


class CellSources:
    """Weighted points, sorted into cells, whose kernel sum can be had at any other points."""

    def __init__(self, cells: Cells, points: Array, cell: Array, weights: Array) -> None:
        self._cells = cells
        self._points = points
        self._weights = weights
        used = np.flatnonzero(weights)
        self._members = [used[positions] for positions in cells.members(cell[used])]
        # What each cell adds at the landmarks.
        self._by_cell = np.array(
            [cells.landmark_sums(points[own], weights[own]) for own in self._members]
        )

    def sums_at(self, points: Array, cell: Array) -> Array:
        """Return the kernel sum at points that lie in these cells."""
        cells = self._cells
        total = self._by_cell.sum(axis=0)
        sums = np.zeros(len(points))
        for number, positions in enumerate(cells.members(cell)):
            own = self._members[number]
            for block in np.array_split(positions, len(positions) // BATCH_ROWS + 1):
                here = points[block]
                near = cells.kernel.sums(here, self._points[own], self._weights[own])
                sums[block] = near + cells.interpolate(here, total - self._by_cell[number])
        return sums
