import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from skaqua import probability_sample

X = np.random.default_rng(0).normal(size=(600, 2))
NOISE = np.random.default_rng(1).normal(size=600)
Y = 2 * X[:, 0] + np.sin(X[:, 1]) + 0.7 * NOISE


@pytest.fixture(scope="module")
def samples():
    return [probability_sample(X, 60, random_state=seed) for seed in range(200)]


def simple_error(values, n_rows):
    return stats.sem(values) * np.sqrt(1 - len(values) / n_rows)


@pytest.mark.parametrize(("values", "most_error"), [(Y, 0.45), (Y > 0, 0.7), (NOISE, 1.15)])
def test_estimates_are_unbiased_and_their_intervals_cover(samples, values, most_error):
    estimates = [sample.estimate(values[sample.indices]) for sample in samples]
    errors = np.array([each.mean for each in estimates]) - values.mean()
    assert abs(errors.mean()) < 3 * stats.sem(errors)
    assert errors.std() < most_error * values.std() * np.sqrt(1 / 60 - 1 / 600)
    assert np.mean([each.standard_error for each in estimates]) == pytest.approx(errors.std(), 0.2)
    assert 0.91 <= np.mean([each.low <= values.mean() <= each.high for each in estimates]) <= 0.985


def test_a_rare_proportion_is_covered_even_if_none_is_seen(samples):
    is_rare = np.arange(600) < 9
    estimates = [sample.estimate(is_rare[sample.indices]) for sample in samples]
    assert any(each.mean == 0 for each in estimates)
    assert np.mean([each.low <= 9 / 600 <= each.high for each in estimates]) >= 0.95


@pytest.mark.parametrize("n_events", [0, 1, 4, 57, 60])
def test_a_rare_proportions_interval_inverts_the_hypergeometric_test(samples, n_events):
    estimate = samples[0].estimate(np.arange(60) < n_events, confidence=0.9)
    law = stats.hypergeom(600, np.arange(601), 60)
    plausible = np.flatnonzero((law.cdf(n_events) > 0.05) & (law.sf(n_events - 1) > 0.05))
    assert (estimate.low, estimate.high) == pytest.approx(plausible[[0, -1]] / 600)


@pytest.mark.parametrize("size", [2, 5, 10])
def test_too_few_rows_get_a_simple_random_samples_interval(size):
    sample = probability_sample(X, size, random_state=0)
    values = Y[sample.indices]
    estimate = sample.estimate(values)
    expected = stats.t.interval(0.95, size - 1, values.mean(), simple_error(values, 600))
    assert estimate.standard_error == pytest.approx(simple_error(values, 600))
    assert estimate.low <= expected[0] + 1e-9
    assert estimate.high >= expected[1] - 1e-9


def test_an_interval_reaches_further_towards_a_long_tail(samples):
    values = np.exp(2 * NOISE[samples[0].indices])
    estimate = samples[0].estimate(values)
    assert estimate.high - estimate.mean > 1.2 * (estimate.mean - estimate.low)
    assert samples[0].estimate(-values).low == pytest.approx(-estimate.high)


def test_a_census_has_no_error():
    estimate = probability_sample(X, 600).estimate(Y)
    assert estimate.low == estimate.high == pytest.approx(Y.mean())


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_a_sample_holds_its_rows_and_survives_a_pickle(table, convert):
    sample = probability_sample(convert(table), 0.1, features=["a", "region"], random_state=0)
    costs = table["cost"].to_numpy()[sample.indices]
    assert type(sample.rows) is type(convert(table))
    np.testing.assert_array_equal(sample.rows["cost"], costs)
    assert pickle.loads(pickle.dumps(sample)).estimate("cost") == sample.estimate(costs)


def test_a_series_is_matched_by_its_index(table):
    sample = probability_sample(table, 80, random_state=0)
    assert sample.estimate(sample.rows["a"].sort_values()) == sample.estimate("a")


def test_the_default_seed_is_fresh_each_time():
    assert set(probability_sample(X, 30).indices) != set(probability_sample(X, 30).indices)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sample: sample.estimate(Y), "each of the 60 sampled rows, but has 600"),
        (lambda sample: sample.estimate([np.nan] + [1.0] * 59), "missing or infinite in 1 of"),
        (lambda sample: sample.estimate(["yes", "no"] * 30), "needs numbers"),
        (lambda sample: sample.estimate(np.ones((60, 2))), "2 columns"),
        (lambda sample: sample.estimate(np.ones(60), confidence=95), "confidence"),
        (lambda _: probability_sample(X, 601), "n_samples"),
        (lambda _: probability_sample(X, 1).estimate([2.0]), "One row"),
    ],
)
def test_a_bad_argument_is_named(samples, call, message):
    with pytest.raises(ValueError, match=message):
        call(samples[0])


def test_intervals_cover_when_the_columns_tell_the_value_exactly():
    x = np.random.default_rng(0).lognormal(sigma=0.35, size=1_000)
    samples = [probability_sample(x[:, None], 80, random_state=seed) for seed in range(80)]
    for values in (x, x**2, x**3, x > 1.2):
        estimates = [sample.estimate(values[sample.indices]) for sample in samples]
        assert np.mean([each.low <= values.mean() <= each.high for each in estimates]) >= 0.9
