"""Dealing cells of k neighbours to k slices, one row to each, so that the slices' sums are even.

The cost is the sum over slices of the squared norm of their summed features, each taken from its
cell's mean. Given all the other cells, the best deal of one is a linear assignment. A run of cells
that have been dealt is again k sums, so it can be dealt as one cell: a *bundle*.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from skaqua.core.numerics.arrays import BATCH_ROWS, Array
from skaqua.partitions.reading.space import BalancingFeatures

# Bundles are dealt one at a time in Python, so cells are merged until at most so many are left.
MAX_BUNDLES = 256

# Later sweeps over the bundles seldom change one.
N_SWEEPS = 4


# Up to this many slices, one product costs every deal of a batch faster than a call for each cell.
MAX_ENUMERATED_SLICES = 5


def deal_cells(cells: Array, features: BalancingFeatures) -> Array:
    """Return the slice of each row of each cell.

    Parameters
    ----------
    cells : int ndarray of shape (n_cells, k)
        Rows of the table. Neighbouring cells should be near each other.
    features : BalancingFeatures

    Returns
    -------
    int ndarray of shape (n_cells, k)
    """
    n_cells, k = cells.shape
    bundle_size = 2 ** max(0, math.ceil(math.log2(n_cells / MAX_BUNDLES)))
    # A cell that holds one row k times is its own mean, so padding with it changes no sum.
    padding = np.full((-n_cells % bundle_size, k), cells[0, 0])
    bundles = np.vstack([cells, padding]).reshape(-1, bundle_size, k)

    batch_size = max(1, BATCH_ROWS // (bundle_size * k))
    cell_deals = []
    sums = []
    for start in range(0, len(bundles), batch_size):
        batch_deals, batch_sums = _merge_cells(bundles[start : start + batch_size], features)
        cell_deals.append(batch_deals)
        sums.append(batch_sums)

    bundle_deals = _sweep(np.concatenate(sums, dtype=float))
    deals = np.take_along_axis(np.concatenate(cell_deals), bundle_deals[:, None, :], axis=2)
    return np.argsort(deals.reshape(-1, k)[:n_cells], axis=1)


def _merge_cells(bundles: Array, features: BalancingFeatures) -> tuple[Array, Array]:
    """Deal each cell against its neighbour, then each pair against the next, and so on.

    Imbalance is thus cancelled as near as can be to where it arose.

    Parameters
    ----------
    bundles : int ndarray of shape (n_bundles, bundle_size, k)
        `bundle_size` is a power of two.
    features : BalancingFeatures

    Returns
    -------
    deals : int ndarray of shape (n_bundles, bundle_size, k)
        For each cell, which of its rows is in each of the bundle's sums.
    sums : ndarray of shape (n_bundles, k, n_features)
    """
    n_bundles, _, k = bundles.shape
    n_cells = bundles.size // k
    deals = np.tile(np.arange(k), (n_cells, 1, 1))
    sums = features(bundles.ravel()).reshape(n_cells, k, -1)
    sums -= sums.mean(axis=1, keepdims=True)
    while len(sums) > n_bundles:
        left = sums[::2]
        right = sums[1::2]
        costs = left @ right.transpose(0, 2, 1)
        partners = assign_many(costs)
        sums = left + right[np.arange(len(partners))[:, None], partners]
        deals[1::2] = np.take_along_axis(deals[1::2], partners[:, None, :], axis=2)
        deals = deals.reshape(len(sums), -1, k)
    return deals, sums


def assign_many(costs: Array) -> Array:
    """Solve m linear assignments of shape (k, k). Return each row's column, of shape (m, k)."""
    m, k, _ = costs.shape
    if k > MAX_ENUMERATED_SLICES:
        return np.array([linear_sum_assignment(cost)[1] for cost in costs])
    permutations, matrices = _all_permutations(k)
    return permutations[(costs.reshape(m, -1) @ matrices.T).argmin(axis=1)]


@cache
def _all_permutations(k: int) -> tuple[Array, Array]:
    """Return the permutations of k items, and their matrices flattened to shape (k!, k²)."""
    permutations = np.array(list(itertools.permutations(range(k))))
    return permutations, np.eye(k, dtype=np.float32)[permutations].reshape(-1, k * k)


def _sweep(sums: Array) -> Array:
    """Deal each bundle against all the others, the most uneven first, several times over.

    Parameters
    ----------
    sums : ndarray of shape (n_bundles, k, n_features)

    Returns
    -------
    int ndarray of shape (n_bundles, k)
        For each bundle and slice, which of the bundle's sums the slice gets.
    """
    deals = np.zeros(sums.shape[:2], dtype=np.intp)
    dealt = np.zeros_like(sums)
    totals = np.zeros(sums.shape[1:])
    most_uneven_first = np.argsort(-np.einsum("bkf,bkf->b", sums, sums))
    for _ in range(N_SWEEPS):
        for bundle in most_uneven_first:
            totals -= dealt[bundle]
            deals[bundle] = linear_sum_assignment(totals @ sums[bundle].T)[1]
            dealt[bundle] = sums[bundle, deals[bundle]]
            totals += dealt[bundle]
    return deals
