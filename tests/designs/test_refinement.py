import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from skaqua import approximate_design, exact_design, factorial_grid, mixture_simplex, refine_design
from tests.reference import named_phi, quadratic_model, slow


@pytest.mark.parametrize(
    ("size", "criterion", "must_gain"),
    [(15, "D", True), slow(17, "D", False), slow(20, "A", False), slow(24, "I", False)],
)
def test_refinement_never_lowers_the_full_quadratic_model(size, criterion, must_gain):
    grid = factorial_grid(dict.fromkeys("abcd", (-1.0, 0.0, 1.0)))
    F = quadratic_model(grid)
    design = exact_design(F, size, criterion=criterion)
    refined = refine_design(design, grid, quadratic_model, criterion=criterion)
    moved = quadratic_model(refined.points)
    assert refined.points.abs().max(axis=None) <= 1
    assert refined.grid_value == pytest.approx(design.criterion_value)
    assert refined.criterion_value == pytest.approx(named_phi(moved.T @ moved, criterion, F))
    gain = refined.criterion_value / refined.grid_value
    assert gain >= 1
    if must_gain:
        assert gain > 1.001


def test_mixtures_stay_on_the_simplex_and_reach_kiefers_optimum():
    def scheffe(points):
        x = np.asarray(points)
        return np.column_stack([x, x * np.roll(x, 1, axis=1)])

    grid = mixture_simplex(3, 3)
    on_simplex = LinearConstraint(np.ones(3), 1, 1)
    refined = refine_design(exact_design(scheffe(grid), 6), grid, scheffe, constraints=on_simplex)
    expected = mixture_simplex(3, 2)
    assert sorted(map(tuple, refined.points.round(3).to_numpy())) == sorted(
        map(tuple, expected.to_numpy())
    )


def test_bounds_may_reach_past_the_grid_and_inequalities_hold():
    grid = factorial_grid({"u": [0.0, 0.4], "v": [0.0, 0.4]}).to_numpy()

    def plane(x):
        return np.column_stack([np.ones(len(x)), x])

    limits = {"bounds": (0, 2), "constraints": LinearConstraint([1, 1], ub=1)}
    refined = refine_design(exact_design(plane(grid), 3), grid, plane, **limits)
    assert sorted(map(tuple, refined.points.round(5))) == [(0, 0), (0, 1), (1, 0)]
    with pytest.raises(ValueError, match="outside the bounds"):
        refine_design(exact_design(plane(grid), 3), grid, plane, bounds=(0.1, 1))
    with pytest.raises(ValueError, match="an exact design"):
        refine_design(approximate_design(plane(grid)), grid, plane)
