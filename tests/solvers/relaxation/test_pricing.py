"""What one pass claims about all the rows, against a linear program on all of them."""

import numpy as np
import pytest
from scipy.optimize import linprog

from skaqua.core.problem import rows
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import presolve_set
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.solvers.relaxation.pricing import grow_pool, price
from tests.reference import normal_rows, with_intercept
from tests.solvers.problems import d_optimal, feasible_set_of, points_of

N_ROWS = 300


@pytest.mark.parametrize("chunk_rows", [70, N_ROWS])
@pytest.mark.parametrize("capacity", [1.0, 0.25], ids=["whole", "fractional"])
@pytest.mark.parametrize("max_count", [6, 20], ids=["all fetched", "open"])
def test_a_pass_bounds_the_best_total_and_every_row_left_out(
    monkeypatch, chunk_rows, capacity, max_count
):
    monkeypatch.setattr(rows, "CHUNK_ROWS", chunk_rows)
    rng = np.random.default_rng(0)
    F = with_intercept(normal_rows(N_ROWS, 2))
    strata = rng.integers(2, size=N_ROWS)
    costs = rng.uniform(0, 5, N_ROWS)
    points = points_of(F, upper=capacity, strata=strata, costs=costs)
    problem = d_optimal(points, counts=([2, 2], [max_count] * 2), cost_limits=(-np.inf, 30))
    score_matrix = rng.normal(size=(3, 3))
    dual = 0.5
    scores = np.sum((F @ problem.whitening.forward @ score_matrix) ** 2, axis=1) - dual * costs

    first_pool = problem.prepare(points.take(np.arange(3)))
    pool, remainder = grow_pool(
        problem, first_pool, score_matrix, np.array([dual]), amounts=np.array([6, 6])
    )

    members = np.eye(2)[strata].T
    limits = [max_count, max_count, -2, -2]
    best = -linprog(-scores, np.vstack([members, -members]), limits, bounds=(0, capacity)).fun
    claimed = price(pool, scores[pool.ids], problem.counts).total + remainder.surplus
    assert claimed >= best * (1 - 1e-12)
    if max_count == 6:
        assert claimed == pytest.approx(best)
    left_out = np.setdiff1d(np.arange(N_ROWS), pool.ids)
    assert len(left_out) > N_ROWS / 2
    assert np.all(scores[left_out] <= remainder.ceilings[strata[left_out]] + 1e-9)


def test_the_cheapest_rows_are_found_with_no_regressors_at_all():
    costs = np.random.default_rng(0).lognormal(size=N_ROWS)
    costs[0] = 1e30
    points = points_of(np.zeros((N_ROWS, 0)), costs=costs)
    feasible_set = feasible_set_of(points, counts=(5, 5), cost_limits=(-np.inf, 10))
    problem = clip_coefficients(presolve_set(feasible_set, scan_rows(feasible_set, 0), 0))
    duals = np.ones(1)

    first_pool = problem.prepare(problem.start.take(np.arange(2)))
    pool, _ = grow_pool(problem, first_pool, None, duals, amounts=np.array([5]))
    weights = price(pool, -pool.charges(duals), problem.counts).weights

    assert set(pool.ids[weights > 0]) == set(np.argsort(costs)[:5])
    assert pool.dense.max() < 1e9
