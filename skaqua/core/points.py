"""A batch of candidate points: their regressors, bounds and constraint coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from skaqua.core.arrays import Array, Index


@dataclass(frozen=True)
class Points:
    """k candidate points. The linear constraints are the columns of `dense`, then of `sparse`."""

    ids: Array
    """Positions in the user's table, shape (k,)."""
    F: Array
    """Regressors, shape (k, r, m)."""
    lower: Array
    """Least weight of each point."""
    upper: Array
    """Greatest weight of each point."""
    strata: Array
    """Each point's stratum in the one stratification that is priced exactly."""
    dense: Array
    sparse: csr_array | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def width(self) -> int:
        """Numbers held for each point."""
        return self.F.shape[1] * self.F.shape[2] + self.dense.shape[1]

    def ids_at(self, span: slice) -> Array:
        """Return the ids at a slice."""
        return self.ids[span]

    def take(self, index: Index) -> Points:
        """Return the points at a slice or at positions."""
        return Points(
            self.ids[index],
            self.F[index],
            self.lower[index],
            self.upper[index],
            self.strata[index],
            self.dense[index],
            None if self.sparse is None else self.sparse[index],
        )

    @staticmethod
    def join(batches: Sequence[Points]) -> Points:
        """Concatenate batches."""
        if len(batches) == 1:
            return batches[0]
        blocks = [batch.sparse for batch in batches]
        return Points(
            np.concatenate([batch.ids for batch in batches]),
            np.concatenate([batch.F for batch in batches]),
            np.concatenate([batch.lower for batch in batches]),
            np.concatenate([batch.upper for batch in batches]),
            np.concatenate([batch.strata for batch in batches]),
            np.concatenate([batch.dense for batch in batches]),
            None if blocks[0] is None else csr_array(vstack(blocks)),
        )

    def extended(self, other: Points) -> Points:
        """Append the points of `other` that are not here yet. Positions here stay valid."""
        new = np.flatnonzero(~np.isin(other.ids, self.ids))
        return Points.join([self, other.take(new)]) if len(new) else self

    def coefficients(self) -> Array:
        """Return the linear constraints' coefficients as a dense (k, d) matrix."""
        if self.sparse is None:
            return self.dense
        return np.hstack([self.dense, self.sparse.toarray()])

    def sparse_coefficients(self) -> csc_array:
        """Return the linear constraints' coefficients as a sparse (k, d) matrix."""
        blocks = [csr_array(self.dense)] + ([] if self.sparse is None else [self.sparse])
        return csc_array(hstack(blocks))

    def map_coefficients(self, change: Callable[[Array, Array], Array]) -> Points:
        """Change the side coefficients. `change` gets them with their constraints' numbers."""
        split, matrix = self.dense.shape[1], self.sparse
        if matrix is not None:
            data = change(matrix.data, split + matrix.indices)
            matrix = csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        return replace(self, dense=change(self.dense, np.arange(split)), sparse=matrix)

    def charges(self, duals: Array) -> Array:
        """Return what each point costs when the linear constraints have these prices."""
        split = self.dense.shape[1]
        total = np.dot(self.dense, duals[:split]) if split else np.zeros(len(self))
        return total if self.sparse is None else total + self.sparse @ duals[split:]

    def usage(self, weights: Array) -> Array:
        """Return the left-hand side of each linear constraint under these weights."""
        total = weights @ self.dense
        return total if self.sparse is None else np.concatenate([total, weights @ self.sparse])
