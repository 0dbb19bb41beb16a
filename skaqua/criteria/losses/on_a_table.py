"""Losses: criteria that are no concave function of M, and are lowered by a local search.

A `Loss` holds the user's parameters. On one table it builds a `TableLoss`, which gives the search
a `PoolLoss` for any pool of candidates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Whitening
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Rows
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.base import BaseCriterion, Goal, Needs, Preparation, UseOfY
from skaqua.criteria.information import Criterion, InformationGoal
from skaqua.criteria.losses.on_a_pool import CellModel, PoolLoss
from skaqua.criteria.preparation.inputs import Candidates, Columns, TableInputs, Target
from skaqua.criteria.preparation.safeguards import Safeguard, keep_classes, keep_groups_typical

_NO_MATRIX = np.zeros((0, 0))


@dataclass(frozen=True)
class LossInputs:
    """What a loss is built from.

    Attributes
    ----------
    rows : Rows
        The table's rows, before any grouping.
    size : float
        About how many rows a selection has.
    seed : int
    columns, target, reference : Columns or None
        The features, y and the other table, for a loss that reads them.
    counts : Limits or None
        How many rows each stratum gives, unless it is groups that are counted. The search keeps to
        them in any case. A loss needs them only to weight its rows.
    forward : ndarray of shape (m, rank)
        For a loss that reads regressors, the matrix that whitens them.
    prior, moments : ndarray of shape (rank, rank)
        For such a loss, the whitened prior information and mean of ffᵀ.
    """

    rows: Rows
    size: float
    seed: int
    columns: Columns | None = None
    target: Target | None = None
    reference: Columns | None = None
    counts: Limits | None = None
    forward: Array = field(default_factory=_NO_MATRIX.copy)
    prior: Array = field(default_factory=_NO_MATRIX.copy)
    moments: Array = field(default_factory=_NO_MATRIX.copy)


class TableLoss(ABC):
    """A loss as it is built for one table."""

    pool_size: int
    """How many rows to choose among."""

    is_quadratic: bool = False
    """Whether its quadratic model is exact."""

    @abstractmethod
    def on(self, points: Points) -> PoolLoss:
        """Return the loss over some of the table's rows."""

    def recompute(self, rows: Points, weights: Array) -> float:
        """Return the loss of a selection, by other formulas than those of `on` if possible."""
        return self.on(rows)(weights)

    def value(self, loss: float) -> float:
        """Return the criterion value that users see."""
        return loss

    def uniform_size(self, loss: float) -> float:
        """Return how many random rows would be expected to have this loss, or NaN if unknown."""
        return np.nan

    def preferred_rows(self) -> Array:
        """Return the ids of the rows to start from and to try, best first. By default, any do."""
        return np.zeros(0, dtype=np.intp)

    @property
    def has_cells(self) -> bool:
        """Whether it has a `cell_model` of its own."""
        return type(self).cell_model is not TableLoss.cell_model

    def cell_model(self, points: Points, weights: Array) -> CellModel | None:
        """Return the loss by cells, if it is to be searched a few cells at a time."""
        return None

    def sample_weights(self, ids: Array) -> Array:
        """Return the weights, with mean 1, that a model should give to the selected rows."""
        return np.ones(len(ids))


class Loss(BaseCriterion):
    """The base of losses. A subclass builds its `loss`, and may say that it `needs` y."""

    @property
    def needs(self) -> Needs:
        return Needs()

    @property
    def follows_weights(self) -> bool:
        return self.reference_table is None

    @property
    def is_lower_better(self) -> bool:
        return True

    @property
    def value_meaning(self) -> str:
        return "lower is better"

    @abstractmethod
    def loss(self, inputs: LossInputs) -> TableLoss:
        """Build the loss for one table."""

    def prepare(self, table: Candidates, target: Target | None) -> Preparation:
        feasible_set = table.feasible_set()
        inputs = TableInputs(columns=table.columns(), target=target)
        prepared = Preparation(
            feasible_set,
            self.goal(inputs),
            safeguards=self._safeguards(table, feasible_set, target),
            fixed_rows=table.in_hand,
        )
        if self.reference_table is not None:
            reference = table.reference(self.reference_table)
            goal = self.goal(replace(inputs, reference=reference.columns))
            return replace(
                prepared, goal=goal, remarks=lambda ids: [reference.describe_balance(ids)]
            )
        if target is not None and self.needs.y is UseOfY.REQUIRED:
            return replace(prepared, remarks=lambda ids: [target.describe()])
        return prepared

    def _safeguards(
        self, table: Candidates, feasible_set: FeasibleSet, target: Target | None
    ) -> tuple[Safeguard, ...]:
        safeguards = []
        if target is not None:
            # A loss that rests on y tilts the selection, and constraints may tilt it further.
            is_distorted = self.needs.y is UseOfY.REQUIRED and table.is_restricted
            safeguards.append(keep_classes(target, table.likely_size, is_distorted, table.in_hand))
        safeguards.append(keep_groups_typical(feasible_set, table.fixed_size))
        return tuple(each for each in safeguards if each is not None)

    def goal(self, inputs: TableInputs) -> LossGoal:
        """Return the goal, given all that it reads."""
        return LossGoal(self, inputs)


class BoundedLoss(Loss):
    """A loss on a model's regressors, whose value an information criterion bounds from above."""

    @property
    def needs(self) -> Needs:
        return Needs(regressors=True)

    @property
    def is_lower_better(self) -> bool:
        return False

    @property
    def value_meaning(self) -> str:
        return ""

    @abstractmethod
    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        """Return a concave function that, on the `bounding` points, is at least every value."""

    def bounding(self, points: Points, forward: Array) -> Points:
        """Return the points on which `objective` is a bound. `forward` whitens them."""
        return points

    def prepare(self, table: Candidates, target: Target | None) -> Preparation:
        feasible_set, model, encoded = table.regression(self)
        # The columns carry the rows' weights.
        columns = table.columns() if table.is_weighted else None
        goal = encoded.goal(TableInputs(model, columns, target))
        return Preparation(feasible_set, goal, model, fixed_rows=table.in_hand)

    def goal(self, inputs: TableInputs) -> LossGoal:
        return LossGoal(self, inputs, BoundingCriterion(self).goal(inputs))


@dataclass(frozen=True)
class BoundingCriterion(Criterion):
    """The information criterion that bounds a loss."""

    bounded: BoundedLoss

    # In a random start, each copy of a row needs its own chance.
    merges_copies: ClassVar[bool] = False

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        return self.bounded.objective(whitening, moments)

    def bounding(self, points: Points, forward: Array) -> Points:
        return self.bounded.bounding(points, forward)


@dataclass(frozen=True)
class LossGoal(Goal):
    """Lower a loss. Where there is a `bound`, its optimum is at least the value of any design."""

    criterion: Loss
    inputs: TableInputs
    bound: InformationGoal | None = None
