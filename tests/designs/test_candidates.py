import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from skaqua import (
    exact_design,
    factorial_grid,
    marginal_constraint,
    mixture_simplex,
    symmetry_constraint,
)
from tests.reference import all_weights, with_intercept


def allowed(constraint, weights):
    totals = weights @ constraint.A.T
    return np.all((totals >= constraint.lb) & (totals <= constraint.ub), axis=1)


def test_a_simplex_holds_each_mixture_once():
    mixtures = mixture_simplex(["a", "b", "c", "d"], 5)
    assert len(mixtures.drop_duplicates()) == len(mixtures) == 56
    np.testing.assert_allclose(mixtures.sum(axis=1), 1)


def test_marginal_limits_make_a_latin_design():
    grid = factorial_grid({"u": range(5), "v": np.arange(5) * 0.1})
    design = exact_design(with_intercept(grid), 5, constraints=marginal_constraint(grid))
    assert grid.iloc[design.support].nunique().tolist() == [5, 5]


def test_symmetry_allows_exactly_the_invariant_designs():
    points = [(0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 1), (0, 0, 2), (0, 2, 0)]
    weights = all_weights(6)
    supports = [{p for p, w in zip(points, row, strict=True) if w} for row in weights]
    invariant = [support == {p[1:] + p[:1] for p in support} for support in supports]
    np.testing.assert_array_equal(
        allowed(symmetry_constraint(np.array(points)), weights), invariant
    )


def test_symmetry_leaves_other_columns_in_place_and_ignores_rounding_noise():
    grid = pd.DataFrame({"u": [0.3, 0.7] * 2, "v": [0.7, 0.1 + 0.2] * 2, "oven": list("ppqq")})
    weights = np.array([[1, 1, 0, 0], [1, 0, 0, 1]])
    assert allowed(symmetry_constraint(grid, ["u", "v"]), weights).tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: factorial_grid({"u": []}), "levels"),
        (lambda: factorial_grid(dict.fromkeys("abcdefghijkl", range(10))), "limit"),
        (lambda: mixture_simplex(1, 4), "components"),
        (lambda: marginal_constraint(mixture_simplex(2, 4), ["y"]), "no column 'y'"),
        (lambda: symmetry_constraint(np.ones((2, 2))), "duplicate"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bounds_keep_the_lattice_points_inside_and_add_the_vertices():
    bounds = np.array([(0.1, 0.63), (0, 0.6), (0.22, 1), (0, 0.04)])
    blends, every = mixture_simplex(4, 10, bounds).to_numpy(), mixture_simplex(4, 10).to_numpy()
    inside = every[np.all((every >= bounds[:, 0]) & (every <= bounds[:, 1]), axis=1)]
    np.testing.assert_array_equal(blends[: len(inside)], inside)
    np.testing.assert_allclose(blends.sum(axis=1), 1)
    assert np.all((blends >= bounds[:, 0]) & (blends <= bounds[:, 1]))
    assert len(np.unique(blends.round(9), axis=0)) == len(blends)
    for direction in np.random.default_rng(0).normal(size=(40, 4)):
        least = linprog(direction, A_eq=np.ones((1, 4)), b_eq=1, bounds=bounds).fun
        assert (blends @ direction).min() == pytest.approx(least)


def test_a_small_region_of_a_huge_simplex_is_listed_and_an_empty_one_is_named():
    assert len(mixture_simplex(8, 1_000, [(0.124, 0.126)] * 8)) == 1_107
    with pytest.raises(ValueError, match="No mixture"):
        mixture_simplex(3, 10, [(0.4, 1)] * 3)
