"""The swap formula and the loops that the searches share, on problems with no criterion."""

from dataclasses import dataclass
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from skaqua.core.problem.limits import Limits
from skaqua.solvers.search.exchanges.exchange import StoppingRule
from skaqua.solvers.search.exchanges.reanchoring import LocalModel, Schedule, improve_by_reanchoring
from skaqua.solvers.search.exchanges.swaps import swap_gains
from skaqua.solvers.search.exchanges.tabu import tabu_search

N_POINTS = 10
SIZE = 4
START = 1.0 * (np.arange(N_POINTS) < SIZE)
FACTOR = np.random.default_rng(0).normal(size=(N_POINTS, 3))
KERNEL = FACTOR @ FACTOR.T
LINEAR = np.arange(N_POINTS, dtype=float)
NO_DEADLINE = SimpleNamespace(seconds_late=0.0, out_of_time=lambda grace=0.0: False)


def value(weights):
    return LINEAR @ weights - weights @ KERNEL @ weights


class FixedSize:
    """The constraints of a subproblem, with no regressors and no prior."""

    free = np.arange(N_POINTS)
    held = lower = np.zeros(N_POINTS)
    upper = np.ones(N_POINTS)
    strata = np.zeros(N_POINTS, dtype=int)
    starts = np.array([0])
    counts = Limits.single(SIZE, SIZE)
    A = np.zeros((N_POINTS, 0))
    linear = Limits.join([])
    tolerance = np.zeros(0)
    conflicts = None

    def __len__(self):
        return N_POINTS

    def lift(self, weights):
        return weights


@dataclass
class Design:
    weights: np.ndarray


def expand(design):
    return LocalModel(FixedSize(), LINEAR - 2 * KERNEL @ design.weights, KERNEL, np.zeros(0))


def reanchor(accept, schedule, **more):
    rng = np.random.default_rng(0)
    steps = {"expand": expand, "accept": accept, "schedule": schedule, **more}
    return improve_by_reanchoring(Design(START), rng=rng, monitor=NO_DEADLINE, **steps)


def test_swap_gains_are_the_changes_in_the_quadratic():
    out, into = np.arange(SIZE), np.arange(SIZE, N_POINTS)
    unit = np.eye(N_POINTS)
    expected = [[value(START - unit[i] + unit[j]) - value(START) for j in into] for i in out]
    slopes = LINEAR - 2 * KERNEL @ START
    found = swap_gains(slopes, KERNEL.diagonal(), out, into, KERNEL[np.ix_(out, into)])
    np.testing.assert_allclose(found, expected)


def test_reanchoring_finds_the_optimum_from_the_constraints_alone():
    def accept(design, weights):
        return Design(weights) if value(weights) > value(design.weights) else None

    found = reanchor(accept, Schedule(5, StoppingRule(patience=30)))
    subsets = combinations(np.eye(N_POINTS), SIZE)
    assert value(found.weights) == pytest.approx(max(value(sum(rows)) for rows in subsets))


def test_rejected_proposals_shrink_and_then_end_the_loop():
    n_moved, fallbacks = [], []

    def reject(design, weights):
        n_moved.append(np.abs(weights - START).sum() / 2)

    def fallback(design, model, proposal):
        fallbacks.append(len(n_moved))
        return proposal

    schedule = Schedule(20, StoppingRule(patience=30, steps=3), max_failures=2)
    found = reanchor(reject, schedule, fallback=fallback)
    assert found.weights is START
    assert n_moved[0] > 1
    assert n_moved[1:] == [1, 1]
    assert fallbacks == [1]


class ScriptedWalk:
    """Step i changes attribute i, which stays taboo for two steps, and reaches the i-th merit."""

    def __init__(self, merits):
        self.merits = merits
        self.shape = (len(merits),)
        self.taboos = []

    def best_move(self, taboo, record):
        self.taboos.append(np.flatnonzero(taboo).tolist())
        return len(self.taboos) - 1

    def apply(self, move):
        self.merit = self.merits[move]
        return move

    def tenure(self):
        return 2

    def snapshot(self):
        return self.merit


def test_tabu_search_reports_the_top_of_each_record_climb_and_keeps_tenures():
    walk, kept = ScriptedWalk([-np.inf, 1, 2, 0, 1.5, 3, 2, 4]), []
    assert not tabu_search(walk, max_steps=8, keep=kept.append, monitor=NO_DEADLINE)
    assert kept == [2, 3, 4]
    assert walk.taboos[:5] == [[], [0], [0, 1], [1, 2], [2, 3]]


def test_tabu_search_ends_at_a_design_that_is_good_enough():
    walk = ScriptedWalk([1, 2, 0, 3, 4])
    assert tabu_search(walk, max_steps=5, keep=lambda merit: merit >= 2, monitor=NO_DEADLINE)
    assert len(walk.taboos) == 3
