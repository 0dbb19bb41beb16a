"""A partition's eligible rows as points, encoded a block at a time so that X is never copied."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array, Index
from skaqua.core.formats import Format
from skaqua.core.points import Points
from skaqua.tables.constraints.base import ColumnBlock, RowFunction
from skaqua.tables.constraints.system import ConstraintSystem
from skaqua.tables.features.glm import information_weights
from skaqua.tables.partition import Partition


class PartitionPoints:
    """The `Chunk` of a partition whose first row is row `offset` of the table.

    `encode` gives the function from a partition's rows to their regressors, as (r, `width`, k).
    With no `system`, its points are unweighted and unconstrained. `glm` is a family, and its
    nominal coefficients for the centred regressors, which are in the format `form`.
    """

    def __init__(
        self,
        partition: Partition,
        offset: int,
        encode: Callable[[Any, Any], RowFunction],
        width: int,
        form: Format,
        system: ConstraintSystem | None = None,
        glm: tuple[str, Array] | None = None,
    ) -> None:
        self._partition, self._offset, self._glm, self._form = partition, offset, glm, form
        self._rows = None if partition.eligible is None else np.flatnonzero(partition.eligible)
        self._regressors = encode(partition.features, partition.matrix)
        self._variances = None if system is None else partition.variances
        linear, values = [] if system is None else system.linear, [*partition.values, None]
        self._strata = system and system.counts[0].strata(values[system.counts[1]])
        self._dense = [self._bound(b, values[j]) for b, j in linear if not b.is_sparse]
        self._sparse = [self._bound(b, values[j]) for b, j in linear if b.is_sparse]
        self.width = width + sum(len(b.limits) for b, _ in linear if not b.is_sparse)

    def _bound(self, block: ColumnBlock, values: Any) -> RowFunction:
        """Return a block's coefficients. A count takes only the first row of each group."""
        coefficients, owner = block.coefficients(values), self._partition.owner
        if owner is None or not block.counts_rows:
            return coefficients
        is_first = 1.0 * (owner == np.arange(len(owner)))
        return lambda rows, k: sparse.diags_array(is_first[rows]) @ coefficients(rows, k)

    def __len__(self) -> int:
        return self._partition.n_rows if self._rows is None else len(self._rows)

    def ids_at(self, span: slice) -> Array:
        rows = np.arange(span.start, span.stop) if self._rows is None else self._rows[span]
        return rows + self._offset

    def take(self, index: Index) -> Points:
        required, barred = self._partition.required, self._partition.barred
        rows = index if self._rows is None else self._rows[index]
        ids = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        k = len(ids)
        F = self._regressors(rows, k)
        if self._glm is not None:
            predictor = self._form.matrix(F.transpose(2, 0, 1)) @ self._glm[1]
            F[0] *= np.sqrt(information_weights(self._glm[0], predictor))
        if self._variances is not None:
            F[0] /= np.sqrt(self._variances[rows], dtype=float)
        others = [block(rows, k) for block in self._sparse]
        return Points(
            ids=ids + self._offset,
            F=F.transpose(2, 0, 1),
            lower=np.zeros(k) if required is None else 1.0 * required[rows],
            upper=np.ones(k) if barred is None else 1.0 - barred[rows],
            strata=self._strata(rows, k) if self._strata else np.zeros(k, dtype=np.intp),
            dense=np.vstack([np.zeros((0, k)), *(block(rows, k).T for block in self._dense)]).T,
            sparse=sparse.csr_array(sparse.hstack(others)) if others else None,
        )
