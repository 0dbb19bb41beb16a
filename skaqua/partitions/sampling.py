"""A balanced probability sample, and estimates with intervals from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import draw_seed, is_number, require
from skaqua.core.warning import warn
from skaqua.partitions.assignment import assign_parts
from skaqua.partitions.estimation import intervals
from skaqua.partitions.estimation.alignment import in_sample_order
from skaqua.partitions.reading.inputs import count_table_rows, read_inputs, read_measurements
from skaqua.partitions.reading.space import N_WAVES, BalancingFeatures
from skaqua.partitions.shares import Shares, count_rows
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

    def estimate(
        self,
        values: Any,
        confidence: float = 0.95,
        *,
        value_range: tuple[float, float] | None = None,
    ) -> Estimate:
        """Estimate the whole table's mean of something that was measured on the sampled rows.

        With under two rows for each balanced term, or under ten that differ from the commonest
        value, the interval is that of a simple random sample, which takes no credit for balance.

        Parameters
        ----------
        values : array-like of shape (n_samples,), or str
            A number for each sampled row, in the order of `rows`, or the name of a column of
            `rows`. Bools, or zeros and ones, give a proportion. A pandas Series is matched by its
            labels if they are those of `rows`, `indices` or a column of `rows`. One with the
            labels of other rows is refused.
        confidence : float, default=0.95
        value_range : (float, float), optional
            The least and the most that any row of the table can have. The interval then allows for
            such rows even if the sample holds none, which a rare amount needs.

        Returns
        -------
        Estimate
        """
        require(is_number(confidence) and 0 < confidence < 1, "confidence", "in (0, 1)", confidence)
        ordered = in_sample_order(values, self.rows, self.indices, self.population_size)
        measured = read_measurements(ordered, self.rows)
        if value_range is not None:
            _check_range(value_range, measured)
        if len(measured) == self.population_size:
            scaled, unit = _in_own_unit(measured)
            mean = float(scaled.mean()) * unit
            return Estimate(mean, 0.0, mean, mean, confidence)
        if len(measured) < 2:
            raise ValueError("One row gives no standard error. Draw a sample of 2 rows or more.")

        if np.isin(measured, (0, 1)).all():
            estimate = self._estimate_proportion(measured.astype(float), confidence)
        else:
            estimate = self._estimate_mean(measured, confidence)
        if value_range is not None:
            return self._allow_for_unseen(estimate, *map(float, value_range))
        _warn_if_all_alike(measured)
        return estimate

    def _uncertainty(self, values: Array) -> intervals.Uncertainty:
        share = len(values) / self.population_size
        return intervals.balanced_uncertainty(values, self._positions, self._regressors, share)

    def _estimate_proportion(self, events: Array, confidence: float) -> Estimate:
        proportion = float(events.mean())
        uncertainty = self._uncertainty(events)
        if intervals.has_few_events(events):
            n_events = int(events.sum())
            ends = intervals.rare_interval(n_events, len(events), self.population_size, confidence)
        else:
            ends = intervals.proportion_interval(proportion, uncertainty, confidence)
        return Estimate(proportion, uncertainty.variance**0.5, *ends, confidence)

    def _estimate_mean(self, values: Array, confidence: float) -> Estimate:
        scaled, unit = _in_own_unit(values)
        mean = float(scaled.mean())
        uncertainty = self._uncertainty(scaled)
        low, high = intervals.mean_interval(mean, uncertainty, confidence)
        standard_error = uncertainty.variance**0.5
        return Estimate(mean * unit, standard_error * unit, low * unit, high * unit, confidence)

    def _allow_for_unseen(self, estimate: Estimate, least: float, most: float) -> Estimate:
        """Let as many rows as a sample can miss altogether lie at either end of the range."""
        n = len(self.indices)
        _, missed = intervals.rare_interval(0, n, self.population_size, estimate.confidence)
        low = min(estimate.low, (1 - missed) * estimate.mean + missed * least)
        high = max(estimate.high, (1 - missed) * estimate.mean + missed * most)
        return replace(estimate, low=max(low, least), high=min(high, most))


def _in_own_unit(values: Array) -> tuple[Array, float]:
    """Divide values by a power of two, which is exact, so that their squares stay in range."""
    _, exponent = math.frexp(np.abs(values).max())
    unit = math.ldexp(1.0, exponent - 1)
    return values / unit, unit


def _check_range(value_range: Any, measured: Array) -> None:
    is_pair = np.shape(np.asarray(value_range, dtype=object)) == (2,)
    is_valid = is_pair and all(is_number(end) and math.isfinite(end) for end in value_range)
    require(is_valid, "value_range", "two finite numbers, the least and the most", value_range)
    least, most = value_range
    lowest, highest = float(measured.min()), float(measured.max())
    expected = f"wide enough for the values, which run from {lowest} to {highest}"
    require(least <= lowest and highest <= most, "value_range", expected, value_range)


def _warn_if_all_alike(measured: Array) -> None:
    """Warn where a sample says nothing of how large a rare amount is. Bools have a known range."""
    if measured.dtype == bool or np.any(measured != measured[0]):
        return
    if measured[0] in (0, 1):
        consequence = "The interval holds only for a proportion, and bools would say that it is one"
    else:
        consequence = "The interval has no width, and holds only if no row of the table differs"
    warn(
        f"All {len(measured)} values are {measured[0]:g}, so the sample cannot tell how far off a "
        f"rare row may be. {consequence}. For an amount, pass value_range=(least, most)."
    )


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
