"""A spacing that cannot be met is proved so, and one that can be met never is."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from skaqua import Include, InfeasibleError, OptimalSubsampler, Spacing
from skaqua.solvers.search.feasibility.packing import cannot_hold


def most_apart(sites, radius):
    """Return the size of the largest subset with no two sites within the radius, by brute force."""
    for size in range(2, len(sites) + 1):
        subsets = combinations(range(len(sites)), size)
        if not any(pdist(sites[list(subset)]).min() > radius for subset in subsets):
            return size - 1
    return len(sites)


@pytest.mark.parametrize("n_coordinates", [1, 2, 3])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_a_size_that_fits_is_never_refused(n_coordinates, offset):
    rng = np.random.default_rng(n_coordinates)
    for radius in rng.uniform(0.1, 1, 20):
        sites = rng.random((9, n_coordinates)) + offset
        assert not cannot_hold(sites, radius, most_apart(sites, radius))


def test_the_bound_is_exact_on_a_line():
    rng = np.random.default_rng(0)
    for radius in rng.uniform(0.1, 1, 20):
        positions = rng.random((9, 1))
        too_many = most_apart(positions, radius) + 1
        assert cannot_hold(positions, radius, too_many)
        assert cannot_hold(positions * [0.6, 0.8], radius, too_many)


def test_the_densest_packing_of_a_triangle_is_allowed():
    lattice = np.array([[i + j / 2, j * np.sqrt(3) / 2] for j in range(6) for i in range(6 - j)])
    filling = np.random.default_rng(0).dirichlet(np.ones(3), 2_000) @ lattice[[0, 5, -1]]
    sites = np.vstack([lattice, filling])
    assert not cannot_hold(sites, 1 - 1e-9, len(lattice))
    assert cannot_hold(sites, 1 - 1e-9, len(lattice) + 1)


@pytest.fixture
def field():
    X = pd.DataFrame(np.random.default_rng(0).random((2_000, 3)), columns=["east", "north", "z"])
    return X.assign(corner=(X["east"] < 0.2) & (X["north"] < 0.2))


@pytest.mark.parametrize("criterion", ["D", "representative"])
@pytest.mark.parametrize(
    ("columns", "distance", "request_"),
    [
        (["east", "north"], 0.3, {"n_samples": 24}),
        (["east"], 0.11, {"n_samples": 11}),
        (["east", "north"], 0.3, {"strata": "corner", "per_stratum": 3}),
        (["east", "north"], 0.3, {"n_samples": 24, "strata": "corner", "per_stratum": (1, None)}),
    ],
)
def test_too_many_rows_for_the_spacing_are_infeasible(
    field, criterion, columns, distance, request_
):
    rules = [Spacing(columns, distance)]
    picker = OptimalSubsampler(criterion=criterion, features=["z"], constraints=rules, **request_)
    with pytest.raises(InfeasibleError, match="Spacing"):
        picker.fit(field)


@pytest.mark.parametrize("criterion", ["D", "representative"])
def test_required_rows_that_break_the_spacing_are_infeasible(field, criterion):
    field["old"] = field.index.isin(field.index[field["corner"]][:2])
    rules = [Include("old"), Spacing(["east", "north"], 0.3)]
    with pytest.raises(InfeasibleError, match="Spacing"):
        OptimalSubsampler(5, criterion=criterion, features=["z"], constraints=rules).fit(field)
