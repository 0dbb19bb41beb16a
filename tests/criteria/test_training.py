import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import LinearSVC

from skaqua import (
    Exclude,
    Include,
    Mean,
    OptimalSampler,
    OptimalSubsampler,
    Spacing,
    Strata,
    Total,
    Training,
    exact_design,
    subsample_path,
)


def picker(size, criterion="training", **params):
    return OptimalSubsampler(size, criterion=criterion, **params)


def signal(X):
    return np.sin(2 * X[:, 0]) + X[:, 1] ** 2


def noisy_curve(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1.5, 1.5, (n, 2))
    return X, signal(X) + rng.normal(size=n)


def rare_events(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    return X, rng.random(n) < expit(2 * X[:, 0] - 4)


@pytest.mark.parametrize(("n", "size"), [(3_000, 200), (8_000, 500)], ids=["exact", "by cells"])
def test_its_rows_teach_a_flexible_model_more_than_twice_as_many_random_rows(n, size):
    X, y = noisy_curve(n)
    X_test, _ = noisy_curve(1_000, seed=1)

    def error(rows):
        model = KNeighborsRegressor(10).fit(X[rows], y[rows])
        return np.mean((model.predict(X_test) - signal(X_test)) ** 2)

    rng = np.random.default_rng(2)
    random = np.mean([error(rng.choice(n, 2 * size, replace=False)) for _ in range(5)])
    fitted = picker(size).fit(X, y)
    assert error(fitted.sample_indices_) < random / 2
    np.testing.assert_array_equal(fitted.sample_weight_, np.ones(size))
    assert fitted.history_["value"].iloc[-1] < fitted.history_["value"].iloc[0] / 2


@pytest.mark.parametrize(
    "params",
    [{}, {"groups": "batch"}, {"strata": "side", "per_stratum": {True: 150, False: 250}}],
    ids=["free", "groups", "strata"],
)
def test_weights_restore_the_class_shares_and_the_true_coefficients(params):
    X, y = rare_events(6_000)
    table = pd.DataFrame(X).assign(batch=np.arange(6_000) // 2, side=X[:, 1] > 0)
    fitted = picker(400, Training(weighted=True), features=[0, 1, 2], **params).fit(table, y)
    rows, weights = fitted.sample_indices_, fitted.sample_weight_
    assert weights.mean() == pytest.approx(1)
    assert y[rows].mean() > 2 * y.mean()
    assert np.average(y[rows], weights=weights) == pytest.approx(y.mean())
    model = LogisticRegression(C=100).fit(X[rows], y[rows], sample_weight=weights)
    assert [*model.intercept_, model.coef_[0, 0]] == pytest.approx([-4, 2], abs=0.45)


def test_every_constraint_kind_holds(table, target):
    table = table.assign(yes=table.index < 2, no=table["b"] > 1)
    rules = [Strata("region", 10), Total("cost", max=200), Mean("quality", min=6)]
    rules += [Include("yes"), Exclude("no"), Spacing(["a", "b"], 0.1)]
    table.loc[:1, "no"] = False
    fitted = picker("auto", features=["a", "b"], constraints=rules).fit(table, target)
    rows = table[fitted.get_support()]
    assert rows["region"].value_counts().tolist() == [10] * 3
    assert rows["cost"].sum() <= 200
    assert rows["quality"].mean() >= 6
    assert (rows["yes"].sum(), rows["no"].sum()) == (2, 0)
    assert fitted.constraint_report_.loc["spacing a, b", "used"] >= 0.1


def test_every_class_keeps_a_row_even_if_it_is_single_or_costly(table):
    y = np.where(table.index < 3, table.index, np.where(table["cost"] > 15, 8, 9)).astype(str)
    for params in ({}, {"cost": "cost", "budget": 70}):
        rows = picker(20, features=["a", "b"], **params).fit(table, y).sample_indices_
        assert set(y[rows]) == set(y)


def test_it_takes_categories_missing_values_and_several_outputs_of_both_kinds(table, target):
    X = table[["a", "b", "region"]].mask(np.random.default_rng(0).random((600, 3)) < 0.1)
    y = pd.DataFrame({"number": target, "class": table["tier"]})
    fitted = picker(40, missing="impute").fit(X, y)
    scored = fitted.evaluate(X, fitted.sample_indices_, y)
    assert scored.criterion_value == pytest.approx(fitted.criterion_value_)
    assert fitted.evaluate(X, np.arange(40), y).criterion_value > 1.5 * fitted.criterion_value_


def test_a_row_with_no_y_is_never_selected(table, target):
    y = target.mask(table.index % 2 == 0)
    assert np.all(picker(30, missing="impute").fit(table, y).sample_indices_ % 2 == 1)


@pytest.mark.parametrize("pilot", [Ridge(), RandomForestRegressor(5), LinearSVC()], ids=str)
def test_any_estimator_can_be_the_pilot_and_gives_the_same_rows_again(table, target, pilot):
    y = target > 1 if isinstance(pilot, LinearSVC) else target
    first, second = (picker(20, Training(pilot)).fit(table, y).sample_indices_ for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert not hasattr(pilot, "n_features_in_")


def test_dask_gives_the_rows_found_in_memory(table, target):
    X = table[["a", "b", "region"]].assign(y=target)
    lazy = picker(20).fit(dd.from_pandas(X, 3), "y")
    assert lazy.criterion_value_ == pytest.approx(picker(20).fit(X, "y").criterion_value_, rel=0.2)


def test_a_wide_sparse_table_is_not_made_dense(monkeypatch):
    X = sparse.random_array(
        (300, 20_000), density=0.002, format="csr", rng=np.random.default_rng(0)
    )
    to_array = sparse.csr_array.toarray

    def only_if_narrow(matrix, *args, **kwargs):
        assert matrix.shape[1] < 1_000
        return to_array(matrix, *args, **kwargs)

    monkeypatch.setattr(sparse.csr_array, "toarray", only_if_narrow)
    for criterion in ("representative", "training"):
        assert picker(20, criterion).fit(X, X.sum(axis=1)).n_samples_ == 20


def test_it_claims_no_bound_and_no_worth(table, target, capsys):
    fitted = picker(20).fit(table, target)
    fitted.summary()
    printed = capsys.readouterr().out
    assert "no bound is proved" in printed
    assert "worth" not in printed
    assert np.isnan([fitted.efficiency_bound_, fitted.uniform_equivalent_]).all()
    path = subsample_path(picker("auto"), table, [10, 80], y=target)
    assert path["criterion_value"].is_monotonic_decreasing


def test_a_new_table_gets_its_representative_rows_with_a_warning(table, target):
    fitted = picker(20).fit(table, target)
    assert fitted.transform(table).index.tolist() == fitted.sample_indices_.tolist()
    with pytest.warns(UserWarning, match="'representative'"):
        rows = fitted.transform(table[1:])
    assert rows.equals(picker(20, "representative").fit_transform(table[1:]))


def test_what_it_cannot_do_is_refused_with_the_alternative(table, target):
    with pytest.raises(ValueError, match=r"needs y.*'representative'"):
        picker(20).fit(table)
    with pytest.raises(ValueError, match=r"needs y.*'representative'"):
        exact_design(table[["a", "b"]], 20, criterion="training")
    with pytest.raises(ValueError, match=r"at least 50 rows.*'representative'"):
        picker(5).fit(table[:30], target[:30])
    with pytest.raises(ValueError, match="pilot is a classifier"):
        picker(5, Training(LinearSVC())).fit(table, target)
    with pytest.raises(ValueError, match="SubsampledEstimator"):
        OptimalSampler(20, criterion=Training(weighted=True)).fit_resample(table, target)


@pytest.fixture(scope="module")
def event_table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(3_000, 2)), columns=["a", "b"])
    return X.assign(event=rng.random(len(X)) < expit(2.5 * X["a"] - 4.5))


@pytest.mark.filterwarnings("error")
def test_weights_stay_calibrated_under_equal_counts_of_each_class(event_table):
    X = event_table[["a", "b"]]
    y = event_table["event"]
    chosen = picker(160, Training(weighted=True), strata="event", per_stratum=80)
    rows = chosen.fit(event_table, "event").sample_indices_
    model = LogisticRegression(C=100).fit(X.iloc[rows], y[rows], chosen.sample_weight_)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), rel=0.15)


def test_a_constraint_that_the_weights_cannot_undo_is_named(event_table):
    chosen = picker(100, Training(weighted=True), features=["a"], constraints=[Mean("a", max=0)])
    with pytest.warns(UserWarning, match="further than its weights can undo"):
        chosen.fit(event_table, "event")


@pytest.mark.parametrize(
    ("target_type", "reading"), [("auto", "3 classes"), ("numbers", "numbers")]
)
def test_the_summary_says_how_a_count_was_read(target_type, reading, capsys):
    X, _ = noisy_curve(90)
    picker(9, target_type=target_type).fit(X, np.arange(90) % 3).summary()
    assert f"y was read as {reading};" in capsys.readouterr().out
