import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skaqua import OptimalSubsampler
from skaqua.tables.reading.reader import read_table
from skaqua.tables.reading.settings import Settings
from tests.reference import with_intercept


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas])
def test_a_formula_gives_the_regressors_that_it_spells(table, convert):
    X = convert(table.rename(columns={"b": "b 2"}))
    picker = OptimalSubsampler(12, features="~ a + I(`b 2`**2) + tier + a:tier", tol=0.1).fit(X)
    rows = table.iloc[picker.sample_indices_]
    y = rows["tier"] == "y"
    F = with_intercept(np.column_stack([rows["a"], rows["b"] ** 2, y, rows["a"] * y]))
    np.testing.assert_allclose(picker.information_matrix_, F.T @ F, atol=1e-9)
    assert picker.regressor_names_[[0, 3]].tolist() == ["intercept", "tier[T.y]"]
    assert len(pickle.loads(pickle.dumps(picker)).transform(X[100:])) == 12


def test_a_dot_leaves_out_the_constraints_columns_and_the_intercept_can_go(table):
    X, limits = table[["a", "tier", "cost"]], {"cost": "cost", "budget": 50, "tol": 0.1}
    assert OptimalSubsampler(9, features="~ .", **limits).fit(X).regressor_names_.tolist() == [
        "intercept",
        "a",
        "tier[T.y]",
    ]
    for params in ({"features": "~ 0 + tier"}, {"features": "~ tier", "fit_intercept": False}):
        assert OptimalSubsampler(9, **params).fit(X).regressor_names_.tolist() == [
            "tier[x]",
            "tier[y]",
        ]


def test_missing_values_follow_missing(table):
    table.loc[:9, "a"], table.loc[10:19, "tier"] = np.nan, None
    picker = OptimalSubsampler(1.0, features="~ center(a) + tier")
    with pytest.raises(ValueError, match="missing values"):
        picker.fit(table)
    assert picker.set_params(missing="exclude").fit(table).n_samples_ == 580
    assert picker.set_params(missing="impute").fit(table).regressor_names_[-1] == "tier[T.(blank)]"


def test_a_column_whose_name_has_a_tilde_is_still_a_column(table):
    X = table.rename(columns={"a": "~1/0"})
    assert OptimalSubsampler(4, features="~1/0").fit(X).regressor_names_[1] == "~1/0"


def test_a_new_category_draws_a_warning_and_counts_as_the_baseline(table):
    picker = OptimalSubsampler(6, features="~ a + tier").fit(table)
    with pytest.warns(UserWarning, match="'z' of 'tier' is new, and counts as 'x'"):
        rows = picker.transform(table.replace({"tier": {"x": "z"}}))
    assert rows.index.tolist() == picker.sample_indices_.tolist()


def regressors(X, formula):
    data = read_table(X, Settings(features=formula))
    return data.encoding.centring.restore(data.feature_matrix())[:, 1:]


@pytest.mark.parametrize(
    "codes",
    [
        ["4.2", "4.20", "4.3"],
        ["1e3", "1000", "7"],
        [str(2**60 + k) for k in range(3)],
        ["1/2/2020", "2/1/2020", "3/1/2020"],
        ["Jan 2024", "January 2024", "Feb 2024"],
    ],
)
@pytest.mark.parametrize("formula", ["~ C(code)", "~ C(`code`, contr.sum)"])
def test_codes_that_spell_one_number_stay_apart_in_c(codes, formula):
    assert len(np.unique(regressors(pd.DataFrame({"code": codes * 4}), formula), axis=0)) == 3


def test_codes_that_spell_one_number_cannot_be_both_numbers_and_categories():
    with pytest.raises(ValueError, match="two codes but one number"):
        regressors(pd.DataFrame({"code": ["4.2", "4.20", "5"] * 4}), "~ code + C(code)")


def test_a_month_is_a_date_in_a_formula_unless_it_is_used_as_text():
    X = pd.DataFrame({"month": ["Jan 1970", "Feb 1970", "Mar 1970"]})
    assert regressors(X, "~ month").ravel().tolist() == [0, 31, 59]
    assert regressors(X, "~ I(month == 'Feb 1970')").ravel().tolist() == [0, 1, 0]


DOSES = ["low", "mid", "high", "top"]


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pa.Table.from_pandas,
        lambda X: pl.DataFrame({"dose": list(X["dose"])}, schema={"dose": pl.Enum(DOSES)}),
    ],
)
def test_expressions_see_the_order_of_a_categorical_and_its_dummies_stay_sorted(convert):
    X = convert(pd.DataFrame({"dose": pd.Categorical(["top", "low", "high"], DOSES, ordered=True)}))
    assert regressors(X, "~ I(dose.cat.codes)").ravel().tolist() == [3, 0, 2]
    assert regressors(X, "~ I(dose >= 'mid')").ravel().tolist() == [1, 0, 1]
    assert regressors(X, "~ C(dose, contr.poly)")[:, 0].argsort().tolist() == [1, 2, 0]
    for formula in ("~ dose", "~ C(dose)"):
        np.testing.assert_array_equal(regressors(X, formula), regressors(X, ["dose"]))


@pytest.mark.parametrize("dtype", [bool, "boolean", int])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("p & (c > 0)", [0, 1, 0, 0]),
        ("~p | q", [1, 0, 1, 1]),
        ("p ^ q", [0, 1, 1, 0]),
        ("p + q", [2, 1, 1, 0]),
    ],
)
def test_bools_can_be_combined_as_conditions_and_added_as_numbers(dtype, term, expected):
    X = pd.DataFrame({"p": [1, 1, 0, 0], "q": [1, 0, 1, 0]}).astype(dtype).assign(c=[-1, 1, 1, 1])
    assert regressors(X, f"~ I({term})").ravel().tolist() == expected
