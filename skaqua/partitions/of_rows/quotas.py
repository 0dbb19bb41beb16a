"""How many rows of each class each part gets."""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.partitions.of_rows.rounding import WHOLE_TOLERANCE, round_table
from skaqua.partitions.shares import Shares


def draw_quotas(class_sizes: Array, shares: Shares, rng: np.random.Generator) -> Array:
    """Share out each class in proportion, rounding at random and without bias.

    A class that is due less than a row in some part is the exception: see `_reserve_rows`.

    Parameters
    ----------
    class_sizes : int ndarray of shape (n_classes,)
    shares : Shares
    rng : Generator

    Returns
    -------
    int ndarray of shape (n_classes, n_parts)
        Its rows sum to the classes' sizes, and its columns to the parts' sizes, rounded.
    """
    due = np.outer(class_sizes, shares.fractions)
    reserved = _reserve_rows(class_sizes, shares, rng)
    rest = _fit_sums(
        np.maximum(due - reserved, 0),
        row_sums=class_sizes - reserved.sum(axis=1),
        column_sums=shares.sizes - reserved.sum(axis=0),
    )
    return reserved + round_table(rest, rng)


def _reserve_rows(class_sizes: Array, shares: Shares, rng: np.random.Generator) -> Array:
    """Give each part one row of each class, training first, while rows and room last.

    This changes nothing for a class that is due a row in every part anyway.
    """
    reserved = np.zeros((len(class_sizes), len(shares.sizes)), dtype=np.intp)
    largest_first = np.lexsort([rng.random(len(class_sizes)), -class_sizes])
    rows_left = class_sizes.copy()
    for part in shares.priority:
        room = int(shares.sizes[part] + WHOLE_TOLERANCE)
        reaching = largest_first[rows_left[largest_first] > 0][:room]
        reserved[reaching, part] = 1
        rows_left[reaching] -= 1
    return reserved


def _fit_sums(table: Array, row_sums: Array, column_sums: Array) -> Array:
    """Scale a table's rows to their sums, then move each column's surplus to the short columns."""
    table = table * _ratio(row_sums, table.sum(axis=1))[:, None]
    excess = table.sum(axis=0) - column_sums
    shortfall = np.maximum(-excess, 0)
    if shortfall.sum() <= WHOLE_TOLERANCE:
        return table
    surplus = table * _ratio(np.maximum(excess, 0), table.sum(axis=0))
    return table - surplus + np.outer(surplus.sum(axis=1), shortfall / shortfall.sum())


def _ratio(numerators: Array, denominators: Array) -> Array:
    """Divide, with 0 where the denominator is 0."""
    zeros = np.zeros(len(numerators))
    return np.divide(numerators, denominators, out=zeros, where=denominators > 0)
