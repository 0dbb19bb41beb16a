"""The exchange's update formulas, against the criterion worked out afresh."""

import numpy as np
import pytest

from skaqua.core.problem.limits import Limits
from skaqua.criteria.algebra.objectives import KieferObjective
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges import rank_one
from skaqua.solvers.search.exchanges.gains import model_gains, true_gains
from tests.reference import informations, phi

K, M = 12, 4
WEIGHTS = np.array([1, 2, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0.0])
OUT, INTO = np.array([0, 1, 5, K]), np.array([1, 6, 7, 11, K])


def subproblem(responses=1):
    F, none = np.random.default_rng(0).normal(size=(K, responses, M)), np.zeros(0)
    zeros, counts = np.zeros(K), Limits.single(1, 20)
    arrays = (zeros, zeros + 3, zeros.astype(int), counts, np.zeros((K, 0)))
    return Subproblem(np.arange(K), zeros, F, 0.1 * np.eye(M), *arrays, Limits(none, none), none)


def run_exchange(weights, out, into):
    """Point K is the null point, which stands for adding or removing a trial."""
    return weights + np.eye(K + 1)[into, :K] - np.eye(K + 1)[out, :K]


def changes(function, weights):
    after = [[function(run_exchange(weights, out, into)) for into in INTO] for out in OUT]
    return np.array(after) - function(weights)


@pytest.mark.parametrize(("p", "responses"), [(0, 1), (1, 1), (2, 1), (0, 2), (1, 2)])
def test_gains_are_the_changes_in_the_log_of_the_criterion(p, responses):
    sub, objective = subproblem(responses), KieferObjective(p, np.eye(M))
    gains_at = true_gains(sub, objective, objective.expand(sub.information(np.ones(K))))
    for weights in (WEIGHTS, run_exchange(WEIGHTS, 2, 9), run_exchange(WEIGHTS, 3, K)):
        here = gains_at(weights)
        found = here.gains(OUT, INTO)
        if here.check is not None:
            found = [[here.check(out, into) for into in INTO] for out in OUT]
        expected = changes(lambda w: np.log(phi(sub.prior + informations(sub.F, w), p)), weights)
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_models_gains_are_the_changes_in_the_model():
    sub, objective = subproblem(), KieferObjective(1, np.eye(M))
    model = objective.expand(sub.information(np.ones(K))).model(sub.F, sub.prior, 1.0)
    found = model_gains(model)(WEIGHTS).gains(OUT, INTO)
    np.testing.assert_allclose(found, changes(model, WEIGHTS), atol=1e-10)


@pytest.mark.parametrize("p", [0, 1])
def test_gains_stay_true_along_a_walk_of_corrections(monkeypatch, p):
    monkeypatch.setattr(rank_one, "MANY_PARAMETERS", 1)
    monkeypatch.setattr(rank_one, "UPDATES", 6)
    sub, objective, weights = subproblem(), KieferObjective(p, np.eye(M)), WEIGHTS + 1
    anchor = objective.expand(sub.information(np.ones(K)))
    gains_at = true_gains(sub, objective, anchor)

    def merit(weights):
        return np.log(phi(sub.prior + informations(sub.F, weights), p) / anchor.value)

    for step in range(12):
        weights = run_exchange(weights, 6 + step % 6, step * 5 % K)
        weights = np.maximum(weights, 0)
        here = gains_at(weights)
        assert here.merit == pytest.approx(merit(weights))
        np.testing.assert_allclose(here.gains(OUT, INTO), changes(merit, weights), atol=1e-10)
