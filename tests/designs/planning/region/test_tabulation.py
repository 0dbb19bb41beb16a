"""What the terms' tables say of a grid agrees with the listed grid."""

import tracemalloc

import numpy as np
import pytest

from skaqua.designs.factors import Grid
from skaqua.designs.planning.on_grid.uniform_bound import greatest_score
from skaqua.designs.planning.region.tabulation import moments_root, tabulate
from skaqua.designs.request import read_factors


@pytest.fixture(scope="module")
def tables_and_list():
    factors = {"a": [0, 1, 3], "b": [-1, 2], "s": ["p", "q", "r"]}
    space, model = read_factors(factors, "~ a * b + b:s + I(a**2)", None, [2, 2], None)
    grid = Grid.over(space, {})
    codes = grid.all_codes()
    return tabulate(model, grid), codes, model.regressors_at(space, grid.points(codes))


def test_the_tables_give_every_regressor_and_their_weighted_moments(tables_and_list):
    tables, codes, F = tables_and_list
    rng = np.random.default_rng(0)
    weights = [rng.dirichlet(np.ones(count)) for count in tables.n_levels]
    shares = np.prod([own[codes[:, j]] for j, own in enumerate(weights)], axis=0)
    root = moments_root(tables, weights)
    np.testing.assert_array_equal(tables.regressors(codes), F)
    np.testing.assert_allclose(root.T @ root, (F.T * shares) @ F, atol=1e-12)


def test_no_point_scores_above_the_greatest_score(tables_and_list):
    tables, _, F = tables_and_list
    rng = np.random.default_rng(0)
    for _ in range(20):
        # With few columns the terms' images line up, and their cross terms matter most.
        matrix = rng.standard_normal((F.shape[1], 2))
        matrix[0] -= F.mean(axis=0) @ matrix
        assert greatest_score(tables, matrix) >= np.sum((F @ matrix) ** 2, axis=1).max()


@pytest.mark.parametrize("formula", ["~ a + b", "~ a + I(a**2) + b + I(b**2)"])
def test_the_greatest_score_holds_no_product_of_all_pairs_of_levels(formula):
    n_levels = 1500
    space, model = read_factors(dict.fromkeys("ab", range(n_levels)), formula, None, [], None)
    tables = tabulate(model, Grid.over(space, {}))
    tracemalloc.start()
    try:
        greatest_score(tables, np.eye(len(model.names)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < n_levels**2
