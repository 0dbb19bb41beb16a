"""One column of y, with the pilots that were fitted to it. It holds numbers or classes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.dense_or_sparse import Matrix
from skaqua.criteria.pilots import LEAST_CLASS_ROWS, PilotMaker

# The weight of the term that spreads the rows, beside that which makes their noise cancel.
SPREAD_WEIGHT = 0.3

# Rows are drawn in proportion to their squared distance from the centre to this power, since a
# flexible model is least sure in the tails.
TAIL_POWER = 0.4

# The weight of the term that spreads the rows of all classes together.
CLASS_SPREAD_WEIGHT = 0.3

# With weights, a row's chance follows its squared residual plus this share of its expected one.
VARIANCE_SHARE = 0.3

# Every row keeps this share of the mean, so that none has a tiny chance and so a huge weight.
LEAST_SHARE = 0.02

# The power that turns those into chances. The square root minimises the variance of a gradient.
CHANCE_POWER = 0.5
UNWEIGHTED_POWER = 0.5

# So many rows show the size of the residuals.
_NOISE_ROWS = 10_000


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
        n_folds = int(fold.max()) + 1
        self._pilots = []
        for number in range(n_folds):
            # A single pilot is fitted to all the rows.
            rows = np.flatnonzero(fold != number) if n_folds > 1 else np.arange(len(y))
            self._pilots.append(self._fit(maker, features[rows], y[rows]))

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
    def parts(self, features: Matrix) -> Array:
        """Return the terms that sum to the first pilot's prediction, a column for each.

        For boosting they are the single trees. Rows with like terms are alike where it matters.
        """

    @abstractmethod
    def chances(self, y: Array, predictions: Array, radii: Array, weighted: bool) -> Array:
        """Return how often each row should be drawn, up to a factor.

        `radii` are the rows' squared distances from the centre, with mean 1.
        """

    @abstractmethod
    def signatures(self, y: Array, predictions: Array) -> Array:
        """Return vectors whose inner product says how far two rows at one place are redundant."""

    @abstractmethod
    def ideal_signatures(self, y: Array, predictions: Array) -> Array:
        """Return what the signatures of the selected rows should average to, near each row."""


def _increments(stages: Any) -> Array:
    """Return what each stage of a boosted model adds, from an iterator over its predictions."""
    columns = [np.array(stage, dtype=np.float32).reshape(len(stage), -1) for stage in stages]
    return np.hstack([columns[0], *np.diff(columns, axis=0)])


class NumberOutput(Output):
    """Near any place, the selected rows' residuals should cancel."""

    def __init__(self, maker: PilotMaker, features: Matrix, y: Array, fold: Array) -> None:
        self._centre = y.mean()
        self._unit = y.std() or 1.0
        super().__init__(maker, features, y, fold)
        rows = np.arange(0, len(y), len(y) // _NOISE_ROWS + 1)
        self._noise = np.std(y[rows] - self.predict(features[rows], fold[rows])) or 1.0

    def _fit(self, maker: PilotMaker, features: Matrix, y: Array) -> Any:
        return maker.regressor(len(y)).fit(features, (y[:, 0] - self._centre) / self._unit)

    def _predict(self, pilot: Any, features: Matrix) -> Array:
        return self._centre + self._unit * np.reshape(pilot.predict(features), (-1, 1))

    def parts(self, features: Matrix) -> Array:
        pilot = self._pilots[0]
        if hasattr(pilot, "staged_predict"):
            return _increments(pilot.staged_predict(features))
        return np.reshape(pilot.predict(features), (-1, 1))

    def chances(self, y: Array, predictions: Array, radii: Array, weighted: bool) -> Array:
        return (radii + LEAST_SHARE) ** TAIL_POWER

    def signatures(self, y: Array, predictions: Array) -> Array:
        residuals = (y - predictions) / self._noise
        return np.column_stack([np.full(len(y), SPREAD_WEIGHT**0.5), residuals])

    def ideal_signatures(self, y: Array, predictions: Array) -> Array:
        return self.signatures(predictions, predictions)


class ClassOutput(Output):
    """Near any place, the selected rows' classes should have the shares that they have there.

    Cancelling residuals would favour the rows that agree with the pilot, and make a model
    overconfident.
    """

    def _fit(self, maker: PilotMaker, features: Matrix, y: Array) -> Any:
        classes = y.argmax(axis=1)
        counts = np.bincount(classes)
        is_learnt = counts >= min(LEAST_CLASS_ROWS, counts.max())
        rows = np.flatnonzero(is_learnt[classes])
        pilot = maker.classifier(len(rows), int(np.count_nonzero(is_learnt)))
        return pilot.fit(features[rows], classes[rows])

    def _predict(self, pilot: Any, features: Matrix) -> Array:
        probabilities = np.zeros((features.shape[0], self._width))
        if hasattr(pilot, "predict_proba"):
            probabilities[:, pilot.classes_] = pilot.predict_proba(features)
        else:
            probabilities[np.arange(len(probabilities)), pilot.predict(features)] = 1.0
        return probabilities

    def parts(self, features: Matrix) -> Array:
        pilot = self._pilots[0]
        if hasattr(pilot, "staged_decision_function"):
            return _increments(pilot.staged_decision_function(features))
        return self._predict(pilot, features)

    def chances(self, y: Array, predictions: Array, radii: Array, weighted: bool) -> Array:
        variances = np.sum(predictions * (1 - predictions), axis=1)
        # Unless weights undo it, a chance that depends on y would distort the class probabilities.
        difficulty = variances
        power = UNWEIGHTED_POWER
        if weighted:
            difficulty = np.sum((y - predictions) ** 2, axis=1) + VARIANCE_SHARE * variances
            power = CHANCE_POWER
        return (difficulty / (difficulty.mean() or 1.0) + LEAST_SHARE) ** power

    def signatures(self, y: Array, predictions: Array) -> Array:
        return np.column_stack([np.full(len(y), CLASS_SPREAD_WEIGHT**0.5), y])

    def ideal_signatures(self, y: Array, predictions: Array) -> Array:
        return self.signatures(y, predictions)
