"""Labels bought in rounds: every batch is new, within its limits, and near its proved bound."""

import itertools
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.ensemble import BaggingClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from skaqua import (
    Exclude,
    Include,
    InfeasibleError,
    Learning,
    Mean,
    OptimalSubsampler,
    Spacing,
    Strata,
    SubsampledEstimator,
    exact_design,
)
from skaqua.core.problem.rows import fetch
from skaqua.criteria import learning
from skaqua.criteria.learned import regressors
from skaqua.estimators.selecting import Request, select
from skaqua.tables.reading.reader import read_table
from tests.reference import slow

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AB = ["a", "b"]


@pytest.fixture(autouse=True)
def _small_model(monkeypatch):
    """Shrink the pool and the model, so that a small table takes the route of a large one."""
    monkeypatch.setattr(learning, "POOL_ROWS", 150)
    monkeypatch.setattr(regressors, "LANDMARKS", 30)
    monkeypatch.setattr(regressors, "TREE_COMPONENTS", 5)


@pytest.fixture
def truth(table):
    return np.sin(2 * table["a"]) + table["b"] ** 2


def so_far(y, n_labels):
    return y.where(np.arange(len(y)) < n_labels)


def picker(size="auto", **params):
    return OptimalSubsampler(size, **{"criterion": "learning", "features": AB} | params)


@pytest.mark.parametrize("n_labels", [0, 1, 2, 12, 590])
def test_any_number_of_labels_gives_a_batch_of_unlabelled_rows(table, truth, n_labels):
    fitted = picker(8).fit(table, so_far(truth, n_labels))
    assert len(fitted.sample_indices_) == 8
    assert fitted.sample_indices_.min() >= n_labels == len(fitted.existing_indices_)
    assert 0.8 < fitted.efficiency_bound_ <= 1
    assert fitted.information_matrix_ is None


def test_no_y_is_no_labels_and_spreads_the_batch_better_than_chance(table):
    rows = picker(20).fit_transform(table)
    assert rows.equals(picker(20).fit_transform(table, [None] * len(table)))

    def reach(batch):
        return cdist(table[AB], batch[AB]).min(axis=1).mean()

    assert reach(rows) < np.mean([reach(table.sample(20, random_state=k)) for k in range(20)])


@pytest.mark.parametrize("dtype", [object, "string", "category", "Int64", "boolean", float])
@pytest.mark.parametrize("n_classes", [1, 2])
def test_classes_of_any_type_are_read_with_their_gaps(table, dtype, n_classes):
    classes = (table["a"] > 0) & (n_classes > 1)
    y = classes.astype(dtype).where(table.index.isin(range(5, 45)))
    batch = picker(10).fit_transform(table, y)
    assert len(batch) == 10
    assert y[batch.index].isna().all()


def test_the_batch_for_classes_lies_where_the_pilot_is_in_doubt(table):
    y = so_far((table["a"] > 0).map({True: "up", False: "down"}), 100)
    assert picker(20).fit_transform(table, y)["a"].abs().median() < 0.6 * table["a"].abs().median()


def test_a_class_that_is_first_seen_in_a_late_round_is_learnt(table, capsys):
    y = so_far((table["a"] > 0).map({True: "up", False: "down"}), 60)
    y[70] = "odd"
    picker(5).fit(table, y).summary()
    text = capsys.readouterr().out
    assert "to add to 61 in hand" in text
    assert "3 classes" in text
    assert "The proof is of a pool of" in text


def test_an_outlying_label_counts_as_no_more_than_a_large_one(table, truth):
    large, absurd = (so_far(truth, 60).mask(table.index == 3, value) for value in (1e3, 1e12))
    assert picker(10).fit_transform(table, large).equals(picker(10).fit_transform(table, absurd))


@pytest.mark.parametrize(
    ("pilot", "has_classes"),
    [
        (Ridge(), False),
        (RandomForestRegressor(8), False),
        (LogisticRegression(class_weight={"up": 2}), True),
        (SVC(), True),
        (BaggingClassifier(KNeighborsClassifier(1), max_samples=4, max_features=1), True),
    ],
    ids=str,
)
def test_a_users_pilot_shapes_the_batch(table, truth, pilot, has_classes):
    y = so_far((truth > 1).map({True: "up", False: "down"}) if has_classes else truth, 60)
    own = picker(10, criterion=Learning(pilot)).fit(table, y)
    assert own.criterion_value_ != picker(10).fit(table, y).criterion_value_
    assert own.efficiency_bound_ > 0.8


def test_the_limits_hold_for_the_batch_alone_whose_costs_are_all_that_is_needed(table, truth):
    y = so_far(truth, 100)
    X = table.assign(cost=table["cost"].where(y.isna()))
    fitted = picker(cost="cost", budget=90, constraints=[Strata("region", 6)]).fit(X, y)
    batch = pickle.loads(pickle.dumps(fitted)).transform(X)
    assert batch["cost"].sum() <= 90
    assert batch["region"].value_counts().tolist() == [6, 6, 6]
    assert fitted.evaluate(X, batch, y).criterion_value == pytest.approx(fitted.criterion_value_)
    assert 0 < fitted.evaluate(X, np.arange(100, 118), y).criterion_value < fitted.criterion_value_


def test_the_pool_holds_the_few_rows_that_the_constraints_need(table, truth):
    X = table.assign(
        region=table["region"].mask(table.index >= 596, "rare"),
        must=table.index == 300,
        never=table["tier"].eq("x") & (table.index < 250),
    )
    rules = [Strata("region", {"rare": 3}), Include("must"), Exclude("never"), Mean("quality", 8.3)]
    batch = picker(14, constraints=rules).fit_transform(X, so_far(truth, 40))
    assert batch["region"].eq("rare").sum() == 3
    assert 300 in batch.index
    assert not batch["never"].any()
    assert batch["quality"].mean() >= 8.3


def test_a_batch_keeps_its_spacing_from_the_labelled_rows(table, truth):
    batch = picker(10, constraints=Spacing(AB, 0.4)).fit_transform(table, so_far(truth, 20))
    assert min(pdist(batch[AB]).min(), cdist(batch[AB], table[AB].head(20)).min()) >= 0.4


def test_a_batch_takes_what_is_unlabelled_of_whole_groups(table, truth):
    X = table.assign(shop=table.index % 150)
    batch = picker(3, groups="shop").fit_transform(X, so_far(truth, 150))
    assert batch["shop"].value_counts().tolist() == [3, 3, 3]


def test_near_copies_are_bought_last_and_the_cheapest_of_them_first(table, truth):
    original = np.tile(np.arange(30), 4)
    X = table.iloc[original].reset_index(drop=True)
    X[AB] += np.random.default_rng(1).normal(0, 1e-5, (120, 2))
    X["cost"] = np.repeat([3.0, 2, 1, 3], 30)
    y = so_far(pd.Series(truth.to_numpy()[original]), 12)
    batch = picker(18, cost="cost", budget=54).fit_transform(X, y)
    assert sorted(original[batch.index]) == list(range(12, 30))
    assert batch["cost"].eq(1).all()
    assert len(picker(40).fit_transform(X, y)) == 40


def test_every_container_gives_the_same_batch(table, truth):
    X = table.assign(a=table["a"].mask(table.index % 50 == 7), y=so_far(truth, 40))
    subsampler = picker(6, features=[*AB, "region"], missing="impute")
    expected = subsampler.fit(X.drop(columns="y"), X["y"]).sample_indices_
    polars = pl.from_pandas(X)
    for given in [(X, "y"), (polars, polars["y"]), (dd.from_pandas(X, npartitions=2), "y")]:
        np.testing.assert_array_equal(subsampler.fit(*given).sample_indices_, expected)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, np.zeros_like])
def test_an_array_is_a_table_even_if_nothing_in_it_varies(table, truth, convert):
    fitted = picker(5, features=None).fit(convert(table[AB].to_numpy()), so_far(truth, 30).tolist())
    assert fitted.sample_indices_.min() >= 30


def test_transform_follows_the_column_of_labels_or_says_that_it_cannot(table, truth):
    X = table.assign(y=so_far(truth, 20))
    fitted = picker(5).fit(X, "y")
    first = fitted.transform(X)
    assert first.index.tolist() == fitted.sample_indices_.tolist()
    X.loc[first.index, "y"] = truth
    assert fitted.transform(X)["y"].isna().all()
    with pytest.raises(ValueError, match="labelled rows are not known"):
        picker(5).fit(table, X["y"]).transform(table.iloc[::-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: picker(5).fit(X, y), "No unlabelled row is left"),
        (lambda X, y: picker(9).fit(X, so_far(y, 595)), "more than the 5 usable unlabelled rows"),
        (lambda X, y: picker(5).fit(X, y[:30]), "but y has 30.*missing where there is no label"),
        (lambda X, y: picker(5, alpha=1.0).fit(X), "no effect: alpha"),
        (lambda X, y: picker(5, criterion="training").fit(X, so_far(y, 80)), "'learning'"),
        (lambda X, y: SubsampledEstimator(picker(5), Ridge()).fit(X, y), "no label yet"),
        (lambda X, y: exact_design(X[AB], 5, criterion="learning"), "is for OptimalSubsampler"),
    ],
)
def test_what_cannot_be_done_is_named(table, truth, call, message):
    with pytest.raises(ValueError, match=message):
        call(table, truth)


def test_a_budget_that_the_whole_table_cannot_meet_has_a_remedy(table, truth):
    subsampler = picker(30, cost="cost", budget=20)
    with pytest.raises(InfeasibleError, match="budget=20") as caught:
        subsampler.fit(table, so_far(truth, 20))
    assert (
        subsampler.set_params(**caught.value.remedy).fit(table, so_far(truth, 20)).n_samples_ == 30
    )


def test_a_default_size_that_a_floor_forbids_becomes_a_cap(table, truth):
    batch = picker(quality="quality", min_quality=9.7).fit_transform(table, so_far(truth, 20))
    assert 10 < len(batch) < 100


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 40))])
def test_the_bound_holds_against_every_batch_of_a_small_pool(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(28, 2)), columns=AB).assign(fee=rng.integers(1, 6, 28))
    y = so_far(X["a"] * X["b"] if seed % 2 else np.sign(X["a"]), 16)
    subsampler = picker(cost="fee", budget=9).fit(X, y)

    request = Request.of(subsampler.get_params(), subsampler._state["seed"], y)
    prepared = select(read_table(X, request.settings), y, request).statement.preparation
    model = prepared.goal.model
    F = fetch(prepared.feasible_set.rows).F[:, 0]
    in_hand = np.eye(F.shape[1]) + model.earlier_runs.T @ model.earlier_runs
    moments = model.moments_root.T @ model.moments_root

    def value(rows):
        return F.shape[1] / np.trace(np.linalg.solve(in_hand + F[rows].T @ F[rows], moments))

    fees = X["fee"].to_numpy()[16:]
    batches = (list(rows) for k in range(1, 10) for rows in itertools.combinations(range(12), k))
    best = max(value(rows) for rows in batches if fees[rows].sum() <= 9)
    assert subsampler.criterion_value_ == pytest.approx(value(subsampler.sample_indices_ - 16))
    assert subsampler.efficiency_bound_ <= subsampler.criterion_value_ / best + 1e-9
    assert subsampler.criterion_value_ >= 0.99 * best


@pytest.mark.parametrize("as_table", [pd.DataFrame, sparse.csr_array])
def test_rare_new_rows_are_found_among_more_copies_than_a_pool_holds(as_table):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10, 3))[np.arange(40_000) % 10]
    X[1_000:1_030] = rng.normal(size=(30, 3))
    y = np.where(np.arange(len(X)) < 50, X[:, 0], np.nan)
    picker = OptimalSubsampler(20, criterion="learning").fit(as_table(X), y)
    assert set(picker.sample_indices_) <= set(range(1_000, 1_030))


@pytest.mark.parametrize(
    "y",
    [
        ["a", "b"] * 10 + [np.nan] * 20,
        np.ma.masked_array(np.arange(40), mask=np.arange(40) >= 20),
        np.ma.masked_array(["a", "b"] * 20, mask=np.arange(40) >= 20),
    ],
    ids=["list", "masked numbers", "masked texts"],
)
def test_a_gap_in_a_list_or_under_a_mask_is_no_label(y):
    X = np.random.default_rng(0).normal(size=(40, 2))
    picker = OptimalSubsampler(5, criterion="learning").fit(X, y)
    assert picker.existing_indices_.tolist() == list(range(20))


def test_labels_that_all_differ_point_to_target_type():
    X = np.random.default_rng(0).normal(size=(60, 2))
    y = [f"kind {letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCD"] + [None] * 30
    with pytest.raises(ValueError, match="target_type='classes'"):
        OptimalSubsampler(5, criterion="learning").fit(X, y)
    picker = OptimalSubsampler(5, criterion="learning", target_type="classes")
    # scikit-learn's forest doubts that these are classes.
    with warnings.catch_warnings(action="ignore"):
        assert picker.fit(X, y).n_samples_ == 5
