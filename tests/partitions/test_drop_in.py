"""Changing the import is the whole port from scikit-learn's splitters."""

import importlib
import inspect
import itertools
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import model_selection

from skaqua import RepresentativeKFold, train_test_split

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scikit_learns_own_tests():
    """List each of its tests of train_test_split with each set of arguments."""
    module = importlib.import_module("sklearn.model_selection.tests.test_split")
    for name, test in inspect.getmembers(module, inspect.isfunction):
        # The one for the array API needs SCIPY_ARRAY_API to be set before SciPy is imported.
        if name.startswith("test_train_test_split"):
            grids = [
                [np.atleast_1d(np.array(values, dtype=object)) for values in mark.args[1]]
                for mark in getattr(test, "pytestmark", [])
                if mark.name == "parametrize"
            ]
            for arguments in itertools.product(*grids):
                yield pytest.param(module, test, list(itertools.chain(*arguments)), id=name)


@pytest.mark.parametrize(("module", "test", "arguments"), list(scikit_learns_own_tests()))
def test_scikit_learns_own_tests_pass_with_ours_in_its_place(module, test, arguments, monkeypatch):
    monkeypatch.setattr(module, "train_test_split", train_test_split)
    test(*arguments)


def test_the_signature_is_scikit_learns_with_two_more_arguments():
    ours, theirs = (
        [(each.name, each.kind, each.default) for each in inspect.signature(f).parameters.values()]
        for f in (train_test_split, model_selection.train_test_split)
    )
    assert ours[:-2] == theirs


@pytest.mark.parametrize("sizes", [{}, {"train_size": 400}, {"train_size": 0.3, "test_size": 0.2}])
def test_every_array_gets_the_same_rows_in_sets_that_are_alike(table, target, sizes):
    def gaps(split):
        for seed in range(6):
            train, test = split(table, random_state=seed, **sizes)
            yield np.abs(train[["a", "b"]].mean() - test[["a", "b"]].mean()).max()

    sets = train_test_split(table, target, np.arange(600), list(range(600)), **sizes)
    expected = model_selection.train_test_split(table, **sizes)
    for part in (0, 1):
        rows, y, weights, numbers = sets[part::2]
        assert list(rows.index) == list(y.index) == list(weights) == numbers != sorted(numbers)
        assert len(rows) == len(expected[part])
    assert not set(sets[0].index) & set(sets[1].index)
    assert (
        np.mean(list(gaps(train_test_split)))
        < np.mean(list(gaps(model_selection.train_test_split))) / 3
    )


def test_the_other_arrays_are_not_looked_at(table, target):
    alone = train_test_split(table, random_state=0)[1]
    assert alone.equals(train_test_split(table, target, random_state=0)[1])


@pytest.mark.parametrize("train_size", [None, 0.5])
@pytest.mark.parametrize("convert", [pd.Series, list, lambda y: pd.get_dummies(y).to_numpy()])
def test_each_class_is_shared_out_to_within_a_row(table, convert, train_size):
    band = np.repeat(["low", "mid", "high", "top"], [500, 88, 10, 2])
    train, test = train_test_split(
        table, test_size=0.2, train_size=train_size, stratify=convert(band), random_state=0
    )
    for rows in (train, test):
        counts = pd.Series(band[rows.index]).value_counts().reindex(np.unique(band), fill_value=0)
        due = pd.Series(band).value_counts() * len(rows) / 600
        assert (counts - due).abs().max() < 1


@pytest.mark.parametrize(
    "first",
    [
        [f"scan_{k}.png" for k in range(40)],
        [Path(str(k)) for k in range(40)],
        [{"k": k} for k in range(40)],
        [[0] * k for k in range(40)],
        np.arange(40 * 6).reshape(40, 3, 2),
        pl.DataFrame({"k": np.linspace(0, 1, 40)}),
    ],
    ids=["texts", "paths", "dicts", "ragged", "images", "polars"],
)
@pytest.mark.parametrize("groups", [None, np.arange(40) // 2], ids=["rows", "groups"])
def test_any_first_array_is_split_and_keeps_its_type(first, groups):
    train, test, kept, held = train_test_split(first, np.arange(40), groups=groups, random_state=0)
    assert (type(train), len(train), len(test)) == (type(first), 30, 10)
    assert sorted([*kept, *held]) == list(range(40))
    assert groups is None or not set(groups[kept]) & set(groups[held])


def test_a_table_that_cannot_be_read_is_split_at_random_with_a_warning(table):
    X = table.assign(tags=[["x"]] * 600, shop=table.index // 4)
    with pytest.warns(UserWarning, match="not balanced.*'tags'"):
        train, test = train_test_split(X, groups="shop", random_state=0)
    assert not set(train["shop"]) & set(test["shop"])
    with pytest.raises(TypeError, match="'tags'"):
        train_test_split(X, features=["a", "tags"])


def test_what_would_go_unused_or_needs_memory_is_refused(table):
    with pytest.raises(ValueError, match="takes no groups or features"):
        train_test_split(table, shuffle=False, features=["a"])
    with pytest.raises(TypeError, match="random_split"):
        train_test_split(dd.from_pandas(table, npartitions=2))


def test_folds_take_the_arguments_of_kfold(table):
    def test_sets(folds, **arguments):
        return [test.tolist() for _, test in folds.split(table, **arguments)]

    shuffled = RepresentativeKFold(n_splits=3, shuffle=True, random_state=0)
    assert test_sets(shuffled) == test_sets(RepresentativeKFold(3))
    in_order = RepresentativeKFold(3, shuffle=False, random_state=None)
    assert test_sets(in_order) == test_sets(model_selection.KFold(3))
    groups = table.index // 7
    expected = test_sets(model_selection.GroupKFold(3), groups=groups)
    assert test_sets(in_order, groups=groups) == expected
    with pytest.raises(ValueError, match="random_state"):
        RepresentativeKFold(3, shuffle=False, random_state=1)
