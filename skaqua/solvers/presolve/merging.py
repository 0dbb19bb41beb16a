"""Merging equal rows into one integer variable, and handing its weight back to rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.errors import MAX_DENSE_ENTRIES
from skaqua.core.numerics.arrays import Array, group_ranks, uniform_hash
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, Rows, blocks, fetch

# The most rows that are held as points at once, to be merged or to be stated to SCIP.
MAX_HELD_ROWS = 300_000

# Merging repays its passes if at most this share of a sample is distinct.
MERGE_SHARE = 0.9


def merge(rows: Rows, sample: Points) -> Points | None:
    """Merge the rows that are equal in their regressors, stratum and constraint coefficients.

    Parameters
    ----------
    rows : Rows
    sample : Points
        A uniform sample of the rows, which shows whether there are enough copies to merge.

    Returns
    -------
    distinct : Points or None
        The first copy of each free row, with the capacity of all its copies. Rows that must be
        selected, or cannot be, are left out. None if merging would not pay.
    """
    distinct_sample = _merge_batch(sample)
    if distinct_sample is None or len(distinct_sample) > MERGE_SHARE * len(sample):
        return None

    def scan(chunk: Chunk) -> Points | None:
        return _merge_batches([_merge_batch(_free_points(block)) for block in blocks(chunk)])

    held, row_format = rows.as_held()
    distinct = held.reduce(scan, _merge_batches)
    if distinct is None or len(distinct) * sample.width > MAX_DENSE_ENTRIES:
        return None
    return row_format.unpack(distinct)


def unmerge(rows: Rows, chosen: Points, weights: Array, seed: int) -> tuple[Points, Array]:
    """Spread the weights of merged points over their copies.

    Copies are drawn by lot. The first ones would bias any model fitted to a table that is sorted
    by its target.

    Parameters
    ----------
    rows : Rows
        The rows before merging.
    chosen : Points
        The selected points of the merged problem, not whitened.
    weights : ndarray of shape (n_chosen,)
    seed : int

    Returns
    -------
    selected : Points
        The required rows, and then the copies that get a weight.
    weights : ndarray of shape (n_selected,)
    """
    is_merged = chosen.lower == 0
    merged = chosen.take(np.flatnonzero(is_merged))
    held, row_format = rows.as_held()
    if held is not rows:
        # Copies are recognised by their hashes, which depend on the format.
        fetched = fetch(held, merged.ids)
        merged = fetched.take(pd.Index(fetched.ids).get_indexer(merged.ids))

    lottery = _Lottery(pd.Index(_hashes(_describe(merged))), weights[is_merged], seed)
    copies = held.reduce(lottery.scan, lottery.combine)

    required = chosen.take(np.flatnonzero(~is_merged))
    selected = Points.join([required, row_format.unpack(copies.points)])
    return selected, np.concatenate([weights[~is_merged], copies.weights])


@dataclass(frozen=True)
class _Copies:
    """The copies that have won a weight so far."""

    points: Points
    owners: Array
    """The position of the merged point of which each is a copy."""
    weights: Array


@dataclass(frozen=True)
class _Lottery:
    """The pass that draws copies. A row's lot depends on its id alone, and not on its chunk."""

    hashes: pd.Index
    """Those of the merged points."""
    demand: Array
    """The weight of each merged point."""
    seed: int

    def scan(self, chunk: Chunk) -> _Copies:
        return self.combine([self._draw_in_block(block) for block in blocks(chunk)])

    def combine(self, parts: list[_Copies]) -> _Copies:
        points = Points.join([part.points for part in parts])
        return self._draw(points, np.concatenate([part.owners for part in parts]))

    def _draw_in_block(self, block: Points) -> _Copies:
        points = _free_points(block)
        owners = self.hashes.get_indexer(_hashes(_describe(points)))
        matches = np.flatnonzero(owners >= 0)
        return self._draw(points.take(matches), owners[matches])

    def _draw(self, points: Points, owners: Array) -> _Copies:
        """Fill each merged point's copies in the order of their lots, until its demand is met."""
        ranks = group_ranks(owners, uniform_hash(points.ids, self.seed))
        order = np.lexsort((ranks, owners))
        owners = owners[order]
        demand = self.demand[owners]
        capacity = np.minimum(points.upper[order], demand)

        earlier_capacity = np.cumsum(capacity) - capacity
        first_copy = np.searchsorted(owners, owners)
        already_met = earlier_capacity - earlier_capacity[first_copy]
        weights = np.clip(demand - already_met, 0.0, capacity)
        has_won = weights > 0
        return _Copies(points.take(order[has_won]), owners[has_won], weights[has_won])


def _free_points(points: Points) -> Points:
    """Drop the points that cannot be selected or must be. Those are never merged."""
    is_free = (points.lower == 0) & (points.upper > 0)
    if is_free.all():
        return points
    return points.take(np.flatnonzero(is_free))


def _merge_batch(points: Points) -> Points | None:
    """Merge equal points. Return None in the unlikely case that unequal ones share a hash."""
    description = _describe(points)
    codes, hashes = pd.factorize(_hashes(description))
    # The last assignment to a position wins, so going backwards leaves each code's first point.
    first = np.empty(len(hashes), dtype=np.intp)
    first[codes[::-1]] = np.arange(len(points))[::-1]
    if not np.array_equal(description, description.take(first[codes], axis=1)):
        return None
    return replace(points.take(first), upper=np.bincount(codes, points.upper, len(first)))


def _merge_batches(batches: list[Points | None]) -> Points | None:
    """Merge across batches. Return None if one has failed, or too many points are distinct."""
    merged = [batch for batch in batches if batch is not None]
    if len(merged) < len(batches):
        return None
    distinct = _merge_batch(Points.join(merged))
    if distinct is None or len(distinct) > MAX_HELD_ROWS:
        return None
    return distinct


def _describe(points: Points) -> Array:
    """Return all the numbers that tell points apart, of shape (n_numbers, n_points)."""
    n_points, n_responses, n_params = points.F.shape
    regressors = points.F.reshape(n_points, n_responses * n_params)
    pieces = [regressors.T, points.dense.T, points.strata[None]]
    if points.sparse is not None:
        pieces.append(_list_entries(points.sparse))
    description = np.ascontiguousarray(np.concatenate(pieces, dtype=float))
    # This turns −0.0, whose bits differ, into 0.0.
    description += 0.0
    return description


def _list_entries(matrix: sparse.csr_array) -> Array:
    """List each row's columns and values in turn, padded with 0, as (2 · longest, n_rows)."""
    matrix = matrix.sorted_indices()
    lengths = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    places = np.arange(matrix.nnz) - matrix.indptr[rows]
    listed = np.zeros((2 * lengths.max(initial=0), len(lengths)))
    listed[2 * places, rows] = matrix.indices
    listed[2 * places + 1, rows] = matrix.data
    return listed


def _hashes(description: Array) -> Array:
    """Return a 64-bit hash of each column. A zero adds nothing, so padding does not change it."""
    bits = description.view(np.uint64)
    # Round numbers differ only in their high bits, which a product would lose, so fold those down.
    mixed = bits >> np.uint64(32)
    mixed ^= bits
    mixed *= _odd_multipliers(len(bits))[:, None]
    mixed ^= mixed >> np.uint64(29)
    return mixed.sum(axis=0)


def _odd_multipliers(count: int) -> Array:
    """Return fixed, pseudo-random odd numbers of 64 bits. A product with one loses no bits."""
    random_53_bits = (uniform_hash(np.arange(count), seed=1) * 2.0**53).astype(np.uint64)
    return random_53_bits * np.uint64(2**11 - 1) | np.uint64(1)
