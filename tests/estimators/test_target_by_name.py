"""y as the name of a column is the same as taking that column out of X and passing it."""

import numpy as np
import polars as pl
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skaqua import OptimalSampler, OptimalSubsampler, subsample_path

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NUMBERS = make_column_selector(dtype_include="number")


@pytest.fixture
def X(table, target):
    return table.assign(price=target)[["a", "price", "b", "quality"]].head(80)


@pytest.mark.parametrize(
    "params",
    [
        {"criterion": "D"},
        {"criterion": "robust"},
        {"criterion": "representative"},
        {"features": "~ ."},
        {"features": NUMBERS},
        {"features": StandardScaler()},
        {"features": SelectKBest(f_regression, k=2)},
        {"features": make_column_transformer(("passthrough", NUMBERS))},
        {"features": make_column_transformer(("drop", ["a"]), remainder="passthrough")},
        {"features": FunctionTransformer(lambda X: X**2)},
        {"features": lambda X: X},
    ],
)
def test_a_name_gives_the_selection_that_the_column_gives(X, params):
    others = X.drop(columns="price")
    by_name = OptimalSubsampler(10, **params).fit(X, "price")
    by_values = OptimalSubsampler(10, **params).fit(others, X["price"])
    assert by_name.regressor_names_.tolist() == by_values.regressor_names_.tolist()
    np.testing.assert_array_equal(by_name.sample_indices_, by_values.sample_indices_)
    np.testing.assert_array_equal(by_name.transform(X).index, by_name.sample_indices_)


def test_a_pilot_fit_takes_y_by_name(X):
    X["price"] = X["price"] > 1
    picker = OptimalSubsampler(10, family="binomial", tol=0.1)
    by_name = picker.fit(X, "price").nominal_coef_
    np.testing.assert_allclose(
        by_name, picker.fit(X.drop(columns="price"), X["price"]).nominal_coef_
    )


@pytest.mark.parametrize(
    "features",
    [
        make_column_transformer(("passthrough", [0, 2])),
        lambda X: X.drop(columns="price")[["a", "b"]],
    ],
)
def test_code_that_steps_around_y_still_finds_it_in_place(X, features):
    found = OptimalSubsampler(6, features=features).fit(X, "price").criterion_value_
    assert found == pytest.approx(OptimalSubsampler(6).fit(X[["a", "b"]]).criterion_value_)


@pytest.mark.parametrize(
    "features",
    ["~ a + log(price)", make_column_transformer(("passthrough", ["price"])), lambda X: X["price"]],
)
def test_code_that_asks_for_y_is_refused(X, features):
    with pytest.raises(ValueError, match="'price', which is y"):
        OptimalSubsampler(6, features=features).fit(X, "price")


def test_a_list_that_names_y_loses_it_with_a_warning(X):
    with pytest.warns(UserWarning, match="'price' is y"):
        picker = OptimalSubsampler(6, features=["a", "price"]).fit(X, "price")
    assert picker.regressor_names_.tolist() == ["intercept", "a"]


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas])
def test_a_sampler_returns_the_named_column_as_y(X, convert):
    rows, y = OptimalSampler(8, tol=0.1).fit_resample(convert(X), "price")
    assert len(y) == 8
    assert y.to_list() == rows["price"].to_list()
    with pytest.raises(ValueError, match=r"y names the column 'prise'.*Did you mean 'price'"):
        OptimalSampler(8).fit_resample(convert(X), "prise")


def test_a_path_takes_y_by_name(X):
    by_name = subsample_path(OptimalSubsampler(), X, [6], y="price")
    assert by_name.equals(subsample_path(OptimalSubsampler(), X.drop(columns="price"), [6]))


def test_evaluate_scores_with_the_named_y_and_warns_if_it_has_none(X):
    picker = OptimalSubsampler(10, criterion="representative").fit(X, "price")
    rows = picker.sample_indices_
    assert picker.evaluate(X, rows).criterion_value == pytest.approx(picker.criterion_value_)
    with pytest.warns(UserWarning, match="fit used y, but evaluate has none"):
        picker.evaluate(X.drop(columns="price"), rows)
    with pytest.raises(ValueError, match="'a', which was a feature in fit"):
        picker.evaluate(X, rows, "a")
