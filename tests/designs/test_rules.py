"""`where=` holds in every search, and sets the region of "I"."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import Continuous, Include, InfeasibleError, Mean, design_experiment, factorial_grid
from tests.reference import informations, named_phi, quadratic_model, with_intercept

SQUARE = dict.fromkeys("ab", Continuous(0, 1))
QUADRATIC = "~ a * b + I(a**2) + I(b**2)"


@pytest.mark.parametrize(
    ("where", "side"),
    [("a + b <= 1", 1), (lambda runs: runs["a"] + runs["b"] <= 0.002, 0.002)],
    ids=["text", "a function for a tiny corner"],
)
def test_a_triangle_gets_its_vertices_and_the_midpoints_of_its_edges(where, side):
    plan = design_experiment(SQUARE, 6, model=QUADRATIC, where=where)
    expected = [[0, 0], [0, 0.5], [0, 1], [0.5, 0], [0.5, 0.5], [1, 0]]
    assert sorted((plan.runs / side).round(2).to_numpy().tolist()) == expected
    assert side * (1 - 1e-6) <= plan.runs.sum(axis=1).max() <= side
    assert np.isnan(pickle.loads(pickle.dumps(plan)).efficiency_bound)


def test_a_disc_gets_its_centre_and_a_regular_pentagon():
    factors = dict.fromkeys("ab", Continuous(-1, 1))
    plan = design_experiment(factors, 6, model=QUADRATIC, where="np.sqrt(a**2 + b**2) <= 1")
    angles = 2 * np.pi * np.arange(5) / 5
    F = quadratic_model(np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])]))
    assert plan.criterion_value >= 0.999 * np.linalg.det(F.T @ F) ** (1 / 6)
    assert np.sqrt(plan.runs["a"] ** 2 + plan.runs["b"] ** 2).max() <= 1


def test_a_boundary_off_the_grid_is_reached_and_the_grids_bound_is_not_reported():
    factors = {"a": Continuous(0, 1), "s": ["p", "q"]}
    plan = design_experiment(factors, 4, model="~ a * s", where="s == 'p' or a <= 0.87")
    assert sorted(plan.runs.to_numpy().tolist()) == [[0, "p"], [0, "q"], [0.87, "q"], [1, "p"]]
    assert np.isnan(plan.efficiency_bound)
    assert np.isnan(plan.history[-1].bound)


def test_a_rule_on_listed_factors_keeps_the_bound_for_a_linear_continuous_one():
    factors = {"a": Continuous(0, 1), "s": ["p", "q"], "n": [0, 1]}
    plan = design_experiment(factors, 6, where="not (s == 'q' and n == 1)")
    assert plan.runs.query("s == 'q'")["n"].tolist() == [0, 0]
    assert plan.status == "optimal"


def test_i_averages_over_the_allowed_region():
    plan = design_experiment(SQUARE, 4, criterion="I", where="a + b <= 1")
    L = [[1, 1 / 3, 1 / 3], [1 / 3, 1 / 6, 1 / 12], [1 / 3, 1 / 12, 1 / 6]]
    variance = np.trace(np.linalg.solve(plan.information_matrix, L))
    assert plan.criterion_value == pytest.approx(3 / variance, rel=1e-3)
    assert plan.prediction_variances().mean() == pytest.approx(variance, rel=1e-2)


def test_a_term_need_not_be_defined_where_no_run_may_be():
    plan = design_experiment(SQUARE, 3, model="~ a + np.sqrt(a - b)", where="a >= b")
    assert sorted(plan.runs.to_numpy().tolist()) == [[0, 0], [1, 0], [1, 1]]


@pytest.mark.parametrize("route", ["list", "coordinates", "table"])
def test_listed_levels_under_a_rule_agree_with_brute_force(monkeypatch, route):
    if route == "coordinates":
        monkeypatch.setattr("skaqua.designs.planning.domain.LISTED_POINTS", 0)
        monkeypatch.setattr("skaqua.designs.factors.MAX_ENUMERATED_POINTS", 0)
        monkeypatch.setattr("skaqua.designs.planning.on_grid.coordinates.WORK", 1e8)
    levels = {"a": [0, 1, 2], "b": [0, 1, 3]}
    grid = factorial_grid(levels)
    plan = design_experiment(
        grid if route == "table" else levels, 5, criterion="I", where=lambda x: x["a"] + x["b"] <= 3
    )
    F = with_intercept(grid.query("a + b <= 3").to_numpy(float))
    every = itertools.combinations_with_replacement(range(len(F)), 5)
    counts = np.array([np.bincount(each, minlength=len(F)) for each in every])
    best = named_phi(informations(F, counts), "I", F).max()
    assert plan.runs.sum(axis=1).max() <= 3
    assert plan.criterion_value == pytest.approx(best)
    assert plan.history[-1].bound >= best


def test_a_rule_holds_together_with_constraints_and_blocks():
    factors = {"a": [0, 0.5, 1], "b": Continuous(0, 1)}
    limit = Mean("a", min=0.6)
    plan = design_experiment(factors, 4, where="a + b <= 1.3", constraints=[limit], blocks=2)
    assert plan.runs[["a", "b"]].sum(axis=1).max() <= 1.3
    assert plan.runs["a"].mean() >= 0.6 - 1e-9


def test_constraints_on_a_tables_rows_keep_their_rows_when_a_rule_drops_others():
    table = pd.DataFrame({"x": [9.0, 0, 1, 2], "must": [True, False, False, False]})
    twice_at_one = LinearConstraint([[0, 0, 1, 0]], lb=2)
    plan = design_experiment(
        table, 4, model="~ x", where="x < 5", constraints=[twice_at_one], blocks=2
    )
    assert sorted(plan.runs["x"]) == [0, 1, 1, 2]
    with pytest.raises(InfeasibleError, match="position 0, which the rule where='x < 5' forbids"):
        design_experiment(table, 4, where="x < 5", constraints=[Include("must")])


@pytest.mark.parametrize(
    ("factors", "where", "message"),
    [
        (SQUARE, "a + b < 0", "No setting was found that meets the rule where='a \\+ b < 0'"),
        ({"a": [0, 1]}, "a > 1", "where='a > 1' allows no combination"),
        (pd.DataFrame({"a": [0, 1]}), "a > 1", "where='a > 1' allows none of the 2"),
        ({"a": [0, 1, 2]}, "a == 1", "that the rule where='a == 1' allows"),
        ({"heat": [0, 1]}, "haet < 1", "Did you mean 'heat'"),
        (SQUARE, "a + b", "True or False for each"),
        (SQUARE, lambda runs: True, "True or False for each"),
        (SQUARE, "a + b = 1", "cannot be used"),
        (SQUARE, "a^2 < 1", "Write \\*\\*"),
        (SQUARE, ["a < 1"], "where must be"),
    ],
)
def test_a_bad_rule_is_named(factors, where, message):
    with pytest.raises(ValueError, match=message):
        design_experiment(factors, 4, where=where)


@pytest.mark.parametrize(
    ("where", "value"), [("x == 0 or x >= 8", "0"), ("x >= 8 or -2.5 <= x <= -2.5", "-2.5")]
)
def test_a_single_value_that_the_plan_lacks_is_named(where, value):
    with pytest.warns(UserWarning, match=f"allows x == {value} and nothing near it"):
        design_experiment({"x": Continuous(-3, 10)}, 4, where=where)


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_a_level_that_is_tied_to_a_single_value_is_explained(criterion):
    factors = {"oven": ["old", "new"], "heat": Continuous(20, 80)}
    with pytest.raises(ValueError, match="single value"):
        design_experiment(factors, 6, criterion=criterion, where="oven == 'new' or heat == 37")


@pytest.mark.parametrize("label", ["m^2", "np.pi", "np.log(x)", "it's ^2"])
def test_a_label_in_a_rule_is_text(label):
    factors = {"unit": [label, "other"], "x^2": [0, 1]}
    runs = design_experiment(factors, 3, where=f"unit != {label!r} or `x^2` > 0").runs
    assert runs.loc[runs["unit"] == label, "x^2"].tolist() == [1]
