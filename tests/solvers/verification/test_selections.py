"""Every result passes the final check, and bounds hold where a small error in them would show."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from skaqua import (
    Include,
    IOptimal,
    OptimalSubsampler,
    SingularDesignError,
    approximate_design,
    design_experiment,
    exact_design,
)
from skaqua.criteria.algebra.objectives import KieferObjective
from skaqua.solvers.methods.concave import ConcaveOptimiser
from skaqua.solvers.monitor import Monitor
from skaqua.tables.stating.ridge.model import Model
from tests.reference import named_phi, normal_rows, with_intercept

X = normal_rows(40, 2)
F = with_intercept(X)


def selection(**options):
    picker = OptimalSubsampler(8, tol=0.5, **options).fit(X)
    return picker.efficiency_bound_, picker.status_


def design(function):
    found = function(F, 8, tol=0.5)
    return found.efficiency_bound, found.status


RESULTS = {
    "selection": selection,
    "ridge": lambda: selection(alpha=1.0),
    "robust": lambda: selection(criterion="robust"),
    "exact": lambda: design(exact_design),
    "approximate": lambda: design(approximate_design),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_bound_that_the_result_beats_is_withheld(name, monkeypatch):
    prove = Monitor.prove
    monkeypatch.setattr(Monitor, "prove", lambda self, bound: prove(self, bound / 1e3))
    with pytest.warns(RuntimeWarning, match="exceeds the search's bound"):
        efficiency, status = RESULTS[name]()
    assert np.isnan(efficiency)
    assert status == "feasible"


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_the_value_is_recomputed_and_not_taken_from_the_search(criterion, monkeypatch):
    value = KieferObjective.value
    monkeypatch.setattr(KieferObjective, "value", lambda self, M: 0.999 * value(self, M))
    with pytest.warns(RuntimeWarning, match="the search took it to be"):
        picker = OptimalSubsampler(8, criterion=criterion, tol=0.5).fit(X)
    rows = F[picker.sample_indices_]
    assert picker.criterion_value_ == pytest.approx(named_phi(rows.T @ rows, criterion, F))
    assert picker.history_["bound"].isna().all()
    with pytest.warns(RuntimeWarning, match="the search took it to be"):
        assert np.isnan(picker.evaluate(X, np.arange(8)).efficiency_bound)


def test_constraints_are_checked_on_the_tables_rows_and_not_on_the_searchs_copy(monkeypatch):
    run = ConcaveOptimiser.run

    def mixing_up_rows(self):
        pool, weights = run(self)
        return replace(pool, ids=39 - pool.ids), weights

    monkeypatch.setattr(ConcaveOptimiser, "run", mixing_up_rows)
    table = pd.DataFrame(X).assign(cost=np.arange(40.0), old=np.arange(40) == 3)
    for limits in ({"cost": "cost", "budget": 40}, {"constraints": [Include("old")]}):
        with pytest.raises(RuntimeError, match="before any feasible design"):
            OptimalSubsampler(5, features=[0, 1], **limits).fit(table)


NOISE = {
    "zero": np.sin(2 * np.pi * 12 * (np.arange(40) % 3) / 24),
    "constant": 0.3 + np.spacing(0.3) * (np.arange(40) % 3),
}


@pytest.mark.parametrize("name", NOISE)
def test_a_column_of_rounding_noise_counts_as_zero(name):
    with pytest.raises(SingularDesignError):
        exact_design(np.column_stack([F, NOISE[name]]), 8)
    clean = np.full(40, NOISE[name][0])
    for options in ({}, {"criterion": "I", "alpha": "auto"}):
        picker = OptimalSubsampler(8, tol=0.5, **options)
        expected = picker.fit(np.column_stack([X, clean])).criterion_value_
        assert picker.fit(np.column_stack([X, NOISE[name]])).criterion_value_ == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    "weighting", [{}, {"family": "poisson", "nominal_coef": [0, 1, -1]}], ids=["plain", "glm"]
)
def test_a_singular_region_keeps_its_bound(weighting):
    picker = OptimalSubsampler(8, criterion=IOptimal(region=[[3.0, 1.0]]), **weighting).fit(X)
    point = np.array([1, 3, 1])
    variance = point @ np.linalg.solve(picker.information_matrix_, point)
    assert picker.criterion_value_ == pytest.approx(3 / variance, rel=1e-4)
    assert picker.efficiency_bound_ > 0.9


def test_singular_rows_are_evaluated_as_zero():
    scored = OptimalSubsampler(8).fit(X).evaluate(X, [0, 1])
    assert (scored.criterion_value, scored.efficiency_bound) == (0, 0)


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_columns_that_are_collinear_but_for_rounding_keep_their_bound(criterion, dtype):
    parts = np.random.default_rng(0).dirichlet([1, 1, 1], 200).astype(dtype)
    assert OptimalSubsampler(9, criterion=criterion, tol=0.1).fit(parts).efficiency_bound_ > 0.9


def test_a_real_direction_that_the_search_drops_costs_the_bound():
    a, b = normal_rows(12, 2).T
    with pytest.warns(RuntimeWarning, match="combinations of the others"):
        picker = OptimalSubsampler(6).fit(np.column_stack([a, a + 5e-13 * b]))
    assert np.isnan(picker.efficiency_bound_)


def test_the_bound_counts_the_rows_that_a_pass_leaves_out_of_an_open_stratum():
    rng = np.random.default_rng(0)
    n = 150_000
    table = pd.DataFrame(normal_rows(n, 2), columns=["a", "b"])
    table = table.assign(site=rng.integers(7, size=n), cost=rng.lognormal(size=n))
    limits = {"strata": "site", "per_stratum": (5, None), "cost": "cost", "budget": 30_000}
    picker = OptimalSubsampler(features=["a", "b"], **limits).fit(table)
    cheapest = table.sort_values("cost")
    rows = with_intercept(cheapest.loc[cheapest["cost"].cumsum() <= 30_000, ["a", "b"]])
    bound = picker.criterion_value_ / picker.efficiency_bound_
    assert bound >= picker.criterion_value_ >= named_phi(rows.T @ rows, "D", rows)


def test_the_bound_on_a_space_counts_the_products_of_correlated_factors(monkeypatch):
    # A space that is listed gets another bound.
    monkeypatch.setattr("skaqua.designs.planning.domain.LISTED_POINTS", 7)
    factors = {name: [-1, 1] for name in "abc"}
    existing = pd.DataFrame(6 * [[1, 1, 1], [-1, -1, -1]], columns=list("abc"))
    plan = design_experiment(factors, 6, existing=existing)
    others = [[1, 1, -1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1], [-1, 1, -1], [1, -1, -1]]
    rows = with_intercept(np.vstack([existing, others]))
    best = named_phi(rows.T @ rows, "D", rows)
    assert plan.criterion_value == pytest.approx(best)
    assert plan.criterion_value / plan.efficiency_bound >= best * (1 - 1e-12)


def test_a_stratum_whose_share_is_whole_gets_exactly_that():
    site = np.repeat(list("xyz"), [300, 165, 135])
    # The first stratum has by far the best rows, so it takes all that it may.
    spread = np.where(site == "x", 10.0, 1.0)[:, None]
    table = pd.DataFrame(normal_rows(600, 2) * spread).assign(site=site)
    rows = OptimalSubsampler(20, features=[0, 1], strata="site").fit_transform(table)
    assert (rows["site"] == "x").sum() == 10


@pytest.mark.parametrize(("greatest", "degree"), [(1e-7, 2), (2e-5, 3)])
def test_a_power_of_a_column_in_small_units_is_not_noise(greatest, degree):
    found = exact_design(np.vander(np.linspace(0, greatest, 9), degree + 1), degree + 1)
    assert found.efficiency_bound > 0.99


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_the_check_of_a_ridge_design_counts_earlier_runs(criterion, monkeypatch):
    earlier = with_intercept(normal_rows(5, 2, seed=1))
    describe = Model.regression_model
    monkeypatch.setattr(
        Model, "regression_model", lambda *given: replace(describe(*given), earlier_runs=earlier)
    )
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    picker = OptimalSubsampler(8, criterion=criterion, alpha=1.0).fit(standard)
    candidates = with_intercept(standard)
    runs = np.vstack([candidates[picker.sample_indices_], earlier])
    expected = named_phi(runs.T @ runs + np.diag([0, 1, 1]), criterion, candidates)
    assert picker.criterion_value_ == pytest.approx(expected)
    assert picker.efficiency_bound_ > 0.9
