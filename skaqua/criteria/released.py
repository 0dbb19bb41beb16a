"""Subclasses of `Criterion` that were written against earlier releases."""

from dataclasses import dataclass
from typing import Any

from skaqua.core.arrays import Array
from skaqua.core.points import Points
from skaqua.core.whitening import Whitening
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.base import BaseCriterion
from skaqua.criteria.information import Criterion
from skaqua.criteria.losses import BoundedLoss, Loss, LossInputs, TableLoss
from skaqua.criteria.pool_losses import PoolLoss

# Programs may test any criterion with isinstance(criterion, Criterion).
Criterion.register(Loss)  # type: ignore[type-abstract]


class _ReleasedTableLoss(TableLoss):
    """Gives a user's object the defaults of `TableLoss`."""

    def __init__(self, built: Any) -> None:
        self._built = built
        self.pool_size = built.pool_size
        self.is_quadratic = built.is_quadratic

    def on(self, points: Points) -> PoolLoss:
        return self._built.on(points)

    def value(self, loss: float) -> float:
        return self._built.value(loss)

    def uniform_size(self, loss: float) -> float:
        return self._built.uniform_size(loss)


@dataclass(frozen=True, repr=False)
class _ReleasedLoss(BoundedLoss):
    """A `Criterion` with `is_concave = False` and a `loss`."""

    criterion: Any

    def __repr__(self) -> str:
        return repr(self.criterion)

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        return self.criterion.objective(whitening, moments)

    def bounding(self, points: Points, forward: Array) -> Points:
        if hasattr(self.criterion, "bounding"):
            return self.criterion.bounding(points, forward)
        return points

    def loss(self, inputs: LossInputs) -> TableLoss:
        return _ReleasedTableLoss(self.criterion.loss(inputs))

    def parameters(self) -> dict[str, Any]:
        return self.criterion.parameters()

    def with_parameters(self, changes: dict[str, Any]) -> Any:
        return self.criterion.with_parameters(changes)


class _ReleasedObjective:
    """A user's objective that offers none of the short cuts which the searches now ask for."""

    exchange_formula = None
    cone_program = None
    tangent_function = None
    kernel_cost = 1

    def __init__(self, objective: Any) -> None:
        self.margin = objective.margin
        self.value = objective.value
        self.expand = objective.expand
        self.efficiency = objective.efficiency


def upgrade_objective(objective: Any) -> Objective:
    """Return an objective with every member that the searches use."""
    return objective if hasattr(objective, "exchange_formula") else _ReleasedObjective(objective)


def upgrade(criterion: BaseCriterion) -> BaseCriterion:
    """Return a loss of an earlier release as a `Loss`, and any other criterion as it is."""
    if isinstance(criterion, Loss) or getattr(criterion, "is_concave", True):
        return criterion
    if not hasattr(criterion, "loss"):
        raise TypeError(f"{type(criterion).__name__} is not concave, so it must define loss.")
    return _ReleasedLoss(criterion)
