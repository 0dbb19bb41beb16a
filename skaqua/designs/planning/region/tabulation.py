"""A model's regressors as small tables by term, and their moments over a grid of any size."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod

import numpy as np

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array, square_root
from skaqua.designs.factors import Grid, combinations_of_levels, strides_of
from skaqua.designs.model import Model


@dataclass(frozen=True)
class ProductSpace:
    """All combinations of levels, with each regressor tabulated over the factors that it reads.

    At level numbers `codes`, regressor a is ``values[offsets[a] + codes @ strides[:, a]]``.

    Attributes
    ----------
    n_levels : ndarray of shape (n_factors,)
    values : ndarray of shape (n_entries,)
    offsets : ndarray of shape (n_params,)
    strides : ndarray of shape (n_factors, n_params)
    """

    n_levels: Array
    values: Array
    offsets: Array
    strides: Array

    def regressors(self, codes: Array) -> Array:
        """Map level numbers of shape (n, n_factors) to regressors of shape (n, n_params)."""
        return self.values[self.offsets + codes @ self.strides]


def tabulate(model: Model, grid: Grid) -> ProductSpace:
    """Evaluate each term once at every combination of the levels of its own factors."""
    n_params = len(model.names)
    n_coordinates = len(grid.n_levels)
    coordinates = model.term_coordinates(list(grid.space.factors))
    columns = [term.regressors for term in model.formula.terms]
    coordinates.append([n_coordinates - 1])
    columns.append(list(range(len(model.formula.names), n_params)))

    sizes = [prod(grid.n_levels[own].tolist()) for own in coordinates]
    check_dense(sum(sizes), n_params, "Tabulating the model's terms")
    codes = np.zeros((sum(sizes), n_coordinates), dtype=int)
    strides = np.zeros((n_coordinates, n_params), dtype=int)
    offsets = np.zeros(n_params, dtype=int)
    start = 0
    for own, own_columns, size in zip(coordinates, columns, sizes, strict=True):
        codes[start : start + size, own] = combinations_of_levels(grid.n_levels[own])
        strides[np.ix_(own, own_columns)] = strides_of(grid.n_levels[own])[:, None]
        offsets[own_columns] = start + len(codes) * np.array(own_columns, dtype=int)
        start += size

    F = model.regressors_at(grid.space, grid.points(codes))
    return ProductSpace(grid.n_levels, F.T.ravel(), offsets, strides)


@dataclass(frozen=True)
class Group:
    """The regressors that read the same factors."""

    factors: Array
    """A mask of the coordinates."""
    columns: Array


def group_regressors(space: ProductSpace) -> list[Group]:
    masks, owners = np.unique(space.strides.T > 0, axis=0, return_inverse=True)
    return [Group(mask, np.flatnonzero(owners == j)) for j, mask in enumerate(masks)]


def table_over(space: ProductSpace, factors: Array, columns: Array) -> Array:
    """Return some regressors at every combination of the levels of some factors.

    Parameters
    ----------
    space : ProductSpace
    factors : ndarray of bool, of shape (n_coordinates,)
        Holds all the factors that the regressors read.
    columns : ndarray of int, of shape (n_columns,)

    Returns
    -------
    ndarray of shape (n_combinations, n_columns)
    """
    n_levels = space.n_levels[factors]
    check_dense(prod(n_levels.tolist()), len(columns), "Averaging the model's terms")
    positions = combinations_of_levels(n_levels) @ space.strides[factors][:, columns]
    return space.values[space.offsets[columns] + positions]


def moments_root(space: ProductSpace, weights: Sequence[Array]) -> Array:
    """Return K such that KᵀK is the mean of ffᵀ over the whole space.

    Its first row is the mean and the rest are a root of the covariance. Kept apart, they do not
    lose the digits of a factor that is far from 0.

    Parameters
    ----------
    space : ProductSpace
    weights : sequence of ndarray
        For each factor, the probability of each level. The factors are independent.

    Returns
    -------
    ndarray of shape (n_params + 1, n_params)
    """
    groups = group_regressors(space)
    means = np.zeros(len(space.offsets))
    tables = []
    for group in groups:
        table = table_over(space, group.factors, group.columns)
        table = table.reshape(*space.n_levels[group.factors], -1)
        # Measured from one of its own entries, a constant has exactly no variance.
        first = table[(0,) * (table.ndim - 1)]
        table = table - first
        mean = _average_out(table, np.flatnonzero(group.factors), [], weights)
        means[group.columns] = first + mean
        tables.append(table - mean)

    covariance = np.zeros((len(means), len(means)))
    for a, b in combinations_with_replacement(range(len(groups)), 2):
        shared = np.flatnonzero(groups[a].factors & groups[b].factors).tolist()
        if not shared:
            continue
        # Given the factors that they share, the two groups are independent.
        left = _average_out(tables[a], np.flatnonzero(groups[a].factors), shared, weights)
        right = _average_out(tables[b], np.flatnonzero(groups[b].factors), shared, weights)
        probabilities = np.ones(1)
        for j in shared:
            probabilities = np.outer(probabilities, weights[j]).ravel()
        left = left.reshape(len(probabilities), -1)
        block = (left.T * probabilities) @ right.reshape(len(probabilities), -1)
        covariance[groups[a].columns[:, None], groups[b].columns] = block
        covariance[groups[b].columns[:, None], groups[a].columns] = block.T
    return np.vstack([means, square_root(covariance)])


def _average_out(table: Array, factors: Array, kept: list[int], weights: Sequence[Array]) -> Array:
    """Average a table, which has an axis for each of `factors`, over those that are not kept."""
    for axis in reversed(range(len(factors))):
        if factors[axis] not in kept:
            table = np.moveaxis(table, axis, -1) @ weights[factors[axis]]
    return table
