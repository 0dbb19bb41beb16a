import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score, train_test_split

from skaqua import RepresentativeKFold, representative_split


@pytest.mark.parametrize("test_size", [0.25, 0.33, 0.9, 17])
@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame, pl.from_pandas])
def test_a_split_has_the_shapes_and_types_of_train_test_split(table, convert, test_size):
    X, y = convert(table[["a", "b"]]), table["a"].to_numpy()
    ours, theirs = (
        split(X, y, test_size=test_size) for split in (representative_split, train_test_split)
    )
    assert [(type(each), each.shape) for each in ours] == [
        (type(each), each.shape) for each in theirs
    ]
    np.testing.assert_array_equal(np.asarray(ours[1])[:, 0], ours[3])
    np.testing.assert_array_equal(np.sort(np.concatenate(ours[2:])), np.sort(y))


@pytest.mark.parametrize("part_rows", [10_000, 250])
def test_both_sets_match_the_table_better_than_random_ones(table, monkeypatch, part_rows):
    monkeypatch.setattr("skaqua.estimators.splitters.PART_ROWS", part_rows)
    numbers = table.select_dtypes("number")

    def mismatch(split, seed):
        train, test = split(table, test_size=0.2, random_state=seed)
        assert len(test) == 120
        return np.abs(
            (train[list(numbers)].mean() - test[list(numbers)].mean()) / numbers.std()
        ).mean()

    assert (
        mismatch(representative_split, 0)
        < np.mean([mismatch(train_test_split, s) for s in range(20)]) / 3
    )


def test_folds_partition_the_rows_and_their_scores_agree_better_than_random_folds(table, target):
    X, y = table[["a"]], target
    folds = list(RepresentativeKFold(7).split(X, y))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(600))
    assert {(len(train), len(test)) for train, test in folds} == {(514, 86), (515, 85)}
    ours, random = (
        cross_val_score(LinearRegression(), X, y, cv=cv) for cv in (RepresentativeKFold(7), 7)
    )
    assert ours.std() < random.std() / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: representative_split(X, test_size=1.0), "test_size"),
        (lambda X: representative_split(X, test_size=600), "test_size"),
        (lambda X: representative_split(X, [1, 2]), "y has 2"),
        (lambda X: RepresentativeKFold(1), "n_splits"),
        (lambda X: next(RepresentativeKFold(601).split(X)), "n_splits"),
        (lambda X: next(RepresentativeKFold().split(X, groups=X["tier"])), "groups"),
    ],
)
def test_a_bad_argument_is_named(table, call, message):
    with pytest.raises(ValueError, match=message):
        call(table)
