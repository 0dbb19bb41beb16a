"""The closed forms for an exchange, against the criterion evaluated afresh."""

import numpy as np
import pytest

from skaqua.criteria.algebra.objectives import KieferObjective
from tests.reference import phi


@pytest.mark.parametrize("p", [0, 1])
def test_the_gain_of_an_exchange_is_the_change_in_the_log_criterion(p):
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(6, 4))
    neighbours = rng.normal(size=(6, 3, 4))
    objective = KieferObjective(p, np.eye(4))
    M = runs.T @ runs

    gains = objective.exchange_formula.neighbour_gains(objective.expand(M), runs, neighbours)

    for run, neighbour in np.ndindex(6, 3):
        changed = runs.copy()
        changed[run] = neighbours[run, neighbour]
        expected = np.log(phi(changed.T @ changed, p) / phi(M, p))
        assert gains[run, neighbour] == pytest.approx(expected)


@pytest.mark.parametrize("p", [0, 1])
def test_an_exchange_that_loses_rank_gains_minus_infinity(p):
    runs = np.random.default_rng(0).normal(size=(3, 3))
    copies_of_the_next_run = np.roll(runs, -1, axis=0)[:, None]
    objective = KieferObjective(p, np.eye(3))
    expansion = objective.expand(runs.T @ runs)

    gains = objective.exchange_formula.neighbour_gains(expansion, runs, copies_of_the_next_run)

    assert np.all(gains == -np.inf)
