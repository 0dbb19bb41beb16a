"""Continuous factors get the best plan for any smooth term, however it is scaled."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from skaqua import Continuous, Mean, Spacing, Total, design_experiment, exact_design

UNIT = Continuous(0, 1)


def regressors(terms, runs):
    """Evaluate terms with Python alone. The term "1" is the intercept."""
    columns = {"np": np, **{name: np.asarray(own, dtype=float) for name, own in runs.items()}}
    ones = np.ones(len(next(iter(dict(runs).values()))))
    return np.column_stack([eval(term, columns) * ones for term in terms])


def formula(terms):
    return "~ 0 + " + " + ".join(term if term == "1" else f"I({term})" for term in terms)


def d_value(terms, runs):
    triangle = np.linalg.qr(regressors(terms, runs), mode="r")
    return np.exp(2 * np.log(np.abs(triangle.diagonal())).mean())


def known_optima(high):
    """Terms in x, the low end of its range, and the support of their D-optimal design."""
    half_saturation = high / (high + 2)
    legendre = np.array([-1, -(0.2**0.5), 0.2**0.5, 1])
    waves = [f"np.{wave}({k} * np.pi * x)" for wave in ("sin", "cos") for k in (2, 4)]
    return {
        "trigonometric": (["1", *waves], 0, np.arange(5) / 5),
        "decay": (["np.exp(-x)", "x * np.exp(-x)"], 0, [0, 1]),
        "Michaelis-Menten": (["x / (1 + x)", "x / (1 + x)**2"], 0, [half_saturation, high]),
        "Emax": (["1", "x / (1 + x)", "x / (1 + x)**2"], 0, [0, half_saturation, high]),
        "cubic in a logarithm": (
            ["1", "np.log(x)", "np.log(x)**2", "np.log(x)**3"],
            0.5,
            0.5 * (2 * high) ** ((1 + legendre) / 2),
        ),
    }


@pytest.mark.parametrize("high", [1, 1e4, 1e8])
@pytest.mark.parametrize("curve", known_optima(1))
def test_known_optima_are_reached_over_any_range(curve, high):
    terms, low, support = known_optima(high)[curve]
    best = {"x": np.repeat(support, 2)}
    plan = design_experiment({"x": Continuous(low, high)}, 2 * len(terms), model=formula(terms))
    assert d_value(terms, plan.runs) >= 0.999 * d_value(terms, best)
    assert np.isnan(plan.efficiency_bound)


@pytest.mark.parametrize(
    ("terms", "support"),
    [
        (["np.exp(x - 1e8)", "(x - 1e8) * np.exp(x - 1e8)"], [1e8 - 1, 1e8]),
        (
            ["np.exp(-(2 * x - 6e7)**2)", "(x - 3e7) * np.exp(-(2 * x - 6e7)**2)"],
            [3e7 - 0.25, 3e7 + 0.25],
        ),
        (["1", "np.tanh(x - np.pi * 1e7)", "np.tanh(x - np.pi * 1e7)**2"], [0, np.pi * 1e7, 1e8]),
    ],
    ids=["at the high end", "a peak inside", "a step inside"],
)
def test_a_narrow_feature_is_found_anywhere_in_the_range(terms, support):
    plan = design_experiment({"x": Continuous(0, 1e8)}, len(terms), model=formula(terms))
    assert d_value(terms, plan.runs) >= 0.9999 * d_value(terms, {"x": support})


def test_a_term_in_two_factors_is_found_in_a_corner_of_a_wide_square():
    terms = ["np.exp(-a - b)", "a * np.exp(-a - b)", "b * np.exp(-a - b)"]
    plan = design_experiment(dict.fromkeys("ab", Continuous(0, 1e6)), 3, model=formula(terms))
    assert sorted(plan.runs.round(3).to_numpy().tolist()) == [[0, 0], [0, 1], [1, 0]]


def test_odd_powers_are_not_taken_for_a_singular_model():
    plan = design_experiment({"x": Continuous(-1, 1)}, 4, model="~ x + I(x**3)")
    terms = ["1", "x", "x**3"]
    assert d_value(terms, plan.runs) >= d_value(terms, {"x": [-1, -0.5, 0.5, 1]})


def test_of_plans_that_tie_on_the_grid_the_one_that_climbs_highest_wins():
    terms = ["1", "np.tanh(3 * (a - 0.3))", "np.exp(-13 * a)", "np.exp(-(4 * (a - 0.9))**2)"]
    terms += ["np.sin(19 * a + 0.9)", "np.log(1 + 64 * a)"]
    plan = design_experiment({"a": UNIT}, 7, model=formula(terms), criterion="A")
    F = regressors(terms, {"a": [0, 0.0225, 0.0225, 0.12625, 0.5325, 0.7025, 1]})
    assert plan.criterion_value >= 0.999 * 6 / np.trace(np.linalg.inv(F.T @ F))


SHAPES = [
    "np.sin({rate} * {x} + {place})",
    "np.exp(-{rate} * {x})",
    "np.exp(-({rate} * ({x} - {place}))**2)",
    "np.tanh({rate} * ({x} - {place}))",
    "np.log(1 + {rate}**3 * {x})",
]


@st.composite
def smooth_terms(draw, names):
    arguments = names if len(names) == 1 else [*names, "a * b"]
    shapes = draw(st.permutations(SHAPES))[: draw(st.integers(2, 4))]
    terms = ["1"]
    for number, shape in enumerate(shapes):
        rate = draw(st.integers(2, 25))
        place = draw(st.integers(1, 9)) / 10
        terms.append(shape.format(x=arguments[number % len(arguments)], rate=rate, place=place))
    return terms


@pytest.mark.parametrize("names", [["a"], ["a", "b"]], ids=["one factor", "two factors"])
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(data=st.data(), spare_runs=st.integers(0, 3), criterion=st.sampled_from("DA"))
def test_random_smooth_terms_do_as_well_as_a_fine_grid(names, data, spare_runs, criterion):
    terms = data.draw(smooth_terms(names))
    size = len(terms) + spare_runs
    levels = np.linspace(0, 1, 401 if len(names) == 1 else 31)
    grid = pd.MultiIndex.from_product([levels] * len(names), names=names).to_frame(index=False)
    listed = exact_design(regressors(terms, grid), size, criterion=criterion, method="exchange")
    factors = dict.fromkeys(names, UNIT)
    plan = design_experiment(factors, size, model=formula(terms), criterion=criterion)
    assert plan.criterion_value >= 0.99 * listed.criterion_value


@pytest.mark.parametrize("high", [3, 1e8])
def test_i_averages_a_fast_decay_accurately_over_a_long_range(high):
    terms = ["np.exp(-x)", "x * np.exp(-x)"]
    plan = design_experiment({"x": Continuous(0, high)}, 4, model=formula(terms), criterion="I")
    integrals = [quad(lambda x, k=k: x**k * np.exp(-2 * x), 0, min(high, 50))[0] for k in range(3)]
    L = np.array([integrals[:2], integrals[1:]]) / high
    variance = np.trace(np.linalg.solve(plan.information_matrix, L))
    assert plan.criterion_value == pytest.approx(2 / variance, rel=2e-4)


def test_i_averages_a_term_that_ties_two_factors_together():
    plan = design_experiment({"a": UNIT, "b": UNIT}, 3, model="~ np.exp(a * b)", criterion="I")
    nodes, weights = np.polynomial.legendre.leggauss(12)
    F = regressors(["1", "np.exp(x)"], {"x": np.outer(nodes + 1, nodes + 1).ravel() / 4})
    L = (F.T * np.outer(weights, weights).ravel() / 4) @ F
    variance = np.trace(np.linalg.solve(plan.information_matrix, L))
    assert plan.criterion_value == pytest.approx(2 / variance, rel=5e-4)


def test_a_factor_that_enters_linearly_leaves_its_ends_where_that_is_best():
    plan = design_experiment({"x": Continuous(1, 3), "y": ["p", "q"]}, 3, criterion="I")
    assert sorted(plan.runs["x"]) == pytest.approx([1, 2, 3], abs=1e-3)
    assert 0 < plan.efficiency_bound < 1


@pytest.mark.parametrize("gap", [1, 24 / 7])
def test_spacing_gets_the_levels_that_it_needs(gap):
    plan = design_experiment(
        {"t": Continuous(0, 24)}, 8, model="~ t + I(t**2)", constraints=[Spacing("t", gap)]
    )
    packed = [0, gap, 2 * gap, 12 - gap / 2, 12 + gap / 2, 24 - 2 * gap, 24 - gap, 24]
    terms = ["1", "t", "t**2"]
    assert np.diff(np.sort(plan.runs["t"])).min() >= gap * (1 - 1e-9)
    assert d_value(terms, plan.runs) >= 0.999 * d_value(terms, {"t": packed})
    assert np.isnan(plan.efficiency_bound)


@pytest.mark.parametrize("limit", [Total("t", max=10), Mean("t", max=10 / 3)], ids=repr)
def test_a_limit_far_below_the_range_gets_levels_within_it(limit):
    plan = design_experiment(
        {"t": Continuous(0, 1e6)}, 3, model="~ t + I(t**2)", constraints=[limit]
    )
    # The determinant uv(v − u) is greatest, for u + v = 10, at 5 ± 5 / √3.
    best = {"t": [0, 5 - 5 / 3**0.5, 5 + 5 / 3**0.5]}
    terms = ["1", "t", "t**2"]
    assert plan.runs["t"].sum() <= 10 + 1e-8
    assert d_value(terms, plan.runs) >= 0.99 * d_value(terms, best)
