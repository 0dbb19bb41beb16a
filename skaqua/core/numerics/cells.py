"""Ordering points so that neighbours in the order are neighbours in space."""

from collections import defaultdict

import numpy as np

from skaqua.core.numerics.arrays import Array

# A node's widest axis is judged from about this many of its points. More cost time, and hardly
# tighten the cells.
SAMPLED_POINTS = 8

# The few large nodes shape all the others, so each depth may sample at least this many in all.
SAMPLED_POINTS_PER_DEPTH = 20_000


def order_by_cells(points: Array, cell_size: int, block_sizes: Array | None = None) -> Array:
    """Order points so that each run of `cell_size` of them is a leaf of a k-d tree.

    Each node is cut across its widest axis, after a number of cells that is a power of two. So
    aligned runs of 2, 4, 8, ... cells are nodes too, and only the last cell can be short. Nodes of
    one size are cut together. Ties fall by position: shuffle the points to break them at random.

    Parameters
    ----------
    points : float ndarray of shape (n, d)
    cell_size : int
    block_sizes : ndarray of shape (n_blocks,), optional
        The lengths of consecutive runs of points, such as classes, that each get a tree of their
        own and keep their place in the order. They sum to n.

    Returns
    -------
    ndarray of shape (n,)
        A permutation of the points' positions.
    """
    order = np.arange(len(points))
    if points.shape[1] == 0:
        return order
    sizes = np.array([len(points)]) if block_sizes is None else np.asarray(block_sizes)
    block_starts = np.cumsum(sizes) - sizes
    starts_by_size: defaultdict[int, list[Array]] = defaultdict(list)
    for size in np.unique(sizes):
        starts_by_size[int(size)].append(block_starts[sizes == size])

    while max(starts_by_size, default=0) > cell_size:
        size = max(starts_by_size)
        starts = np.concatenate(starts_by_size.pop(size))
        left_size = _left_size(size, cell_size)
        places = starts[:, None] + np.arange(size)
        order[places] = _cut_nodes(points, order[places], left_size)
        starts_by_size[left_size].append(starts)
        starts_by_size[size - left_size].append(starts + left_size)
    return order


def _left_size(size: int, cell_size: int) -> int:
    """Return the most points under `size` that fill a power of two of cells."""
    full_cells = (size - 1) // cell_size
    return cell_size * 2 ** (full_cells.bit_length() - 1)


def _cut_nodes(points: Array, nodes: Array, left_size: int) -> Array:
    """Reorder each row of `nodes`, so that the points lowest on its widest axis come first."""
    n_nodes, size = nodes.shape
    n_sampled = max(SAMPLED_POINTS, SAMPLED_POINTS_PER_DEPTH * size // len(points))
    step = max(1, size // n_sampled)
    sample = points.take(nodes[:, ::step].T, axis=0)
    sample -= sample.mean(axis=0)
    widest = np.einsum("snd,snd->nd", sample, sample).argmax(axis=1)
    values = points[nodes, widest.reshape(n_nodes, 1)]
    return np.take_along_axis(nodes, np.argpartition(values, left_size, axis=1), axis=1)
