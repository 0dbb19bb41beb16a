"""The representative criterion: least energy distance between a selection and a table.

The energy distance (Székely and Rizzo; Mak and Joseph) is the discrepancy of the kernel −‖a − b‖.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skaqua.core.options import is_number, require
from skaqua.core.warning import warn
from skaqua.criteria.base import Needs, UseOfY
from skaqua.criteria.discrepancies.energy import resemble_table
from skaqua.criteria.discrepancies.matching import resemble_reference
from skaqua.criteria.losses.on_a_table import Loss, LossInputs, TableLoss


@dataclass(frozen=True)
class Representative(Loss):
    """Least energy distance between the selection and the table, for any model.

    The criterion value is that distance, so lower is better. No bound is proved. Columns are
    standardised, so their units do not matter.

    Parameters
    ----------
    target_weight : float, default=1.0
        Multiplies the coordinates of y, when `fit` is given one. 0 leaves it out.
    reference : table, optional
        Another table with the feature columns of X, such as a treated group. The selection then
        resembles that table, and y takes no part.
    """

    target_weight: float = 1.0
    reference: Any = field(default=None, repr=False, hash=False)

    def __post_init__(self) -> None:
        is_valid = is_number(self.target_weight) and 0 <= self.target_weight < np.inf
        require(is_valid, "target_weight", "a finite number, 0 or more", self.target_weight)
        if self.reference is not None and self.target_weight not in (0, 1):
            raise ValueError("target_weight has no effect with a reference, as y takes no part.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Representative):
            return NotImplemented
        return self.target_weight == other.target_weight and self.reference is other.reference

    @property
    def needs(self) -> Needs:
        reads_y = self.target_weight and self.reference is None
        return Needs(y=UseOfY.OPTIONAL if reads_y else UseOfY.IGNORED)

    @property
    def reference_table(self) -> Any:
        return self.reference

    @property
    def value_meaning(self) -> str:
        to_what = "" if self.reference is None else " to the reference"
        return f"energy distance{to_what}, lower is better"

    def check_y(self, is_given: bool) -> None:
        if not is_given and self.target_weight not in (0, 1):
            warn("target_weight has no effect, since fit was given no y.")

    def loss(self, inputs: LossInputs) -> TableLoss:
        if self.reference is None:
            return resemble_table(inputs, self.target_weight)
        return resemble_reference(inputs)
