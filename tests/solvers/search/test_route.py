"""One function chooses a problem's route, and the search takes that route and no other."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from skaqua import OptimalSubsampler, Total
from skaqua.criteria.robustness.excess_error import ExcessError
from skaqua.solvers.relaxation.working_set import Steps
from skaqua.solvers.search import route
from skaqua.solvers.search.route import Move

BUDGET = {"cost": "fee", "budget": 30}


def fit(n_rows=300, n_features=2, size=12, **options):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_features))).add_prefix("x")
    picker = OptimalSubsampler(size, features=list(X), **options)
    return picker.fit(X.assign(fee=rng.integers(1, 6, n_rows)))


def vary_route(monkeypatch, change):
    choose = route.choose_route
    monkeypatch.setattr(route, "choose_route", lambda shape: change(choose(shape)))


@pytest.mark.parametrize(
    ("problem", "relaxation", "moves"),
    [
        ({}, "Newton steps", "ties, exchange"),
        ({"size": 150}, "gradient steps", "ties, exchange"),
        ({"n_features": 21, "size": 24, **BUDGET}, "Newton steps", "ties, exchange"),
        ({"n_features": 7, **BUDGET}, "Newton steps", "ties, solver, exchange"),
        ({"n_features": 30, "size": 90}, "gradient steps", "ties, exchange"),
        ({"constraints": [Total("fee", min=36, max=36)]}, "Newton steps", "ties, pairs, exchange"),
        ({"criterion": "robust"}, "Newton steps", "steepest, polish"),
        ({"criterion": "representative"}, "none", "steepest, all swaps"),
        (
            {"criterion": "representative", "size": "auto", **BUDGET},
            "none",
            "sizes, steepest, escape, all swaps",
        ),
    ],
)
def test_verbose_prints_the_route_that_the_manual_gives(problem, relaxation, moves, capfd):
    # The limit only saves time. The route does not depend on it.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit(verbose=1, time_limit=0.01, **problem)
    assert f"skaqua route: relaxation: {relaxation}; moves: {moves}\n" in capfd.readouterr().err


@pytest.mark.parametrize("criterion", ["D", "representative"])
def test_a_route_without_moves_gives_a_worse_selection(criterion, monkeypatch):
    usual = fit(n_features=5, size=8, criterion=criterion).uniform_equivalent_
    vary_route(monkeypatch, lambda chosen: replace(chosen, moves=()))
    monkeypatch.setattr("skaqua.solvers.methods.auto.run_exchange", lambda search, best, _: best)
    assert fit(n_features=5, size=8, criterion=criterion).uniform_equivalent_ < usual


def test_the_solver_runs_only_if_it_is_on_the_route(monkeypatch):
    assert "conic" in set(fit(size=5, solver="SCIP").history_["stage"])
    vary_route(monkeypatch, lambda chosen: replace(chosen, moves=(Move.EXCHANGE,)))
    with pytest.warns(UserWarning, match="no effect"):
        assert "conic" not in set(fit(size=5, solver="SCIP").history_["stage"])


def test_the_relaxation_takes_the_steps_of_the_route(monkeypatch):
    vary_route(monkeypatch, lambda chosen: replace(chosen, relaxation=Steps.GRADIENT))
    monkeypatch.setattr("skaqua.solvers.relaxation.working_set.Newton", None)
    assert fit().efficiency_bound_ > 0.95


def test_a_named_solver_is_not_given_a_model_that_is_too_large():
    with pytest.warns(UserWarning, match="up to 21 parameters, and the model has 22"):
        picker = fit(n_features=21, size=30, solver="SCIP")
    assert "conic" not in set(picker.history_["stage"])


def test_a_robust_value_that_the_search_gets_wrong_is_corrected_and_has_no_bound(monkeypatch):
    honest = fit(criterion="robust")
    error = ExcessError.__call__
    monkeypatch.setattr(ExcessError, "__call__", lambda self, weights: error(self, weights) / 1.01)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2))).add_prefix("x").assign(fee=1)
    with pytest.warns(RuntimeWarning, match="the search took it to be"):
        checked = honest.evaluate(X, honest.sample_indices_)
    assert checked.criterion_value == pytest.approx(honest.criterion_value_)
    assert np.isnan(checked.efficiency_bound)
