"""The training criterion on one table: a discrepancy under a kernel that a pilot has shaped.

    K(i, j) = exp(−‖cᵢ − cⱼ‖) sᵢᵀsⱼ.

The coordinates c join a row's features with the leading components of the pilot's trees. For a
number, the signature s is a constant and the standardised residual, whose ideal value is 0: the
constant spreads the rows, and the residual makes their noise cancel locally. For classes, s also
marks the row's class. The distribution to resemble is the table's, tilted towards the rows that
teach the most.
"""

from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.rows import fetch
from skaqua.criteria.discrepancies.cell_discrepancy import CellDiscrepancy, CellEffort
from skaqua.criteria.discrepancies.discrepancy import EXACT_POINTS, Discrepancy, Distribution
from skaqua.criteria.discrepancies.energy import precision
from skaqua.criteria.discrepancies.kernels import SignedLaplace, with_norms
from skaqua.criteria.discrepancies.samples import pool_size, sample_size
from skaqua.criteria.losses.on_a_table import LossInputs
from skaqua.criteria.piloting.description import Describer
from skaqua.criteria.piloting.outputs import ClassOutput, WeightedClassOutput
from skaqua.criteria.piloting.reweighting import (
    cap_masses,
    restoring_weights,
    stratum_factors,
    warn_if_constrained_away,
)

# With fewer rows, a pilot learns nothing.
LEAST_ROWS = 50


# Beyond this size, exact sums take longer than sums by cells.
MAX_EXACT_SIZE = 300

# Noise cancels well only after a close search, which is affordable up to this size.
CLOSE_EFFORT = CellEffort(selected_per_cell=128, n_landmarks=512, least_pass_gain=0.01)
MAX_CLOSE_SIZE = 5_000


class _TrainingRows:
    """The tilted distribution of a table's sample, and any of its rows as the kernel takes them."""

    class_output: type[ClassOutput] = ClassOutput

    def __init__(self, inputs: LossInputs, pilot: Any) -> None:
        columns = inputs.columns
        assert columns is not None
        assert inputs.target is not None
        n_rows = sample_size(columns, inputs.size)
        ids = columns.sample(n_rows, Stream.REFERENCE_SAMPLE.seed(inputs.seed))
        self._dtype = precision(len(ids))
        self._describe = Describer(
            columns, inputs.target, ids, pilot, self.class_output, inputs.seed
        )

        sample = self._describe(ids)
        self._sample = sample
        weights = columns.weights(ids)
        self._population = np.ones(len(ids)) if weights is None else weights / weights.mean()
        masses = self._masses(inputs, ids)
        points = self._points(sample.coordinates, sample.ideals)
        self.distribution = Distribution(points, masses, ids, sample.promise)
        self.kernel = SignedLaplace(sample.coordinates.shape[1])

    def _masses(self, inputs: LossInputs, ids: Array) -> Array:
        chances = self._population * self._sample.chances
        return cap_masses(chances, self._sample.classes, inputs.size)

    def _points(self, coordinates: Array, signatures: Array) -> Array:
        placed = with_norms(coordinates.astype(self._dtype))
        return np.hstack([placed, signatures], dtype=self._dtype)

    def __call__(self, ids: Array) -> Array:
        positions = self.distribution.locate(ids)
        sample = self._sample
        points = self._points(sample.coordinates[positions], sample.signatures[positions])
        is_outside = positions < 0
        if is_outside.any():
            others = self._describe(ids[is_outside])
            points[is_outside] = self._points(others.coordinates, others.signatures)
        return points

    def sample_weights(self, ids: Array) -> Array:
        return np.ones(len(ids))


class _WeightedTrainingRows(_TrainingRows):
    """The same, with a stronger tilt and the weights that undo it."""

    class_output = WeightedClassOutput

    def _masses(self, inputs: LossInputs, ids: Array) -> Array:
        masses = super()._masses(inputs, ids)
        self._rows = inputs.rows
        table = fetch(inputs.rows, ids)
        counts = inputs.counts
        if counts is None:
            self._factors = np.ones(table.strata.max() + 1)
        else:
            self._factors = stratum_factors(masses, table.strata, counts, inputs.size)
        masses *= self._factors[table.strata]
        self._coefficients = table.sparse_coefficients()
        return masses / masses.sum()

    def sample_weights(self, ids: Array) -> Array:
        table = self._sample
        table_masses = self.distribution.weights
        selected = fetch(self._rows, ids)
        warn_if_constrained_away(self._coefficients, table_masses, selected.sparse_coefficients())

        positions = self.distribution.locate(ids)
        tilts = table_masses / self._population
        masses = tilts[positions]
        classes = table.classes[positions]
        is_outside = positions < 0
        if is_outside.any():
            others = self._describe(ids[is_outside])
            # A stratum that the sample lacks has no factor of its own.
            factors = self._factors.take(selected.strata[is_outside], mode="clip")
            masses[is_outside] = factors * others.chances / (self._population @ table.chances)
            classes[is_outside] = others.classes
        return restoring_weights(tilts, table.classes, self._population, masses, classes)


class _TrainingLoss(Discrepancy):
    """The discrepancy to the tilted distribution."""

    def __init__(self, rows: _TrainingRows, size: float, seed: int) -> None:
        self._rows = rows
        super().__init__(rows.kernel, rows, rows.distribution, size, pool_size(size), seed)

    def sample_weights(self, ids: Array) -> Array:
        return self._rows.sample_weights(ids)


class _TrainingLossByCells(_TrainingLoss, CellDiscrepancy):
    """The same, with its sums taken by cells."""

    @property
    def effort(self) -> CellEffort:
        return CLOSE_EFFORT if self._size <= MAX_CLOSE_SIZE else super().effort


def training_loss(inputs: LossInputs, pilot: Any, weighted: bool) -> Discrepancy:
    """Fit the pilots, and return the discrepancy that they shape."""
    if len(inputs.rows) < LEAST_ROWS:
        raise ValueError(
            f"The training criterion needs at least {LEAST_ROWS} rows for its pilot, and X has "
            f"{len(inputs.rows)} sample(s) with a y. Use criterion='representative'."
        )
    rows = _WeightedTrainingRows(inputs, pilot) if weighted else _TrainingRows(inputs, pilot)
    if inputs.size > MAX_EXACT_SIZE and len(rows.distribution) > EXACT_POINTS:
        return _TrainingLossByCells(rows, inputs.size, inputs.seed)
    return _TrainingLoss(rows, inputs.size, inputs.seed)
