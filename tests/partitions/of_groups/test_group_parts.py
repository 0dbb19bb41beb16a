"""Parts that keep groups whole."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, cross_validate

from skaqua import RepresentativeKFold, representative_parts, representative_split
from tests.partitions.of_rows.test_row_parts import assert_binomial


def panel(sizes):
    rng = np.random.default_rng(0)
    person = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    level = rng.normal(size=len(sizes))[person]
    noise = rng.normal(size=(3, len(person)))
    columns = {"person": person, "a": level + noise[0], "b": np.exp(level / 2) + noise[1]}
    return pd.DataFrame(columns), np.digitize(level + noise[2], [0, 2])


def skewed_sizes(n_groups):
    return np.ceil(np.random.default_rng(1).lognormal(1, 0.8, n_groups)).astype(int)


def imbalance(columns, folds):
    return np.sqrt(np.mean([(columns.iloc[fold].mean() - columns.mean()) ** 2 for fold in folds]))


def test_grouped_folds_are_more_even_than_scikit_learns():
    X, y = panel(skewed_sizes(400))
    splitters = [
        RepresentativeKFold(),
        GroupKFold(shuffle=True, random_state=0),
        StratifiedGroupKFold(),
    ]
    ours, shuffled, stratified = (
        [test for _, test in splitter.split(X[["a", "b"]], y, X["person"])]
        for splitter in splitters
    )
    assert sum(X["person"].iloc[fold].nunique() for fold in ours) == 400
    assert [len(fold) for fold in ours] == pytest.approx([len(X) / 5] * 5, abs=1)
    assert imbalance(X[["a", "b"]], ours) < imbalance(X[["a", "b"]], shuffled) / 10
    assert imbalance(pd.get_dummies(y), ours) <= 1.000001 * imbalance(pd.get_dummies(y), stratified)


@pytest.mark.parametrize("shares", [[0.63, 0.37], [0.7, 0.2, 0.1], [0.97, 0.03]])
def test_unequal_shares_count_rows(shares):
    X, y = panel(skewed_sizes(300))
    parts = representative_parts(X, y, shares=shares, groups="person")
    assert pd.Series(parts).groupby(X["person"]).nunique().max() == 1
    assert np.bincount(parts) == pytest.approx(len(X) * np.array(shares), rel=0.01, abs=1)


def test_large_and_small_groups_have_the_same_chance():
    sizes = np.repeat([1, 2, 3, 7], [12, 6, 4, 2])
    X, _ = panel(sizes)
    first_rows = X.drop_duplicates("person").index
    counts = sum(
        representative_parts(X, shares=[0.6, 0.4], groups="person", random_state=seed)[first_rows]
        for seed in range(60)
    )
    assert_binomial(counts, 60, 0.4)


def test_a_group_too_large_for_the_test_set_stays_in_training():
    X, _ = panel([600, *[1] * 400])
    for seed in range(4):
        _, test = representative_split(X, test_size=0.2, groups="person", random_state=seed)
        assert len(test) == pytest.approx(200, abs=2)


@pytest.mark.parametrize("shares", [3, [0.9, 0.05, 0.05]])
def test_no_part_is_empty_however_uneven_the_groups(shares):
    X, _ = panel([90, 40, 30])
    assert set(representative_parts(X, shares=shares, groups="person")) == {0, 1, 2}


def test_a_class_in_few_groups_goes_to_training_first():
    X, _ = panel([4] * 60)
    y = X["person"].map({0: "alone", 1: "also alone", 2: "pair", 3: "pair"}).fillna("common")
    for seed in range(4):
        *_, train, test = representative_split(
            X, y, test_size=0.4, groups="person", random_state=seed
        )
        assert train.nunique() == 4
        assert set(test) == {"common", "pair"}


def test_groups_may_be_a_name_several_names_or_values():
    X, _ = panel(skewed_sizes(40))
    X = X.assign(site=X["person"] // 8, bed=X["person"] % 8)
    names = [f"p{person}" for person in X["person"]]
    found = [
        representative_parts(X, groups=groups, features=["a", "b"])
        for groups in ("person", ["site", "bed"], X["person"], names, pl.Series(names))
    ]
    assert all(np.array_equal(parts, found[0]) for parts in found)


def test_rows_with_no_group_are_each_on_their_own():
    X, _ = panel([60, 20, 20])
    X["person"] = X["person"].where(X["person"] > 0)
    for groups in ("person", X["person"]):
        assert np.bincount(representative_parts(X, groups=groups)).tolist() == [50, 50]


@pytest.mark.parametrize("is_routed", [False, True])
def test_cross_validation_passes_groups_on_and_needs_none(is_routed):
    X, y = panel(skewed_sizes(40))
    given = {"groups": X["person"]}
    with sklearn.config_context(enable_metadata_routing=is_routed):
        for arguments, is_whole in (({"params": given} if is_routed else given, True), ({}, False)):
            result = cross_validate(
                LinearRegression(),
                X,
                y,
                cv=RepresentativeKFold(3),
                return_indices=True,
                **arguments,
            )
            seen = sum(X["person"].iloc[fold].nunique() for fold in result["indices"]["test"])
            assert (seen == 40) == is_whole


@pytest.mark.parametrize("seed", range(10))
def test_every_fold_gets_a_class_that_has_a_group_for_each(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(40), rng.integers(2, 40, 40))
    y = groups < 5
    folds = representative_parts(rng.normal(size=(len(y), 3)), y, shares=5, groups=groups)
    assert set(folds[y]) == set(range(5))
    assert np.ptp(np.bincount(folds)) <= 0.03 * len(y) / 5


@pytest.mark.slow
def test_a_round_test_size_does_not_favour_odd_sized_groups():
    groups = np.repeat(np.arange(50), [11, 8, 7, 2, 10] + [12] * 45)
    X = np.random.default_rng(0).normal(size=(len(groups), 2))
    draws = [
        representative_parts(X, shares=[0.8, 0.2], groups=groups, random_state=seed)
        for seed in range(100)
    ]
    chances = np.mean(draws, axis=0)[groups < 5]
    assert 0.07 < chances.min() <= chances.max() < 0.35
