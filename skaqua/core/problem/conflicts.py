"""Pairs of points that may not both be selected, since they lie too near each other."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skaqua.core.numerics.arrays import Array


class Conflicts:
    """Two points conflict if a site of one is within `radius` of a site of the other.

    Parameters
    ----------
    sites : ndarray of shape (n_rows, n_coordinates)
        Where each row of the table lies, or NaN for a row that cannot be selected.
    radius : float
    owner : integer ndarray of shape (n_rows,)
        The id of the point that each row belongs to. It is the row's own, unless it is grouped.
    """

    def __init__(self, sites: Array, radius: float, owner: Array) -> None:
        self.sites = sites
        self.radius = radius
        self.owner = owner
        self._usable_rows = np.flatnonzero(np.isfinite(sites).all(axis=1))

    def among(self, ids: Array) -> "Conflicts":
        """Return the conflicts between these rows alone."""
        sites = np.full_like(self.sites, np.nan)
        sites[ids] = self.sites[ids]
        return Conflicts(sites, self.radius, self.owner)

    @cached_property
    def _whole_tree(self) -> KDTree:
        return KDTree(self.sites[self._usable_rows], balanced_tree=False)

    def _build_tree(self, ids: Array) -> tuple[KDTree, Array]:
        """Return a tree of these points' sites, and the position in `ids` of each site's owner."""
        position_of_id = np.full(len(self.owner), -1)
        position_of_id[ids] = np.arange(len(ids))
        positions = position_of_id[self.owner[self._usable_rows]]
        is_wanted = positions >= 0
        return KDTree(self.sites[self._usable_rows[is_wanted]]), positions[is_wanted]

    def between(self, left: Array, right: Array) -> sparse.csr_array:
        """Find the conflicts between two lists of points. No point conflicts with itself.

        Parameters
        ----------
        left : ndarray of shape (n_left,)
        right : ndarray of shape (n_right,)
            Ids of points.

        Returns
        -------
        sparse array of shape (n_left, n_right)
            1 for a conflict, and otherwise 0.
        """
        left_tree, left_positions = self._build_tree(left)
        right_tree, right_positions = self._build_tree(right)
        near = left_tree.sparse_distance_matrix(right_tree, self.radius, output_type="ndarray")
        rows = left_positions[near["i"]]
        columns = right_positions[near["j"]]
        is_distinct = left[rows] != right[columns]
        n_near_sites = sparse.csr_array(
            (np.ones(np.count_nonzero(is_distinct)), (rows[is_distinct], columns[is_distinct])),
            shape=(len(left), len(right)),
        )
        return n_near_sites.sign()

    def count(self, ids: Array) -> int:
        """Count the pairs of these points' sites that are too near, without listing them."""
        tree, _ = self._build_tree(ids)
        # The tree counts each site with itself, and every other pair in both orders.
        n_ordered_pairs = int(tree.count_neighbors(tree, self.radius)) - tree.n
        return n_ordered_pairs // 2

    def around(self, point: int, share: float) -> Array:
        """Return the points with a site within a share of the radius from a point's first site.

        At a share of one half, they all conflict with each other.
        """
        if np.isnan(self.sites[point]).any():  # It is in hand, and conflicts with nothing.
            return self.owner[:0]
        near = self._whole_tree.query_ball_point(self.sites[point], share * self.radius)
        return self.owner[self._usable_rows[near]]
