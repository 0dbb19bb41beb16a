import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score, train_test_split

from skaqua import RepresentativeKFold, representative_parts, representative_split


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


def test_both_sets_match_the_table_better_than_random_ones(table):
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
        (lambda X: next(RepresentativeKFold().split(X, groups=X["tier"])), "groups has 2"),
        (lambda X: representative_split(X, groups=np.arange(7)), "groups has 7"),
        (lambda X: representative_split(X, groups="teir"), "Did you mean 'tier'"),
        (lambda X: representative_split(X, "cots"), "Did you mean 'cost'"),
        (lambda X: representative_split(X, features=["c"]), "features names the column 'c'"),
        (lambda X: representative_parts(X, shares=1), "shares"),
        (lambda X: representative_parts(X, shares=0.3), "shares"),
        (lambda X: representative_parts(X, shares=[0.5, 0.3]), "sum to 1"),
        (lambda X: representative_parts(X, shares=[1.2, -0.2]), "positive"),
        (lambda X: representative_parts(X, shares=[0.9999, 0.0001]), "one of the 600 rows"),
    ],
)
def test_a_bad_argument_is_named(table, call, message):
    with pytest.raises(ValueError, match=message):
        call(table)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_y_may_be_a_column_name_in_any_library(table, convert):
    _, X_test, _, y_test = representative_split(convert(table), "region")
    expected = representative_split(table.drop(columns="region"), table["region"])[3]
    assert np.asarray(y_test).tolist() == np.asarray(X_test["region"]).tolist() == list(expected)


@pytest.mark.parametrize(
    "features", [["a"], "~ a", make_column_transformer(("passthrough", ["a"])), lambda X: X[["a"]]]
)
def test_only_the_features_are_balanced(table, features):
    parts = representative_parts(table, features=features)
    np.testing.assert_array_equal(parts, representative_parts(table[["a"]]))


def test_missing_values_are_kept_and_the_table_is_unchanged(table):
    X = table.assign(a=table["a"].where(table["b"] < 1), tier=table["tier"].where(table["b"] > -1))
    y = table["quality"].where(table["cost"] > 2)
    before = X.copy()
    train, test, _, y_test = representative_split(X, y)
    pd.testing.assert_frame_equal(pd.concat([train, test]).sort_index(), before)
    pd.testing.assert_frame_equal(X, before)
    assert y_test.mean() == pytest.approx(y.mean(), abs=0.05)


def test_numbers_as_text_are_read_once_for_all_folds(table):
    prices = [f"1,{100 + row}" for row in range(599)] + ["1,250.5"]
    for _, test in RepresentativeKFold(5).split(table.assign(price=prices)):
        assert test.mean() == pytest.approx(299.5, abs=5)


@pytest.mark.filterwarnings("ignore:Column 'note' looks like")
def test_free_text_is_split_by_y_alone():
    X = pd.DataFrame({"note": [f"remark number {row}" for row in range(100)]})
    X["label"] = np.repeat([0, 1, 2], [60, 30, 10])
    for table, y in ((X[["note"]], X["label"]), (X, "label"), (X[["label"]], "label")):
        assert np.bincount(representative_split(table, y, test_size=0.2)[3]).tolist() == [12, 6, 2]
    with pytest.raises(ValueError, match="No column"):
        representative_split(X[["note"]])


@pytest.mark.filterwarnings("ignore:Column .* looks like")
@pytest.mark.parametrize("convert", [list, np.array, pd.Series])
def test_the_documents_of_a_text_pipeline_are_split_by_y(convert):
    documents = convert([f"remark number {row}" for row in range(100)])
    _, test, _, y_test = representative_split(documents, np.arange(100) < 20)
    assert type(test) is type(documents)
    assert (len(test), y_test.sum()) == (25, 5)


def test_prices_as_text_are_balanced_as_numbers(table):
    prices = [f"{1_000 * quality:,.2f}" for quality in table["quality"]]
    test = representative_split(table, prices, features=["a"])[1]
    assert test["quality"].mean() == pytest.approx(table["quality"].mean(), abs=0.02)


def test_sparse_text_is_balanced_by_topic_and_never_made_dense():
    rng = np.random.default_rng(0)
    topics = rng.integers(8, size=2_000)
    words = np.hstack(
        [
            20 * topics[:, None] + rng.integers(20, size=(2_000, 8)),
            rng.integers(50_000, size=(2_000, 4)),
        ]
    )
    X = sparse.csr_array((np.ones(words.size), (np.repeat(np.arange(2_000), 12), words.ravel())))
    tracemalloc.start()
    parts = representative_parts(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.prod(X.shape) * 8 / 10
    assert np.ptp(pd.crosstab(topics, parts).to_numpy(), axis=1).max() <= 4


def test_wide_tables_and_many_categories_are_balanced():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=900)
    wide = factor[:, None] + rng.normal(size=(900, 150))
    assert abs(factor[representative_parts(wide) == 0].mean() - factor.mean()) < 0.01
    towns = pd.DataFrame({"town": [f"town {row % 150}" for row in rng.permutation(900)]})
    counts = pd.crosstab(towns["town"], representative_parts(towns)).to_numpy()
    assert np.mean(counts == 3) > 0.8


@pytest.mark.parametrize("X", [np.ones((12, 2)), sparse.csr_array((12, 300))])
def test_rows_that_are_all_alike_can_be_split(X):
    assert np.bincount(representative_parts(X, shares=3)).tolist() == [4, 4, 4]


def test_dask_is_refused_by_name(table):
    lazy = dd.from_pandas(table, npartitions=2)
    for X, arguments in ((lazy, {}), (table, {"y": lazy["a"]}), (table, {"groups": lazy["cost"]})):
        with pytest.raises(TypeError, match=r"representative_parts.*Dask"):
            representative_parts(X, **arguments)


@pytest.mark.parametrize(("event_type", "n_events"), [(bool, 20), (bool, 5), (int, 10)])
def test_the_events_of_survival_data_are_shared_out(table, event_type, n_events):
    events = (np.arange(600) < n_events).astype(event_type)
    y = np.rec.fromarrays([events, table["cost"]], names=["event", "time"])
    for _, test in RepresentativeKFold(5).split(table[["a", "b"]], y):
        assert events[test].sum() == n_events / 5
    y_test = representative_split(table[["a", "b"]], np.asarray(y), test_size=0.2)[3]
    assert y_test["event"].sum() == n_events / 5


def test_the_fields_of_structured_groups_are_crossed(table):
    groups = np.rec.fromarrays([np.arange(600) % 4, np.arange(600) % 5], names=["site", "day"])
    parts = representative_parts(table[["a"]], groups=groups)
    np.testing.assert_array_equal(parts, np.tile(parts[:20], 30))


@pytest.mark.parametrize("respell", ["{} ".format, str.lower])
def test_a_group_under_two_spellings_draws_a_warning(table, respell):
    people = [f"P{row // 4}" for row in range(600)]
    people[0] = respell(people[0])
    X = table[["a", "tier"]]
    with pytest.warns(UserWarning, match="'groups'.*differ only"):
        representative_parts(X, groups=people)
    with pytest.warns(UserWarning, match="'person'.*differ only"):
        representative_split(X.assign(person=pd.Categorical(people)), groups=["tier", "person"])
