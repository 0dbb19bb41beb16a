"""Criteria that are no concave function of M, as the local search sees them: a loss to lower."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.points import Points
from skaqua.core.rows import Rows
from skaqua.criteria.placement import Measurements
from skaqua.criteria.quadratic import QuadraticModel

_KERNEL_ROWS = 2_000  # a side of the blocks in which a kernel is summed over groups


@dataclass(frozen=True)
class LossInputs:
    """What a loss may be built from."""

    rows: Rows
    """The table's rows, before any grouping."""
    forward: Array
    """Whitens their regressors."""
    prior: Array
    moments: Array
    measured: tuple[Measurements, ...]
    """For a criterion that fits no model: the features, and then any targets."""
    size: float
    """About how many rows a design has."""
    seed: int


class LossExpansion(Protocol):
    """A loss at one design, with the derivatives of −log loss at every point of a pool."""

    @property
    def loss(self) -> float: ...

    @property
    def slopes(self) -> Array: ...

    @property
    def curvatures(self) -> Array:
        """Half the second derivative along each point's own weight, with its sign turned."""

    def kernel(self, left: Array, right: Array) -> Array:
        """Return a block of Q, positive semidefinite, in the model slopesᵀδ − δᵀQδ."""


class PoolLoss(Protocol):
    """A loss as a function of the weights on a pool of points."""

    def __call__(self, weights: Array) -> float:
        """Return the loss, which is infinite for a design that cannot be used."""

    def expand(self, weights: Array) -> LossExpansion: ...


class Loss(Protocol):
    """A criterion as it is built for one table."""

    @property
    def pool_size(self) -> int:
        """How many rows to choose among."""

    @property
    def is_quadratic(self) -> bool:
        """Whether its model is exact, and its kernel cheap enough to weigh every exchange."""

    def on(self, points: Points) -> PoolLoss:
        """Return the loss over points as they are in the problem's rows."""

    def value(self, loss: float) -> float:
        """Return the criterion value that users see."""

    def uniform_size(self, loss: float) -> float:
        """Return how many uniform rows would be expected to have this loss."""


def local_model(here: LossExpansion, free: Array, weights: Array) -> QuadraticModel:
    """Return the quadratic model of −log loss over some points, now at these weights."""
    Q, h = here.kernel(free, free), here.slopes[free]
    values, vectors = np.linalg.eigh(Q)
    S = vectors * np.sqrt(np.maximum(values, 0.0))
    return QuadraticModel(h, S, weights @ S, -float(h @ weights))


@dataclass(frozen=True)
class _GroupExpansion:
    loss: float
    slopes: Array
    curvatures: Array
    _rows: LossExpansion
    _members: sparse.csr_array

    def kernel(self, left: Array, right: Array) -> Array:
        def pieces(groups: Array) -> list[tuple[Array, sparse.csr_array]]:
            members = self._members[groups]
            cuts = np.array_split(members.indices, members.nnz // _KERNEL_ROWS + 1)
            return [(rows, members[:, rows]) for rows in cuts]

        pairs = [(ours, theirs) for ours in pieces(left) for theirs in pieces(right)]
        return np.asarray(sum(A @ self._rows.kernel(i, j) @ B.T for (i, A), (j, B) in pairs))


class GroupLoss:
    """A loss on rows as a function of their groups' weights. `group` is each row's."""

    def __init__(self, rows: PoolLoss, group: Array) -> None:
        self._rows, self._group = rows, group
        self._members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))

    def __call__(self, weights: Array) -> float:
        return self._rows(weights[self._group])

    def expand(self, weights: Array) -> LossExpansion:
        rows, add = self._rows.expand(weights[self._group]), self._members
        # The curvatures leave out a group's cross terms. They only rank the points.
        return _GroupExpansion(rows.loss, add @ rows.slopes, add @ rows.curvatures, rows, add)
