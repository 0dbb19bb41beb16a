"""Criteria that are no concave function of M, as the local search sees them: a loss to lower."""

from typing import Protocol

from skaqua.core.arrays import Array
from skaqua.core.points import Points
from skaqua.core.quadratic import QuadraticModel


class LossExpansion(Protocol):
    """A loss at one design, with the derivatives of −log loss at every point of a pool."""

    @property
    def loss(self) -> float: ...

    @property
    def slopes(self) -> Array: ...

    @property
    def curvatures(self) -> Array:
        """Half the second derivative along each point's own weight, with its sign turned."""

    def model(self, free: Array, weights: Array) -> QuadraticModel:
        """Return a concave model of −log loss over some points, now at these weights."""


class PoolLoss(Protocol):
    """A loss as a function of the weights on a pool of points."""

    def __call__(self, weights: Array) -> float:
        """Return the loss, which is infinite for a design that cannot be used."""

    def expand(self, weights: Array) -> LossExpansion: ...


class Loss(Protocol):
    """A criterion as it is built for one table."""

    def on(self, points: Points) -> PoolLoss:
        """Return the loss over points as they are in the problem's rows."""

    def value(self, loss: float) -> float:
        """Return the criterion value that users see."""

    def uniform_size(self, loss: float) -> float:
        """Return how many uniform rows would be expected to have this loss."""
