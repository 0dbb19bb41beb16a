"""The penalised model, against brute force, CVXPY and scikit-learn's Ridge."""

import itertools

import cvxpy as cp
import dask.dataframe as dd
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skaqua import IOptimal, Kiefer, OptimalSubsampler, SingularDesignError
from tests.reference import normal_rows, phi, with_intercept

CRITERIA = ["D", "A", "I", Kiefer(2)]


def mean_moments(X):
    return with_intercept(X).T @ with_intercept(X) / len(X)


def value(X, rows, alpha, criterion, intercept=True, region=None, weights=1.0):
    F = with_intercept(X) if intercept else X
    M = (F * np.reshape(weights, (-1, 1)))[rows].T @ F[rows] + alpha * np.diag(
        np.arange(F.shape[1]) >= intercept
    )
    if criterion == "I":
        region = F if region is None else with_intercept(region)
        return len(M) * len(region) / np.sum(region.T * np.linalg.solve(M, region.T))
    return phi(M, {"D": 0, "A": 1}.get(criterion, 2))


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize(
    ("p", "intercept"), [(3, True), (15, True), (15, False), (45, True), (110, True), (110, False)]
)
def test_the_value_the_bound_and_the_optimum_agree_with_brute_force(criterion, p, intercept):
    rng = np.random.default_rng(p)
    X, cost = normal_rows(9, p, p) * rng.uniform(0.2, 2, p) + 1, rng.uniform(1, 5, 9)
    feasible = [
        list(rows) for rows in itertools.combinations(range(9), 3) if cost[list(rows)].sum() <= 8
    ]
    best = max(value(X, rows, 2.5, criterion, intercept) for rows in feasible)
    picker = OptimalSubsampler(
        3, criterion=criterion, alpha=2.5, cost=p, budget=8, fit_intercept=intercept, tol=0
    )
    picker.fit(np.column_stack([X, cost]))
    assert picker.criterion_value_ == pytest.approx(
        value(X, picker.sample_indices_, 2.5, criterion, intercept)
    )
    assert picker.criterion_value_ == pytest.approx(best)
    assert picker.history_["bound"].iloc[-1] * picker.efficiency_bound_ == pytest.approx(best)
    assert 0 < picker.efficiency_bound_ <= 1


@pytest.mark.parametrize("criterion", ["D", "I"])
@pytest.mark.parametrize(("n", "p"), [(14, 20), (40, 32)])
def test_the_bound_is_the_relaxations_optimum_in_cvxpy(criterion, n, p, monkeypatch):
    monkeypatch.setattr("skaqua.solvers.relaxation.first_order.HARMLESS_GAP", 0)
    X, cost = normal_rows(n, p), np.random.default_rng(1).uniform(1, 5, n)
    F, w, penalty = (
        with_intercept(X),
        cp.Variable(n, bounds=[0, 1]),
        3.0 * np.diag(np.arange(p + 1) > 0),
    )
    M = F.T @ cp.diag(w) @ F + penalty
    objective = (
        cp.log_det(M) if criterion == "D" else -cp.matrix_frac(np.linalg.qr(F, mode="r").T, M)
    )
    cp.Problem(cp.Maximize(objective), [cp.sum(w) == 6, cost @ w <= 14]).solve("SCS", eps=1e-7)
    picker = OptimalSubsampler(6, criterion=criterion, alpha=3.0, cost=p, budget=14).fit(
        np.c_[X, cost]
    )
    optimum = value(X, slice(None), 3.0, criterion, weights=w.value)
    assert optimum * (1 - 1e-5) <= picker.history_["bound"].iloc[-1] <= optimum * (1 + 3e-4)


@pytest.mark.parametrize("p", [8, 150])
def test_the_information_matrix_is_that_of_the_model_which_ridge_fits(p):
    X, y = normal_rows(40, p) + 3, np.random.default_rng(1).normal(size=40)
    picker = OptimalSubsampler(6, criterion="I", alpha=4.0).fit(X)
    rows = picker.sample_indices_
    ridge = Ridge(alpha=4.0).fit(X[rows], y[rows])
    solved = np.linalg.solve(picker.information_matrix_, with_intercept(X[rows]).T @ y[rows])
    np.testing.assert_allclose(solved, [ridge.intercept_, *ridge.coef_], atol=1e-8)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("p", [8, 150])
def test_auto_is_a_penalty_on_standardised_columns(criterion, p):
    X = normal_rows(30, p) * np.logspace(-3, 3, p) + 50
    picker = OptimalSubsampler(5, criterion=criterion, alpha="auto").fit(X)
    Z = StandardScaler().fit_transform(X)
    assert picker.criterion_value_ == pytest.approx(
        value(Z, picker.sample_indices_, picker.alpha_, criterion)
    )
    assert 0.1 * p <= picker.alpha_ <= 3.01 * p


@pytest.mark.parametrize("p", [8, 150])
def test_a_region_and_a_glm_are_carried_into_the_row_space(p):
    X, region, coefficients = (
        normal_rows(20, p),
        normal_rows(5, p, 1),
        np.linspace(-1, 1, p + 1) / p,
    )
    picker = OptimalSubsampler(
        4, criterion=IOptimal(region=region), alpha=2.0, family="poisson", nominal_coef=coefficients
    ).fit(X)
    weights = np.exp(with_intercept(X) @ coefficients)
    assert picker.criterion_value_ == pytest.approx(
        value(X, picker.sample_indices_, 2.0, "I", region=region, weights=weights)
    )


@pytest.mark.parametrize("alpha", [1.0, "auto"])
@pytest.mark.parametrize(("n", "p"), [(200, 60), (30, 400)])
def test_sparse_rows_give_the_value_of_the_same_dense_ones(n, p, alpha):
    X = sparse.random_array((n, p), density=0.02, format="csr", rng=np.random.default_rng(0))
    picker = OptimalSubsampler(8, criterion="I", alpha=alpha).fit(X)
    dense = OptimalSubsampler(8, criterion="I", alpha=alpha).fit(X.toarray())
    assert dense.evaluate(X.toarray(), picker.sample_indices_).criterion_value == pytest.approx(
        picker.criterion_value_
    )


def test_a_table_both_long_and_wide_of_low_rank_loses_nothing_by_its_reduction(monkeypatch):
    monkeypatch.setattr("skaqua.tables.stating.ridge.model.WHOLE_PARAMETERS", 50)
    monkeypatch.setattr("skaqua.tables.stating.ridge.model.directions_to_keep", lambda *_: 10)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 4)) @ rng.normal(size=(4, 70)) + 1e-4 * rng.normal(size=(80, 70))
    picker = OptimalSubsampler(5, criterion="I", alpha=9.0).fit(X)
    whole = OptimalSubsampler(5, criterion=IOptimal(moments=mean_moments(X)), alpha=9.0).fit(X)
    assert picker.n_components_ == 11
    assert whole.n_components_ is None
    assert picker.efficiency_bound_ == pytest.approx(whole.efficiency_bound_, rel=1e-2)
    assert picker.criterion_value_ == pytest.approx(
        value(X, picker.sample_indices_, 9.0, "I"), rel=1e-9
    )


def test_uniform_rows_under_a_penalty_are_worth_about_their_number():
    X, rng = normal_rows(300, 60), np.random.default_rng(0)
    picker = OptimalSubsampler(15, criterion="I", alpha=10.0).fit(X)
    size = round(picker.uniform_equivalent_)
    draws = [value(X, rng.choice(300, size, replace=False), 10.0, "I") for _ in range(40)]
    assert size > 15
    assert np.mean(draws) == pytest.approx(picker.criterion_value_, rel=0.03)


def test_every_label_has_a_dummy_and_dask_agrees(table):
    picker = OptimalSubsampler(3, criterion="I", alpha="auto", features=["a", "region", "tier"])
    expected = picker.fit(table).criterion_value_
    assert len(picker.regressor_names_) == 7
    assert picker.fit(dd.from_pandas(table, 3)).criterion_value_ == pytest.approx(expected)


@pytest.mark.parametrize(
    ("X", "params", "error", "message"),
    [
        (normal_rows(50, 9), {}, SingularDesignError, "set alpha"),
        (normal_rows(8, 9), {}, SingularDesignError, "Set alpha"),
        (np.zeros((6, 2_600)), {}, ValueError, "limit is 2,500.*set alpha"),
        (normal_rows(50, 2), {"alpha": -1}, ValueError, "alpha must be"),
        (
            normal_rows(50, 2),
            {"alpha": 1, "criterion": "robust"},
            ValueError,
            "no effect: alpha",
        ),
        (
            normal_rows(50, 2),
            {"alpha": 1, "criterion": "representative"},
            ValueError,
            "no effect: alpha",
        ),
        (
            np.ones((100_000, 40)),
            {"features": PolynomialFeatures(4)},
            ValueError,
            "135,751 parameters",
        ),
        (
            np.ones((100_000, 40)),
            {"features": make_pipeline(PolynomialFeatures(4), StandardScaler()), "alpha": 1},
            ValueError,
            "dense 100,000 x 135,751",
        ),
    ],
)
def test_what_is_out_of_reach_is_refused_with_its_fix(X, params, error, message):
    with pytest.raises(error, match=message):
        OptimalSubsampler(5, **params).fit(X)
