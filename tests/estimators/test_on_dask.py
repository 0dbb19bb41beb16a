"""A table on Dask goes through the same pipelines as one in memory."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, SplineTransformer

from skaqua import OptimalSampler, OptimalSubsampler, SubsampledEstimator
from skaqua.tables.io import dask_pool

AB = ["a", "b"]


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def lazy(X):
    return dd.from_pandas(X, npartitions=3)


def squares(X):
    return X[AB].assign(square=X["a"] ** 2)


@pytest.mark.parametrize(
    "features",
    [
        "~ center(a) * region + np.log(quality)",
        "~ bs(a, df=3) + b",
        make_column_transformer((OneHotEncoder(drop="first"), ["region"]), ("passthrough", AB)),
        make_column_transformer((SplineTransformer(3, include_bias=False), ["a"])),
        squares,
        make_column_selector("^[ab]$"),
    ],
    ids=["formula", "range", "categories", "spline", "function", "selector"],
)
def test_features_that_are_fitted_to_a_pool_know_every_category_and_range(
    table, features, monkeypatch
):
    monkeypatch.setattr(dask_pool, "POOL_ROWS", 30)
    X = table.assign(region=table["region"].mask(table.index > 596, "west"))
    picker = OptimalSubsampler(24, features=features, cost="cost", budget=200)
    expected = picker.fit(X).criterion_value_
    # The filter leaves the middle partition empty.
    gapped = dd.concat([lazy(X.head(300)), lazy(X.head(1)).query("cost < 0"), lazy(X.tail(300))])
    rows = picker.fit_transform(gapped)
    assert picker.criterion_value_ == pytest.approx(expected, rel=1e-3)
    assert picker.transform(gapped).equals(rows)


@pytest.mark.parametrize("criterion", ["D", "robust", "representative", "training"])
def test_a_model_is_fitted_in_memory_and_predicts_and_scores_lazily(table, target, criterion):
    X = table[AB].assign(y=target + table["a"] ** 2)
    model = SubsampledEstimator(OptimalSubsampler(30, criterion=criterion), LinearRegression())
    expected = model.fit(X, "y").predict(X)
    score = model.score(X, "y")
    predictions = model.fit(lazy(X), "y").predict(lazy(X))
    assert isinstance(predictions, dd.Series)
    assert predictions.compute().to_numpy() == pytest.approx(expected)
    assert model.score(lazy(X), "y") == pytest.approx(score)


def test_arrays_work_as_frames_do(table):
    X = table[AB].to_numpy()
    y = np.where(X[:, 0] > X[:, 1], "up", "down")
    picker = OptimalSubsampler(20, features=PolynomialFeatures(include_bias=False))
    model = SubsampledEstimator(picker, LogisticRegression())
    expected = model.fit(X, y).predict_proba(X)
    labels = model.predict(X)
    lazy_X = da.from_array(X, chunks=(250, 1))
    lazy_y = da.from_array(y.astype(object), chunks=170)
    model.fit(lazy_X, lazy_y)
    np.testing.assert_allclose(model.predict_proba(lazy_X).compute(), expected)
    np.testing.assert_array_equal(model.predict(lazy_X).compute(), labels)
    assert model.score(lazy_X, lazy_y) == np.mean(labels == y)
    np.testing.assert_array_equal(picker.fit_transform(lazy_X), picker.fit_transform(X))


def test_the_estimators_weights_are_cut_to_the_selection(table, target):
    X = table[AB].assign(y=target + table["a"] ** 2, w=table["cost"])
    model = SubsampledEstimator(OptimalSubsampler(12), LinearRegression())
    expected = model.fit(X[AB], X["y"], sample_weight=X["w"]).estimator_.coef_
    on_dask = lazy(X)
    model.fit(on_dask[AB], on_dask["y"], sample_weight=on_dask["w"])
    assert model.estimator_.coef_ == pytest.approx(expected)


def test_a_clusterer_labels_every_row_and_a_lost_class_is_named(table):
    X = lazy(table[AB].assign(y=np.where(table["a"].abs() < 0.01, "mid", table["tier"])))
    clusters = SubsampledEstimator(OptimalSubsampler(20), KMeans(2, random_state=0)).fit(X[AB])
    assert set(clusters.labels_.compute()) == {0, 1}
    with pytest.warns(UserWarning, match=r"classes \['mid'\]"):
        SubsampledEstimator(OptimalSubsampler(12), LogisticRegression()).fit(X, "y")


def test_fit_resample_and_a_glms_pilot_give_what_they_give_in_memory(table):
    X = table[AB].assign(y=table["a"] + table["quality"] / 3 > 1)
    sampler = OptimalSampler(15, family="binomial")
    expected = sampler.fit_resample(X[AB], X["y"])
    rows, y = sampler.fit_resample(lazy(X)[AB], lazy(X)["y"])
    pd.testing.assert_frame_equal(rows, expected[0])
    pd.testing.assert_series_equal(y, expected[1])


def unreadable(_):
    raise AssertionError("The table was read.")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: OptimalSubsampler(trim=0.1, features="~ a").fit(X), "trim"),
        (lambda X: OptimalSubsampler(groups="b").fit(X), "groups"),
        (lambda X: OptimalSubsampler().fit(X, sample_weight=X["b"]), "sample_weight"),
        (lambda X: OptimalSubsampler().fit(X, sample_weight=[1.0] * 600), "sample_weight"),
        (lambda X: OptimalSubsampler(criterion="learning").fit(X, X["b"]), "labels so far"),
        (lambda X: OptimalSampler().fit_resample(X, np.ones(600)), "both be on Dask"),
        (lambda X: SubsampledEstimator(OptimalSubsampler(), KMeans(), "cache").fit(X), "memory"),
    ],
)
def test_what_is_refused_is_refused_by_name_before_any_pass(table, call, message):
    X = lazy(table[AB]).map_partitions(unreadable, meta=table[AB].head(0))
    with pytest.raises((TypeError, ValueError), match=message):
        call(X)
