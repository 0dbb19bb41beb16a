import numpy as np
import pytest

from skaqua import (
    CustomCriterion,
    IOptimal,
    Kiefer,
    OptimalSubsampler,
    Robust,
    approximate_design,
    exact_design,
)
from tests.reference import all_weights, informations, normal_rows, phi, with_intercept

F = with_intercept(normal_rows(10, 2))
DESIGNS = all_weights(10)[all_weights(10).sum(axis=1) == 5]


@pytest.mark.parametrize("given", ["region", "moments"])
def test_generalised_i_finds_the_brute_force_optimum(given):
    region = with_intercept(normal_rows(30, 2, seed=1) + 2)
    L = region.T @ region / 30
    criterion = IOptimal(**{given: region if given == "region" else L})
    design = exact_design(F, 5, criterion=criterion, max_replicates=1)
    assert design.criterion_value == pytest.approx(phi(informations(F, DESIGNS), 1, L).max())


def test_c_optimal_extrapolation_matches_hoel_and_levine():
    x = np.linspace(-1, 1, 21)
    design = approximate_design(np.vander(x, 3), criterion=IOptimal(region=[4.0, 2.0, 1.0]))
    # The weights are proportional to the Lagrange polynomials' absolute values at x = 2.
    np.testing.assert_allclose(design.weights[[0, 10, 20]], np.array([1, 3, 3]) / 7, atol=1e-4)


def test_c_optimal_design_stays_regular_where_the_optimum_is_singular():
    design = exact_design(np.vander(np.linspace(-1, 1, 21), 3), 9, criterion=IOptimal([0, 1.0, 0]))
    # Nine trials at ±1 give 1/9, but are singular. Four at each and one at 0 give 1/8.
    assert 1 / 9 < np.linalg.inv(design.information_matrix)[1, 1] < 1 / 8


def test_rows_are_picked_to_predict_on_another_table(table):
    other = table[table["a"] > 1][["tier", "b", "a"]]
    features = {"features": ["a", "b", "tier"], "n_samples": 30}
    aimed = OptimalSubsampler(criterion=IOptimal(region=other), **features).fit(table)
    general = OptimalSubsampler(criterion="I", **features).fit(table)
    G = with_intercept(other.assign(tier=other["tier"] == "y")[["a", "b", "tier"]])
    variances = [
        np.trace(np.linalg.solve(p.information_matrix_, G.T @ G / len(G))) for p in (aimed, general)
    ]
    assert aimed.criterion_value_ == pytest.approx(4 / variances[0])
    assert variances[0] < 0.9 * variances[1]


def test_a_custom_criterion_finds_the_brute_force_optimum_with_a_valid_bound():
    def compound(M):
        return np.linalg.slogdet(M)[1] - 5 * np.linalg.inv(M)[1, 1]

    design = exact_design(F, 5, criterion=compound, max_replicates=1)
    best = max(map(compound, informations(F, DESIGNS)))
    assert design.criterion_value == pytest.approx(best)
    assert best <= design.history[-1].bound
    assert compound(design.information_matrix / design.efficiency_bound) == pytest.approx(
        design.history[-1].bound
    )


def test_log_det_as_a_custom_criterion_has_the_d_efficiency():
    custom = exact_design(F, 5, criterion=CustomCriterion(lambda M: np.linalg.slogdet(M)[1]))
    assert custom.efficiency_bound == pytest.approx(exact_design(F, 5).efficiency_bound, abs=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Kiefer(-1), "integer"),
        (lambda: Kiefer(0.5), "integer"),
        (lambda: Robust(-1), "lack_of_fit"),
        (lambda: "E", "criterion must be"),
        (lambda: IOptimal(F, np.eye(3)), "not both"),
        (lambda: IOptimal(np.ones((4, 2))), "3 regressors"),
        (lambda: IOptimal(moments=-np.eye(3)), "semidefinite"),
        (lambda: np.linalg.det, "not concave"),
        (lambda: lambda M: np.trace(np.linalg.inv(M)), "negate a loss"),
        (lambda: lambda M: np.nan, "finite"),
    ],
)
def test_a_bad_criterion_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        exact_design(F, 5, criterion=make())
