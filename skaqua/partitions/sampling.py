"""A balanced probability sample, and estimates with intervals from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.options import draw_seed, is_number, require
from skaqua.partitions import intervals
from skaqua.partitions.assignment import assign_parts
from skaqua.partitions.inputs import count_table_rows, read_inputs, read_measurements
from skaqua.partitions.shares import Shares, count_rows
from skaqua.partitions.space import N_WAVES, BalancingFeatures
from skaqua.tables.io.containers import take_rows

# The waves join the regression, and so get credit for the curvature that they balance, while it
# has this many rows for each regressor. With more, intervals for a smooth target are too wide.
ROWS_PER_REGRESSOR = 3.6


@dataclass(frozen=True)
class Estimate:
    """A table's mean or proportion, as estimated by `ProbabilitySample.estimate`.

    Attributes
    ----------
    mean : float
        The sample's plain mean, which is unbiased.
    standard_error : float
        For a proportion with no events it is 0, and only the interval tells what is possible.
    low, high : float
        The ends of the confidence interval.
    confidence : float
    """

    mean: float
    standard_error: float
    low: float
    high: float
    confidence: float


@dataclass(frozen=True, eq=False)
class ProbabilitySample:
    """The rows that `probability_sample` drew.

    Attributes
    ----------
    rows : table or array
        The sampled rows with all their columns, in the container and the order of X.
    indices : ndarray of shape (n_samples,)
        Their positions in X.
    population_size : int
        The number of rows of X. A total is an estimated mean times this.
    """

    rows: Any = field(repr=False)
    indices: Array
    population_size: int
    _positions: Array = field(repr=False)
    _regressors: Array = field(repr=False)

    def estimate(self, values: Any, confidence: float = 0.95) -> Estimate:
        """Estimate the whole table's mean of something that was measured on the sampled rows.

        With under two rows for each balanced term, or under ten of either outcome of a proportion,
        the interval is that of a simple random sample, which takes no credit for balance.

        Parameters
        ----------
        values : array-like of shape (n_samples,), or str
            A number for each sampled row, in the order of `rows`, or the name of a column of
            `rows`. Bools, or zeros and ones, give a proportion. A pandas Series with the index
            labels of `rows` is matched by them.
        confidence : float, default=0.95

        Returns
        -------
        Estimate
        """
        require(is_number(confidence) and 0 < confidence < 1, "confidence", "in (0, 1)", confidence)
        measured = read_measurements(_aligned(values, self.rows), self.rows)
        n = len(measured)
        mean = float(measured.mean())
        if n == self.population_size:
            return Estimate(mean, 0.0, mean, mean, confidence)
        if n < 2:
            raise ValueError("One row gives no standard error. Draw a sample of 2 rows or more.")

        share = n / self.population_size
        is_proportion = np.isin(measured, (0, 1)).all()
        n_events = int(np.count_nonzero(measured))
        if is_proportion and min(n_events, n - n_events) < intervals.MIN_EVENTS:
            uncertainty = intervals.simple_uncertainty(measured, share)
            low, high = intervals.rare_interval(n_events, n, self.population_size, confidence)
        else:
            uncertainty = intervals.balanced_uncertainty(
                measured, self._positions, self._regressors, share
            )
            interval = intervals.proportion_interval if is_proportion else intervals.mean_interval
            low, high = interval(mean, uncertainty, confidence)
        return Estimate(mean, uncertainty.variance**0.5, low, high, confidence)


def _aligned(values: Any, rows: Any) -> Any:
    """Put a Series that has the sampled rows' index labels in their order."""
    if not (isinstance(values, pd.Series) and isinstance(rows, pd.DataFrame)):
        return values
    has_same_labels = len(values) == len(rows) and rows.index.isin(values.index).all()
    if has_same_labels and rows.index.is_unique:
        return values.loc[rows.index]
    return values


def probability_sample(
    X: Any, n_samples: float, *, features: Any = None, random_state: Any = None
) -> ProbabilitySample:
    """Draw a sample that is balanced on a table's columns, with the same chance for every row.

    Measure something costly on its rows, and `estimate` gives the whole table's mean with an
    interval. The better the columns predict what is measured, the narrower that is.

    Parameters
    ----------
    X : table, array or sparse matrix
        It must be in memory. Missing values count as typical ones.
    n_samples : int or float
        The number of rows, or their share of the table, rounded up.
    features : list of columns, formula, transformer or function, optional
        What to balance. The default is every column but IDs and free text.
    random_state : int, generator or None, default=None
        The chances are over this seed, so do not choose it by the sample that it gives.

    Returns
    -------
    ProbabilitySample

    Examples
    --------
    >>> X = np.linspace(0, 1, 1000)[:, None]
    >>> sample = probability_sample(X, 50, random_state=0)
    >>> round(sample.estimate(sample.rows[:, 0] ** 2).mean, 2)
    0.33
    """
    n_rows = count_table_rows(X, None, None, "probability_sample")
    size = count_rows(n_samples, n_rows, "n_samples")
    seed = draw_seed(random_state)
    shares = Shares(np.array([size, n_rows - size], dtype=float))
    parts, balanced = assign_parts(read_inputs(X, None, None, features, seed), shares, seed)
    indices = np.flatnonzero(parts == 0)
    return ProbabilitySample(
        rows=take_rows(X, indices),
        indices=indices,
        population_size=n_rows,
        _positions=balanced.space.positions[indices],
        _regressors=_regressors(balanced, indices),
    )


def _regressors(balanced: BalancingFeatures, indices: Array) -> Array:
    """Return the sampled rows' features less the table's means, with the waves that they afford."""
    centred = balanced(indices) - balanced.table_means()
    n_plain = centred.shape[1] - N_WAVES
    return centred[:, : max(n_plain, int(len(indices) / ROWS_PER_REGRESSOR))]
