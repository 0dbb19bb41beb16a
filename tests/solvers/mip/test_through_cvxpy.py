"""What passes between CVXPY and SCIP, and what must not leak from it."""

import warnings
from contextlib import suppress

import cvxpy as cp
import joblib
import pytest

from skaqua import OptimalSubsampler
from skaqua.solvers.mip import through_cvxpy
from tests.reference import normal_rows


@pytest.mark.parametrize("attribute", [{"bounds": [0, 3]}, {"nonneg": True}, {"boolean": True}])
def test_a_variables_own_bounds_are_stated_or_refused(attribute):
    x = cp.Variable(2, **attribute)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] <= x[1]])
    # Older versions of CVXPY turn them into constraints, and newer ones hand them on apart.
    with suppress(NotImplementedError):
        assert through_cvxpy._compile(problem).n_inequalities > 1


@pytest.mark.parametrize("method", ["conic", "misocp"])
def test_fits_in_threads_do_not_change_the_warning_filters(method):
    def fit(seed):
        OptimalSubsampler(4, method=method, solver="SCIP").fit(normal_rows(8, 2, seed=seed))

    fit(0)
    before = list(warnings.filters)
    joblib.Parallel(4, backend="threading")(joblib.delayed(fit)(seed) for seed in range(6))
    assert warnings.filters == before
