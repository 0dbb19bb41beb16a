"""The shortcut by which the bound is proved without a further pass."""

from types import SimpleNamespace

import numpy as np
import pytest

from skaqua import OptimalSubsampler
from skaqua.core.problem.limits import Limits
from skaqua.solvers.relaxation.screening import Remainder
from tests.reference import normal_rows, with_intercept


def left_out(seed):
    """Rows outside a pool, with their best scores by stratum at an old and a new anchor."""
    rng = np.random.default_rng(seed)
    F, A, strata = (
        with_intercept(rng.normal(size=600)),
        rng.uniform(0, 2, (600, 1)),
        np.arange(600) % 2,
    )
    old, duals = rng.normal(size=(2, 2)), rng.uniform(0, 3, 1) * (seed % 2)
    new, new_prices = old @ (np.eye(2) + 0.05 * rng.normal(size=(2, 2))), duals * rng.uniform(0, 2)

    def best(matrix, charges):
        scores = np.sum((F @ matrix) ** 2, axis=1) - A @ charges
        return np.array([scores[strata == s].max() for s in (0, 1)])

    problem = SimpleNamespace(coefficient_range=Limits(A.min(axis=0), A.max(axis=0)))
    problem.intercept = np.array([1.0, 0.0]) if seed % 3 else None
    remainder = Remainder(old, duals, best(old, duals), 0.0)
    return lambda cuts: remainder.is_screened(problem, new, new_prices, cuts), best(new, new_prices)


@pytest.mark.parametrize("seed", range(30))
def test_a_pass_is_never_skipped_while_a_row_left_out_beats_its_threshold(seed):
    is_screened, best = left_out(seed)
    far = 2 * np.abs(best) + 10
    assert is_screened(far)
    assert not is_screened(np.array([best[0] - 1e-6, far[1]]))
    assert not is_screened(np.array([far[0], best[1] - 1e-6]))


@pytest.mark.parametrize("growth", [0.5, 2.0])
def test_screening_is_exact_for_one_row_whose_score_is_rescaled(growth):
    score = 3.0
    cost = np.array([2.0])
    duals = np.ones(1)
    problem = SimpleNamespace(coefficient_range=Limits(cost, cost), intercept=None)
    remainder = Remainder(np.eye(1), duals, ceilings=score - cost, surplus=0.0)
    new_matrix = np.sqrt(growth) * np.eye(1)
    new_net_score = growth * score - cost
    assert remainder.is_screened(problem, new_matrix, duals, new_net_score + 1e-6)
    assert not remainder.is_screened(problem, new_matrix, duals, new_net_score - 1e-6)


def test_skipping_a_pass_proves_the_bound_that_the_pass_would(monkeypatch):
    X, verdicts, is_screened = normal_rows(100_000, 5), [], Remainder.is_screened

    def bounds():
        pickers = [OptimalSubsampler(n, criterion=c) for c in "DA" for n in (300, 2_000)]
        return [picker.fit(X).history_["bound"].iloc[-1] for picker in pickers]

    monkeypatch.setattr(
        Remainder, "is_screened", lambda *a: verdicts.append(is_screened(*a)) or verdicts[-1]
    )
    monkeypatch.setattr("skaqua.solvers.relaxation.pricing.SPARE_ROWS", 0)
    skipping = bounds()
    assert any(verdicts)
    monkeypatch.setattr(Remainder, "is_screened", lambda *a: False)
    np.testing.assert_allclose(skipping, bounds(), rtol=1e-9)
