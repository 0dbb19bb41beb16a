"""The user's table is never changed, and its values mean what they say."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skaqua import InfeasibleError, Mean, OptimalSubsampler, Representative, Spacing


def log_in_place(X):
    X["a"] = np.log(X["a"])
    return X[["a"]]


@pytest.mark.parametrize(
    "features", [log_in_place, FunctionTransformer(log_in_place), StandardScaler(copy=False)]
)
def test_features_that_work_in_place_get_a_copy(features):
    X = pd.DataFrame({"a": np.linspace(100, 500, 5)})
    before = X.copy()
    rows = OptimalSubsampler(2, features=features).fit(X).transform(X)
    pd.testing.assert_frame_equal(X, before)
    assert rows["a"].tolist() == [100, 500]


@pytest.mark.parametrize(
    ("column", "step"),
    [
        (pd.date_range("2024-01-01", periods=20, freq="h"), 1 / 24),
        (pd.date_range("2024-01-01", periods=20, freq="s"), 1 / 86_400),
        (np.round(5e6 + 0.1 * np.arange(20), 1), 0.1),
    ],
)
def test_rows_exactly_the_least_distance_apart_are_allowed_far_from_zero(column, step):
    X = pd.DataFrame({"t": column})
    picker = OptimalSubsampler(20, features=["t"], constraints=[Spacing("t", step)])
    assert picker.fit(X).n_samples_ == 20
    with pytest.raises(InfeasibleError):
        picker.set_params(constraints=[Spacing("t", 1.001 * step)]).fit(X)


@pytest.mark.parametrize("intercept", ["intercept", "const"])
def test_named_coefficients_are_matched_by_name(intercept):
    picker = OptimalSubsampler(4, family="poisson", nominal_coef=pd.Series({"a": -1, intercept: 2}))
    assert picker.fit(pd.DataFrame({"a": np.arange(9.0)})).nominal_coef_.tolist() == [2, -1]


def test_blank_text_is_no_outcome():
    y = ["no", "yes", "", "no"] * 5
    picker = OptimalSubsampler(4, family="binomial").fit(np.arange(20.0)[:, None], y)
    assert {y[row] for row in picker.pilot_indices_} == {"no", "yes"}


def test_distant_dates_are_read_and_an_impossible_one_is_named():
    X = pd.DataFrame({"d": ["2020-01-05", "1650-02-01", "9999-12-31"]})
    assert OptimalSubsampler(2).fit(X).sample_indices_.tolist() == [1, 2]
    with pytest.raises(ValueError, match="2020-02-30"):
        OptimalSubsampler(2).fit(X.replace("1650-02-01", "2020-02-30"))


def test_a_suggested_limit_keeps_the_digits_that_matter():
    X = pd.DataFrame({"t": 1.7e9 + np.arange(40)})
    picker = OptimalSubsampler(4, features=["t"], constraints=[Mean("t", min=1.7e9 + 38)])
    with pytest.raises(InfeasibleError, match=r"is 1700000037\.5"):
        picker.fit(X)


def test_a_reference_is_compared_in_the_summary_and_its_strange_categories_are_named(capsys):
    X = pd.DataFrame({"a": np.arange(30.0), "site": ["n", "s"] * 15})
    reference = pd.DataFrame({"a": [40.0, 42, 44, 46], "site": ["n", "s", "n", "s"]})
    picker = OptimalSubsampler(4, criterion=Representative(reference=reference))
    rows = picker.fit_transform(X)["a"]
    picker.summary()
    expected = (rows.mean() - 43) / np.sqrt((rows.var(ddof=0) + 5) / 2)
    assert f"from the reference: {expected:+.3f}, in 'a'" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="categories that X lacks.*site=N"):
        picker.set_params(criterion__reference=reference.replace("n", "N")).fit(X)
