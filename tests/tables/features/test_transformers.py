import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    PolynomialFeatures,
    StandardScaler,
    TargetEncoder,
)

from skaqua import Include, OptimalSubsampler

LIMITS = {"n_samples": 9, "cost": "cost", "budget": 40, "tol": 0.05}


class Wants(BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X[["cost", "a"]]


def value(X, features, **params):
    return OptimalSubsampler(features=features, **LIMITS, **params).fit(X).criterion_value_


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "features",
    [
        PCA(2),
        make_pipeline(StandardScaler(with_std=False), PCA(2)),
        FunctionTransformer(np.negative),
        make_column_transformer(("passthrough", ["a"]), remainder="passthrough"),
    ],
)
def test_columns_that_other_parameters_name_stay_out_of_a_transformer(table, features, convert):
    X = table[["cost", "a", "region", "b"]]
    found = value(convert(X), features, strata="region")
    assert found == pytest.approx(value(X, ["a", "b"], strata="region"))


@pytest.mark.parametrize(
    "features",
    [
        make_column_transformer(("passthrough", ["cost", "a"])),
        make_column_transformer(("passthrough", [0, 1])),
        make_column_transformer(
            ("passthrough", ["cost"]), ("drop", ["b"]), remainder="passthrough"
        ),
        FunctionTransformer(lambda X: X.iloc[:, :2]),
        lambda X: X[["cost", "a"]],
        Wants(),
    ],
)
def test_a_transformer_that_asks_for_a_cost_gets_it(table, features):
    X = table[["cost", "a", "b"]]
    assert value(X, features) == pytest.approx(value(X, ["cost", "a"]))


def test_regressors_take_the_transformers_names_and_a_new_table_its_columns(table):
    X = table[["a", "b"]].assign(done=table.index < 4)
    square = PolynomialFeatures(2, include_bias=False)
    picker = OptimalSubsampler(12, features=square, constraints=[Include("done")], tol=0.1).fit(X)
    assert list(picker.regressor_names_) == ["intercept", "a", "b", "a^2", "a b", "b^2"]
    assert picker.transform(X.iloc[:, ::-1]).index.tolist() == picker.sample_indices_.tolist()


def test_the_seed_reaches_an_unseeded_transformer_and_leaves_the_users_alone():
    X = np.random.default_rng(0).normal(size=(60, 40))
    features = make_pipeline(PCA(3, svd_solver="randomized", iterated_power=0))
    picker = OptimalSubsampler(8, features=features, tol=0.1)
    assert len({picker.fit(X).criterion_value_ for _ in range(3)}) == 1
    assert features[0].random_state is None


@pytest.mark.parametrize("features", [PCA(2), make_column_transformer((PCA(2), ["a", "b"]))])
def test_missing_holds_for_a_transformer_that_refuses_gaps(table, features):
    X = table[["a", "b", "cost"]].assign(a=table["a"].mask(table["a"] > 1))
    picker = OptimalSubsampler(features=features, **LIMITS)
    assert value(X, features, missing="impute") == pytest.approx(
        value(X, ["a", "b"], missing="impute")
    )
    assert picker.set_params(missing="exclude").fit_transform(X)["a"].notna().all()
    assert picker.criterion_value_ == pytest.approx(value(X, ["a", "b"], missing="exclude"))


@pytest.mark.parametrize("missing", ["error", "exclude"])
@pytest.mark.parametrize("is_named", [False, True])
def test_cross_fitted_features_are_used_and_their_table_is_recognised(target, is_named, missing):
    X = pd.DataFrame({"shop": [f"s{row % 40}" for row in range(120)], "y": target[:120]})
    X, y = (X, "y") if is_named else (X[["shop"]], X["y"])
    picker = OptimalSubsampler(6, features=TargetEncoder(), missing=missing).fit(X, y)
    encoder = TargetEncoder(**picker.feature_transformer_.get_params())
    by_hand = OptimalSubsampler(6).fit(encoder.fit_transform(X[["shop"]], target[:120]))
    leaky = OptimalSubsampler(6).fit(encoder.transform(X[["shop"]]))
    assert picker.criterion_value_ == pytest.approx(by_hand.criterion_value_)
    assert set(picker.sample_indices_) != set(leaky.sample_indices_)
    rows = pickle.loads(pickle.dumps(picker)).transform(X.copy())
    np.testing.assert_array_equal(rows.index, picker.sample_indices_)


@pytest.mark.parametrize("error", [None, TypeError("own"), KeyError("own"), ValueError("NaN")])
def test_a_transformer_is_fitted_once_and_its_own_error_passes_through(table, error):
    fitted_to = []

    class Spy(TransformerMixin, BaseEstimator):
        def fit(self, X, y=None):
            fitted_to.append(list(X))
            if error is not None:
                raise error
            return self

        def transform(self, X):
            return X

    picker = OptimalSubsampler(6, features=Spy())
    if error is None:
        picker.set_params(strata="tier").fit(table[["a", "tier", "b", "cost"]], "cost")
    else:
        with pytest.raises(type(error)) as caught:
            picker.fit(table[["a", "b"]])
        assert caught.value is error
    assert fitted_to == [["a", "b"]]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_a_column_selector_picks_the_same_columns_in_any_library(table, convert):
    X = table[["a", "region", "b"]].head(60)
    numbers = make_column_selector(dtype_include="number")
    for features, names in [
        (numbers, ["a", "b"]),
        (make_column_selector("^[ar]", dtype_exclude="number"), ["region=north", "region=south"]),
        (make_column_transformer((PCA(1), numbers)), ["pca__pca0"]),
    ]:
        picker = OptimalSubsampler(6, features=features).fit(convert(X))
        assert picker.regressor_names_.tolist() == ["intercept", *names]
