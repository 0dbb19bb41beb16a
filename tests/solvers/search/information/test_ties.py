"""Where every row ties in the relaxation, the search still finds the pattern."""

import numpy as np
import pandas as pd
import pytest

from skaqua import OptimalSubsampler, exact_design, factorial_grid
from skaqua.criteria.algebra.objectives import KieferObjective
from tests.reference import normal_rows, with_intercept


@pytest.mark.parametrize(("factors", "size"), [(12, 16), (15, 16), (11, 12)])
@pytest.mark.parametrize("criterion", ["D", "A"])
def test_a_two_level_grid_gives_an_orthogonal_design(factors, size, criterion):
    F = with_intercept(factorial_grid({j: [-1, 1] for j in range(factors)}))
    M = exact_design(F, size, criterion=criterion).information_matrix
    np.testing.assert_array_equal(M, size * np.eye(factors + 1))


@pytest.mark.parametrize("params", [{}, {"strata": "x0", "per_stratum": 6}], ids=str)
def test_a_table_of_labels_gives_an_orthogonal_array(params):
    X = factorial_grid({f"x{j}": list("pqr") for j in range(7)}).sample(
        frac=2, replace=True, random_state=0
    )
    rows = OptimalSubsampler(18, features=list(X), **params).fit_transform(X)
    assert all((pd.crosstab(rows["x6"], rows[name]) == 2).all(axis=None) for name in list(X)[:6])


@pytest.mark.parametrize("p", range(4))
def test_the_quick_rows_and_diagonal_are_those_of_the_kernel(p):
    F = normal_rows(20, 4)[:, None]
    anchor = KieferObjective(p, np.diag([1.0, 2, 3, 4])).expand(F[:, 0].T @ F[:, 0])
    S = anchor.factor(F, 1.0)
    np.testing.assert_allclose(anchor.kernel_rows(F)(F[:3]), 2 * S[:3] @ S.T, atol=1e-7)
    np.testing.assert_allclose(anchor.kernel_diagonal(F), np.sum(S * S, axis=1))
