"""What a pilot, fitted to the labels so far, believes of any row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.piloting.pilots import check_kind, name_classes, seeded_clone

# The default pilot. Its trees differ enough to show where it is unsure.
FOREST = {"n_estimators": 60, "min_samples_leaf": 3, "max_features": 0.5, "bootstrap": True}

# A label is clipped at half the width of the bulk beyond it. So much of each tail is not the bulk.
TAIL_SHARE = 0.01


@dataclass(frozen=True)
class Beliefs:
    """What the pilots say of k rows.

    Attributes
    ----------
    predictions : ndarray of shape (k, q)
    deviations : ndarray of shape (k, n_members * q)
        Those of an ensemble's single members from it. Other pilots have none.
    doubt : ndarray of shape (k,)
        The variance of each row's class. For numbers it is 1, as the noise is taken to be equal.
    """

    predictions: Array
    deviations: Array
    doubt: Array

    @staticmethod
    def of_all(outputs: list["Beliefs"]) -> "Beliefs":
        """Join the beliefs about several columns of y."""
        return Beliefs(
            np.hstack([each.predictions for each in outputs]),
            np.hstack([each.deviations for each in outputs]),
            np.mean([each.doubt for each in outputs], axis=0),
        )


def _members(pilot: Any) -> list[tuple[Any, Any]]:
    """Return a forest's or a bagged model's members, each with the columns that it reads."""
    if not hasattr(type(pilot), "estimators_samples_"):
        return []
    columns = getattr(pilot, "estimators_features_", [slice(None)] * len(pilot.estimators_))
    return list(zip(pilot.estimators_, columns, strict=True))


def _deviations(votes: list[Array], predictions: Array) -> Array:
    return np.hstack([predictions[:, :0], *(vote - predictions for vote in votes)], dtype="f4")


def _without_outliers(y: Array) -> Array:
    low = np.quantile(y, TAIL_SHARE, method="higher")
    high = np.quantile(y, 1 - TAIL_SHARE, method="lower")
    reach = (high - low) / 2
    return y.clip(low - reach, high + reach) if reach > 0 else y


class NumberPilot:
    """A pilot for a column of numbers, y of shape (n,)."""

    def __init__(self, pilot: Any, features: Array, y: Array, seed: int) -> None:
        pilot = ExtraTreesRegressor(**FOREST) if pilot is None else pilot
        check_kind(pilot, for_classes=False)
        y = _without_outliers(y)
        self._unit = y.std() or 1.0
        self._pilot = seeded_clone(pilot, seed).fit(features, y)

    def _predict(self, model: Any, features: Array) -> Array:
        return np.reshape(model.predict(features), (-1, 1)) / self._unit

    def __call__(self, features: Array) -> Beliefs:
        votes = [self._predict(each, features[:, own]) for each, own in _members(self._pilot)]
        predictions = np.mean(votes, axis=0) if votes else self._predict(self._pilot, features)
        return Beliefs(predictions, _deviations(votes, predictions), np.ones(len(features)))


class ClassPilot:
    """A pilot for a column of classes, given as numbers into their `labels`."""

    def __init__(
        self, pilot: Any, features: Array, classes: Array, labels: list[Any], seed: int
    ) -> None:
        pilot = ExtraTreesClassifier(**FOREST) if pilot is None else pilot
        check_kind(pilot, for_classes=True)
        self._pilot = seeded_clone(pilot, seed).fit(features, name_classes(labels)[classes])

    def _probabilities(self, model: Any, features: Array) -> Array:
        classes = self._pilot.classes_
        # An ensemble's members know the classes by their numbers, and may have missed some.
        known = classes if model is self._pilot else np.arange(len(classes))
        if not hasattr(model, "predict_proba"):
            return np.equal.outer(model.predict(features), known).astype(float)
        return model.predict_proba(features) @ np.equal.outer(model.classes_, known)

    def __call__(self, features: Array) -> Beliefs:
        votes = [self._probabilities(each, features[:, own]) for each, own in _members(self._pilot)]
        mean = np.mean(votes, axis=0) if votes else self._probabilities(self._pilot, features)
        return Beliefs(mean, _deviations(votes, mean), 1 - np.sum(mean**2, axis=1))
