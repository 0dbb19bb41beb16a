import numpy as np
import pytest

from skaqua import OptimalSubsampler, Strata
from skaqua.solvers import solve


@pytest.mark.parametrize("groups", [None, "pair"])
def test_a_size_that_a_search_fixes_holds_beside_the_stated_limits(table, groups, monkeypatch):
    X = table.head(12).assign(pair=np.arange(12) // 2, side=np.arange(12) // 6, cost=1.1)
    seen = []
    meets_constraints = solve.meets_constraints

    def spy(problem, selection):
        seen.append(problem)
        return meets_constraints(problem, selection)

    monkeypatch.setattr(solve, "meets_constraints", spy)
    limits = {"cost": "cost", "budget": 4.4, "constraints": [Strata("side", (0, 6))]}
    most = OptimalSubsampler(features=["a"], groups=groups, **limits).fit(X).n_samples_
    assert most == 4

    def is_feasible(size, n_taken):
        sized = seen[0].with_size(size)
        points = sized.all_points()
        return sized.is_feasible(points, 1.0 * (np.arange(len(points)) < n_taken))

    n_units = 2 if groups else 4
    assert is_feasible(n_units, n_units)
    assert not is_feasible(n_units, n_units - 1)
    assert not is_feasible(n_units + 1, n_units + 1)
