"""Huge coefficients and limits mean what they say."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import InfeasibleError, Mean, OptimalSubsampler, Total, exact_design

X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])


def with_costs(huge, count=5):
    return X.assign(cost=np.r_[[huge] * count, np.linspace(1, 10, 60 - count)])


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize("count", [5, 40])
@pytest.mark.parametrize("limit", [Total("cost", max=25), Mean("cost", max=25 / 8)])
def test_a_fill_value_is_as_unaffordable_as_any_high_cost(method, count, limit):
    picker = OptimalSubsampler(8, constraints=[limit], method=method)
    expected = picker.fit(with_costs(1e4, count)).efficiency_bound_
    assert picker.fit_transform(with_costs(9.97e36, count))["cost"].sum() <= 25 + 1e-9
    assert picker.efficiency_bound_ == pytest.approx(expected, abs=0.02)


def test_a_fill_value_that_meets_a_floor_is_reported_as_it_is():
    picker = OptimalSubsampler(8, constraints=[Total("cost", min=500)]).fit(with_costs(1e30, 1))
    assert picker.constraint_report_.loc["total cost", "used"] == 1e30


@pytest.mark.parametrize("huge", [1e9, 1e30])
def test_one_huge_cost_leaves_a_budget_a_limit(huge):
    budget = LinearConstraint(np.where(np.arange(21) == 5, huge, 1.0), ub=12)
    assert (
        exact_design(np.vander(np.linspace(-1, 1, 21), 3), constraints=budget).weights.sum() == 12
    )


def test_a_limit_far_out_of_reach_is_idle_or_is_named():
    idle = OptimalSubsampler(8, constraints=[Total("cost", -1e30, 1e30)]).fit(with_costs(1))
    assert idle.criterion_value_ == pytest.approx(OptimalSubsampler(8).fit(X).criterion_value_)
    with pytest.raises(InfeasibleError, match=r"Total\('cost', min=1e\+25\).*highest total"):
        OptimalSubsampler(8, constraints=[Total("cost", min=1e25)]).fit(with_costs(1))


@pytest.mark.parametrize("count", [5, 55, 60])
def test_huge_costs_do_not_put_the_blame_on_an_innocent_floor(count):
    table = with_costs(1e16, count).assign(q=X["b"])
    with pytest.raises(InfeasibleError) as caught:
        OptimalSubsampler(8, cost="cost", budget=5, quality="q", min_quality=-9).fit(table)
    assert "min_quality" not in str(caught.value)
    lowest = float(re.search(r"lowest total found.* is (\S+)\. A fit", str(caught.value))[1])
    assert lowest == pytest.approx(table["cost"].nsmallest(8).sum(), rel=1e-6)
