"""A batch of candidate points: their regressors, bounds and constraint coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from skaqua.core.numerics.arrays import Array, Index


@dataclass(frozen=True)
class Points:
    """k candidate points, with their coefficients in d linear constraints.

    Attributes
    ----------
    ids : integer ndarray of shape (k,)
        Positions in the user's table.
    F : ndarray of shape (k, r, m)
        Regressors. With no model, the shape is (k, 1, 0).
    lower, upper : ndarray of shape (k,)
        The least and the greatest weight of each point.
    strata : integer ndarray of shape (k,)
        Each point's stratum in the largest stratification, which is not among the d constraints.
    dense : ndarray of shape (k, n_dense)
        The coefficients in the first constraints.
    sparse : sparse array of shape (k, d − n_dense), optional
        The coefficients in the rest.
    """

    ids: Array
    F: Array
    lower: Array
    upper: Array
    strata: Array
    dense: Array
    sparse: csr_array | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def width(self) -> int:
        """How many numbers are held for each point."""
        _, r, m = self.F.shape
        return r * m + self.dense.shape[1]

    def ids_at(self, span: slice) -> Array:
        """Return the ids at a slice."""
        return self.ids[span]

    def take(self, index: Index) -> Points:
        """Return the points at a slice or at positions."""
        return Points(
            ids=self.ids[index],
            F=self.F[index],
            lower=self.lower[index],
            upper=self.upper[index],
            strata=self.strata[index],
            dense=self.dense[index],
            sparse=None if self.sparse is None else self.sparse[index],
        )

    @staticmethod
    def join(batches: Sequence[Points]) -> Points:
        """Concatenate batches."""
        if len(batches) == 1:
            return batches[0]
        sparse = None
        if batches[0].sparse is not None:
            sparse = csr_array(vstack([batch.sparse for batch in batches]))
        return Points(
            ids=np.concatenate([batch.ids for batch in batches]),
            F=np.concatenate([batch.F for batch in batches]),
            lower=np.concatenate([batch.lower for batch in batches]),
            upper=np.concatenate([batch.upper for batch in batches]),
            strata=np.concatenate([batch.strata for batch in batches]),
            dense=np.concatenate([batch.dense for batch in batches]),
            sparse=sparse,
        )

    def extended(self, other: Points) -> Points:
        """Return these points, then those of `other` that are new. Positions here stay valid."""
        new = np.flatnonzero(~np.isin(other.ids, self.ids))
        if len(new) == 0:
            return self
        return Points.join([self, other.take(new)])

    def coefficients(self) -> Array:
        """Return the linear constraints' coefficients as a dense (k, d) matrix."""
        if self.sparse is None:
            return self.dense
        return np.hstack([self.dense, self.sparse.toarray()])

    def sparse_coefficients(self) -> csc_array:
        """Return the linear constraints' coefficients as a sparse (k, d) matrix."""
        parts = [csr_array(self.dense)]
        if self.sparse is not None:
            parts.append(self.sparse)
        return csc_array(hstack(parts))

    def map_coefficients(self, change: Callable[[Array, Array], Array]) -> Points:
        """Return the points with other coefficients in the linear constraints.

        `change` gets an array of coefficients and the numbers of their constraints, which
        broadcast against it, and returns the new coefficients. It never sees a sparse zero.
        """
        n_dense = self.dense.shape[1]
        sparse = self.sparse
        if sparse is not None:
            data = change(sparse.data, n_dense + sparse.indices)
            sparse = csr_array((data, sparse.indices, sparse.indptr), shape=sparse.shape)
        dense = change(self.dense, np.arange(n_dense))
        return replace(self, dense=dense, sparse=sparse)

    def charges(self, duals: Array) -> Array:
        """Return `coefficients @ duals`, of shape (k,), for dual variables of shape (d,)."""
        n_dense = self.dense.shape[1]
        charges = np.dot(self.dense, duals[:n_dense]) if n_dense > 0 else np.zeros(len(self))
        if self.sparse is None:
            return charges
        return charges + self.sparse @ duals[n_dense:]

    def usage(self, weights: Array) -> Array:
        """Return `weights @ coefficients`, of shape (d,), for weights of shape (k,)."""
        used = weights @ self.dense
        if self.sparse is None:
            return used
        return np.concatenate([used, weights @ self.sparse])
