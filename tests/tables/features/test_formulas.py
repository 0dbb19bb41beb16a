import pickle

import numpy as np
import polars as pl
import pytest

from skaqua import OptimalSubsampler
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
