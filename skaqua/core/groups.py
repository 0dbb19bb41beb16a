"""Rows that are taken or left together. A group is one point, with a response for each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.errors import check_dense
from skaqua.core.points import Points
from skaqua.core.rows import Rows, fetch


@dataclass(frozen=True)
class Groups:
    """`owner` maps each row's id to its group's, which is that of the group's first row."""

    rows: Rows
    owner: Array

    def members(self, ids: Array) -> tuple[Points, Array]:
        """Return the rows of these groups, and the position in `ids` of each row's group."""
        rows = fetch(self.rows, np.flatnonzero(np.isin(self.owner, ids)))
        order = np.argsort(ids)
        return rows, order[np.searchsorted(ids, self.owner[rows.ids], sorter=order)]

    def joined(self, rows: Points) -> Points:
        """Make a point of each group among these rows. It has their information and their sums."""
        ids, first, group, sizes = np.unique(
            self.owner[rows.ids], return_index=True, return_inverse=True, return_counts=True
        )
        m = rows.F.shape[2]
        responses = min(int(sizes.max()), m)
        check_dense(len(ids), responses * m, "Holding the groups")
        F, order = np.zeros((len(ids), responses, m)), np.argsort(group, kind="stable")
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            stacks = rows.F[order[starts[alike, None] + np.arange(size)], 0]
            # More than m rows carry no more than their triangular factor does.
            F[alike, :size] = stacks if size <= m else np.linalg.qr(stacks, mode="r")
        add = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        sums = None if rows.sparse is None else add @ rows.sparse
        return replace(rows.take(first), ids=ids, F=F, dense=add @ rows.dense, sparse=sums)

    def points(self, change: Callable[[Points], Points] = lambda rows: rows) -> Points:
        """Return all the groups, with their rows changed first."""
        return self.joined(change(fetch(self.rows)))
