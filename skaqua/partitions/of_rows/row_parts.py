"""Balanced parts of single rows, with an exact count of each class in each part.

Every step treats the rows of a class alike: rows are left out of a round uniformly at random, and
slices are numbered uniformly at random. So a row's chance of a part is its class's quota there,
over the class's size.
"""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.cells import order_by_cells
from skaqua.partitions.of_rows.dealing import deal_cells
from skaqua.partitions.of_rows.quotas import draw_quotas
from skaqua.partitions.reading.space import BalancingFeatures
from skaqua.partitions.shares import Shares
from skaqua.partitions.slices import UNASSIGNED, SlicePlan

# An assignment is cubic in the number of slices, so more parts than this are made in two stages.
MAX_PARTS_AT_ONCE = 64


def assign_rows(
    features: BalancingFeatures, classes: Array, shares: Shares, rng: np.random.Generator
) -> Array:
    """Return each row's part.

    Parameters
    ----------
    features : BalancingFeatures
    classes : int ndarray of shape (n,)
        Each row's class, counted from 0.
    shares : Shares
    rng : Generator

    Returns
    -------
    int ndarray of shape (n,)
    """
    quotas = draw_quotas(np.bincount(classes), shares, rng)
    rows = np.argsort(classes, kind="stable")
    parts = np.empty(len(classes), dtype=np.intp)
    parts[rows] = _fill_parts(features, rows, quotas, rng)
    return parts


def _fill_parts(
    features: BalancingFeatures, rows: Array, quotas: Array, rng: np.random.Generator
) -> Array:
    """Return the part of each of these rows, which are in the order of their classes."""
    n_parts = quotas.shape[1]
    if n_parts <= MAX_PARTS_AT_ONCE:
        return _fill_in_rounds(features, rows, quotas, rng)
    blocks = np.array_split(np.arange(n_parts), int(np.sqrt(n_parts)))
    block_quotas = np.column_stack([quotas[:, block].sum(axis=1) for block in blocks])
    row_blocks = _fill_parts(features, rows, block_quotas, rng)
    parts = np.empty(len(rows), dtype=np.intp)
    for number, block in enumerate(blocks):
        is_inside = row_blocks == number
        parts[is_inside] = block[_fill_parts(features, rows[is_inside], quotas[:, block], rng)]
    return parts


def _fill_in_rounds(
    features: BalancingFeatures, rows: Array, quotas: Array, rng: np.random.Generator
) -> Array:
    """Give the parts balanced slices while a class can fill a cell, and then the rest by lot."""
    parts = np.full(len(rows), UNASSIGNED)
    waiting = _shuffle_classes(np.arange(len(rows)), quotas.sum(axis=1), rng)
    while np.count_nonzero(quotas.sum(axis=0)) > 1:
        plan = SlicePlan.for_sizes(quotas.sum(axis=0))
        n_cells = _count_cells(quotas, plan)
        if not n_cells.any():
            break
        block_sizes = n_cells * plan.n_slices
        playing = waiting[_first_of_each_class(quotas.sum(axis=1), block_sizes)]
        positions = features.space.positions.take(rows[playing], axis=0)
        playing = playing[order_by_cells(positions, plan.n_slices, block_sizes)]
        slices = deal_cells(rows[playing].reshape(-1, plan.n_slices), features)
        parts[playing] = plan.draw_parts(rng)[slices.ravel()]

        quotas = quotas - np.outer(n_cells, plan.taken)
        waiting = _shuffle_classes(np.flatnonzero(parts == UNASSIGNED), quotas.sum(axis=1), rng)
    n_classes, n_parts = quotas.shape
    parts[waiting] = np.repeat(np.tile(np.arange(n_parts), n_classes), quotas.ravel())
    return parts


def _count_cells(quotas: Array, plan: SlicePlan) -> Array:
    """Return how many cells each class can fill without passing one of its quotas."""
    is_taking = plan.taken > 0
    allowed = (quotas[:, is_taking] // plan.taken[is_taking]).min(axis=1)
    return np.minimum(allowed, quotas.sum(axis=1) // plan.n_slices)


def _shuffle_classes(items: Array, class_sizes: Array, rng: np.random.Generator) -> Array:
    """Shuffle items that are in the order of their classes, each class within its own run."""
    classes = np.repeat(np.arange(len(class_sizes)), class_sizes)
    shuffled = rng.permutation(len(items))
    return items[shuffled[np.argsort(classes[shuffled], kind="stable")]]


def _first_of_each_class(class_sizes: Array, counts: Array) -> Array:
    """Return a mask of the first `counts` items in each class's run."""
    ends = np.cumsum(class_sizes) - class_sizes + counts
    return np.arange(class_sizes.sum()) < np.repeat(ends, class_sizes)
