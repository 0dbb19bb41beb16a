import pickle
from dataclasses import astuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from skaqua import probability_sample
from skaqua.partitions.estimation.intervals import _squared_differences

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


def coverage(samples, values, **options):
    estimates = [sample.estimate(values[sample.indices], **options) for sample in samples]
    return float(np.mean([each.low <= values.mean() <= each.high for each in estimates]))


@pytest.mark.parametrize("unit", [1e-300, 1e-200, 1e200, 1e307])
@pytest.mark.parametrize("size", [5, 60, 600])
def test_an_estimate_scales_with_its_values(unit, size):
    sample = probability_sample(X, size, random_state=0)
    values = np.abs(Y[sample.indices])
    scaled = np.array(astuple(sample.estimate(values * unit))[:4])
    assert scaled / unit == pytest.approx(astuple(sample.estimate(values))[:4])


@pytest.mark.parametrize("levels", [[0, 1], list("pqrs")])
def test_the_standard_error_is_steady_where_rows_share_a_place(levels):
    column = np.resize(levels, 600)
    values = (column == levels[0]) + NOISE
    for seed in range(10):
        sample = probability_sample(pd.DataFrame({"level": column}), 120, random_state=seed)
        within = pd.Series(values[sample.indices]).groupby(column[sample.indices]).var().mean()
        error = sample.estimate(values[sample.indices]).standard_error
        assert error == pytest.approx(np.sqrt(within * (1 / 120 - 1 / 600)), rel=0.05)


def test_a_residual_is_compared_with_all_the_rows_that_are_nearest():
    positions = np.vstack([X[:12], X[:4], X[:2], X[:2] + 0.01])
    residuals = NOISE[:20]
    distances = cdist(positions, positions) + np.diag(np.full(20, np.inf))
    is_nearest = distances == distances.min(axis=1, keepdims=True)
    expected = np.mean((residuals[:, None] - residuals) ** 2, axis=1, where=is_nearest)
    assert _squared_differences(residuals, positions).sum() == pytest.approx(expected.sum())


@pytest.mark.parametrize("background", [0.0, np.abs(NOISE)], ids=["zeros", "small amounts"])
def test_a_range_covers_a_rare_amount_that_many_samples_miss(samples, background):
    amounts = np.where(np.arange(600) < 15, 100.0, background)
    assert np.mean([amounts[sample.indices].max() < 100 for sample in samples]) > 0.1
    assert coverage(samples, amounts, value_range=(0, 100)) >= 0.95


def test_a_range_with_no_event_gives_the_exact_rate_times_the_amount(samples):
    estimate = samples[0].estimate(np.full(60, 5.0), value_range=(-45, 105))
    most = np.flatnonzero(stats.hypergeom(600, np.arange(601), 60).pmf(0) > 0.025)[-1] / 600
    assert (estimate.low, estimate.high) == pytest.approx((5 - 50 * most, 5 + 100 * most))


@pytest.mark.parametrize("value", [0, 0.0, 1, 20.5])
def test_numbers_that_are_all_alike_draw_a_warning(samples, value):
    with pytest.warns(UserWarning, match="All 60 values.*value_range"):
        samples[0].estimate(np.full(60, value))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("convert", [list, pd.Series, pl.Series])
def test_bools_that_are_all_alike_draw_none(samples, convert):
    assert 0 < samples[0].estimate(convert([False] * 60)).high < 0.06


@pytest.mark.parametrize("value_range", [100, (0, np.inf), (0, 1, 2), ("0", "9"), (0, 2), (9, 0)])
def test_a_bad_range_is_named(samples, value_range):
    with pytest.raises(ValueError, match="value_range"):
        samples[0].estimate(np.arange(60) % 4, value_range=value_range)


@pytest.mark.parametrize("n_events", [1, 3, 8])
def test_a_rare_fixed_amount_reaches_as_far_as_the_exact_interval(n_events):
    sample = probability_sample(np.arange(20_000.0)[:, None], 200, random_state=0)
    exact = stats.binomtest(n_events, 200).proportion_ci().high
    high = sample.estimate(100 * (np.arange(200) < n_events)).high
    assert high == pytest.approx(100 * exact, rel=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:All 200 values")
def test_intervals_cover_amounts_of_many_shapes():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(4_000, 2))
    rank = rng.permutation(4_000) / 4_000
    z = rng.normal(size=4_000)
    sizes = rng.exponential(size=4_000)
    samples = [probability_sample(table, 200, random_state=seed) for seed in range(300)]
    ordinary = [z, table[:, 0] + z / 2, sizes]
    skewed = [np.exp(z), np.exp(1.5 * z), np.exp(table[:, 0] + z / 2)]
    rare = [100 * (rank < 0.03), sizes * (rank < 0.02), sizes * (rank < 0.05), z * (rank < 0.03)]
    very_rare = 100 * (rank < 0.008)
    found = [[coverage(samples, values) for values in kind] for kind in (ordinary, skewed, rare)]
    with_range = coverage(samples, very_rare, value_range=(0, 100))
    print(*found, coverage(samples, very_rare), with_range, sep="\n")
    assert all(0.93 <= share <= 0.98 for share in found[0])
    assert min(found[1] + found[2]) >= 0.91
    assert with_range >= 0.95
    seeing = [sample for sample in samples if very_rare[sample.indices].any()]
    assert coverage(seeing, very_rare) >= 0.95
