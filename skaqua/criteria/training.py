"""The training criterion: the rows from which a flexible model learns the most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.options import require
from skaqua.core.warning import warn
from skaqua.criteria.base import BaseCriterion, Needs, UseOfY
from skaqua.criteria.losses.on_a_table import Loss, LossInputs, TableLoss
from skaqua.criteria.piloting.pilots import check_pilot
from skaqua.criteria.piloting.training_loss import training_loss
from skaqua.criteria.representative import Representative


@dataclass(frozen=True)
class Training(Loss):
    """Rows to train a model on that cannot have them all. It needs y.

    A quick pilot model on the whole table shows which features matter, and what is noise. The rows
    are spread where the pilot's prediction varies, and chosen so that their noise cancels locally.
    They understate the noise, so they are for fitting, never for scoring or inference.

    The criterion value is a kernel discrepancy, so lower is better, and no bound is proved. A new
    table comes with no y, so `transform` warns, and returns its representative rows.

    Parameters
    ----------
    pilot : estimator, optional
        A regressor for numbers, or a classifier for classes. It is cloned, and gets y as it is,
        and the features as numbers, with an indicator for each category and with missing values
        imputed. The default is histogram boosting.
    weighted : bool, default=False
        Whether the model will be given `sample_weight_`. For classes, that allows more rows from
        those that the pilot gets wrong, which gains most where a class is rare.
    """

    pilot: Any = None
    weighted: bool = False

    def __post_init__(self) -> None:
        check_pilot(self.pilot)
        require(isinstance(self.weighted, bool | np.bool_), "weighted", "a bool", self.weighted)

    @property
    def needs(self) -> Needs:
        return Needs(y=UseOfY.REQUIRED)

    @property
    def needs_weights(self) -> bool:
        return bool(self.weighted)

    @property
    def value_meaning(self) -> str:
        return "kernel discrepancy, lower is better"

    def without_y(self) -> BaseCriterion:
        warn(
            "The training criterion needs y, and this table comes with none, so its rows are "
            "chosen or scored as criterion='representative'. Fit to it with its y instead."
        )
        return Representative()

    def loss(self, inputs: LossInputs) -> TableLoss:
        self.check_y(inputs.target is not None)
        return training_loss(inputs, self.pilot, self.needs_weights)
