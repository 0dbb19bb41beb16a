"""Regressors φ in which a flexible model is a Bayesian linear one, with a standard normal prior.

φ is a Nyström map of a Matérn kernel on the standardised features and the pilot's predictions,
followed by the leading components of the deviations of the pilot's single trees.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.metrics import euclidean_distances

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense
from skaqua.criteria.algebra.scores import Scores
from skaqua.criteria.discrepancies.placement import (
    DUMMY_SCALE,
    MANY_COLUMNS,
    SparsePlacement,
    leading_directions,
)
from skaqua.criteria.learned.beliefs import Beliefs
from skaqua.criteria.robustness.misfit import LANDMARKS

TREE_COMPONENTS = 40

# Z-scores are clipped here, so that a typing error is merely far away.
Z_LIMIT = 6.0

# The variance of the pilot's predictions beside the features', and of its trees beside the kernel.
PILOT_SHARE = 0.5

# The variance of a label's noise, beside the kernel's 1. With more, a budget goes on many cheap
# rows of one kind. With less, it goes on outliers.
NOISE = 0.1

# A row whose class is beyond doubt keeps this share of the mean doubt.
LEAST_DOUBT = 0.2

# The landmarks' kernel matrix has a unit diagonal. Weaker directions than this are dropped.
_LEAST_EIGENVALUE = 1e-6


@dataclass(frozen=True)
class Standardiser:
    """Turns a table's columns into z-scores and indicators. Many sparse ones are projected."""

    is_dense: Array
    scores: Scores
    others: SparsePlacement

    @staticmethod
    def fit(sample: Matrix, is_number: Array, seed: int) -> "Standardiser":
        is_wide = sparse.issparse(sample) and np.count_nonzero(is_number) > MANY_COLUMNS
        is_dense = is_number & (not is_wide)
        others = SparsePlacement.fit(sample[:, ~is_dense], is_number[~is_dense], seed)
        return Standardiser(is_dense, Scores.fit(as_dense(sample[:, is_dense])), others)

    def __call__(self, rows: Matrix) -> Array:
        z_scores, _ = np.hsplit(self.scores(as_dense(rows[:, self.is_dense])), 2)
        indicators = self.others(rows[:, ~self.is_dense]) / DUMMY_SCALE
        # The constant keeps a table with no variation from having no columns.
        return np.column_stack(
            [z_scores.clip(-Z_LIMIT, Z_LIMIT), indicators, np.zeros(len(z_scores))]
        )


def _scale_to(variance: float, sample: Array) -> float:
    """Return the factor that gives a sample this total variance, or 0 if it has none."""
    own = sample.var(axis=0, dtype=float).sum()
    return float(np.sqrt(variance / own)) if own > 0 else 0.0


class _MaternMap:
    """A Nyström map of the Matérn 3/2 kernel, whose length is the typical distance between rows."""

    def __init__(self, sample: Array, seed: int) -> None:
        self._scale = _scale_to(1.5, sample)
        self._landmarks = np.random.default_rng(seed).permutation(sample)[:LANDMARKS]
        eigenvalues, vectors = np.linalg.eigh(self._kernel(self._landmarks))
        is_kept = eigenvalues > _LEAST_EIGENVALUE
        self._whitening = vectors[:, is_kept] / np.sqrt(eigenvalues[is_kept])

    def _kernel(self, rows: Array) -> Array:
        distances = self._scale * euclidean_distances(rows, self._landmarks)
        return (1 + distances) * np.exp(-distances)

    def __call__(self, rows: Array) -> Array:
        return self._kernel(rows) @ self._whitening


def no_beliefs(features: Array) -> Beliefs:
    """Stand in for a pilot while there is nothing to fit one to."""
    return Beliefs(features[:, :0], features[:, :0], np.ones(len(features)))


class LearnedRegressors:
    """φ, as fitted to a uniform sample of standardised rows, of shape (n, p)."""

    def __init__(self, sample: Array, pilot: Callable[[Array], Beliefs], seed: int) -> None:
        self._pilot = pilot
        beliefs = pilot(sample)
        spread = sample.var(axis=0).sum()
        self._prediction_scale = _scale_to(PILOT_SHARE * spread, beliefs.predictions)
        self._mean_doubt = beliefs.doubt.mean()
        self._kernel_map = _MaternMap(self._coordinates(sample, beliefs), seed)
        self._components = np.zeros((beliefs.deviations.shape[1], 0))
        if beliefs.deviations.any():
            directions = leading_directions(beliefs.deviations, TREE_COMPONENTS, seed)
            mean_square = np.sum((beliefs.deviations @ directions) ** 2) / len(sample)
            self._components = directions * np.sqrt(PILOT_SHARE / mean_square)

        smooth, of_trees, weights = self._parts(sample, beliefs)
        weighted = np.hstack([smooth, of_trees]) * np.sqrt(weights / len(sample))[:, None]
        self.moments_root = np.asarray(np.linalg.qr(weighted, mode="r"))
        """K such that KᵀK is the table's mean of φφᵀ, weighted by the pilot's doubt."""

    def _coordinates(self, features: Array, beliefs: Beliefs) -> Array:
        return np.hstack([features, self._prediction_scale * beliefs.predictions])

    def _parts(self, features: Array, beliefs: Beliefs) -> tuple[Array, Array, Array]:
        """Return both parts of φ, and each row's information as in a GLM, which has mean 1."""
        smooth = self._kernel_map(self._coordinates(features, beliefs))
        weights = np.ones(len(features))
        if self._mean_doubt > 0:
            weights = (beliefs.doubt / self._mean_doubt + LEAST_DOUBT) / (1 + LEAST_DOUBT)
        return smooth, beliefs.deviations @ self._components, weights

    def __call__(self, features: Array) -> Array:
        """Return φ / σ for k standardised rows, shape (k, m).

        What the landmarks miss of a row counts as noise, so an outlier is not taken to inform.
        """
        smooth, of_trees, weights = self._parts(features, self._pilot(features))
        missed = np.maximum(1 - np.sum(smooth**2, axis=1), 0)
        return np.hstack([smooth, of_trees]) / np.sqrt(NOISE / weights + missed)[:, None]
