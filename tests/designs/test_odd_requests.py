"""Requests that are honest, but leave something out or get something wrong."""

import numpy as np
import pandas as pd
import pytest

from skaqua import Continuous, Total, design_experiment, factorial_grid, mixture_simplex, plot


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize("dose", [[0, 5, 10], Continuous(0, 10)])
def test_a_budget_that_leaves_a_setting_free_does_not_limit_the_size(dose, criterion):
    with pytest.raises(ValueError, match=r"do not limit the runs at \{'dose': 0"):
        design_experiment({"dose": dose}, criterion=criterion, constraints=[Total("dose", max=30)])


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_outside_the_model_is_balanced_against_those_in_it(seed):
    factors = {"a": Continuous(0, 1), "b": Continuous(5, 6), "oven": ["x", "y", "z"]}
    runs = design_experiment(factors, 12, model="~ a", random_state=seed).runs
    assert np.all(pd.crosstab(runs["a"], runs["b"]) == 3)
    assert np.all(pd.crosstab(runs["a"], runs["oven"]) == 2)


@pytest.mark.parametrize("container", [dict, pd.DataFrame])
def test_a_mistyped_level_in_a_rule_is_named(container):
    factors = container({"a": [0, 1], "salt": ["Na", "K"]})
    with pytest.warns(UserWarning, match="'salt' with 'NA'.*Did you mean 'Na'"):
        design_experiment(factors, 4, model="~ a", where="salt != 'NA'")


def test_a_plan_is_told_apart_from_its_runs_and_from_a_design():
    mixtures = mixture_simplex(3, 2)
    plan = design_experiment(mixtures, 3, model="~ 0 + x1 + x2 + x3")
    with pytest.raises(ValueError, match=r"plan\.runs"):
        design_experiment(mixtures, 3, model="~ 0 + x1 + x2 + x3", existing=plan)
    with pytest.raises(ValueError, match="exact_design"):
        plot.plot_ternary(plan, mixtures)


@pytest.mark.parametrize(
    "factors",
    [{"x": [0, 1], "acidity": [7]}, pd.DataFrame({"x": [0, 1], "acidity": [True, True]})],
)
def test_a_number_that_is_held_fixed_is_named(factors):
    with pytest.raises(ValueError, match="'acidity' is held at"):
        design_experiment(factors, 4)


def test_a_number_that_is_held_fixed_may_have_varied_before():
    existing = pd.DataFrame({"x": [0], "acidity": [6]})
    plan = design_experiment({"x": [0, 1], "acidity": [7]}, 2, existing=existing)
    assert sorted(plan.runs.to_numpy().tolist()) == [[0, 7], [1, 7]]


def test_a_whole_float_is_a_count():
    plan = design_experiment(mixture_simplex(2.0, 2.0), 4.0, model="~ x1", blocks=2.0)
    assert plan.runs["block"].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(
    "call",
    [
        lambda: design_experiment({"x": [0, 1]}, 10**9),
        lambda: design_experiment(pd.DataFrame({"x": [0, 1]}), blocks=[10**9, 10**9]),
        lambda: design_experiment({"x": [0, 1]}, 6000, blocks=3000),
        lambda: design_experiment({"x": [0, 1]}, 10**9, blocks=10**9),
        lambda: design_experiment({"x": [0, 1]}, blocks=[2] * 2500),
        lambda: design_experiment({"x": range(10**9)}, 4),
        lambda: design_experiment({"x": range(10**5)}, 4, model="~ C(x)"),
        lambda: factorial_grid({"x": range(10**9)}),
        lambda: mixture_simplex(10**9, 2),
    ],
)
def test_a_request_too_large_to_hold_is_refused(call):
    with pytest.raises(ValueError, match="the limit is"):
        call()
