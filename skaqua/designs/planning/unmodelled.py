"""Factors that the model leaves out. The search is blind to them, so they are set afterwards."""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.designs.planning.domain import Domain


def spread_unmodelled_factors(domain: Domain, points: Array) -> Array:
    """Deal out each such factor's levels evenly and at random, so that it follows no other.

    A continuous factor takes the two ends of its range. One that a rule or a constraint reads
    stays as it is. `points` has shape (n_runs, n_factors + 1).
    """
    space = domain.space
    is_modelled = space.mask_of(domain.model.formula.columns)
    is_free = domain.movable & ~space.is_ruled & ~is_modelled
    # In this order, replicates are neighbours, and so get different levels.
    order = np.lexsort(points[:, ~is_free].T)
    spread = points.copy()
    for j in np.flatnonzero(is_free):
        levels = space.axes[j].plain_coordinates()
        n_rounds = len(points) // len(levels) + 1
        rounds = domain.rng.permuted(np.tile(levels, (n_rounds, 1)), axis=1)
        spread[order, j] = rounds.ravel()[: len(points)]
    return spread
