"""The standard error of a balanced sample's mean, and intervals from it.

Balance removes the part of the error that the balanced columns explain. What is left is estimated
from a regression's residuals (Deville and Tillé), each differenced with its nearest neighbour's
since the sample is also spread out (Grafström and Schelin).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy import stats
from sklearn.neighbors import NearestNeighbors

from skaqua.core.numerics.arrays import Array

# A regression needs this many rows for each parameter before its residuals can be trusted.
ROWS_PER_PARAMETER = 2

# It must also leave this many degrees of freedom.
MIN_DEGREES_OF_FREEDOM = 10

# A direction in which the sample varies less than this share of the most has too wild a slope.
RANK_TOLERANCE = 0.005

# With fewer rows than this that differ from its commonest value, a sample cannot show what
# balance has gained.
MIN_EVENTS = 10

# So many of the most extreme values show the scale of each tail.
TAIL_ROWS = 5

# A run that straddles a gap has a variance of up to a quarter of its square, and about two do.
GAP_FACTOR = 0.5


@dataclass(frozen=True)
class Uncertainty:
    """The estimated variance of a sample's mean."""

    variance: float
    degrees_of_freedom: int
    skewness: float
    """That of the mean: the residuals' skewness over the root of their number."""


def has_few_events(values: Array) -> bool:
    """Tell whether all but a few of the values are one and the same."""
    _, counts = np.unique(values, return_counts=True)
    return bool(len(values) - counts.max() < MIN_EVENTS)


def simple_uncertainty(values: Array, sampled_share: float) -> Uncertainty:
    """Return that of a simple random sample, which takes no credit for balance."""
    n = len(values)
    variance = values.var(ddof=1) / n * (1 - sampled_share)
    return Uncertainty(float(variance), n - 1, _skewness_of_mean(values - values.mean()))


def balanced_uncertainty(
    values: Array, positions: Array, columns: Array, sampled_share: float
) -> Uncertainty:
    """Return that of a balanced sample, or of a simple one if the rows are too few to tell.

    Parameters
    ----------
    values : ndarray of shape (n,)
    positions : ndarray of shape (n, d)
        Where the sampled rows lie.
    columns : ndarray of shape (n, m)
        Their values of the balanced columns, each of which has a mean of 0 over the whole table.
    sampled_share : float
        The sample's share of the table's rows.
    """
    n = len(values)
    imbalance = columns.mean(axis=0)
    centred = values - values.mean()
    slopes, _, rank, _ = np.linalg.lstsq(columns - imbalance, centred, rcond=RANK_TOLERANCE)
    degrees_of_freedom = n - 1 - int(rank)
    is_too_small = n < ROWS_PER_PARAMETER * rank or degrees_of_freedom < MIN_DEGREES_OF_FREEDOM
    if rank == 0 or is_too_small or has_few_events(values):
        return simple_uncertainty(values, sampled_share)

    residuals = centred - (columns - imbalance) @ slopes
    # Pure noise would call for the degrees of freedom as divisor. Residuals also hold smooth misfit
    # that the sample balances, and half the correction brings real tables nearest their coverage.
    noise = np.sum(_squared_differences(residuals, positions)) / 2 / (n - 1 - rank / 2)
    # The balance is not perfect, and the regression tells what its remainder does to the mean.
    variance = noise / n * (1 - sampled_share) + (imbalance @ slopes) ** 2
    # The fit leaves a row only this share of its own error, and mixes in the other rows'. That
    # shrinks third moments by its cube, and variances by itself. No mean's skewness passes 1.
    own_share = degrees_of_freedom / (n - 1)
    skewness = np.clip(_skewness_of_mean(residuals) / own_share**1.5, -1, 1)
    modelled = Uncertainty(float(variance), degrees_of_freedom, float(skewness))
    return max(modelled, _granularity(values, sampled_share), key=attrgetter("variance"))


def _squared_differences(residuals: Array, positions: Array) -> Array:
    """Return each residual's mean squared difference from those of the nearest other rows.

    Rows often share a place, as with flags and categories. All of them then count, since one row
    that stood in for the rest would decide the result.
    """
    places, place, counts = np.unique(positions, axis=0, return_inverse=True, return_counts=True)
    place = place.ravel()
    means = np.bincount(place, residuals) / counts
    variances = np.bincount(place, (residuals - means[place]) ** 2) / counts
    nearest = np.arange(len(places))
    is_alone = counts == 1
    if is_alone.any():
        others = NearestNeighbors(n_neighbors=1).fit(places).kneighbors()[1][:, 0]
        nearest[is_alone] = others[is_alone]
    # A row is no neighbour of its own, and its difference of 0 must not dilute the mean.
    without_self = counts / np.maximum(counts - 1, 1)
    compared = nearest[place]
    return ((residuals - means[compared]) ** 2 + variances[compared]) * without_self[place]


def _granularity(values: Array, sampled_share: float) -> Uncertainty:
    """Return the uncertainty that no balance removes, even if the columns tell every value.

    At best, each sampled row is drawn from a run of neighbouring values. Those runs are long in
    the tails and across a gap, where the sample has few rows to show it.
    """
    ordered = np.sort(values)
    upper_tail = np.mean(ordered[-TAIL_ROWS:]) - ordered[-TAIL_ROWS - 1]
    lower_tail = ordered[TAIL_ROWS] - np.mean(ordered[:TAIL_ROWS])
    widest_gap = np.diff(ordered[TAIL_ROWS:-TAIL_ROWS]).max()
    # In an exponential tail, the last run's standard deviation is the tail's scale.
    spreads = np.array([upper_tail, -lower_tail])
    variance = (np.sum(spreads**2) + GAP_FACTOR * widest_gap**2) / len(values) ** 2
    degrees_of_freedom = 2 * TAIL_ROWS
    return Uncertainty(
        float(variance * (1 - sampled_share)), degrees_of_freedom, _skewness_of_mean(spreads)
    )


def _skewness_of_mean(residuals: Array) -> float:
    norm = np.linalg.norm(residuals)
    if norm == 0:
        return 0.0
    return float(np.sum((residuals / norm) ** 3))


def mean_interval(mean: float, uncertainty: Uncertainty, confidence: float) -> tuple[float, float]:
    """Return Student's interval, lengthened towards a long tail as Wilson's is for a proportion.

    A sample that holds too little of the tail has both too small a mean and too small a variance.
    So a mean d standard errors away is tested with the variance that it would bring. By exponential
    tilting that is 1 + γd times the sample's, for a skewness γ, and the end solves d² = t²(1 + γd).
    The other side keeps Student's length, since a sample may have missed a tail there.
    """
    quantile = float(stats.t.ppf((1 + confidence) / 2, uncertainty.degrees_of_freedom))
    standard_error = uncertainty.variance**0.5

    def reach(skewness: float) -> float:
        pull = max(skewness, 0.0) * quantile**2 / 2
        return (pull + math.hypot(pull, quantile)) * standard_error

    return mean - reach(-uncertainty.skewness), mean + reach(uncertainty.skewness)


def proportion_interval(
    proportion: float, uncertainty: Uncertainty, confidence: float
) -> tuple[float, float]:
    """Return Wilson's interval for the number of random rows that would be as precise."""
    quantile = stats.t.ppf((1 + confidence) / 2, uncertainty.degrees_of_freedom)
    spread = proportion * (1 - proportion)
    pull = float(quantile**2 * uncertainty.variance / spread)
    centre = (proportion + pull / 2) / (1 + pull)
    margin = (pull * spread + pull**2 / 4) ** 0.5 / (1 + pull)
    return centre - margin, centre + margin


def rare_interval(n_events: int, n: int, n_rows: int, confidence: float) -> tuple[float, float]:
    """Return the exact interval of a simple random sample of n of the table's `n_rows` rows."""
    tail = (1 - confidence) / 2
    # The events among the rows that were not sampled have beta-binomial confidence distributions.
    unseen = n_rows - n
    fewest = 0.0
    most = float(unseen)
    if n_events > 0:
        fewest = stats.betabinom.ppf(tail, unseen, n_events, n - n_events + 1)
    if n_events < n:
        most = stats.betabinom.ppf(1 - tail, unseen, n_events + 1, n - n_events)
    proportion = n_events / n
    low = float(n_events + fewest) / n_rows
    high = float(n_events + most) / n_rows
    return min(low, proportion), max(high, proportion)
