"""Balanced parts that keep groups whole. Shares count rows.

A group is one unit, with its rows' summed features and its count of each class. Equal slices of
the groups are numbered at random, so each group's chance of a part is that part's share. Only what
whole groups force departs from that: `_place_special_groups` and `_repair_sizes`.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import BATCH_ROWS, Array
from skaqua.criteria.discrepancies.placement import LEADING_DIRECTIONS
from skaqua.partitions.of_groups.scarce_classes import share_out_scarce_classes
from skaqua.partitions.of_groups.swapping import even_out
from skaqua.partitions.reading.space import BalancingFeatures
from skaqua.partitions.shares import Shares
from skaqua.partitions.slices import UNASSIGNED, SlicePlan
from skaqua.solvers.tolerances import SAME_WEIGHT

# A part may be off by this share of the smallest part's rows before equal chances give way.
SIZE_TOLERANCE = 0.01

# What a row too many costs, beside the features of one typical row, in each stage of the search.
# Counts that weighed most from the start would bar the swaps that balance the features.
COUNT_WEIGHTS = (1.0, 10.0, 100.0)

# A row too many in all counts for less than a row too many of one class, which moves its share.
SIZE_WEIGHT = 0.5


# The sizes are blurred by this share before the first packing, so that seeds start apart.
SIZE_JITTER = 0.2


@dataclass(frozen=True)
class _Units:
    """The groups as the search sees them."""

    sizes: Array
    counts: Array
    """Of shape (n_groups, n_counts): the rows, and each class's rows less its share of them."""
    sums: Array
    """Of shape (n_groups, n_features): the summed features, each taken from the table's mean."""

    def take(self, groups: Array) -> _Units:
        return _Units(self.sizes[groups], self.counts[groups], self.sums[groups])


def assign_groups(
    features: BalancingFeatures,
    classes: Array,
    groups: Array,
    shares: Shares,
    rng: np.random.Generator,
) -> Array:
    """Return each row's part. No part is empty.

    Parameters
    ----------
    features : BalancingFeatures
    classes, groups : int ndarray of shape (n,)
        Each row's class and group, counted from 0. There are at least as many groups as parts.
    shares : Shares
    rng : Generator

    Returns
    -------
    int ndarray of shape (n,)
    """
    sizes = np.bincount(groups)
    class_counts = sparse.csc_array((np.ones(len(groups)), (groups, classes)))
    class_columns = _class_columns(class_counts, rng)
    units = _Units(
        sizes,
        counts=np.column_stack([SIZE_WEIGHT * sizes, _centre(class_columns, sizes)]),
        sums=_sum_features(features, groups, sizes),
    )
    tolerance = max(SIZE_TOLERANCE * shares.sizes.min(), sizes.min() / 2, 1.0)

    parts = _place_special_groups(sizes, class_counts, shares, tolerance, rng)
    free = np.flatnonzero(parts == UNASSIGNED)
    room = _room(shares, sizes, parts)
    if len(free):
        parts[free] = _fill_in_rounds(units.take(free), np.maximum(room, 0), rng)

    if shares.training is None:
        # Equal parts can trade places, so nothing that treats them alike changes a chance.
        is_pinned = share_out_scarce_classes(parts, sizes, class_counts, len(shares.sizes), rng)
        free = np.flatnonzero(~is_pinned)
        room = _room(shares, sizes, np.where(is_pinned, parts, UNASSIGNED))
    else:
        # A swap by size favours odd-sized groups, which under half a typical group is not worth.
        tolerance = max(tolerance, np.median(sizes) / 2)
    if len(free):
        parts[free] = _repair_sizes(sizes[free], parts[free], room, tolerance, rng)
    _fill_empty_parts(parts, sizes, len(shares.sizes), rng)
    return parts[groups]


def _class_columns(class_counts: sparse.csc_array, rng: np.random.Generator) -> Array:
    """Return each group's counts of the classes as a dense matrix of bounded width."""
    n_classes = class_counts.shape[1]
    if n_classes <= LEADING_DIRECTIONS:
        return class_counts.toarray()
    signs = rng.choice([-1.0, 1.0], size=(n_classes, LEADING_DIRECTIONS))
    return class_counts @ signs / np.sqrt(LEADING_DIRECTIONS)


def _sum_features(features: BalancingFeatures, groups: Array, sizes: Array) -> Array:
    """Sum each group's centred features, scaled so that a row's have a norm of about 1."""
    n_rows = len(groups)
    by_group = np.argsort(groups, kind="stable")
    sums = np.zeros((len(sizes), features(by_group[:1]).shape[1]))
    sum_of_squares = 0.0
    for start in range(0, n_rows, BATCH_ROWS):
        rows = by_group[start : start + BATCH_ROWS]
        values = features(rows).astype(float)
        present, firsts = np.unique(groups[rows], return_index=True)
        sums[present] += np.add.reduceat(values, firsts)
        sum_of_squares += np.vdot(values, values)
    if sum_of_squares:
        sums /= np.sqrt(sum_of_squares / n_rows)
    return _centre(sums, sizes)


def _centre(sums: Array, sizes: Array) -> Array:
    """Take from each group's sums those of as many average rows."""
    return sums - np.outer(sizes, sums.sum(axis=0) / sizes.sum())


def _room(shares: Shares, sizes: Array, parts: Array) -> Array:
    """Return the rows that each part is still due."""
    is_placed = parts != UNASSIGNED
    return shares.sizes - np.bincount(parts[is_placed], sizes[is_placed], len(shares.sizes))


def _place_special_groups(
    sizes: Array,
    class_counts: sparse.csc_array,
    shares: Shares,
    tolerance: float,
    rng: np.random.Generator,
) -> Array:
    """Place the groups that cannot have equal chances, and leave the others `UNASSIGNED`.

    They are those that would overfill a part, and those of a class with too few groups to be due
    one in every part. Equal parts need neither, since any of them can trade places.
    """
    parts = np.full(len(sizes), UNASSIGNED)
    if shares.training is None:
        return parts
    room = shares.sizes.copy()

    oversized = np.flatnonzero(sizes > shares.sizes.min() + tolerance)
    for group in oversized[np.argsort(-sizes[oversized])]:
        chances = np.where(room + tolerance >= sizes[group], room, 0)
        if chances.any():
            parts[group] = rng.choice(len(room), p=chances / chances.sum())
        else:
            parts[group] = room.argmax()
        room[parts[group]] -= sizes[group]

    holders = np.split(class_counts.indices, class_counts.indptr[1:-1])
    scarce = [groups for groups in holders if len(groups) * shares.fractions.min() < 1]
    for part in shares.priority:
        for number in rng.permutation(len(scarce)):
            groups = scarce[number]
            fits = (parts[groups] == UNASSIGNED) & (sizes[groups] <= room[part] + tolerance)
            if part not in parts[groups] and fits.any():
                group = rng.choice(groups[fits])
                parts[group] = part
                room[part] -= sizes[group]
    return parts


def _fill_in_rounds(units: _Units, room: Array, rng: np.random.Generator) -> Array:
    """Give the parts balanced slices of the groups, in proportion to their room."""
    parts = np.full(len(units.sizes), UNASSIGNED)
    waiting = np.arange(len(parts))
    fractions = room / room.sum()
    while len(waiting):
        plan = SlicePlan.for_fractions(fractions)
        slices = _cut_slices(units.take(waiting), plan.n_slices, rng)
        parts[waiting] = plan.draw_parts(rng)[slices]
        waiting = np.flatnonzero(parts == UNASSIGNED)

        # What is still due follows from the plan, and not from the rows that the slices happened
        # to hold, which would tie a group's chance to its size.
        slices_due = plan.n_slices * fractions - plan.taken
        slices_due[slices_due < SAME_WEIGHT] = 0
        if slices_due.any():
            fractions = slices_due / slices_due.sum()
    return parts


def _cut_slices(units: _Units, n_slices: int, rng: np.random.Generator) -> Array:
    """Return each group's slice, such that the slices are alike in rows, classes and features."""
    slices = _pack_by_size(units.sizes, n_slices, rng)
    for weight in COUNT_WEIGHTS:
        vectors = np.hstack([weight * units.counts, units.sums])
        targets = np.tile(vectors.sum(axis=0) / n_slices, (n_slices, 1))
        slices = even_out(vectors, slices, targets, rng)
    return slices


def _pack_by_size(sizes: Array, n_slices: int, rng: np.random.Generator) -> Array:
    """Put each group in the slice with the fewest rows so far, roughly the largest first."""
    blurred = sizes * rng.lognormal(sigma=SIZE_JITTER, size=len(sizes))
    slices = np.empty(len(sizes), dtype=np.intp)
    loads = [(0, number) for number in range(n_slices)]
    for group in np.argsort(-blurred).tolist():
        load, lightest = loads[0]
        slices[group] = lightest
        heapq.heapreplace(loads, (load + int(sizes[group]), lightest))
    return slices


def _repair_sizes(
    sizes: Array, parts: Array, room: Array, tolerance: float, rng: np.random.Generator
) -> Array:
    """Swap groups by their sizes alone, if uneven slices have left a part too far off."""
    return even_out(sizes[:, None].astype(float), parts, room[:, None], rng, tolerance)


def _fill_empty_parts(parts: Array, sizes: Array, n_parts: int, rng: np.random.Generator) -> None:
    """Move to each empty part a smallest group of those that their own parts can spare."""
    for part in np.setdiff1d(np.arange(n_parts), parts):
        spare = rng.permutation(np.flatnonzero(np.bincount(parts)[parts] > 1))
        parts[spare[sizes[spare].argmin()]] = part
