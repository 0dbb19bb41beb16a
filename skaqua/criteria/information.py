"""Information criteria: concave functions of the information matrix M, with a proved bound."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Whitening
from skaqua.criteria.algebra.objectives import NumericObjective, Objective
from skaqua.criteria.base import BaseCriterion, Goal, Needs, Preparation
from skaqua.criteria.preparation.inputs import Candidates, RegressionModel, TableInputs, Target

# A numerical expansion takes about m⁴/4 calls of the user's function.
MAX_CUSTOM_PARAMETERS = 20

# How far a user's matrix, scaled to a unit diagonal, may be from symmetric and semidefinite.
_MATRIX_ROUNDING = 1e-8


class Criterion(BaseCriterion):
    """The base of information criteria. A subclass defines a concave, increasing `value`."""

    merges_copies: ClassVar[bool] = True
    """Whether equal rows may become one integer variable."""

    def value(self, M: Array) -> float:
        """Return a smooth, concave, increasing function of M, which is to be maximised."""
        raise NotImplementedError(f"{type(self).__name__} must define value(M).")

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        """Carry the criterion into whitened coordinates, where the mean of ffᵀ is `moments`."""
        if whitening.rank > MAX_CUSTOM_PARAMETERS:
            raise ValueError(
                f"A custom criterion is limited to {MAX_CUSTOM_PARAMETERS} parameters, and this "
                f"model has {whitening.rank}. Use Kiefer(p) or IOptimal, or fewer features."
            )
        return NumericObjective(
            lambda M: self.value(whitening.restore_information(M)), whitening.error
        )

    @property
    def needs(self) -> Needs:
        return Needs(regressors=True, ridge=True)

    def prepare(self, table: Candidates, target: Target | None) -> Preparation:
        feasible_set, model, encoded = table.regression(self)
        model = model.with_rows_in_hand(feasible_set.observations, table.in_hand)
        return Preparation(feasible_set, encoded.goal(TableInputs(model, target=target)), model)

    def goal(self, inputs: TableInputs) -> InformationGoal:
        """Return the goal, once the criterion is in the model's terms."""
        assert inputs.model is not None
        return InformationGoal(self, inputs.model)

    @property
    def can_be_reduced(self) -> bool:
        """Whether it defines `full_value`, and holds nothing in the model's terms but `points`."""
        return False

    @property
    def points(self) -> Array | None:
        """The regressors that it holds, once it is encoded."""
        return None

    def full_value(self, value: float, kept: int, m: int, alpha: float) -> float:
        """Return the value over m parameters, of which all but `kept` have only the penalty."""
        raise NotImplementedError


@dataclass(frozen=True)
class InformationGoal(Goal):
    """Maximise criterion(prior + Σ ξᵢ FᵢᵀFᵢ), where Fᵢ are the regressors that the rows carry."""

    criterion: Criterion
    model: RegressionModel


def as_information_matrix(matrix: Any, m: int, name: str) -> Array:
    """Check that a user's matrix is m×m, symmetric and positive semidefinite."""
    M = np.array(matrix, dtype=float)
    if M.shape != (m, m):
        raise ValueError(f"{name} must have shape ({m}, {m}), like the model, not {M.shape}.")
    if not np.isfinite(M).all():
        raise ValueError(f"{name} holds NaN or inf.")
    scale = np.sqrt(np.abs(np.diag(M)))
    scale[scale == 0] = 1.0
    scaled = M / np.outer(scale, scale)
    is_symmetric = np.allclose(scaled, scaled.T, atol=_MATRIX_ROUNDING)
    if not is_symmetric or np.linalg.eigvalsh(scaled)[0] < -_MATRIX_ROUNDING:
        raise ValueError(f"{name} must be symmetric and positive semidefinite.")
    return (M + M.T) / 2
