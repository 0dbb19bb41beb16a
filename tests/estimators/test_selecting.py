"""`fit`, `transform` and `evaluate` take one path, with the parameters that were fitted."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

from skaqua import OptimalSampler, OptimalSubsampler, Representative, SubsampledEstimator
from skaqua.estimators.fitted import Fitted

AB = ["a", "b"]


def test_another_table_gets_groups_of_typical_size_as_the_fitted_one_does():
    rng = np.random.default_rng(0)
    sizes = rng.choice([2, 30], 60, p=[0.85, 0.15])
    X = pd.DataFrame(rng.normal(size=(sizes.sum(), 2)), columns=AB)
    X["shop"] = np.repeat(np.arange(60), sizes)
    picker = OptimalSubsampler(10, criterion="representative", groups="shop").fit(X)
    assert len(picker.transform(X.iloc[::-1])) < 1.4 * 10 * sizes.mean()


def test_parameters_that_change_after_fit_wait_for_the_next_one(table):
    picker = OptimalSubsampler(8, features=AB, cost="cost", budget=50).fit(table)
    picker.set_params(n_samples=20, criterion="representative", features=["a"], budget=1)
    assert len(picker.transform(table.iloc[1:])) == 8
    scored = picker.evaluate(table, picker.sample_indices_)
    assert scored.feasible
    assert scored.criterion_value == pytest.approx(picker.criterion_value_)


@pytest.mark.filterwarnings("ignore:OptimalSubsampler drops rows")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_pipeline_keeps_its_selection_through_an_earlier_steps_rounding(dtype):
    X = np.random.default_rng(0).normal(size=(200, 30)).astype(dtype)
    steps = make_pipeline(PCA(3), OptimalSubsampler(15, criterion="representative"))
    chosen = steps.fit_transform(X, X[:, 0])
    np.testing.assert_allclose(steps.transform(X), chosen, atol=1e-4)


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_a_real_change_or_another_order_is_another_table(convert):
    X = np.random.default_rng(0).normal(size=(300, 2))
    picker = OptimalSubsampler(6).fit(convert(X))
    moved = X.copy()
    moved[17, 1] += 1e-6

    def is_fitted(other):
        return Fitted(picker).is_fitted_table(Fitted(picker).read(convert(other)))

    assert is_fitted(X * (1 + 1e-15))
    assert not is_fitted(moved)
    assert not is_fitted(X[[1, 0, *range(2, 300)]])


def test_a_cost_that_changes_in_its_last_digit_is_another_table(table):
    picker = OptimalSubsampler(6, features=AB, cost="cost", budget=50).fit(table)
    dearer = table.assign(cost=np.nextafter(table["cost"], np.inf))
    assert not Fitted(picker).is_fitted_table(Fitted(picker).read(dearer))


@pytest.mark.parametrize("missing", ["exclude", "impute"])
def test_a_model_is_never_given_a_row_with_no_y(table, missing):
    X = table[AB]
    is_known = X["a"].abs() < 1.5
    picker = OptimalSubsampler(12, missing=missing)
    model = SubsampledEstimator(picker, LinearRegression()).fit(X, X.sum(axis=1).where(is_known))
    assert model.estimator_.coef_ == pytest.approx([1, 1])
    labels = pd.Series(np.where(X["b"] > 0, "up", "down")).where(is_known, None)
    _, kept = OptimalSampler(12, missing=missing).fit_resample(X, labels)
    assert kept.notna().all()


@pytest.mark.filterwarnings("ignore:A column-vector")
@pytest.mark.parametrize("shape", [pd.DataFrame, lambda y: np.array(y)[:, None], list])
def test_a_lost_class_is_named_whatever_shape_y_has(shape):
    X = np.linspace(-1, 1, 15)[:, None]
    model = SubsampledEstimator(OptimalSubsampler(4), LogisticRegression())
    with pytest.warns(UserWarning, match=r"No selected row has the classes \['mid'\]"):
        model.fit(X, shape(["low"] * 7 + ["mid"] + ["top"] * 7))


def test_a_default_size_that_a_quality_floor_forbids_becomes_a_cap(table):
    picker = OptimalSubsampler(features=AB, quality="quality", min_quality=9.7)
    rows = picker.fit_transform(table)
    assert 20 < len(rows) < 100
    assert rows["quality"].mean() >= 9.7
    assert picker.evaluate(table, rows).feasible


@pytest.mark.parametrize("dtype", [int, float, str])
def test_proportional_strata_follow_the_reference(table, dtype):
    table["region"] = table["region"].map({"east": 0, "north": 1, "south": 2})
    reference = table.head(40).assign(region=np.repeat([0, 1], [30, 10]).astype(dtype))
    criterion = Representative(reference=reference)
    rows = OptimalSubsampler(20, criterion=criterion, features=AB, strata="region").fit_transform(
        table
    )
    assert rows["region"].value_counts().to_dict() == {0: 15, 1: 5}
