"""What holds whichever method is used: verification, the status, and idle options."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from sklearn.exceptions import ConvergenceWarning

from skaqua import (
    Criterion,
    Kiefer,
    OptimalSubsampler,
    Robust,
    exact_design,
    mixture_simplex,
    symmetry_constraint,
)
from skaqua.solvers.methods.concave import ConcaveOptimiser
from skaqua.solvers.mip.scip import Outcome
from tests.reference import normal_rows, with_intercept

F = with_intercept(normal_rows(40, 2))


@pytest.mark.parametrize("spoil", ["size", "budget", "replicates"])
def test_a_design_that_breaks_a_constraint_is_never_returned(monkeypatch, spoil):
    def run(self):
        pool = self.search.relaxation.pool
        ids = {"size": [0, 1, 2, 3, 4], "budget": [0, 1, 2, 39], "replicates": [0, 1, 2, 2]}[spoil]
        return pool, 1.0 * np.bincount(ids, minlength=40)[pool.ids]

    monkeypatch.setattr(ConcaveOptimiser, "run", run)
    with pytest.raises(RuntimeError, match="before any feasible design"):
        exact_design(F, 4, constraints=LinearConstraint(np.arange(40), ub=30), max_replicates=1)


def test_max_iter_ends_a_search_that_is_still_improving_with_its_own_status(monkeypatch):
    def poor_start(self):
        return self.judge(1.0 * (self.relaxation.pool.ids < 5))

    monkeypatch.setattr("skaqua.solvers.methods.auto.round_relaxation", poor_start)
    monkeypatch.setattr(
        "skaqua.solvers.methods.auto.run_exchange", lambda self, best, patience: best
    )
    budget = LinearConstraint(np.arange(40), ub=60)
    with pytest.warns(ConvergenceWarning, match="stopped at max_iter"):
        assert exact_design(F, 5, constraints=budget, max_iter=1).status == "iteration_limit"
    assert exact_design(F, 5, constraints=budget).status == "feasible"


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"criterion": "robust", "max_iter": 3}, "max_iter"),
        ({"criterion": "robust", "method": "exchange"}, "method"),
        ({"criterion": "robust", "gamma": 0, "anchor": np.eye(3)}, "anchor, gamma"),
        ({"method": "exchange", "solver": "SCIP"}, "solver"),
        ({"method": "rounding", "gamma": "logdet"}, "gamma"),
    ],
)
def test_an_option_that_has_no_effect_is_named(options, idle):
    with pytest.warns(UserWarning, match=f"no effect: {idle}\\."):
        exact_design(F, 12, **options)


def test_a_criterion_is_one_class_with_a_value():
    class LogDet(Criterion):
        def value(self, M):
            return np.linalg.slogdet(M)[1]

    own, known = (OptimalSubsampler(8, criterion=c).fit(F[:, 1:]) for c in (LogDet(), "D"))
    np.testing.assert_array_equal(own.sample_indices_, known.sample_indices_)
    assert own.efficiency_bound_ == pytest.approx(known.efficiency_bound_, rel=1e-4)


def test_a_criterion_that_says_it_is_not_concave_is_lowered_as_a_loss():
    class Mine(Criterion):
        is_concave = False

        def objective(self, whitening, moments):
            return Robust().objective(whitening, moments)

        def bounding(self, points, forward):
            return Robust().bounding(points, forward)

        def loss(self, inputs):
            return Robust().loss(inputs)

    own, known = (OptimalSubsampler(8, criterion=c).fit(F[:, 1:]) for c in (Mine(), "robust"))
    np.testing.assert_array_equal(own.sample_indices_, known.sample_indices_)
    assert isinstance(Robust(), Criterion)


def test_an_integer_solver_gets_few_points_when_exchange_cannot_leave_a_start(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        "skaqua.solvers.search.losses.descent.integer.maximise",
        lambda sub, *_: sizes.append(len(sub)) or Outcome([]),
    )
    mixtures = mixture_simplex(3, 30)
    exact_design(mixtures, 12, criterion="robust", constraints=symmetry_constraint(mixtures))
    assert 0 < max(sizes) <= 100


def test_an_objective_with_only_the_released_members_gives_the_same_optimum():
    class Plain(Criterion):
        def objective(self, whitening, moments):
            full = Kiefer(1).objective(whitening, moments)
            names = ("p", "margin", "value", "expand", "efficiency")
            return SimpleNamespace(**{name: getattr(full, name) for name in names})

    own, known = (exact_design(F, 8, criterion=c) for c in (Plain(), "A"))
    assert own.criterion_value == pytest.approx(known.criterion_value)
