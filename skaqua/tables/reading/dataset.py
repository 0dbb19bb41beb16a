"""A table that has been read, summarised and given an encoding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from skaqua.core.errors import InfeasibleError, check_parameter_count
from skaqua.core.numerics.arrays import Array, smallest, squared_norms
from skaqua.core.numerics.whitening import Whitening
from skaqua.core.problem.formats import DENSE, Packed, Uncentred
from skaqua.core.problem.rows import Chunk, HeldRows, Rows, blocks
from skaqua.criteria.preparation.inputs import Columns
from skaqua.solvers.presolve.gram import find_whitening, gram
from skaqua.tables.constraints.system import ConstraintSystem
from skaqua.tables.features.encoding import Encoding
from skaqua.tables.features.featurizer import Featurizer
from skaqua.tables.io.sources import Source
from skaqua.tables.reading.chunks import PartitionPoints, RegressorLayout
from skaqua.tables.reading.partition import Partition, whole_groups
from skaqua.tables.reading.settings import Settings
from skaqua.tables.reading.summary import Summary, summarise

# A pass over packed regressors is the faster if under one in so many is not 0.
PACKING_COST = 12


@dataclass(frozen=True)
class Dataset:
    """What `read_table` returns. Its rows are encoded only as a pass reaches them."""

    source: Source
    settings: Settings
    summary: Summary
    encoding: Encoding
    featurizer: Featurizer

    def rows(
        self, system: ConstraintSystem | None = None, glm: tuple[str, Array] | None = None
    ) -> Rows:
        """Return the eligible rows as points. The arguments are those of `PartitionPoints`."""
        is_weighted = glm is not None or self.settings.noise_variance is not None
        layout = self._fastest_layout(is_weighted)
        as_chunk = partial(PartitionPoints, layout=layout, system=system, glm=glm)
        rows = self.source.rows(as_chunk, self.summary.eligible)
        return rows if layout.form is DENSE else HeldRows(rows, layout.form)

    def _population(self) -> Rows:
        """Return the eligible rows, with their regressors times the roots of their weights."""
        layout = self._fastest_layout(is_weighted=True)
        as_chunk = partial(PartitionPoints, layout=layout, is_population=True)
        rows = self.source.rows(as_chunk, self.summary.eligible)
        return rows if layout.form is DENSE else HeldRows(rows, layout.form)

    def root_weights(self) -> Rows | None:
        """Return the eligible rows with the root of their weight as the one regressor, if any."""
        if self.settings.weights is None:
            return None
        return replace(self, encoding=Encoding([], True, []))._population()

    def moments_root(self) -> Array:
        """Return K such that KᵀK is the population's mean of ffᵀ, for the centred regressors."""
        if self.settings.weights is None:
            return self.whitening().backward
        rows = self._population()
        mean_weight = self.summary.total_weight / len(rows)
        return find_whitening(rows, gram(rows), self.encoding.centring).backward / mean_weight**0.5

    def _fastest_layout(self, is_weighted: bool) -> RegressorLayout:
        encoding = self.encoding
        width = encoding.width
        n_entries = encoding.packed_width(self.summary.most_entries)
        if PACKING_COST * n_entries < width:
            packed = partial(encoding.packed, n_entries=n_entries)
            return RegressorLayout(packed, Packed(width), 2 * n_entries)
        if self.summary.is_plain and encoding.is_plain and not is_weighted:
            form = Uncentred(width, np.array(encoding.centres))
            return RegressorLayout(encoding.uncentred, form, width)
        return RegressorLayout(encoding.dense, DENSE, width)

    def columns(self) -> Columns:
        """Return the eligible rows' features, for a criterion that reads them as columns."""
        encoding = self.encoding
        return Columns(
            self.rows(), encoding.is_number, encoding.origins, root_weights=self.root_weights()
        )

    def feature_matrix(self) -> Any:
        """Return the centred regressors of a table in memory, of shape (n_eligible, m).

        It is a CSR matrix if most of them are 0, and otherwise an array.
        """

        def encode(partition: Partition) -> Any:
            rows = np.arange(partition.n_rows)
            if partition.eligible is not None:
                rows = rows[partition.eligible]
            return self.encoding.matrix(partition.features, partition.matrix, rows)

        self.source.require_memory("A matrix of all the features", "Compute the table first.")
        return self.source.scan(encode, itemgetter(0))

    def whitening(self) -> Whitening:
        """Return the whitening of the unweighted rows."""
        check_parameter_count(self.encoding.width, "trim and a pilot fit need fewer features.")
        return find_whitening(self.rows(), gram(self.rows()), self.encoding.centring)

    def describe_row_shortage(self) -> str | None:
        """Say so if there are fewer rows than the parameters that they must determine."""
        n_rows = self.summary.n_eligible
        if not self.settings.needs_rank or n_rows >= self.encoding.width:
            return None
        samples = "1 sample" if n_rows == 1 else f"{n_rows} samples"
        return (
            f"X has {samples} to choose from, which is fewer rows than the model's "
            f"{self.encoding.width} parameters, so any selection is singular."
        )

    def trimmed(self) -> Dataset:
        """Make the rows of highest leverage ineligible, unless they are required or in hand."""
        if not self.settings.trim:
            return self
        leverages, ids = self._as_model()._leverages()
        # Rounding first keeps 0.29 * 100 from falling to 28.
        n_trimmed = int(round(self.settings.trim * len(ids), 9))
        is_trimmed = np.zeros(self.summary.n_rows, dtype=bool)
        is_trimmed[ids[smallest(-leverages, n_trimmed)]] = True
        is_trimmed[self.summary.in_hand] = False
        return self.without(is_trimmed, keeps_required=True)

    def _as_model(self) -> Dataset:
        """Give the features an intercept if the criterion fits no model, as leverage needs one."""
        if self.settings.as_regressors:
            return self
        encoding = Encoding.of(self.encoding.columns, True, self.summary.features)
        return replace(self, encoding=replace(encoding, fills=self.encoding.fills))

    def _leverages(self) -> tuple[Array, Array]:
        """Return the eligible rows' leverages, up to a common factor, and their positions."""
        basis = self.whitening().forward

        def scan(chunk: Chunk) -> Array:
            found = [[squared_norms(block.F, basis), block.ids] for block in blocks(chunk)]
            return np.hstack(found)

        leverages, ids = self.rows().reduce(scan, np.hstack)
        return leverages, ids.astype(int)

    def without(self, rows: Array, keeps_required: bool = False) -> Dataset:
        """Make the rows of a mask ineligible, with their groups, in a table in memory.

        A required row among them is an error, or stays if `keeps_required`.
        """

        def drop(partition: Partition) -> Partition:
            lost: Any = whole_groups(rows, partition.owner)
            if partition.required is not None:
                n_required = np.count_nonzero(lost & partition.required)
                if n_required and not keeps_required:
                    raise InfeasibleError(
                        f"Include names {n_required:,} rows that have missing values."
                    )
                lost = lost & ~partition.required
            if partition.trimmed is not None:
                lost = lost | partition.trimmed
            return replace(partition, trimmed=lost)

        return replace(self, summary=summarise(self.settings, self.source.revise(drop)))
