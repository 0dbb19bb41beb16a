"""One column of y, with the pilots that were fitted to it. It holds numbers or classes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix
from skaqua.criteria.discrepancies.discrepancy import EXACT_POINTS
from skaqua.criteria.piloting.pilots import LEAST_CLASS_ROWS, PilotMaker, name_classes

# The weight of the term that spreads the rows, beside that which makes their noise cancel.
SPREAD_WEIGHT = 0.3

# Rows are drawn in proportion to their squared distance from the centre to this power, since a
# flexible model is least sure in the tails.
TAIL_POWER = 0.4

# A good selection has mostly residuals under this many standard deviations, so the candidates are
# drawn from such rows first.
QUIET_RESIDUAL = 0.2

# The weights of a row's class and of its residual in its signature. The residual is the gradient
# of the log loss, so balancing it matters most.
CLASS_WEIGHT = 0.5
RESIDUAL_WEIGHT = 1.5

# Without weights, residuals are measured in this unit before RESIDUAL_WEIGHT applies.
UNIT_RESIDUAL = 0.25

# Without weights, a row's chance follows its predicted variance to this power.
VARIANCE_POWER = 0.7

# With weights, a row's chance follows its squared residual plus this share of its expected one.
VARIANCE_SHARE = 0.3

# Every row keeps this share of the mean, so that none has a tiny chance and so a huge weight.
LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Assessment:
    """What the pilots of one output say of k rows.

    Attributes
    ----------
    chances : ndarray of shape (k,)
        How often each row should be drawn. The table's mean is about 1.
    promise : ndarray of shape (k,)
        How likely each row is to be in a good selection once drawn, up to a factor.
    signatures : ndarray of shape (k, s)
        Their inner product says how far two rows at one place are redundant.
    ideals : ndarray of shape (k, s)
        What the signatures of the selected rows should average to, near each row.
    """

    chances: Array
    promise: Array
    signatures: Array
    ideals: Array


class Output(ABC):
    """The pilots of one column of y. Each predicts the fold of rows that it was not fitted to.

    Parameters
    ----------
    maker : PilotMaker
    features : matrix of shape (n, p)
    y : ndarray of shape (n, q)
        One column of numbers, or an indicator for each class.
    fold : ndarray of shape (n,)
    """

    def __init__(self, maker: PilotMaker, features: Matrix, y: Array, fold: Array) -> None:
        self._width = y.shape[1]
        self._pilots = [
            self._fit(maker, features[rows], y[rows]) for rows in self._training_rows(maker, fold)
        ]
        rows = np.arange(0, len(y), len(y) // EXACT_POINTS + 1)
        residuals = y[rows] - self.predict(features[rows], fold[rows])
        self._noise_variance = np.mean(np.sum(residuals**2, axis=1)) or 1.0

    def _training_rows(self, maker: PilotMaker, fold: Array) -> list[Array]:
        return [np.flatnonzero(fold != number) for number in range(fold.max() + 1)]

    def predict(self, features: Matrix, fold: Array) -> Array:
        """Return the expected y of k rows, shape (k, q)."""
        predictions = np.zeros((len(fold), self._width))
        for number, pilot in enumerate(self._pilots):
            rows = np.flatnonzero(fold % len(self._pilots) == number)
            if len(rows):
                predictions[rows] = self._predict(pilot, features[rows])
        return predictions

    @abstractmethod
    def _fit(self, maker: PilotMaker, features: Matrix, y: Array) -> Any: ...

    @abstractmethod
    def _predict(self, pilot: Any, features: Matrix) -> Array: ...

    @abstractmethod
    def terms(self, features: Matrix) -> Array:
        """Return the terms that sum to the first pilot's prediction, a column for each.

        For boosting they are the single trees. Rows with like terms are alike where it matters.
        """

    @abstractmethod
    def assess(self, y: Array, predictions: Array, radii: Array) -> Assessment:
        """Assess k rows. `radii` are their squared distances from the centre, with mean 1."""


def _increments(stages: Iterable[Array]) -> Array:
    """Return what each stage of a boosted model adds, from an iterator over its predictions."""
    columns = [np.array(stage, dtype=np.float32).reshape(len(stage), -1) for stage in stages]
    return np.hstack([columns[0], *np.diff(columns, axis=0)])


def _signatures(*parts: Array) -> Array:
    """Put the constant that spreads the rows before some blocks of columns."""
    return np.column_stack([np.full(len(parts[0]), np.sqrt(SPREAD_WEIGHT)), *parts])


class NumberOutput(Output):
    """Near any place, the selected rows' residuals should cancel."""

    def __init__(self, maker: PilotMaker, features: Matrix, y: Array, fold: Array) -> None:
        # A user's pilot gets y as it is, since it may be one for counts or for positive amounts.
        self._centre = y.mean() if maker.is_default else 0.0
        self._unit = (y.std() or 1.0) if maker.is_default else 1.0
        super().__init__(maker, features, y, fold)

    def _training_rows(self, maker: PilotMaker, fold: Array) -> list[Array]:
        if maker.is_default:
            # The default regressor is too smooth to overfit, so one fit to all the rows will do.
            return [np.arange(len(fold))]
        return super()._training_rows(maker, fold)

    def _fit(self, maker: PilotMaker, features: Matrix, y: Array) -> Any:
        return maker.regressor(len(y)).fit(features, (y[:, 0] - self._centre) / self._unit)

    def _predict(self, pilot: Any, features: Matrix) -> Array:
        return self._centre + self._unit * np.reshape(pilot.predict(features), (-1, 1))

    def terms(self, features: Matrix) -> Array:
        pilot = self._pilots[0]
        if hasattr(pilot, "staged_predict"):
            return _increments(pilot.staged_predict(features))
        return np.reshape(pilot.predict(features), (-1, 1))

    def assess(self, y: Array, predictions: Array, radii: Array) -> Assessment:
        residuals = (y - predictions)[:, 0] / np.sqrt(self._noise_variance)
        return Assessment(
            chances=(radii + LEAST_SHARE) ** TAIL_POWER,
            promise=1 / (1 + (residuals / QUIET_RESIDUAL) ** 2) ** 2,
            signatures=_signatures(residuals),
            ideals=_signatures(np.zeros(len(y))),
        )


class ClassOutput(Output):
    """Near any place, the selected rows should have the table's classes and residuals.

    Seeking small residuals, as for numbers, would favour the rows that agree with the pilot, and
    make a model overconfident.
    """

    def __init__(
        self, maker: PilotMaker, features: Matrix, y: Array, fold: Array, labels: list[Any]
    ) -> None:
        self._labels = pd.Index(range(len(labels)) if maker.is_default else name_classes(labels))
        super().__init__(maker, features, y, fold)

    def _fit(self, maker: PilotMaker, features: Matrix, y: Array) -> Any:
        classes = y.argmax(axis=1)
        counts = np.bincount(classes)
        is_learnt = counts >= min(LEAST_CLASS_ROWS, counts.max())
        rows = np.flatnonzero(is_learnt[classes])
        pilot = maker.classifier(len(rows), int(np.count_nonzero(is_learnt)))
        return pilot.fit(features[rows], self._labels.to_numpy()[classes[rows]])

    def _predict(self, pilot: Any, features: Matrix) -> Array:
        probabilities = np.zeros((features.shape[0], self._width))
        if hasattr(pilot, "predict_proba"):
            probabilities[:, self._labels.get_indexer(pilot.classes_)] = pilot.predict_proba(
                features
            )
        else:
            predicted = self._labels.get_indexer(pilot.predict(features))
            probabilities[np.arange(len(probabilities)), predicted] = 1.0
        return probabilities

    def terms(self, features: Matrix) -> Array:
        pilot = self._pilots[0]
        if hasattr(pilot, "staged_decision_function"):
            return _increments(pilot.staged_decision_function(features))
        return self._predict(pilot, features)

    def assess(self, y: Array, predictions: Array, radii: Array) -> Assessment:
        residuals = y - predictions
        variances = np.sum(predictions * (1 - predictions), axis=1)
        chances = self._chances(residuals, variances)
        gradients = self._gradients(residuals, chances)
        signatures = _signatures(CLASS_WEIGHT * y, RESIDUAL_WEIGHT * gradients)
        return Assessment(chances, np.ones(len(y)), signatures, ideals=signatures)

    def _chances(self, residuals: Array, variances: Array) -> Array:
        # Unless weights undo it, a chance that depends on y would distort the class probabilities.
        return (variances / self._noise_variance + LEAST_SHARE) ** VARIANCE_POWER

    def _gradients(self, residuals: Array, chances: Array) -> Array:
        """Return each row's pull on a model that is fitted to the selection."""
        return residuals / UNIT_RESIDUAL


class WeightedClassOutput(ClassOutput):
    """The same, for a model that will weight each row by the reciprocal of its chance."""

    def _chances(self, residuals: Array, variances: Array) -> Array:
        squares = np.sum(residuals**2, axis=1) + VARIANCE_SHARE * variances
        mean_square = (1 + VARIANCE_SHARE) * self._noise_variance
        # The square root minimises the variance of the weighted gradient.
        return np.sqrt(squares / mean_square + LEAST_SHARE)

    def _gradients(self, residuals: Array, chances: Array) -> Array:
        mean_square = (1 + VARIANCE_SHARE) * self._noise_variance
        return residuals / (chances[:, None] * np.sqrt(mean_square))
