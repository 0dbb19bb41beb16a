"""Pairs of points that may not both be selected, since they lie too near each other."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skaqua.core.arrays import Array


class Conflicts:
    """Two points conflict if a site of one is within `radius` of a site of the other.

    There is a site for each row of the table, with NaN for a row that cannot be selected. `owner`
    gives the id of the point that each belongs to, which is the row's own unless it is grouped.
    """

    def __init__(self, sites: Array, radius: float, owner: Array) -> None:
        self.sites, self.radius, self.owner = sites, radius, owner
        self._usable = np.flatnonzero(np.isfinite(sites).all(axis=1))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites[self._usable], balanced_tree=False)

    def _tree_of(self, ids: Array) -> tuple[KDTree, Array]:
        """Return a tree of these points' sites, and the position in `ids` of each site's owner."""
        places = np.full(len(self.owner), -1)
        places[ids] = np.arange(len(ids))
        rows = self._usable[places[self.owner[self._usable]] >= 0]
        return KDTree(self.sites[rows]), places[self.owner[rows]]

    def between(self, left: Array, right: Array) -> sparse.csr_array:
        """Return the 0/1 matrix of conflicts between two lists of ids."""
        (ours, our_places), (theirs, their_places) = self._tree_of(left), self._tree_of(right)
        near = ours.sparse_distance_matrix(theirs, self.radius, output_type="ndarray")
        i, j = our_places[near["i"]], their_places[near["j"]]
        apart = left[i] != right[j]
        ones, shape = np.ones(np.count_nonzero(apart)), (len(left), len(right))
        return sparse.csr_array((ones, (i[apart], j[apart])), shape=shape).sign()

    def count(self, ids: Array) -> int:
        """Count the conflicting pairs of sites among these points, without listing them."""
        tree, _ = self._tree_of(ids)
        return (int(tree.count_neighbors(tree, self.radius)) - tree.n) // 2

    def around(self, point: int, share: float) -> Array:
        """Return the points with a site within a share of the radius from a point's first site.

        At a share of one half, they all conflict with each other.
        """
        near = self._tree.query_ball_point(self.sites[point], share * self.radius)
        return self.owner[self._usable[near]]
