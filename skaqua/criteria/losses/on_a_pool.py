"""A loss as the local search sees it: a function of the weights on a pool of candidates."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.algebra.quadratic import QuadraticModel

# The most rows on a side of the blocks in which a kernel is summed over groups.
_KERNEL_ROWS = 2_000


class LossExpansion(Protocol):
    """A loss at one design, with the model slopesᵀδ − δᵀQδ of −log loss in the change δ."""

    @property
    def loss(self) -> float: ...

    @property
    def slopes(self) -> Array:
        """One for each point of the pool."""

    @property
    def curvatures(self) -> Array:
        """The diagonal of Q."""

    def kernel(self, left: Array, right: Array) -> Array:
        """Return the block of Q, which is positive semidefinite, at these positions."""


class PoolLoss(Protocol):
    """A loss as a function of the weights on a pool of points."""

    def __call__(self, weights: Array) -> float:
        """Return the loss, which is infinite for a design that cannot be used."""

    def expand(self, weights: Array) -> LossExpansion:
        """Return the quadratic model around these weights."""


def local_model(expansion: LossExpansion, free: Array, weights: Array) -> QuadraticModel:
    """Return the quadratic model of −log loss over some points, which now have these weights."""
    slopes = expansion.slopes[free]
    eigenvalues, vectors = np.linalg.eigh(expansion.kernel(free, free))
    factor = vectors * np.sqrt(np.maximum(eigenvalues, 0.0))
    return QuadraticModel(slopes, factor, weights @ factor, -float(slopes @ weights))


@dataclass(frozen=True)
class _GroupExpansion:
    loss: float
    slopes: Array
    curvatures: Array
    row_expansion: LossExpansion
    membership: sparse.csr_array

    def kernel(self, left: Array, right: Array) -> Array:
        total = np.zeros((len(left), len(right)))
        right_blocks = self._blocks(right)
        for left_rows, left_members in self._blocks(left):
            for right_rows, right_members in right_blocks:
                block = self.row_expansion.kernel(left_rows, right_rows)
                total += left_members @ block @ right_members.T
        return total

    def _blocks(self, groups: Array) -> list[tuple[Array, sparse.csr_array]]:
        """Cut the groups' rows into blocks, each with the matrix that sums it by group."""
        members = self.membership[groups]
        blocks = np.array_split(members.indices, members.nnz // _KERNEL_ROWS + 1)
        return [(rows, members[:, rows]) for rows in blocks]


class GroupLoss:
    """A loss on rows as a function of their groups' weights. `group` holds each row's group."""

    def __init__(self, row_loss: PoolLoss, group: Array) -> None:
        self._row_loss = row_loss
        self._group = group
        self._membership = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))

    def __call__(self, weights: Array) -> float:
        return self._row_loss(weights[self._group])

    def expand(self, weights: Array) -> LossExpansion:
        expansion = self._row_loss.expand(weights[self._group])
        return _GroupExpansion(
            loss=expansion.loss,
            slopes=self._membership @ expansion.slopes,
            # These leave out a group's cross terms, as they only rank the groups.
            curvatures=self._membership @ expansion.curvatures,
            row_expansion=expansion,
            membership=self._membership,
        )


class CellBlock(Protocol):
    """The model slopesᵀδ − δᵀQδ of minus a loss, for changes δ at the k points of a few cells."""

    @property
    def positions(self) -> Array:
        """Those of the points in the pool."""

    @property
    def slopes(self) -> Array: ...

    @property
    def curvatures(self) -> Array:
        """The diagonal of Q."""

    def kernel(self, left: Array, right: Array) -> Array:
        """Return a block of Q. The points are numbered from 0 to k − 1."""


class CellModel(Protocol):
    """A quadratic loss over a pool that is cut into cells. A step costs no more than its cells do.

    Its units are those of `scale` times the loss.
    """

    @property
    def n_cells(self) -> int: ...

    @property
    def scale(self) -> float: ...

    @property
    def least_pass_gain(self) -> float:
        """A pass over the cells is the last if it brings less than this share of the gain."""

    def expand(self, cells: Array) -> CellBlock:
        """Return the model on some cells, at the present weights."""

    def move(self, cells: Array, weights: Array) -> None:
        """Follow weights on the whole pool that have changed within these cells only."""
