"""Giving every one of some equal parts a group of each class that few groups hold."""

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array

# A class in more groups than so many for each part is in no danger of missing one.
SCARCE_GROUPS_PER_PART = 6


def share_out_scarce_classes(
    parts: Array,
    sizes: Array,
    class_counts: sparse.csc_array,
    n_parts: int,
    rng: np.random.Generator,
) -> Array:
    """Move groups to the parts that lack a class, in place. Return a mask of those that must stay.

    Parameters
    ----------
    parts, sizes : int ndarray of shape (n_groups,)
    class_counts : sparse array of shape (n_groups, n_classes)
    n_parts : int
    rng : Generator
    """
    is_pinned = np.zeros(len(parts), dtype=bool)
    if class_counts.shape[1] == 1:
        return is_pinned
    holders = np.split(class_counts.indices, class_counts.indptr[1:-1])
    scarce = [each for each in holders if n_parts <= len(each) <= SCARCE_GROUPS_PER_PART * n_parts]
    for groups in sorted(scarce, key=len):
        shuffled = rng.permutation(groups)
        # Each part keeps one that is pinned already, or else its largest.
        ranked = shuffled[np.lexsort([-sizes[shuffled], ~is_pinned[shuffled]])]
        present, firsts = np.unique(parts[ranked], return_index=True)
        is_pinned[ranked[firsts]] = True

        smallest_spare = ranked[~is_pinned[ranked]][::-1]
        lacking = rng.permutation(np.setdiff1d(np.arange(n_parts), present))
        for group, part in zip(smallest_spare, lacking, strict=False):
            parts[group] = part
            is_pinned[group] = True
    return is_pinned
