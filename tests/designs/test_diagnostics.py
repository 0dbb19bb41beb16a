"""Standard errors, variance inflation and power, against direct computation and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skaqua import Continuous, Experiment, design_experiment

SALTS = ["Na", "K", "Li"]
COLUMNS = {"heat": [1], "I(heat ** 2)": [2], "dose": [3], "heat:dose": [4], "salt": [5, 6]}
COLUMNS |= {"heat:salt": [7, 8], "block": [9, 10]}


@pytest.fixture(scope="module")
def plan():
    factors = {"heat": Continuous(20, 80), "dose": [1, 2, 10], "salt": SALTS}
    model = "~ heat * (dose + salt) + I(heat**2)"
    return design_experiment(factors, 17, model=model, blocks=3)


def coded(runs):
    """The plan's model matrix, with factors from −1 to 1 and contrasts that sum to zero."""
    heat = (runs["heat"] - 50) / 30
    dose = (runs["dose"] - 5.5) / 4.5
    salt = [1.0 * (runs["salt"] == name) - (runs["salt"] == "Na") for name in SALTS[1:]]
    blocks = [runs["block"] == 2, runs["block"] == 3]
    columns = [heat, heat**2, dose, heat * dose, *salt, heat * salt[0], heat * salt[1], *blocks]
    return np.column_stack([np.ones(len(runs)), *columns]).astype(float)


def residuals(X, Y):
    return Y - X @ np.linalg.lstsq(X, Y)[0]


def test_single_columns_agree_with_least_squares_and_the_noncentral_f(plan):
    X = coded(plan.runs)
    errors = np.sqrt(np.linalg.inv(X.T @ X).diagonal())
    table = plan.diagnostics(effect=1.5, alpha=0.1)
    assert sorted(table.index) == sorted(COLUMNS)
    assert list(table) == ["standard_error", "vif", "power"]
    for term, term_range in [("heat", 2), ("I(heat ** 2)", 1), ("dose", 2), ("heat:dose", 2)]:
        (j,) = COLUMNS[term]
        unexplained = np.sum(residuals(np.delete(X, j, axis=1), X[:, j]) ** 2)
        noncentrality = (1.5 / term_range / errors[j]) ** 2
        power = stats.ncf.sf(stats.f.isf(0.1, 1, 6), 1, 6, noncentrality)
        expected = [errors[j], len(X) * X[:, j].var() / unexplained, power]
        assert table.loc[term].tolist() == pytest.approx(expected)


def test_a_term_with_several_columns_has_the_generalised_variance_inflation(plan):
    R = np.corrcoef(coded(plan.runs).T[1:])
    for term in ("salt", "heat:salt", "block"):
        own = np.isin(np.arange(1, 11), COLUMNS[term])
        expected = np.linalg.det(R[own][:, own]) * np.linalg.det(R[~own][:, ~own])
        assert plan.diagnostics().loc[term, "vif"] == pytest.approx(expected / np.linalg.det(R))


def simulated_power(X, columns, coefficients):
    rng = np.random.default_rng(0)
    Y = (X[:, columns] @ coefficients)[:, None] + rng.standard_normal((len(X), 40_000))
    full = np.sum(residuals(X, Y) ** 2, axis=0)
    reduced = np.sum(residuals(np.delete(X, columns, axis=1), Y) ** 2, axis=0)
    df = len(X) - X.shape[1]
    statistics = (reduced - full) / len(columns) / (full / df)
    return np.mean(statistics > stats.f.isf(0.05, len(columns), df))


def test_power_agrees_with_simulation_and_is_the_least_over_a_labels_patterns(plan):
    X = coded(plan.runs)
    power = plan.diagnostics()["power"]
    assert simulated_power(X, [1], np.array([1.0])) == pytest.approx(power["heat"], abs=0.01)
    angles = np.linspace(0, np.pi, 720)
    for term, levels in [("salt", [[-1, -1], [1, 0], [0, 1]]), ("block", [[0, 0], [1, 0], [0, 1]])]:
        patterns = np.array([np.cos(angles), np.sin(angles)])
        patterns *= 2 / np.ptp(levels @ patterns, axis=0)
        signals = residuals(np.delete(X, COLUMNS[term], axis=1), X[:, COLUMNS[term]] @ patterns)
        hardest = patterns[:, np.sum(signals**2, axis=0).argmin()]
        assert simulated_power(X, COLUMNS[term], hardest) == pytest.approx(power[term], abs=0.01)


def test_correlations_are_those_of_the_coded_regressors(plan):
    expected = np.corrcoef(coded(plan.runs).T[1:5])
    names = list(COLUMNS)[:4]
    correlations = plan.regressor_correlations()
    assert tuple(correlations) == plan.regressor_names[1:]
    np.testing.assert_allclose(correlations.loc[names, names], expected, atol=1e-9)


def test_a_curve_is_coded_by_its_own_range_and_earlier_runs_count():
    earlier = pd.DataFrame({"dose": [0.01, 100] * 2})
    plan = design_experiment(
        {"dose": Continuous(0.01, 100)}, 4, model="~ np.log(dose)", existing=earlier
    )
    power = stats.ncf.sf(stats.f.isf(0.05, 1, 6), 1, 6, 8)
    assert plan.diagnostics().loc["np.log(dose)"].tolist() == pytest.approx([8**-0.5, 1, power])


def test_coding_never_changes_a_model_that_lacks_its_lower_terms():
    plan = design_experiment({"a": [1, 3], "b": [1, 2]}, 5, model="~ a + a:b")
    a, b = plan.runs.to_numpy(float).T
    X = np.column_stack([np.ones(5), a - 2, (a * b - 3.5) / 2.5])
    errors = np.sqrt(np.linalg.inv(X.T @ X).diagonal())
    np.testing.assert_allclose(plan.diagnostics()["standard_error"], errors[1:])


def test_a_table_of_settings_is_coded_as_its_factors_are_and_has_every_settings_variance():
    table = pd.DataFrame({"x": [10.0, 20, 30] * 2, "n": [1, 1, 1, 7, 7, 7]})
    plan = design_experiment(table, 6, model="~ x + I(x**2) + C(n)")
    errors = plan.diagnostics()["standard_error"]
    assert errors.tolist() == pytest.approx([0.5, 0.75**0.5, 6**-0.5])
    np.testing.assert_allclose(plan.prediction_variances(), np.full(6, 4 / 6))


def test_a_rule_leaves_the_coding_to_the_declared_range():
    plan = design_experiment({"x": Continuous(0, 10)}, 4, where="x >= 8")
    assert plan.diagnostics().loc["x", "standard_error"] == pytest.approx(1 / (2 * 0.2))


def test_a_saturated_plan_has_no_power():
    table = design_experiment({"a": [0, 1]}, 2).diagnostics()
    assert np.isnan(table.loc["a", "power"])
    assert table.loc["a", "vif"] == pytest.approx(1)


@pytest.mark.parametrize("bad", [{"effect": 0}, {"effect": "2"}, {"alpha": 1}], ids=str)
def test_a_bad_argument_is_named(plan, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        plan.diagnostics(**bad)


def test_a_plan_from_an_older_release_displays_and_says_why_it_has_no_diagnostics(plan):
    old = Experiment.__new__(Experiment)
    vars(old).update({name: own for name, own in vars(plan).items() if name[0] != "_"})
    old = pickle.loads(pickle.dumps(old))
    assert old._repr_html_() == plan._repr_html_()
    for method in (old.diagnostics, old.regressor_correlations, old.prediction_variances):
        with pytest.raises(ValueError, match="older release"):
            method()


def test_the_notebook_shows_the_runs_with_names_and_labels_as_text():
    html = design_experiment({"<b>": ["<script>", "a&b"]}, 2)._repr_html_()
    assert all(text in html for text in ("<table", "&lt;b&gt;", "&lt;script&gt;", "a&amp;b"))
    assert "<script>" not in html
