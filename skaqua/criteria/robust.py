"""The robust criterion: least prediction error when the linear model is only roughly true."""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.streams import Stream
from skaqua.core.numerics.whitening import Whitening
from skaqua.core.options import is_number, require
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import draw
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.discrepancies.samples import SAMPLE_FACTOR, pool_size
from skaqua.criteria.i_optimal import IOptimal
from skaqua.criteria.losses.on_a_table import BoundedLoss, LossInputs, TableLoss
from skaqua.criteria.robustness.excess_error import ExcessError, noise_variances
from skaqua.criteria.robustness.misfit import LANDMARKS, Misfit

# The misfit is smooth, so it is built on a sample of so many rows.
MISFIT_ROWS = 20_000

# The least number of candidates. More hardly lower the error.
POOL_ROWS = 2_000


@dataclass(frozen=True)
class Robust(BoundedLoss):
    """Least prediction error, variance plus bias, when the linear model is only roughly true.

    The criterion value is m / J, where J is Box and Draper's expected excess error. It never looks
    at a target. The efficiency bound is proved but loose, since it credits the best selection
    with no bias at all.

    Parameters
    ----------
    lack_of_fit : float, default=5.0
        The variance of the smooth signal that the model lacks, relative to that of the noise.
    """

    lack_of_fit: float = 5.0

    def __post_init__(self) -> None:
        is_valid = is_number(self.lack_of_fit) and 0 <= self.lack_of_fit < np.inf
        require(is_valid, "lack_of_fit", "a finite number, 0 or more", self.lack_of_fit)

    def objective(self, whitening: Whitening, moments: Array) -> Objective:
        """J is at least its variance term, and so at least that of weighted least squares."""
        return IOptimal().objective(whitening, moments)

    def bounding(self, points: Points, forward: Array) -> Points:
        if points.F.shape[1] > 1:
            raise ValueError("criterion='robust' takes one response a trial.")
        deviations = np.sqrt(noise_variances(points.F[:, 0] @ forward))
        return replace(points, F=points.F / deviations[:, None, None])

    def loss(self, inputs: LossInputs) -> TableLoss:
        return RobustLoss(inputs, self.lack_of_fit)


class RobustLoss(TableLoss):
    """The excess error J on one table."""

    def __init__(self, inputs: LossInputs, lack_of_fit: float) -> None:
        self._inputs = inputs
        self.pool_size = pool_size(inputs.size, POOL_ROWS)
        n_sampled = int(max(MISFIT_ROWS, SAMPLE_FACTOR * inputs.size))
        drawn = draw(inputs.rows, n_sampled, Stream.REFERENCE_SAMPLE.seed(inputs.seed))
        sample = drawn.F[:, 0]
        if inputs.columns is not None:
            sample = inputs.columns.by_weight(sample, drawn.ids, n_sampled)
        whitened = sample @ inputs.forward
        self._misfit = Misfit.fit(sample, whitened, inputs.moments, lack_of_fit, inputs.seed)

    def on(self, points: Points) -> ExcessError:
        check_dense(len(points), 4 * LANDMARKS, "The robust criterion at this size")
        regressors = points.F[:, 0]
        whitened = regressors @ self._inputs.forward
        misfit = self._misfit(regressors, whitened)
        return ExcessError(whitened, misfit, self._inputs.prior, self._inputs.moments)

    def recompute(self, rows: Points, weights: Array) -> float:
        return self.on(rows).by_factorisation(weights)

    def value(self, loss: float) -> float:
        return len(self._inputs.prior) / loss

    def uniform_size(self, loss: float) -> float:
        return self._misfit.uniform_error / loss
