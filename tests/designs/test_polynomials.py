"""A polynomial is the same model wherever its factors' ranges lie."""

import numpy as np
import pandas as pd
import pytest

from skaqua import Continuous, SingularDesignError, design_experiment

CUBIC = "~ x + I(x**2) + I(x**3)"


@pytest.mark.parametrize("centre", [1550, -1e6])
def test_a_cubic_far_from_zero_gets_the_roots_of_legendres_derivative(centre):
    plan = design_experiment({"x": Continuous(centre - 0.1, centre + 0.1)}, 4, model=CUBIC)
    coded = (np.sort(plan.runs["x"]) - centre) / 0.1
    assert coded == pytest.approx([-1, -(0.2**0.5), 0.2**0.5, 1], abs=2e-3)
    F = np.vander(plan.runs["x"], 4, increasing=True)
    assert plan.information_matrix == pytest.approx(F.T @ F)


@pytest.mark.parametrize(("container", "criterion"), [(dict, "D"), (pd.DataFrame, "I")])
def test_a_shift_of_listed_levels_changes_no_figure(container, criterion):
    def plan_at(shift):
        return design_experiment(
            container({"a year": shift + np.arange(4)}),
            5,
            model="~ `a year` + I(`a year`**2) + I(`a year` * `a year`**2)",
            criterion=criterion,
            existing=pd.DataFrame({"a year": shift + np.array([0, 1, 2])}),
        )

    near = plan_at(-1)
    far = plan_at(10**7)
    assert far.criterion_value == pytest.approx(near.criterion_value)
    assert far.diagnostics().to_numpy() == pytest.approx(near.diagnostics().to_numpy())


@pytest.mark.parametrize(
    "model", ["~ I(x**2)", "~ x + I(x**3)", "~ 0 + x", "~ x + x:s", "~ x + np.log(x)", "~ x * s"]
)
def test_the_value_is_that_of_the_model_as_written(model):
    plan = design_experiment({"x": [2, 3, 5], "s": ["p", "q"]}, 4, model=model)
    M = plan.information_matrix
    assert plan.criterion_value == pytest.approx(np.linalg.det(M) ** (1 / len(M)))


def test_a_curve_that_rounding_hides_is_named():
    with pytest.raises(SingularDesignError, match="'x', which is far from 0"):
        design_experiment({"x": Continuous(1e6, 1e6 + 1)}, 4, model=CUBIC, criterion="A")
