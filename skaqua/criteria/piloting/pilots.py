"""Quick pilot models, which tell where a table's signal is and what is only noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense
from skaqua.core.options import require
from skaqua.criteria.discrepancies.placement import MANY_COLUMNS, Placement
from skaqua.criteria.preparation.inputs import Columns

# Boosting takes a column of so many categories as such. The rarer ones beyond are merged.
MAX_CATEGORIES = 250

# A leaf of the default pilot holds this share of the rows, within this range.
LEAF_SHARE = 0.02
LEAF_ROWS = (5, 40)

# With fewer rows, a tenth of them cannot tell when to stop.
EARLY_STOPPING_ROWS = 1_000

# The trees of a pilot for classes, in all, and its least and most rounds. A round has a tree for
# each class, so with many classes the rounds are fewer, and their steps longer.
CLASS_TREES = 500
CLASS_ROUNDS = (15, 100)
TOTAL_STEP = 10.0
LONGEST_STEP = 0.3

# Classes are noisy, so their trees are small.
CLASS_LEAVES = 10

# A class with fewer rows cannot be learnt or validated, and is left out of the pilot.
LEAST_CLASS_ROWS = 4

_MIXED_OUTPUTS = "If y has columns of both kinds, only the default pilot takes them."


def check_pilot(pilot: Any) -> None:
    """Refuse a `pilot` parameter that is neither an estimator nor None."""
    is_estimator = hasattr(pilot, "fit") and hasattr(pilot, "predict")
    is_valid = pilot is None or (is_estimator and not isinstance(pilot, type))
    require(is_valid, "pilot", "a scikit-learn regressor or classifier, or None", pilot)


def check_kind(pilot: Any, for_classes: bool) -> None:
    """Refuse a classifier for numbers, and any other pilot for classes."""
    if is_classifier(pilot) and not for_classes:
        raise ValueError(
            "The pilot is a classifier, but y was read as numbers. Pass a regressor, or "
            f"target_type='classes'. {_MIXED_OUTPUTS}"
        )
    if for_classes and not is_classifier(pilot):
        raise ValueError(
            "The pilot is no classifier, but y was read as classes. Pass a classifier, or "
            f"target_type='numbers'. {_MIXED_OUTPUTS}"
        )


def seeded_clone(pilot: Any, seed: int) -> Any:
    """Clone a pilot, and give it a seed wherever it has none."""
    pilot = clone(pilot)
    parameters = pilot.get_params()
    seeds = [name for name in parameters if name.split("__")[-1] == "random_state"]
    return pilot.set_params(**{name: seed for name in seeds if parameters[name] is None})


def name_classes(labels: list[Any]) -> Array:
    """Name the classes for a pilot's class_weight, or number them if it could not take that."""
    named = pd.Index(labels)
    are_whole = named.dtype.kind == "f" and not np.any(named % 1)
    is_usable = are_whole or named.inferred_type in ("integer", "string", "boolean")
    return named.to_numpy() if is_usable else np.arange(len(labels))


@dataclass(frozen=True)
class CompactFeatures:
    """The columns as boosting takes them best: numbers, and one code for each column's category.

    Attributes
    ----------
    is_number : ndarray of shape (p,)
    codes : sparse matrix of shape (p, n_categorical)
        Maps indicators to the codes of their categories.
    """

    is_number: Array
    codes: sparse.csr_array

    @staticmethod
    def fit(columns: Columns, sample: Matrix) -> CompactFeatures:
        counts = np.asarray(sample.sum(axis=0))
        origins = np.unique(columns.origin[~columns.is_number])
        codes = sparse.lil_array((columns.width, len(origins)))
        for number, origin in enumerate(origins):
            indicators = np.flatnonzero(~columns.is_number & (columns.origin == origin))
            commonest = indicators[np.argsort(-counts[indicators], kind="stable")[:MAX_CATEGORIES]]
            codes[commonest, number] = np.arange(1, len(commonest) + 1)
        return CompactFeatures(columns.is_number, sparse.csr_array(codes))

    @property
    def is_categorical(self) -> Array:
        n_numbers = np.count_nonzero(self.is_number)
        return np.arange(n_numbers + self.codes.shape[1]) >= n_numbers

    def __call__(self, rows: Matrix) -> Array:
        return np.hstack([as_dense(rows[:, self.is_number]), as_dense(rows @ self.codes)])


class PilotMaker:
    """Makes unfitted pilots, and their features: the user's own, or else histogram boosting."""

    def __init__(
        self, pilot: Any, columns: Columns, sample: Matrix, placement: Placement, seed: int
    ) -> None:
        self._pilot = pilot
        self.is_default = pilot is None
        self._seed = seed % 2**32
        self._is_categorical = None
        if pilot is not None:
            self._features: Any = _dense_unless_wide
        elif placement.is_projected:
            self._features = placement
        else:
            self._features = CompactFeatures.fit(columns, sample)
            self._is_categorical = self._features.is_categorical

    def features(self, rows: Matrix) -> Matrix:
        """Return what a pilot is given of these rows."""
        return self._features(rows)

    def regressor(self, n_rows: int) -> Any:
        if self._pilot is None:
            return HistGradientBoostingRegressor(**self._boosting_parameters(n_rows))
        check_kind(self._pilot, for_classes=False)
        return seeded_clone(self._pilot, self._seed)

    def classifier(self, n_rows: int, n_classes: int) -> Any:
        if self._pilot is not None:
            check_kind(self._pilot, for_classes=True)
        if n_classes < 2:
            return DummyClassifier()
        if self._pilot is not None:
            return seeded_clone(self._pilot, self._seed)
        trees_per_round = 1 if n_classes == 2 else n_classes
        rounds = int(np.clip(CLASS_TREES // trees_per_round, *CLASS_ROUNDS))
        parameters = self._boosting_parameters(n_rows)
        # The rows that are held out to stop early must hold every class.
        parameters["early_stopping"] &= n_rows >= 20 * n_classes
        return HistGradientBoostingClassifier(
            max_iter=rounds,
            learning_rate=min(TOTAL_STEP / rounds, LONGEST_STEP),
            max_leaf_nodes=CLASS_LEAVES,
            **parameters,
        )

    def _boosting_parameters(self, n_rows: int) -> dict[str, Any]:
        return {
            "min_samples_leaf": int(np.clip(LEAF_SHARE * n_rows, *LEAF_ROWS)),
            "l2_regularization": 1.0,
            "early_stopping": n_rows >= EARLY_STOPPING_ROWS,
            "categorical_features": self._is_categorical,
            "random_state": self._seed,
        }


def _dense_unless_wide(rows: Matrix) -> Matrix:
    if isinstance(rows, np.ndarray) or rows.shape[1] <= MANY_COLUMNS:
        return as_dense(rows)
    # Many estimators take 32-bit indices only.
    narrow = (rows.data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32))
    matrix = sparse.csr_array(narrow, shape=rows.shape, copy=True)
    matrix.sum_duplicates()
    return matrix
