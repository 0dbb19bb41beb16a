"""The energy distance between a selection and its own table, with or without y."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.metrics import pairwise_distances_argmin

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.streams import Stream
from skaqua.criteria.discrepancies.cell_discrepancy import CellDiscrepancy
from skaqua.criteria.discrepancies.discrepancy import (
    EXACT_POINTS,
    PROBES,
    Discrepancy,
    Distribution,
)
from skaqua.criteria.discrepancies.kernels import NegativeDistance, with_norms
from skaqua.criteria.discrepancies.placement import Placement
from skaqua.criteria.discrepancies.samples import pool_size, sample_size
from skaqua.criteria.losses.on_a_table import LossInputs
from skaqua.criteria.preparation.inputs import Columns, thinned

# y is one column against many, and every learner depends on it.
TARGET_SCALE = 1.5


# A selection can be no more like the table than its sample is. So that is this many times larger,
# if the table is narrow enough.
CLOSE_SAMPLE_FACTOR = 100

# If a table's sample has more coordinates than these, they are projected.
MAX_COORDINATES = 50_000_000


# Beyond this size, exact sums take longer than sums by cells.
MAX_EXACT_SIZE = 2_000

# With exact sums, the pool is no larger than so many distances allow. They take half a second.
POOL_DISTANCES = 5e8


def fit_placement(columns: Columns, ids: Array, seed: int) -> Placement:
    """Fit the placement by which the rows with these ids, and any others, will be placed."""
    n_fitted = sample_size(columns, size=0)
    fitted = thinned(ids, n_fitted, Stream.DIRECTIONS.seed(seed))
    sample = columns.by_weight(columns.matrix(fitted), fitted, n_fitted)
    return Placement.fit(sample, columns.is_number, seed, MAX_COORDINATES / len(ids))


def precision(n_points: int) -> type:
    """Return the type of the coordinates. Single precision will do unless the value is exact."""
    return np.float64 if n_points <= EXACT_POINTS else np.float32


@dataclass(frozen=True)
class _TargetPlacement:
    """Places y. Where it is missing, that of the most similar row stands in.

    A constant in its place would make the few known values look like outliers, and the rest of the
    selection would crowd to the middle to make up for them.
    """

    target: Columns
    placement: Placement
    donor_features: Array
    donor_targets: Array

    @staticmethod
    def fit(target: Columns, ids: Array, features: Array, seed: int) -> _TargetPlacement | None:
        """Fit to the rows with these ids and placed features, unless none of them has a y."""
        known = target.present(ids)
        if not len(known):
            return None
        placement = fit_placement(target, known, seed)
        donors = thinned(known, PROBES, Stream.PROBES.seed(seed))
        donor_features = features[np.searchsorted(ids, donors)]
        return _TargetPlacement(target, placement, donor_features, target.map(placement, donors))

    def __call__(self, ids: Array, features: Array) -> Array:
        known = self.target.present(ids)
        is_known = np.isin(ids, known, assume_unique=True)
        placed = np.empty((len(ids), self.donor_targets.shape[1]), dtype=features.dtype)
        if is_known.any():
            placed[is_known] = self.target.map(self.placement, known)
        if not is_known.all():
            nearest = pairwise_distances_argmin(features[~is_known], self.donor_features)
            placed[~is_known] = self.donor_targets[nearest]
        return placed


class _RowPlacement:
    """Places any rows of a table, given a sample of them, which becomes the distribution."""

    def __init__(self, inputs: LossInputs, target_weight: float) -> None:
        assert inputs.columns is not None
        self._columns = inputs.columns
        seed = Stream.REFERENCE_SAMPLE.seed(inputs.seed)
        n_rows = sample_size(self._columns, inputs.size, CLOSE_SAMPLE_FACTOR * inputs.size)
        ids = self._columns.sample(n_rows, seed)
        placement = fit_placement(self._columns, ids, inputs.seed)
        self._place_features = partial(placement, dtype=precision(len(ids)))
        features = self._columns.map(self._place_features, ids)

        self._target_scale = TARGET_SCALE * target_weight
        self._place_target = None
        if inputs.target is not None:
            self._place_target = _TargetPlacement.fit(inputs.target, ids, features, inputs.seed)
        coordinates = self._with_target(ids, features)
        # Centred coordinates lose the fewest digits when distances come from products.
        self._centre = coordinates.mean(axis=0, dtype=float).astype(coordinates.dtype)
        coordinates -= self._centre
        weights = self._columns.weights(ids)
        masses = None if weights is None else weights / weights.sum()
        self.distribution = Distribution(with_norms(coordinates), masses, ids)

    def _with_target(self, ids: Array, features: Array) -> Array:
        if self._place_target is None:
            return features
        return np.hstack([features, self._target_scale * self._place_target(ids, features)])

    def __call__(self, ids: Array) -> Array:
        positions = self.distribution.locate(ids)
        points = self.distribution.points[positions]
        others = ids[positions < 0]
        if len(others):
            features = self._columns.map(self._place_features, others)
            points[positions < 0] = with_norms(self._with_target(others, features) - self._centre)
        return points


class _UniformEquivalent(Discrepancy):
    """A discrepancy to the table itself, which random rows estimate as well."""

    def uniform_size(self, loss: float) -> float:
        """Solve D = spread · (n − N) / (N (n − 1)), the mean over uniform samples, for N."""
        n = len(self.distribution)
        value = self.value(loss)
        if value == 0:
            return float(n)
        return n * self.spread / (value * (n - 1) + self.spread)


class _UniformEquivalentByCells(_UniformEquivalent, CellDiscrepancy):
    """The same, with its sums taken by cells."""


def resemble_table(inputs: LossInputs, target_weight: float) -> Discrepancy:
    """Return the energy distance between a selection and the table that it comes from."""
    place = _RowPlacement(inputs, target_weight)
    distribution = place.distribution
    is_large = inputs.size > MAX_EXACT_SIZE and len(distribution) > EXACT_POINTS
    kind = _UniformEquivalentByCells if is_large else _UniformEquivalent
    n_candidates = pool_size(inputs.size)
    if not is_large:
        n_candidates = min(n_candidates, int(POOL_DISTANCES / len(distribution)))
    return kind(NegativeDistance(), place, distribution, inputs.size, n_candidates, inputs.seed)
