"""Constraints on a plan, together with a rule and with earlier runs."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

from skaqua import Continuous, InfeasibleError, Mean, Spacing, Total, design_experiment


@pytest.mark.parametrize(
    ("ends", "where", "limit", "most", "last"),
    [
        ((0, 1000), "x >= 12", Total("x", max=150), 12, 42),
        ((0, 1e6), lambda runs: runs["x"] >= 12.5, Mean("x", max=13), 12.5, 17.5),
        ((-700, 300), "x <= 0", Total("x", min=-3), 0, -3),
    ],
)
def test_a_budget_is_spent_from_the_rules_own_end(ends, where, limit, most, last):
    plan = design_experiment({"x": Continuous(*ends)}, 10, where=where, constraints=[limit])
    assert sorted(plan.runs["x"]) == pytest.approx(sorted([most] * 9 + [last]), abs=1e-9)


@pytest.mark.parametrize("limit", [Total("x", max=np.inf), Mean("x", min=-np.inf)])
def test_an_infinite_limit_is_no_limit(limit):
    plan = design_experiment({"x": Continuous(0, 1)}, 4, constraints=[limit])
    assert sorted(plan.runs["x"]) == [0, 0, 1, 1]


def test_spaced_runs_come_as_near_to_earlier_ones_as_they_may():
    existing = pd.DataFrame({"t": [0.3, 9.9]})
    apart = [Spacing("t", 1)]
    plan = design_experiment({"t": Continuous(0, 10)}, 2, constraints=apart, existing=existing)
    assert sorted(plan.runs["t"]) == pytest.approx([1.3, 8.9])


def test_spacing_from_earlier_runs_in_a_table_agrees_with_brute_force():
    points = np.random.default_rng(0).random((14, 2))
    earlier = points[:3] + 0.01
    plan = design_experiment(
        pd.DataFrame(points, columns=["a", "b"]),
        3,
        model="~ a + b",
        constraints=[Spacing(["a", "b"], 0.2)],
        existing=pd.DataFrame(earlier, columns=["a", "b"]),
    )

    def value(runs):
        F = np.column_stack([np.ones(6), np.vstack([runs, earlier])])
        is_apart = min(pdist(runs).min(), cdist(runs, earlier).min()) >= 0.2
        return np.linalg.det(F.T @ F) ** (1 / 3) * is_apart

    best = max(value(np.array(runs)) for runs in combinations(points, 3))
    assert value(plan.runs.to_numpy()) == pytest.approx(best)


@pytest.mark.parametrize("levels", [[0, 1], [0, 1, 5]])
def test_earlier_runs_that_leave_no_room_are_named(levels):
    existing = pd.DataFrame({"t": [0, 1]})
    with pytest.raises(InfeasibleError, match="existing runs"):
        design_experiment({"t": levels}, 2, constraints=[Spacing("t", 1)], existing=existing)


def test_earlier_runs_with_no_place_draw_a_warning():
    factors = {"x": [0, 1], "t": [0, 1, 2]}
    existing = pd.DataFrame({"x": [0, 1]})
    with pytest.warns(UserWarning, match="cannot keep away from 2 of the existing runs"):
        design_experiment(factors, 2, model="~ x", constraints=[Spacing("t", 1)], existing=existing)
