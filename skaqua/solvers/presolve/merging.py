"""Merging equal rows into one integer variable, and handing its weight back to rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array, group_ranks, uniform_hash
from skaqua.core.errors import MAX_DENSE_ENTRIES
from skaqua.core.points import Points
from skaqua.core.rows import Chunk, Rows, as_held, blocks, fetch
from skaqua.solvers.presolve.tuning import MAX_DISTINCT, MERGE_SHARE


def _description(points: Points) -> Array:
    """Return all that tells points apart, a column for each point."""
    k, r, m = points.F.shape
    pieces = [points.F.reshape(k, r * m).T, points.dense.T, points.strata[None]]
    if points.sparse is not None:
        # List each point's entries and their columns, padded to the longest list.
        matrix = points.sparse.sorted_indices()
        lengths = np.diff(matrix.indptr)
        owner = np.repeat(np.arange(k), lengths)
        place = np.arange(matrix.nnz) - matrix.indptr[owner]
        listed = np.zeros((2 * lengths.max(initial=0), k))
        listed[2 * place, owner], listed[2 * place + 1, owner] = matrix.indices, matrix.data
        pieces.append(listed)
    description = np.ascontiguousarray(np.concatenate(pieces, dtype=float))
    description += 0.0  # turns −0.0 into 0.0
    return description


def _hashes(description: Array) -> Array:
    bits = description.view(np.uint64)
    mixed = bits >> np.uint64(32)
    mixed ^= bits
    multipliers = (uniform_hash(np.arange(len(bits)), 1) * 2.0**53).astype(np.uint64) * np.uint64(
        2047
    )
    mixed *= (multipliers | np.uint64(1))[:, None]
    mixed ^= mixed >> np.uint64(29)
    return mixed.sum(axis=0)


def _distinct(points: Points) -> Points | None:
    """Merge one batch. Return None in the unlikely case that unequal points share a hash."""
    description = _description(points)
    codes, hashes = pd.factorize(_hashes(description))
    first = np.empty(len(hashes), dtype=np.intp)
    first[codes[::-1]] = np.arange(len(points))[::-1]
    if not np.array_equal(description, description.take(first[codes], axis=1)):
        return None
    return replace(points.take(first), upper=np.bincount(codes, points.upper, len(first)))


def _combine(batches: list[Points | None]) -> Points | None:
    merged = [batch for batch in batches if batch is not None]
    points = _distinct(Points.join(merged)) if len(merged) == len(batches) else None
    return points if points is not None and len(points) <= MAX_DISTINCT else None


def _free(points: Points) -> Points:
    """Drop the points that cannot be chosen or must be. Those are never merged."""
    free = (points.lower == 0) & (points.upper > 0)
    return points if free.all() else points.take(np.flatnonzero(free))


def merge(rows: Rows, sample: Points) -> Points | None:
    """Return the distinct free rows, each with the capacity of all its copies, if that pays."""
    distinct = _distinct(sample)
    if distinct is None or len(distinct) > MERGE_SHARE * len(sample):
        return None

    held, form = as_held(rows)

    def scan(chunk: Chunk) -> Points | None:
        return _combine([_distinct(_free(block)) for block in blocks(chunk)])

    distinct = held.reduce(scan, _combine)
    if distinct is None or len(distinct) * sample.width > MAX_DENSE_ENTRIES:
        return None
    return form.unpack(distinct)


def unmerge(rows: Rows, chosen: Points, weights: Array, seed: int) -> tuple[Points, Array]:
    """Spread the weights of merged points over their copies. Return those and their weights.

    Copies are drawn by lot. The first ones would bias any model fitted to a table that is sorted
    by its target.
    """
    free = chosen.lower == 0
    wanted, demand = chosen.take(np.flatnonzero(free)), weights[free]
    held, form = as_held(rows)
    if held is not rows:
        found = fetch(held, wanted.ids)
        wanted = found.take(pd.Index(found.ids).get_indexer(wanted.ids))
    lookup = pd.Index(_hashes(_description(wanted)))

    def spread(copies: Points, owner: Array) -> tuple[Points, Array, Array]:
        ranks = group_ranks(owner, uniform_hash(copies.ids, seed))
        order = np.lexsort((ranks, owner))
        owner, capacity = owner[order], np.minimum(copies.upper, demand[owner])[order]
        before = np.cumsum(capacity) - capacity
        before -= before[np.searchsorted(owner, owner)]
        share = np.clip(demand[owner] - before, 0.0, capacity)
        used = share > 0
        return copies.take(order[used]), owner[used], share[used]

    def combine(found: list[tuple[Points, Array, Array]]) -> tuple[Points, Array, Array]:
        return spread(Points.join([f[0] for f in found]), np.concatenate([f[1] for f in found]))

    def match(block: Points) -> tuple[Points, Array, Array]:
        block = _free(block)
        owner = lookup.get_indexer(_hashes(_description(block)))
        return spread(block.take(np.flatnonzero(owner >= 0)), owner[owner >= 0])

    copies, _, shares = held.reduce(lambda chunk: combine([*map(match, blocks(chunk))]), combine)
    required = chosen.take(np.flatnonzero(~free))
    return Points.join([required, form.unpack(copies)]), np.concatenate([weights[~free], shares])
