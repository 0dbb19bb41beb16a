"""Numbers as z-scores and as standardised ranks, whatever their units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array


def _doubled_ranks(ordered: Array, values: Array) -> Array:
    """Return twice the mean rank of each value among sorted ones. Both have a row per column."""
    ranks = np.empty(values.shape)
    for column, (known, new) in enumerate(zip(ordered, values, strict=True)):
        # A sorted search stays in the cache.
        order = np.argsort(new)
        queries = new[order]
        ranks[column, order] = known.searchsorted(queries) + known.searchsorted(queries, "right")
    return ranks


@dataclass(frozen=True)
class Scores:
    """The z-scores and the standardised ranks of the p columns of a sample that vary.

    Attributes
    ----------
    varying : ndarray of shape (p,)
        The positions of those columns.
    ordered : ndarray of shape (p, n)
        Their sorted values.
    centre, spread : ndarray of shape (2p,)
        The mean and the standard deviation of the values, and then of their ranks.
    """

    varying: Array
    ordered: Array
    centre: Array
    spread: Array

    @staticmethod
    def fit(sample: Array) -> Scores:
        """Fit to the rows of a sample."""
        varying = np.flatnonzero(np.ptp(sample, axis=0) > 0)
        ordered = np.sort(sample.T[varying], axis=1)
        both = np.vstack([ordered, _doubled_ranks(ordered, ordered)])
        # Dividing by the range first keeps the squares of huge and tiny numbers finite.
        ranges = np.ptp(both, axis=1)
        spread = ranges * (both / ranges[:, None]).std(axis=1)
        return Scores(varying, ordered, both.mean(axis=1), spread)

    def __call__(self, rows: Array) -> Array:
        """Return the z-scores of k rows and then their ranks, shape (k, 2p)."""
        values = rows.T[self.varying]
        both = np.vstack([values, _doubled_ranks(self.ordered, values)])
        return (both.T - self.centre) / self.spread
