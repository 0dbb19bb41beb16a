"""The training criterion on one table: a discrepancy under a kernel that a pilot has shaped.

    K(i, j) = exp(−‖cᵢ − cⱼ‖) sᵢᵀsⱼ.

The coordinates c join a row's features with the leading components of the pilot's trees. For a
number, the signature s is a constant and the standardised residual, whose ideal value is 0: the
constant spreads the rows, and the residual makes their noise cancel locally. For classes, s marks
the row's class. The distribution to resemble is the table's, tilted towards the rows that teach
the most.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array, uniform_hash
from skaqua.core.dense_or_sparse import Matrix
from skaqua.core.streams import Stream
from skaqua.criteria.cell_discrepancy import CellDiscrepancy
from skaqua.criteria.discrepancy import EXACT_POINTS, Discrepancy, Distribution
from skaqua.criteria.energy import SAMPLE_ENTRIES, fit_placement, precision
from skaqua.criteria.inputs import Columns, thinned
from skaqua.criteria.kernels import SignedLaplace, with_norms
from skaqua.criteria.losses import LossInputs
from skaqua.criteria.outputs import ClassOutput, NumberOutput, Output
from skaqua.criteria.pilots import PilotMaker
from skaqua.criteria.placement import leading_directions
from skaqua.criteria.reweighting import cap_masses, restoring_weights

# With fewer rows, a pilot learns nothing.
LEAST_ROWS = 50

# A larger table is stood for by a sample of so many rows, or so many for each selected row.
SAMPLE_ROWS = 60_000
SAMPLE_FACTOR = 10

# A wide table's sample is smaller, but has at least so many rows.
LEAST_SAMPLE_ROWS = 20_000

# The pilot learns from so many of them at most.
PILOT_ROWS = 60_000

# A pilot that may overfit is fitted so many times, and predicts only the rows that it has not seen.
FOLDS = 3
DEFAULT_NUMBER_FOLDS = 1

# The leading components of the pilot's trees that join the features, and the rows that show them.
TREE_COMPONENTS = 24
COMPONENT_ROWS = 5_000

# The trees' share of the coordinates' variance, which is this in all.
TREE_SHARE = 0.5
TOTAL_VARIANCE = 1.0

# The least number of candidates, and that for each selected row.
POOL_ROWS = 12_000
POOL_FACTOR = 4

# Beyond this size, exact sums take longer than sums by cells.
MAX_EXACT_SIZE = 300

# The pilot's trees are evaluated for so many rows at once.
_BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class _Standardiser:
    """Centres some columns, and maps them to coordinates with a given total variance."""

    centre: Array
    matrix: Array

    @staticmethod
    def fit(sample: Array, directions: Array, variance: float) -> _Standardiser:
        total = np.var(sample @ directions, axis=0).sum()
        return _Standardiser(sample.mean(axis=0), directions * np.sqrt(variance / (total or 1.0)))

    def __call__(self, rows: Array) -> Array:
        return (rows - self.centre) @ self.matrix


def _fit_tree_components(parts: Array, seed: int) -> _Standardiser:
    """Fit to the terms of the pilots' predictions, of shape (k, n_terms).

    The first trees are by far the largest. Each is given the root of its size, so that the later
    ones, which hold the finer structure, count as well.
    """
    deviations = parts.std(axis=0, dtype=float)
    scales = 1 / np.sqrt(np.where(deviations > 0, deviations, np.inf))
    directions = leading_directions((parts - parts.mean(axis=0)) * scales, TREE_COMPONENTS, seed)
    return _Standardiser.fit(parts, scales[:, None] * directions, TREE_SHARE * TOTAL_VARIANCE)


@dataclass(frozen=True)
class _Described:
    """k rows as the pilots see them. `y` and `predictions` have an array for each output."""

    coordinates: Array
    y: list[Array]
    predictions: list[Array]


class _Describer:
    """Fits the pilots to a sample, and then describes any rows of the table."""

    def __init__(
        self, columns: Columns, target: Columns, ids: Array, pilot: Any, seed: int
    ) -> None:
        self._columns = columns
        self._target = target
        self._seed = Stream.PILOT.seed(seed)
        self._placement = fit_placement(columns, ids, seed)
        pilot_ids = thinned(ids, PILOT_ROWS, Stream.DIRECTIONS.seed(seed))
        rows = columns.matrix(pilot_ids)
        self._maker = PilotMaker(pilot, columns, rows, self._placement, seed)
        features = self._maker.features(rows)
        self.outputs = self._fit_outputs(features, pilot_ids, is_default=pilot is None)

        shown = thinned(np.arange(len(pilot_ids)), COMPONENT_ROWS, self._seed)
        self._trees = _fit_tree_components(self._parts(features[shown]), seed)
        placed = self._placement(rows[shown])
        variance = (1 - TREE_SHARE) * TOTAL_VARIANCE
        self._features = _Standardiser.fit(placed, np.eye(placed.shape[1]), variance)

    def _folds(self, ids: Array) -> Array:
        return (FOLDS * uniform_hash(ids, self._seed)).astype(int)

    def _read_y(self, ids: Array) -> list[Array]:
        y = self._target.dense(ids)
        origin = self._target.origin
        return [y[:, origin == number] for number in np.unique(origin)]

    def _fit_outputs(self, features: Matrix, ids: Array, is_default: bool) -> list[Output]:
        outputs: list[Output] = []
        fold = self._folds(ids)
        _, first_columns = np.unique(self._target.origin, return_index=True)
        for y, is_number in zip(
            self._read_y(ids), self._target.is_number[first_columns], strict=True
        ):
            if is_number:
                # The default regressor is too smooth to overfit, so one will do.
                own_fold = fold % DEFAULT_NUMBER_FOLDS if is_default else fold
                outputs.append(NumberOutput(self._maker, features, y, own_fold))
            else:
                outputs.append(ClassOutput(self._maker, features, y, fold))
        return outputs

    def _parts(self, features: Matrix) -> Array:
        return np.hstack([output.parts(features) for output in self.outputs])

    def __call__(self, ids: Array) -> _Described:
        rows = self._columns.matrix(ids)
        fold = self._folds(ids)
        coordinates = []
        predictions: list[list[Array]] = [[] for _ in self.outputs]
        for start in range(0, len(ids), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            features = self._maker.features(rows[block])
            own = self._features(self._placement(rows[block]))
            coordinates.append(
                np.hstack([own, self._trees(self._parts(features))], dtype=np.float32)
            )
            for output, found in zip(self.outputs, predictions, strict=True):
                found.append(output.predict(features, fold[block]))
        joined = [np.concatenate(blocks) for blocks in predictions]
        return _Described(np.concatenate(coordinates), self._read_y(ids), joined)


class _TrainingRows:
    """The tilted distribution of a table's sample, and any of its rows as the kernel takes them."""

    def __init__(self, inputs: LossInputs, pilot: Any, weighted: bool) -> None:
        assert inputs.columns is not None
        assert inputs.target is not None
        self._weighted = weighted
        ids = inputs.columns.sample(_sample_size(inputs), Stream.REFERENCE_SAMPLE.seed(inputs.seed))
        self._dtype = precision(len(ids))
        self._describe = _Describer(inputs.columns, inputs.target, ids, pilot, inputs.seed)
        self._outputs = self._describe.outputs
        sample = self._describe(ids)
        self._sample = sample
        self._signatures = self._signatures_of(sample)
        ideals = [
            output.ideal_signatures(y, predictions)
            for output, y, predictions in zip(
                self._outputs, sample.y, sample.predictions, strict=True
            )
        ]
        self._classes = _class_numbers(sample, self._outputs)
        masses = cap_masses(self._chances(sample), self._classes, inputs.size)
        points = self._points(sample.coordinates, np.hstack(ideals))
        self.distribution = Distribution(points, masses, ids)
        self.kernel = SignedLaplace(sample.coordinates.shape[1])

    def _signatures_of(self, rows: _Described) -> Array:
        each = zip(self._outputs, rows.y, rows.predictions, strict=True)
        return np.hstack([output.signatures(y, predictions) for output, y, predictions in each])

    def _points(self, coordinates: Array, signatures: Array) -> Array:
        return np.hstack(
            [with_norms(coordinates.astype(self._dtype)), signatures], dtype=self._dtype
        )

    def _chances(self, rows: _Described) -> Array:
        radii = np.einsum("ij,ij->i", rows.coordinates, rows.coordinates) / TOTAL_VARIANCE
        total = np.zeros(len(radii))
        for output, y, predictions in zip(self._outputs, rows.y, rows.predictions, strict=True):
            chances = output.chances(y, predictions, radii.astype(float), self._weighted)
            total += chances / chances.mean()
        return total

    def __call__(self, ids: Array) -> Array:
        positions = self.distribution.locate(ids)
        points = self._points(self._sample.coordinates[positions], self._signatures[positions])
        if np.any(positions < 0):
            others = self._describe(ids[positions < 0])
            points[positions < 0] = self._points(others.coordinates, self._signatures_of(others))
        return points

    def sample_weights(self, ids: Array) -> Array:
        if not self._weighted:
            return np.ones(len(ids))
        positions = self.distribution.locate(ids)
        masses = self.distribution.weights[positions]
        classes = self._classes[positions]
        if np.any(positions < 0):
            masses[positions < 0] = np.median(masses)
            classes[positions < 0] = _class_numbers(
                self._describe(ids[positions < 0]), self._outputs
            )
        return restoring_weights(self.distribution.weights, self._classes, masses, classes)


def _class_numbers(rows: _Described, outputs: list[Output]) -> Array:
    """Return each row's class in the first output. A number has a single one."""
    return rows.y[0].argmax(axis=1)


def _sample_size(inputs: LossInputs) -> int:
    assert inputs.columns is not None
    affordable = max(SAMPLE_ENTRIES / inputs.columns.width, LEAST_SAMPLE_ROWS)
    return int(max(min(SAMPLE_ROWS, affordable), SAMPLE_FACTOR * inputs.size))


class _TrainingLoss(Discrepancy):
    """The discrepancy, with the weights that undo its tilt."""

    rows: _TrainingRows

    def sample_weights(self, ids: Array) -> Array:
        return self.rows.sample_weights(ids)


class _TrainingLossByCells(_TrainingLoss, CellDiscrepancy):
    """The same, with its sums taken by cells."""


def training_loss(inputs: LossInputs, pilot: Any, weighted: bool) -> Discrepancy:
    """Fit the pilots, and return the discrepancy that they shape."""
    if len(inputs.rows) < LEAST_ROWS:
        raise ValueError(
            f"The training criterion needs at least {LEAST_ROWS} rows for its pilot, and X has "
            f"{len(inputs.rows)} sample(s) with a y. Use criterion='representative'."
        )
    rows = _TrainingRows(inputs, pilot, weighted)
    is_large = inputs.size > MAX_EXACT_SIZE and len(rows.distribution) > EXACT_POINTS
    kind = _TrainingLossByCells if is_large else _TrainingLoss
    pool_size = int(max(POOL_ROWS, POOL_FACTOR * inputs.size))
    loss = kind(rows.kernel, rows, rows.distribution, inputs.size, pool_size, inputs.seed)
    loss.rows = rows
    return loss
