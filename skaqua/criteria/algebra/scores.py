"""Numbers as z-scores and as standardised ranks, whatever their units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array


@dataclass(frozen=True)
class Ranks:
    """The ranks of any values among those of one column of a sample."""

    distinct: Array
    """The sample's values, sorted, and then infinity."""
    n_below: Array
    """How many of the sample's values are less than each of those."""

    @staticmethod
    def fit(column: Array) -> Ranks:
        distinct, counts = np.unique(column, return_counts=True)
        return Ranks(np.append(distinct, np.inf), np.append(0, np.cumsum(counts)))

    def __call__(self, values: Array) -> Array:
        """Return twice the mean rank of each value."""
        first = self.distinct.searchsorted(values)
        after = np.where(self.distinct[first] == values, first + 1, first)
        return self.n_below[first] + self.n_below[after]


@dataclass(frozen=True)
class Scores:
    """The z-scores and the standardised ranks of the p columns of a sample that vary.

    Attributes
    ----------
    varying : ndarray of shape (p,)
        The positions of those columns.
    ranks : list of Ranks
    centre, spread : ndarray of shape (2p,)
        The mean and the standard deviation of the values, and then of their ranks.
    """

    varying: Array
    ranks: list[Ranks]
    centre: Array
    spread: Array

    @staticmethod
    def fit(sample: Array) -> Scores:
        """Fit to the rows of a sample."""
        varying = np.flatnonzero(np.ptp(sample, axis=0) > 0)
        # A sorted search stays in the cache.
        ordered = np.sort(sample.T[varying], axis=1)
        ranks = [Ranks.fit(column) for column in ordered]
        both = _with_ranks(ordered, ranks)
        # Dividing by the range first keeps the squares of huge and tiny numbers finite.
        ranges = np.ptp(both, axis=1)
        spread = ranges * (both / ranges[:, None]).std(axis=1)
        return Scores(varying, ranks, both.mean(axis=1), spread)

    def __call__(self, rows: Array) -> Array:
        """Return the z-scores of k rows and then their ranks, shape (k, 2p)."""
        both = _with_ranks(rows.T[self.varying], self.ranks)
        both -= self.centre[:, None]
        both /= self.spread[:, None]
        return both.T


def _with_ranks(columns: Array, ranks: list[Ranks]) -> Array:
    """Stack p columns, of shape (p, k), on their ranks."""
    both = np.empty((2 * len(columns), columns.shape[1]))
    both[: len(columns)] = columns
    for j, column in enumerate(columns):
        both[len(columns) + j] = ranks[j](column)
    return both
