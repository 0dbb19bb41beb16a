"""Totals and means: the tolerance at their edge, budgets, and columns that a scaler has changed."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sklearn import preprocessing
from sklearn.pipeline import make_pipeline

from skaqua import Include, InfeasibleError, Mean, OptimalSubsampler, Total
from tests.reference import normal_rows, slow

AB = ["a", "b"]


def rows(n, **columns):
    return pd.DataFrame(normal_rows(n, 2), columns=AB).assign(**columns)


def picker(n_samples="auto", **params):
    return OptimalSubsampler(n_samples, features=AB, tol=0.01, **params)


@pytest.mark.parametrize("large", [1e10, 1e13, slow(1e17)])
def test_large_debits_and_credits_do_not_loosen_a_total_of_cents(large):
    X = rows(40, amount=np.r_[[large, -large] * 12, np.tile(np.arange(1, 9), 2) / 100])
    X.loc[:23, AB] *= 0.1
    chosen = picker(5, constraints=[Total("amount", min=0, max=0.15)]).fit_transform(X)
    assert 0 <= sum(Fraction(str(each)) for each in chosen["amount"]) <= Fraction("0.15")


@pytest.mark.parametrize(("last", "is_feasible"), [(-0.3, True), (-0.3 + 1e-13, False)])
@pytest.mark.parametrize("others", [1.0, 1e12])
def test_only_the_selected_rows_decide_whether_a_limit_is_met(others, last, is_feasible):
    X = rows(12, amount=[0.1, 0.2, last, *[others, -others, -others] * 3])
    fitted = picker(3, constraints=[Total("amount", max=0)]).fit(X)
    assert fitted.evaluate(X, [0, 1, 2]).feasible == is_feasible


def test_the_rounding_of_a_group_is_that_of_its_rows():
    X = rows(12, amount=[0.1, 0.2, -0.3, *[1.0] * 9], site=np.arange(12) // 3)
    fitted = picker(1, groups="site", constraints=[Total("amount", max=0)]).fit(X)
    assert fitted.sample_indices_.tolist() == [0, 1, 2]


def test_a_far_limit_does_not_loosen_the_other_side():
    X = rows(6, amount=[0.999, 0, 0, 1, 1, 1])
    fitted = picker(3, constraints=[Total("amount", min=1, max=1e12)]).fit(X)
    assert not fitted.evaluate(X, [0, 1, 2]).feasible


@pytest.mark.parametrize("criterion", ["D", "representative"])
def test_a_floor_that_is_met_exactly_gives_a_selection(criterion):
    X = rows(120, purity=[99.99] * 20 + [99.97] * 100)
    chosen = picker(40, quality="purity", min_quality=99.98).set_params(tol=1e-4)
    assert (chosen.set_params(criterion=criterion).fit_transform(X)["purity"] == 99.99).sum() == 20


@pytest.mark.parametrize("shortfall", [1e-16, 9e-12])
def test_a_floor_has_the_stated_tolerance(shortfall):
    X = rows(12, score=[0.8 * (1 - shortfall)] * 8 + [0.1] * 4)
    fitted = picker(5, quality="score", min_quality=0.8).fit(X)
    assert fitted.sample_indices_.max() < 8
    assert fitted.efficiency_bound_ > 0.9
    assert fitted.constraint_report_.loc["mean score", "min"] == 0.8
    with pytest.raises(InfeasibleError):
        fitted.set_params(min_quality=0.8 * (1 + 2e-11)).fit(X)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_values_at_a_limit_meet_it(dtype):
    X = rows(60, grade=[0.7, 0.8, 0.9] * 20, fee=0.1).astype({"grade": dtype, "fee": dtype})
    chosen = picker(cost="fee", budget=1, quality="grade", min_quality=0.9).fit_transform(X)
    assert len(chosen) == 10
    assert (chosen["grade"] > 0.85).all()


def test_whole_costs_in_single_precision_are_exact():
    X = rows(20, fee=np.float32(1e7))
    assert picker(cost="fee", budget=5e7 - 1).fit(X).n_samples_ == 4


@pytest.mark.parametrize("n", [200, slow(400_000)])
@pytest.mark.parametrize("criterion", ["D", "representative"])
def test_a_budget_that_is_missed_by_a_hair_is_proved_infeasible(n, criterion):
    X = rows(n, fee=np.random.default_rng(0).uniform(50, 150, n))
    cheapest = X["fee"].nsmallest(20)
    request = OptimalSubsampler(20, criterion=criterion, features=AB, cost="fee")
    with pytest.raises(InfeasibleError, match="lowest total"):
        request.set_params(budget=cheapest.sum() * (1 - 1e-10)).fit(X)
    chosen = request.set_params(budget=cheapest.sum()).fit_transform(X)
    assert set(chosen.index) == set(cheapest.index)


@pytest.mark.parametrize("constraints", [(), [Include("paid")]])
def test_a_budget_is_spent_and_free_rows_are_taken(constraints):
    X = rows(200, paid=np.arange(200) < 130, fee=np.repeat([0, 100], [130, 70]))
    chosen = picker(cost="fee", budget=2000, constraints=constraints).set_params(tol=1e-4)
    assert chosen.fit_transform(X)["fee"].value_counts().to_dict() == {0: 130, 100: 20}


def test_a_rebate_does_not_stop_a_budget_from_freeing_the_size():
    X = rows(200, fee=[-10.0] + [10.0] * 199)
    assert picker(cost="fee", budget=100).fit(X).n_samples_ == 12


def test_a_total_that_counts_a_few_rows_leaves_the_size_at_its_default():
    X = rows(200, remote=np.arange(200) < 30)
    assert picker(constraints=[Total("remote", max=3)]).fit(X).n_samples_ == 100


def test_a_column_with_no_limit_is_reported_and_is_no_feature(table):
    X = table[[*AB, "cost", "quality"]]
    fitted = OptimalSubsampler(20, cost="cost", quality="quality").fit(X)
    plain = OptimalSubsampler(20).fit(X[AB])
    assert fitted.criterion_value_ == pytest.approx(plain.criterion_value_, rel=1e-3)
    chosen = X.iloc[fitted.sample_indices_]
    report = fitted.constraint_report_.loc[["total cost", "mean quality"]]
    assert report["used"].tolist() == pytest.approx(
        [chosen["cost"].sum(), chosen["quality"].mean()]
    )
    assert not report["binding"].any()


SCALERS = [
    preprocessing.StandardScaler(),
    preprocessing.StandardScaler(with_mean=False),
    preprocessing.MinMaxScaler(),
    preprocessing.MaxAbsScaler(),
    preprocessing.RobustScaler(),
    preprocessing.Normalizer(),
    preprocessing.QuantileTransformer(n_quantiles=20),
]


@pytest.mark.parametrize("scaler", SCALERS, ids=str)
@pytest.mark.parametrize(
    "limit", [{"cost": "fee", "budget": 900}, {"constraints": [Total("fee", max=900)]}]
)
def test_a_cost_that_a_pipeline_has_scaled_is_named(scaler, limit):
    X = rows(60, fee=np.random.default_rng(0).integers(50, 150, 60))
    steps = make_pipeline(scaler, picker(10, **limit)).set_output(transform="pandas")
    with pytest.warns(UserWarning, match="'fee' looks scaled"):
        steps.fit(X)


@pytest.mark.parametrize("scaler", [SCALERS[0], SCALERS[2], SCALERS[4]], ids=str)
def test_a_scaled_quality_is_named_though_its_floor_is_in_range(scaler):
    X = rows(60, grade=np.random.default_rng(0).uniform(0, 0.6, 60))
    steps = make_pipeline(scaler, picker(10, quality="grade", min_quality=0.5))
    with pytest.warns(UserWarning, match="'grade' looks scaled"):
        steps.set_output(transform="pandas").fit(X)


def test_ordinary_columns_are_not_called_scaled():
    X = rows(60, fee=np.arange(60) + 0.99, grade=np.arange(60) % 11 / 10, hours=1)
    X["z"] = preprocessing.scale(X["a"])
    rules = [Mean("z", min=-0.5, max=0.5), Total("hours", max=20)]
    limits = {"cost": "fee", "budget": 1e9, "quality": "grade", "min_quality": 0.5}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert picker(10, constraints=rules, **limits).fit(X).n_samples_ == 10
