"""Every bound that the relaxation proves, against designs that are known to be feasible."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from skaqua.core.options import Options
from skaqua.core.problem.limits import LIMIT_TOLERANCE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.relaxation.certificate import certify
from tests.reference import normal_rows, phi, with_intercept
from tests.solvers.problems import d_optimal, points_of


def proved_bound(problem):
    monitor = Monitor(Options())
    relax(problem, 1e-6, monitor)
    return monitor.bound


@pytest.mark.parametrize("start", ["uniform", "scale model"])
@pytest.mark.parametrize("max_passes", [0, 1, 30])
def test_the_bound_counts_the_rows_that_a_pass_leaves_out(monkeypatch, start, max_passes):
    n, budget = 3_000, 400
    F = with_intercept(normal_rows(n, 2))
    costs = np.random.default_rng(1).lognormal(size=n)
    monkeypatch.setattr(
        "skaqua.solvers.presolve.scanning.SAMPLE_ROWS", 10 if start == "uniform" else 200
    )
    problem = d_optimal(points_of(F, costs=costs), counts=(1, n), cost_limits=(-np.inf, budget))
    # The budget buys over a thousand rows, and a pass is made to fetch far fewer.
    monkeypatch.setattr("skaqua.solvers.relaxation.pricing.SPARE_ROWS", 0)
    monkeypatch.setattr("skaqua.solvers.relaxation.starts.SCALE_MODEL_MARGIN", 0.05)
    monkeypatch.setattr("skaqua.solvers.relaxation.bound.MAX_ROUNDS", max_passes)

    cheapest_first = np.argsort(costs)
    affordable = F[cheapest_first[np.cumsum(costs[cheapest_first]) <= budget]]
    assert proved_bound(problem) >= phi(affordable.T @ affordable, 0)


@pytest.mark.parametrize("strength", [0.1, 10])
def test_the_bound_counts_the_prior_information(strength):
    F = with_intercept(normal_rows(9, 2))
    prior = strength * np.diag([1.0, 2.0, 0.5])
    designs = (F[list(rows)] for rows in combinations(range(9), 4))
    best = max(phi(prior + rows.T @ rows, 0) for rows in designs)
    assert best <= proved_bound(d_optimal(points_of(F), (4, 4), prior=prior)) < 1.1 * best


def test_the_bound_holds_for_a_gradient_that_is_off_by_less_than_its_margin(monkeypatch):
    factorial = with_intercept(np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]]))
    problem = d_optimal(points_of(factorial), counts=(4, 4))
    monkeypatch.setattr(type(problem.objective), "margin", 1e-3)
    pool = problem.all_points()
    exact = problem.objective.expand(problem.information(pool, np.ones(4)))
    inexact = replace(exact, gradient=exact.gradient * (1 - 0.9e-3))

    _, score = certify(problem, pool, inexact, duals=np.zeros(0))

    assert inexact.ceiling(score) >= phi(factorial.T @ factorial, 0)


def test_the_bound_holds_for_a_design_that_is_feasible_only_within_the_tolerance():
    F = with_intercept(normal_rows(6, 1))
    costs = np.arange(1.0, 7.0)
    budget = 6 * (1 - 0.9 * LIMIT_TOLERANCE)
    problem = d_optimal(points_of(F, costs=costs), counts=(3, 3), cost_limits=(-np.inf, budget))
    pool = problem.all_points()
    cheapest = np.array([1.0, 1, 1, 0, 0, 0])
    assert problem.is_feasible(pool, cheapest)
    anchor = problem.objective.expand(problem.information(pool, cheapest))

    _, score = certify(problem, pool, anchor, duals=np.array([1e6]))

    assert anchor.ceiling(score) >= phi(F[:3].T @ F[:3], 0)
