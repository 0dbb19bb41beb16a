"""Parts of single rows: their sizes, chances, classes and balance."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from skaqua import RepresentativeKFold, representative_parts, representative_split


def labelled(class_sizes):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(len(class_sizes)), class_sizes))
    return rng.lognormal(size=(len(y), 2)) + y[:, None] % 3, y


def assert_binomial(counts, n_trials, chance):
    scores = (counts - n_trials * chance) / np.sqrt(n_trials * chance * (1 - chance))
    assert stats.chi2.sf(np.sum(scores**2), len(counts)) > 0.001
    assert np.abs(scores).max() < 4


@pytest.mark.parametrize(("n_test", "has_classes"), [(8, False), (11, True)])
def test_each_rows_count_in_the_test_set_is_binomial(n_test, has_classes):
    X, y = labelled([19, 8, 4])
    X[0] *= 100
    numbered = np.column_stack([X, np.arange(31)])
    counts = np.zeros(31)
    for seed in range(200):
        test = representative_split(
            numbered,
            y if has_classes else None,
            test_size=n_test,
            features=[0, 1],
            random_state=seed,
        )[1]
        counts[test[:, 2].astype(int)] += 1
    assert counts.sum() == 200 * n_test
    assert_binomial(counts, 200, n_test / 31)


def test_each_rows_chance_of_a_part_is_its_share_even_if_that_is_no_whole_size():
    X, _ = labelled([13])
    shares = [0.58, 0.3, 0.12]
    parts = np.array([representative_parts(X, shares=shares, random_state=s) for s in range(200)])
    for part, share in enumerate(shares):
        assert_binomial(np.sum(parts == part, axis=0), 200, share)
        assert np.mean(parts == part) == pytest.approx(share, abs=0.008)


@given(
    st.lists(st.integers(30, 70), min_size=1, max_size=4),
    st.lists(st.integers(1, 6), min_size=2, max_size=5),
)
def test_sizes_and_classes_are_within_a_row_of_their_shares(class_sizes, weights):
    X, y = labelled(class_sizes)
    shares = np.array(weights) / sum(weights)
    counts = pd.crosstab(y, representative_parts(X, y, shares=shares)).to_numpy()
    assert np.abs(counts - np.outer(class_sizes, shares)).max() < 1
    assert np.abs(counts.sum(axis=0) - len(y) * shares).max() < 1


@pytest.mark.parametrize(
    "code",
    [
        lambda y: y,
        lambda y: y.astype(float),
        lambda y: y**2 + 1_000,
        lambda y: y.astype(str),
        lambda y: [f"c{each}" for each in y],
        lambda y: pd.Categorical(y / 7),
        lambda y: pd.Series(y, dtype="Int64").where(y > 0),
        lambda y: y > 26,
    ],
)
def test_folds_share_out_classes_however_they_are_coded(code):
    X, y = labelled([120, 61, *[5] * 20, *[3] * 4, *[2] * 4])
    coded = code(y)
    classes = pd.factorize(pd.Series(coded), use_na_sentinel=False)[0]
    folds = [test for _, test in RepresentativeKFold(5).split(X, coded)]
    counts = np.array([np.bincount(classes[fold], minlength=classes.max() + 1) for fold in folds])
    assert np.ptp(counts, axis=0).max() <= 1
    assert [len(fold) for fold in folds] == [61, 60, 60, 60, 60]


def test_whole_prices_are_no_classes_so_the_dearest_can_be_tested():
    X, _ = labelled([80])
    prices = np.round(100 * X[:, 0])
    tested = [representative_split(X, prices, random_state=seed)[3].max() for seed in range(20)]
    assert prices.max() in tested


def test_a_small_class_goes_to_training_and_then_to_each_part_that_it_can_reach():
    X, y = labelled([300, 90, 3, 2, 1, 1])
    for seed in range(5):
        parts = representative_parts(X, y, shares=[0.1, 0.7, 0.2], random_state=seed)
        counts = pd.crosstab(y, parts).to_numpy()
        assert counts[2:].tolist() == [[1, 1, 1], [0, 1, 1], [0, 1, 0], [0, 1, 0]]


@pytest.mark.parametrize("test_size", [0.2, 0.5, 0.8])
def test_training_has_every_class_and_the_test_set_has_those_with_a_second_row(test_size):
    X, y = labelled([594, 3, 2, 1])
    *_, train, test = representative_split(X, y, test_size=test_size)
    assert set(train) == {0, 1, 2, 3}
    assert set(test) == {0, 1, 2}
    assert len(test) == 600 * test_size


def test_one_of_three_positives_is_in_a_fifth_of_the_rows():
    X, y = labelled([597, 3])
    for seed in range(5):
        assert representative_split(X, y, test_size=0.2, random_state=seed)[3].sum() == 1


def energy_distance(sample, table):
    within = cdist(sample, sample).mean() + cdist(table, table).mean()
    return 2 * cdist(sample, table).mean() - within


@pytest.mark.parametrize("shares", [2, 5, 50, 70, [0.37, 0.63], [0.02, 0.98], [0.15, 0.15, 0.7]])
def test_a_part_is_much_nearer_the_table_than_a_random_one(shares):
    X = np.random.default_rng(0).normal(size=(1_400, 3))
    part = X[representative_parts(X, shares=shares) == 0]
    expected_of_random = cdist(X, X).mean() * (1 / len(part) - 1 / len(X))
    assert energy_distance(part, X) < 0.5 * expected_of_random


def test_the_means_of_a_long_table_are_balanced_across_batches():
    X = np.random.default_rng(0).lognormal(size=(20_003, 4))
    means = pd.DataFrame(X).groupby(representative_parts(X, shares=3)).mean()
    random_error = X.std(axis=0) * np.sqrt(2 / len(X))
    assert np.abs((means - X.mean(axis=0)) / random_error).max(axis=None) < 0.15


def test_there_can_be_a_part_for_each_row():
    assert sorted(representative_parts(labelled([150])[0], shares=150)) == list(range(150))


def test_a_seed_fixes_the_parts_and_another_changes_more_than_their_numbers():
    X, _ = labelled([200])
    first, again, other = (representative_parts(X, random_state=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert 0.2 < np.mean(first == other) < 0.8
