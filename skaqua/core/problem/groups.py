"""Rows that are taken or left together. A group is one point, with a response for each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MappedRows, Rows, fetch


@dataclass(frozen=True)
class Groups:
    """A table's rows, and the group of each."""

    rows: Rows
    owner: Array
    """Maps each row's id to its group's, which is the id of the group's first row."""

    def members(self, ids: Array) -> tuple[Points, Array]:
        """Return the rows of these groups, and the position in `ids` of each row's group."""
        rows = fetch(self.rows, np.flatnonzero(np.isin(self.owner, ids)))
        order = np.argsort(ids)
        ranks = np.searchsorted(ids, self.owner[rows.ids], sorter=order)
        return rows, order[ranks]

    @cached_property
    def terms(self) -> Points:
        """All the rows, with their coefficients and no regressors."""
        return fetch(MappedRows(self.rows, lambda rows: replace(rows, F=rows.F[:, :, :0].copy())))

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """Marks the positions in `terms` of each group's rows, under the group's id."""
        n_terms = len(self.terms)
        entries = (np.ones(n_terms), (self.owner[self.terms.ids], np.arange(n_terms)))
        return sparse.csr_array(entries, shape=(len(self.owner), n_terms))

    def terms_of(self, ids: Array) -> tuple[Points, Array]:
        """Return what `members` does, without regressors and without a pass."""
        groups, positions = self._membership[ids].nonzero()
        return self.terms.take(positions), groups

    def joined(self, rows: Points) -> Points:
        """Return a point for each group among these rows.

        It has their information, the sums of their constraint coefficients, and the bounds and the
        stratum of the first of them.
        """
        ids, first_rows, group_of_row = np.unique(
            self.owner[rows.ids], return_index=True, return_inverse=True
        )
        n_rows = len(rows)
        membership = sparse.csr_array((np.ones(n_rows), (group_of_row, np.arange(n_rows))))
        return replace(
            rows.take(first_rows),
            ids=ids,
            F=_group_regressors(rows.F, group_of_row),
            dense=membership @ rows.dense,
            sparse=None if rows.sparse is None else membership @ rows.sparse,
        )

    def points(self, change: Callable[[Points], Points] | None = None) -> Points:
        """Return all the groups. If there is a `change`, it is applied to their rows first."""
        rows = fetch(self.rows)
        if change is not None:
            rows = change(rows)
        return self.joined(rows)


def _group_regressors(F: Array, group_of_row: Array) -> Array:
    """Give each group regressors that carry the information of its rows.

    Parameters
    ----------
    F : ndarray of shape (n_rows, 1, m)
    group_of_row : integer ndarray of shape (n_rows,)
        Group numbers, from 0.

    Returns
    -------
    ndarray of shape (n_groups, r, m)
        r is the size of the largest group, or m if that is less. Smaller groups are padded with 0.
    """
    sizes = np.bincount(group_of_row)
    m = F.shape[2]
    if m == 0:
        return np.zeros((len(sizes), 1, 0))
    n_responses = min(int(sizes.max()), m)
    check_dense(len(sizes), n_responses * m, "Holding the groups")

    regressors = np.zeros((len(sizes), n_responses, m))
    rows_by_group = np.argsort(group_of_row, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        groups = np.flatnonzero(sizes == size)
        members = rows_by_group[starts[groups, None] + np.arange(size)]
        stacks = F[members, 0]
        # More than m rows carry the same information as their triangular factor.
        regressors[groups, :size] = stacks if size <= m else np.linalg.qr(stacks, mode="r")
    return regressors
