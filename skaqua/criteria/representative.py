"""The representative criterion: least energy distance between a selection and its table."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.options import is_number, require
from skaqua.criteria.energy import EnergyLoss
from skaqua.criteria.losses import Loss, LossInputs, TableLoss
from skaqua.criteria.placement import TARGET_SCALE


@dataclass(frozen=True)
class Representative(Loss):
    """Least energy distance between the selection and the table, for any model.

    The criterion value is that distance, so lower is better. No bound is proved. Columns are
    standardised, so their units do not matter.

    Parameters
    ----------
    target_weight : float, default=1.0
        Multiplies the coordinates of y, when `fit` is given one. 0 leaves it out.
    """

    target_weight: float = 1.0

    def __post_init__(self) -> None:
        is_valid = is_number(self.target_weight) and 0 <= self.target_weight < np.inf
        require(is_valid, "target_weight", "a finite number, 0 or more", self.target_weight)

    @property
    def reads(self) -> frozenset[str]:
        return frozenset({"columns", "y"} if self.target_weight else {"columns"})

    @property
    def value_meaning(self) -> str:
        return "energy distance, lower is better"

    def loss(self, inputs: LossInputs) -> TableLoss:
        assert inputs.columns is not None
        parts = [(inputs.columns, 1.0)]
        if inputs.target is not None:
            parts.append((inputs.target, TARGET_SCALE * self.target_weight))
        return EnergyLoss(parts, inputs.size, inputs.seed)
