"""Every stage of planning reads the one clock. Effort is counted in calls, and is not timed."""

import pytest
from sklearn.exceptions import ConvergenceWarning

from skaqua import Continuous, design_experiment
from skaqua.designs.planning.off_grid.regressor_expansion import TaylorExpansion
from skaqua.designs.planning.region.sampling import WALK_STEPS_PER_FACTOR
from skaqua.solvers.monitor import Monitor

CUBE = dict.fromkeys("abc", Continuous(0, 1))


def test_a_tiny_region_is_not_walked_in_full_after_the_deadline():
    calls = []

    def corner(runs):
        calls.append(len(runs))
        return runs.sum(axis=1) <= 0.1

    with pytest.warns(ConvergenceWarning):
        plan = design_experiment(CUBE, 8, where=corner, criterion="I", time_limit=1e-9)
    assert len(calls) < WALK_STEPS_PER_FACTOR * len(CUBE)
    assert plan.status == "time_limit"
    assert plan.runs.sum(axis=1).max() <= 0.1


def test_a_deadline_ends_a_climb_that_is_under_way(monkeypatch):
    calls = []
    evaluate = TaylorExpansion.__call__

    def counted(expansion, designs):
        calls.append(len(designs))
        return evaluate(expansion, designs)

    monkeypatch.setattr(TaylorExpansion, "__call__", counted)
    monkeypatch.setattr(Monitor, "out_of_time", lambda *_: len(calls) > 0)
    design_experiment(CUBE, 11, model="~ (a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)")
    # The start, one line search and the top.
    assert 0 < len(calls) < 8
