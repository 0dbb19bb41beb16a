"""How the model that the solvers see relates to the user's, where a ridge penalty changes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix
from skaqua.core.numerics.whitening import Centring


@dataclass(frozen=True)
class WideTable:
    """The user's own regressors, where the solvers' rows hold only some directions of them.

    Attributes
    ----------
    ids : ndarray of shape (n,)
        The eligible rows, in rising order.
    features : ndarray or sparse array of shape (n, p)
        Their penalised regressors, centred and scaled.
    root_weights : ndarray of shape (n,)
        The square root of each row's weight in the information matrix.
    """

    ids: Array
    features: Matrix
    root_weights: Array


@dataclass(frozen=True)
class RidgeModel:
    """The user's penalised model, from which the final check computes the value.

    Attributes
    ----------
    alpha : float
    has_intercept : bool
    centring : Centring
        How the table's centred regressors relate to the user's.
    criterion : Criterion
        With any region as the user's regressors.
    table : WideTable, optional
        Not needed if the solvers' rows hold every regressor.
    """

    alpha: float
    has_intercept: bool
    centring: Centring
    criterion: Any
    table: WideTable | None = None

    @property
    def penalised(self) -> slice:
        """Where the features are among the regressors."""
        return slice(int(self.has_intercept), None)

    @property
    def penalties(self) -> Array:
        """The penalty on each regressor."""
        penalties = np.zeros(len(self.centring.offsets))
        penalties[self.penalised] = self.alpha
        return penalties

    @property
    def scales(self) -> Array:
        """What each centred feature is divided by, before the penalty applies."""
        return np.broadcast_to(self.centring.scales, self.centring.offsets.shape)[self.penalised]

    @property
    def origin(self) -> Array:
        """The centred and scaled features at which the user's are all 0."""
        return -self.centring.offsets[self.penalised] / self.scales

    def features_of(self, regressors: Array) -> Array:
        """Turn unweighted rows of the user's regressors into centred and scaled features."""
        return self.centring.centre(regressors)[:, self.penalised] / self.scales


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """How a value in the solvers' model relates to the user's. This base keeps every parameter.

    Attributes
    ----------
    ridge : RidgeModel, optional
    is_optimistic : bool
        Whether `full_value` may exceed a design's true value. It never falls short of it, so it
        turns a bound into a bound.
    """

    ridge: RidgeModel | None = None
    is_optimistic: bool = False

    def full_value(self, value: float) -> float:
        """Return the criterion value in the user's model."""
        return value
