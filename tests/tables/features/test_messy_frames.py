from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures

from skaqua import OptimalSubsampler
from tests.reference import quadratic_model, with_intercept


def fit(X, **params):
    return OptimalSubsampler(
        **{"n_samples": 30, "features": ["a", "b"], "tol": 0.01, **params}
    ).fit(X)


def test_a_declared_category_of_digits_is_dummy_coded(table):
    X = table.assign(b=pd.Categorical(np.resize(["1", "2", "3"], len(table))))
    assert fit(X).regressor_names_.tolist() == ["intercept", "a", "b=2", "b=3"]


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: pd.to_datetime(days, unit="D"),
        lambda days: pd.to_datetime(days, unit="D").astype("datetime64[s]"),
        lambda days: pd.to_datetime(days, unit="D", utc=True).dt.tz_convert("America/Lima"),
        lambda days: pd.to_datetime(days, unit="D").dt.date,
        lambda days: pd.to_datetime(days, unit="D").dt.to_period("D"),
        lambda days: pd.to_datetime(days, unit="D").astype("timestamp[us][pyarrow]"),
        lambda days: pd.to_timedelta(days, unit="D"),
        lambda days: days.astype(object),
        lambda days: days.astype("Int32"),
        lambda days: days.map(lambda day: Decimal(day), na_action="ignore"),
    ],
)
def test_dates_count_as_days_and_boxed_numbers_as_numbers(table, convert):
    days = (19_000 + 100 * table["b"]).round().where(table.index != 3)
    plain, dated = (fit(table.assign(b=b), missing="exclude") for b in (days, convert(days)))
    np.testing.assert_allclose(dated.information_matrix_, plain.information_matrix_)


@pytest.mark.parametrize("twin", ["North", "north ", " NORTH", "north.", "ｎorth"])
def test_labels_that_differ_only_in_case_or_spaces_draw_a_warning(table, twin):
    table.loc[:30, "region"] = twin
    with pytest.warns(UserWarning, match="'region' has the categories .* differ only in case"):
        assert fit(table, n_samples="auto", strata="region", per_stratum=2).n_samples_ == 8


def test_unused_category_levels_are_neither_strata_nor_dummies(table):
    table["region"] = pd.Categorical(table["region"], ["west", "east", "north", "south"])
    picker = fit(table, n_samples="auto", features=["a", "region"], strata="region", per_stratum=3)
    assert (picker.n_samples_, len(picker.information_matrix_)) == (9, 4)


@pytest.mark.parametrize(
    ("column", "gap"),
    [
        ("a", np.nan),
        ("a", np.inf),
        ("cost", np.nan),
        ("region", None),
        ("region", " "),
        ("tier", None),
    ],
)
def test_a_gap_in_a_used_column_follows_missing(table, column, gap):
    params = {"features": ["a", "tier"], "strata": "region", "cost": "cost", "budget": 200}
    spoiled = fit(table, **params).sample_indices_[:7]
    table.loc[spoiled, column] = gap
    with pytest.raises(ValueError, match=f"'{column}' in 7 rows"):
        fit(table, **params)
    picker, clean = fit(table, missing="exclude", **params), fit(table.drop(spoiled), **params)
    assert not set(picker.sample_indices_) & set(spoiled)
    assert picker.history_["bound"].iloc[-1] == pytest.approx(
        clean.history_["bound"].iloc[-1], rel=2e-3
    )


def test_duplicate_column_names_matter_only_if_they_are_used(table):
    X = pd.concat([table, table[["cost"]]], axis=1)
    assert fit(X).n_samples_ == 30
    with pytest.raises(ValueError, match="2 columns named 'cost'"):
        fit(X, cost="cost", budget=100)
    with pytest.raises(ValueError, match="2 columns named 'cost'"):
        fit(X, features=None)


def test_default_features_are_the_columns_that_no_constraint_names(table):
    picker = fit(
        table.assign(big=table["a"] > 1), features=None, strata="region", cost="cost", budget=999
    )
    assert picker.regressor_names_.tolist() == ["intercept", "a", "b", "tier=y", "quality", "big"]


def test_without_an_intercept_the_first_categorical_keeps_all_its_levels(table):
    picker = fit(table, features=["tier", "region"], fit_intercept=False)
    assert picker.regressor_names_.tolist() == ["tier=x", "tier=y", "region=north", "region=south"]
    chosen = pd.get_dummies(table[["tier", "region"]], prefix_sep="=").iloc[picker.sample_indices_]
    F = chosen[picker.regressor_names_].to_numpy(float)
    np.testing.assert_allclose(picker.information_matrix_, F.T @ F, atol=1e-9)


def test_features_may_be_a_transformer_or_a_function(table):
    transformer = make_column_transformer((PolynomialFeatures(include_bias=False), ["a", "b"]))
    for features in (transformer, lambda X: quadratic_model(X[["a", "b"]])[:, 1:]):
        picker = fit(table, features=features, strata="region")
        F = quadratic_model(picker.transform(table)[["a", "b"]])
        np.testing.assert_allclose(picker.information_matrix_, F.T @ F, atol=1e-8)
    assert not hasattr(transformer, "transformers_")


def test_a_sparse_one_hot_block_beside_the_intercept_is_balanced(table):
    picker = fit(table[["region"]], features=OneHotEncoder())
    assert picker.transform(table[["region"]])["region"].value_counts().tolist() == [10] * 3


def test_trim_removes_the_rows_of_highest_leverage(table):
    F = with_intercept(table[["a", "b"]])
    kept = np.sort(np.argsort(np.einsum("ij,ij->i", F @ np.linalg.inv(F.T @ F), F))[:540])
    trimmed = fit(table, trim=0.1, criterion="I", tol=1e-4)
    expected = fit(table.iloc[kept], criterion="I", tol=1e-4)
    assert set(trimmed.sample_indices_) <= set(kept)
    assert trimmed.criterion_value_ == pytest.approx(expected.criterion_value_, rel=1e-3)
