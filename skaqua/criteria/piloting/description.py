"""Rows as the pilots see them: where they lie, and what each would teach a model."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import BATCH_ROWS, Array, uniform_hash
from skaqua.core.numerics.dense_or_sparse import Matrix
from skaqua.core.numerics.streams import Stream
from skaqua.criteria.discrepancies.discrepancy import EXACT_POINTS
from skaqua.criteria.discrepancies.energy import fit_placement
from skaqua.criteria.discrepancies.placement import leading_directions
from skaqua.criteria.discrepancies.samples import SAMPLE_ROWS
from skaqua.criteria.piloting.outputs import ClassOutput, NumberOutput, Output
from skaqua.criteria.piloting.pilots import PilotMaker
from skaqua.criteria.preparation.inputs import Columns, Target, thinned

# A pilot that may overfit is fitted so many times, and predicts only the rows that it has not seen.
FOLDS = 3

# The leading components of the pilot's trees that join the features.
TREE_COMPONENTS = 24

# The trees' share of the coordinates' variance, which is 1 in all.
TREE_SHARE = 0.5


@dataclass(frozen=True)
class Description:
    """k rows, with the fields of an `Assessment` over all the outputs.

    Attributes
    ----------
    coordinates : ndarray of shape (k, d)
    classes : ndarray of shape (k,)
        Each row's class in the first output. A number has a single one.
    """

    coordinates: Array
    classes: Array
    chances: Array
    promise: Array
    signatures: Array
    ideals: Array

    @staticmethod
    def concatenate(blocks: list[Description]) -> Description:
        names = [field.name for field in fields(Description)]
        return Description(
            *(np.concatenate([getattr(block, name) for block in blocks]) for name in names)
        )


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


def _fit_tree_components(terms: Array, seed: int) -> _Standardiser:
    """Fit to the terms of the pilots' predictions, of shape (k, n_terms).

    The first trees are by far the largest. Each is given the root of its size, so that the later
    ones, which hold the finer structure, count as well.
    """
    deviations = terms.std(axis=0, dtype=float)
    scales = 1 / np.sqrt(np.where(deviations > 0, deviations, np.inf))
    directions = leading_directions((terms - terms.mean(axis=0)) * scales, TREE_COMPONENTS, seed)
    return _Standardiser.fit(terms, scales[:, None] * directions, TREE_SHARE)


class Describer:
    """Fits the pilots to a sample of a table, and then describes any of its rows.

    Parameters
    ----------
    columns : Columns
    target : Target
    ids : ndarray
        The sorted ids of the sample.
    pilot : estimator or None
    class_output : type
        What an output of classes becomes.
    seed : int
    """

    def __init__(
        self,
        columns: Columns,
        target: Target,
        ids: Array,
        pilot: Any,
        class_output: type[ClassOutput],
        seed: int,
    ) -> None:
        self._columns = columns
        self._target = target
        self._seed = Stream.PILOT.seed(seed)
        self._placement = fit_placement(columns, ids, seed)
        pilot_ids = thinned(ids, SAMPLE_ROWS, Stream.DIRECTIONS.seed(seed))
        rows = columns.matrix(pilot_ids)
        self._maker = PilotMaker(pilot, columns, rows, self._placement, seed)
        features = self._maker.features(rows)
        self._outputs = self._fit_outputs(features, pilot_ids, class_output)

        shown = thinned(np.arange(len(pilot_ids)), EXACT_POINTS, self._seed)
        self._trees = _fit_tree_components(self._terms(features[shown]), seed)
        placed = self._placement(rows[shown])
        self._features = _Standardiser.fit(placed, np.eye(placed.shape[1]), 1 - TREE_SHARE)

    def _folds(self, ids: Array) -> Array:
        return (FOLDS * uniform_hash(ids, self._seed)).astype(int)

    def _split_outputs(self, y: Array) -> list[Array]:
        origin = self._target.origin
        return [y[:, origin == number] for number in np.unique(origin)]

    def _fit_outputs(
        self, features: Matrix, ids: Array, class_output: type[ClassOutput]
    ) -> list[Output]:
        targets = self._split_outputs(self._target.dense(ids))
        fold = self._folds(ids)
        outputs: list[Output] = []
        for y, labels in zip(targets, self._target.classes, strict=True):
            if labels is None:
                outputs.append(NumberOutput(self._maker, features, y, fold))
            else:
                outputs.append(class_output(self._maker, features, y, fold, labels))
        return outputs

    def _terms(self, features: Matrix) -> Array:
        return np.hstack([output.terms(features) for output in self._outputs])

    def __call__(self, ids: Array) -> Description:
        """Describe the rows with these sorted ids."""
        rows = self._columns.matrix(ids)
        y = self._target.dense(ids)
        fold = self._folds(ids)
        blocks = [slice(start, start + BATCH_ROWS) for start in range(0, len(ids), BATCH_ROWS)]
        return Description.concatenate(
            [self._describe(rows[block], y[block], fold[block]) for block in blocks]
        )

    def _describe(self, rows: Matrix, y: Array, fold: Array) -> Description:
        features = self._maker.features(rows)
        from_features = self._features(self._placement(rows))
        from_trees = self._trees(self._terms(features))
        coordinates = np.hstack([from_features, from_trees], dtype=np.float32)
        radii = np.square(coordinates, dtype=float).sum(axis=1)

        targets = self._split_outputs(y)
        assessments = [
            output.assess(target, output.predict(features, fold), radii)
            for output, target in zip(self._outputs, targets, strict=True)
        ]
        return Description(
            coordinates=coordinates,
            classes=targets[0].argmax(axis=1),
            chances=np.mean([each.chances for each in assessments], axis=0),
            promise=np.min([each.promise for each in assessments], axis=0),
            signatures=np.hstack([each.signatures for each in assessments], dtype=np.float32),
            ideals=np.hstack([each.ideals for each in assessments], dtype=np.float32),
        )
