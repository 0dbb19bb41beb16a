"""A partition's eligible rows as points, encoded a block at a time so that X is never copied."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array, Index
from skaqua.core.problem.formats import Format
from skaqua.core.problem.points import Points
from skaqua.tables.constraints.base import ColumnBlock, RowFunction
from skaqua.tables.constraints.system import NO_CONSTRAINT, ConstraintSystem
from skaqua.tables.features.columns import Feature
from skaqua.tables.features.encoding import Encoder
from skaqua.tables.features.glm import information_weights
from skaqua.tables.reading.partition import Partition


@dataclass(frozen=True)
class RegressorLayout:
    """How the regressors of a block of rows are computed and held."""

    make_encoder: Callable[[list[Feature], Any], Encoder]
    """Gets a partition's features and their matrix."""
    form: Format
    width: int
    """The numbers that are held for each row."""


class PartitionPoints:
    """The `Chunk` of one partition.

    Parameters
    ----------
    partition : Partition
    offset : int
        The position in the table of the partition's first row.
    layout : RegressorLayout
    system : ConstraintSystem, optional
        Without it, the points have no constraints and no noise variances.
    glm : (str, ndarray of shape (m,)), optional
        A family, and its nominal coefficients for the centred regressors.
    is_population : bool, default=False
        Whether each row's information is multiplied by its `sample_weight`.
    """

    def __init__(
        self,
        partition: Partition,
        offset: int,
        layout: RegressorLayout,
        system: ConstraintSystem | None = None,
        glm: tuple[str, Array] | None = None,
        is_population: bool = False,
    ) -> None:
        self._weights = partition.weights if is_population else None
        self._partition = partition
        self._offset = offset
        self._form = layout.form
        self._glm = glm
        self._encode = layout.make_encoder(partition.features, partition.matrix)
        eligible = partition.eligible
        self._rows = None if eligible is None else np.flatnonzero(eligible)

        self.width = layout.width
        self._variances: Array | None = None
        self._strata: RowFunction | None = None
        self._dense: list[RowFunction] = []
        self._sparse: list[RowFunction] = []
        if system is not None:
            self._variances = partition.variances
            self._attach_constraints(system)

    def _attach_constraints(self, system: ConstraintSystem) -> None:
        counts, number = system.counts
        self._strata = counts.strata(self._constraint_values(number))
        for block, number in system.linear:
            coefficients = self._coefficients(block, self._constraint_values(number))
            if block.is_sparse:
                self._sparse.append(coefficients)
            else:
                self._dense.append(coefficients)
                self.width += len(block.limits)

    def _constraint_values(self, number: int) -> Any:
        return None if number == NO_CONSTRAINT else self._partition.values[number]

    def _coefficients(self, block: ColumnBlock, values: Any) -> RowFunction:
        """Return a block's coefficients. A count takes only the first row of each group."""
        coefficients = block.coefficients(values)
        owner = self._partition.owner
        if owner is None or not block.counts_rows:
            return coefficients
        is_first = (owner == np.arange(len(owner))).astype(float)
        return lambda rows, k: sparse.diags_array(is_first[rows]) @ coefficients(rows, k)

    def __len__(self) -> int:
        return self._partition.n_rows if self._rows is None else len(self._rows)

    def ids_at(self, span: slice) -> Array:
        """Return the positions in the table of a run of points."""
        rows = np.arange(span.start, span.stop) if self._rows is None else self._rows[span]
        return rows + self._offset

    def take(self, index: Index) -> Points:
        """Encode some of the points."""
        rows = index if self._rows is None else self._rows[index]
        positions = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        k = len(positions)
        required = self._partition.required
        barred = self._partition.barred
        # Stacked as (n_constraints, k), so that each constraint's coefficients are contiguous.
        dense = np.vstack([np.zeros((0, k)), *(block(rows, k).T for block in self._dense)])
        sparse_blocks = [block(rows, k) for block in self._sparse]
        points = Points(
            ids=positions + self._offset,
            F=self._weighted_regressors(rows, k),
            lower=np.zeros(k) if required is None else required[rows].astype(float),
            upper=np.ones(k) if barred is None else (~barred[rows]).astype(float),
            strata=np.zeros(k, dtype=np.intp) if self._strata is None else self._strata(rows, k),
            dense=dense.T,
            sparse=sparse.csr_array(sparse.hstack(sparse_blocks)) if sparse_blocks else None,
        )
        in_hand = self._partition.in_hand
        return points if in_hand is None else _free_of_charge(points, in_hand[rows])

    def _weighted_regressors(self, rows: Index, k: int) -> Array:
        """Return k rows' regressors times the square root of their information, rows first."""
        F = self._encode(rows, k)
        if self._glm is not None:
            family, coefficients = self._glm
            predictor = self._form.matrix(F.transpose(2, 0, 1)) @ coefficients
            F[0] *= np.sqrt(information_weights(family, predictor))
        if self._variances is not None:
            F[0] /= np.sqrt(self._variances[rows], dtype=float)
        if self._weights is not None:
            F[0] *= np.sqrt(self._weights[rows])
        return F.transpose(2, 0, 1)


def _free_of_charge(points: Points, in_hand: Array) -> Points:
    """Clear the coefficients of the rows in hand, which may be missing."""
    points.dense[in_hand] = 0.0
    if points.sparse is None:
        return points
    cleared = sparse.csr_array(sparse.diags_array((~in_hand).astype(float)) @ points.sparse)
    cleared.eliminate_zeros()
    return replace(points, sparse=cleared)
