"""What the first pass reports, against the arrays themselves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from skaqua.core.problem import rows
from skaqua.solvers.presolve.scanning import scan_rows
from tests.reference import normal_rows
from tests.solvers.problems import feasible_set_of, points_of


@pytest.mark.parametrize("chunk_rows", [7, 50])
def test_the_statistics_are_those_of_all_the_rows_however_they_are_cut(monkeypatch, chunk_rows):
    monkeypatch.setattr(rows, "CHUNK_ROWS", chunk_rows)
    rng = np.random.default_rng(0)
    F = normal_rows(50, 2)
    upper = rng.uniform(0.1, 2, 50)
    upper[::9] = 0
    strata = rng.integers(3, size=50)
    coefficients = rng.normal(size=(50, 3)) * (rng.random((50, 3)) < 0.5)
    points = points_of(F, upper=upper, strata=strata, costs=coefficients[:, 0])
    points = replace(points, sparse=sparse.csr_array(coefficients[:, 1:]))

    found = scan_rows(feasible_set_of(points, counts=([0] * 3, [9] * 3)), seed=0, constant=0)

    assert found.least_capacity == upper[upper > 0].min()
    assert found.constant_square == np.max(F[:, 0] ** 2)
    np.testing.assert_allclose(found.capacity, np.bincount(strata, upper))
    np.testing.assert_allclose(found.gram, F.T @ F)
    np.testing.assert_array_equal(found.extent, [coefficients.min(0), coefficients.max(0)])
