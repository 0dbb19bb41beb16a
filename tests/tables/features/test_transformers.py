import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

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
