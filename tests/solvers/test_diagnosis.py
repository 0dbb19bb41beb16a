import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import (
    Include,
    InfeasibleError,
    Mean,
    OptimalSubsampler,
    Spacing,
    Strata,
    Total,
    exact_design,
)

FEATURES = ["a", "b"]


def message(X, **params):
    with pytest.raises(InfeasibleError) as raised:
        OptimalSubsampler(features=FEATURES, **params).fit(X)
    return str(raised.value)


@pytest.mark.parametrize("copies", [1, 60])
def test_too_small_a_budget_names_the_conflict_and_the_cheapest_total(table, copies):
    X = pd.concat([table] * copies, ignore_index=True)
    X["cost"] += np.random.default_rng(0).random(len(X))
    limits = {"strata": "region", "per_stratum": 5, "cost": "cost"}
    text = message(X, budget=10, quality="quality", min_quality=0.0, **limits)
    assert "budget=10" in text
    assert "region" in text
    assert "min_quality" not in text
    cheapest = float(re.search(r"lowest total found that meets the others is ([\d.]+\d)", text)[1])
    assert cheapest == pytest.approx(X.groupby("region")["cost"].nsmallest(5).sum(), rel=1e-6)
    assert OptimalSubsampler(features=FEATURES, budget=cheapest, **limits).fit(X).n_samples_ == 15


def test_too_high_a_quality_floor_gives_the_best_mean(table):
    text = message(table, n_samples=100, quality="quality", min_quality=9.9)
    best = float(re.search(r"highest mean found that meets the others is ([\d.]+\d)", text)[1])
    assert best == pytest.approx(table["quality"].nlargest(100).mean(), rel=1e-6)
    assert "n_samples=100" in text


def test_two_limits_that_contradict_each_other_are_both_named(table):
    rules = [Mean("cost", min=12), Total("cost", max=100), Strata("tier", (0, None))]
    text = message(table, n_samples=10, constraints=rules)
    assert "Mean('cost', min=12)" in text
    assert "Total('cost', max=100)" in text
    assert "tier" not in text


def test_infeasibility_that_only_integers_have_is_proved(table):
    X = table.assign(cost=2.0 * table["cost"])
    assert "Total" in message(X, n_samples=5, constraints=[Total("cost", min=51, max=51)])


def test_a_matrix_constraint_is_named_by_its_number():
    F, ones = np.vander(np.linspace(-1, 1, 9), 2), np.ones(9)
    with pytest.raises(InfeasibleError, match=r"size=6; constraints\[1\].*lowest total.* 6"):
        exact_design(F, 6, constraints=[LinearConstraint(ones, 0, 9), LinearConstraint(ones, ub=4)])


@pytest.mark.parametrize("criterion", ["D", "robust", "representative"])
def test_required_rows_that_are_too_near_are_named_with_the_rule(table, criterion):
    table = table.assign(old=table.index < 5)
    table.loc[3, ["a", "b"]] = table.loc[1, ["a", "b"]] + 0.001
    rules = [Include("old"), Spacing(["a", "b"], 0.01)]
    with pytest.raises(InfeasibleError, match=r"Spacing.*positions 1 and 3"):
        OptimalSubsampler(15, criterion=criterion, features=["cost"], constraints=rules).fit(table)


def test_separate_conflicts_are_each_named_with_values_that_work_together(table):
    limits = {"n_samples": 20, "cost": "cost", "quality": "quality"}
    text = message(table, budget=10, min_quality=9.99, **limits)
    offered = {name: float(value) for value, name in re.findall(r"([\d.]+) for (\w+)=", text)}
    assert set(offered) == {"budget", "min_quality"}
    assert OptimalSubsampler(features=FEATURES, **offered, **limits).fit(table).n_samples_ == 20


def test_the_budget_that_is_offered_at_a_free_size_buys_enough_rows_for_the_model(table):
    text = message(table, cost="cost", budget=0.5)
    budget = float(re.search(r"meets the others is ([\d.]*\d)", text)[1])
    assert (
        OptimalSubsampler(features=FEATURES, cost="cost", budget=budget).fit(table).n_samples_ == 3
    )


def test_no_size_is_offered_where_proportional_counts_would_change_with_it(table):
    text = message(table.assign(cost=1.0), n_samples=21, strata="region", cost="cost", budget=20)
    assert "lowest total found that meets the others is 21." in text
    assert "highest size" not in text


@pytest.mark.parametrize(
    ("low", "high", "offer"), [(1, 2, "lowest .* 5"), (96, 99, "highest .* 95")]
)
def test_a_total_with_two_sides_is_moved_on_the_side_that_fails(table, low, high, offer):
    assert re.search(offer, message(table, n_samples=5, constraints=[Total("cost", low, high)]))
