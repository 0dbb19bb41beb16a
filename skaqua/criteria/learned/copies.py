"""Near-copies of a row, whose label is all but known once that row has one."""

import numpy as np
from sklearn.metrics import pairwise_distances_chunked

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.criteria.discrepancies.matching import SEARCHED_ROWS
from skaqua.criteria.preparation.inputs import Columns, thinned

# Rows are near-copies within this share of the table's spread.
NEAR = 0.01

# A copy keeps this share of its information, so it is bought only for want of any other row.
COPY_INFORMATION = 1e-3

# The megabytes of distances that are held at once.
_WORKING_MEMORY = 64


def _by_preference(points: Points, feasible_set: FeasibleSet) -> Array:
    """Order points so that of some copies the first is required, or else uses least of a budget."""
    limits = Limits.join([block.limits for block in feasible_set.linear])
    is_budget = np.isfinite(limits.high) & (limits.high > 0)
    prices = np.divide(1, limits.high, out=np.zeros(len(limits)), where=is_budget)
    return np.lexsort([points.charges(prices), -points.upper, -points.lower])


def unseen_rows(columns: Columns, in_hand: Array, count: int, seed: int) -> Array:
    """Return the sorted ids of up to `count` rows that equal neither each other nor one in hand."""
    mixture = np.random.default_rng(seed).normal(size=columns.width)
    ids = np.union1d(columns.sample(SEARCHED_ROWS, seed), in_hand)
    # Unlike a matrix product, this gives equal rows the same key to the last digit.
    keys = columns.map(lambda rows: np.asarray((rows * mixture).sum(axis=1)), ids)
    distinct, firsts = np.unique(keys, return_index=True)
    is_unseen = ~np.isin(distinct, keys[np.isin(ids, in_hand)])
    return thinned(np.sort(ids[firsts[is_unseen]]), count, seed)


def information_shares(
    points: Points, features: Array, labelled: Array, spread: float, feasible_set: FeasibleSet
) -> Array:
    """Return the share of its information that each of k candidates keeps.

    Parameters
    ----------
    points : Points
    features, labelled : ndarray of shape (k, p) and (n_labelled, p)
        The standardised columns of the candidates and of the rows in hand.
    spread : float
        The root of the table's total variance in those columns.
    feasible_set : FeasibleSet
    """
    order = _by_preference(points, feasible_set)
    rows = np.vstack([labelled, features[order]])

    def has_earlier_copy(distances: Array, start: int) -> Array:
        is_near = np.tril(distances <= NEAR * spread, len(labelled) + start - 1)
        return np.asarray(is_near.any(axis=1))

    found = pairwise_distances_chunked(
        features[order], rows, reduce_func=has_earlier_copy, working_memory=_WORKING_MEMORY
    )
    shares = np.empty(len(points))
    shares[order] = np.where(np.concatenate(list(found)), COPY_INFORMATION, 1.0)
    return shares
