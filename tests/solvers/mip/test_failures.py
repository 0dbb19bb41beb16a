"""An outside solver's failure is its own, and no statement about the problem."""

from types import SimpleNamespace

import cvxpy as cp
import pytest

from skaqua import OptimalSubsampler, exact_design, subsample_path
from tests.reference import normal_rows

OPTIONS = {"method": "conic", "solver": "GUROBI"}


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setattr(cp, "installed_solvers", lambda: ["GUROBI"])


def test_a_failure_is_an_error_that_names_the_solver(monkeypatch, installed):
    def fail(*arguments, **options):
        raise cp.SolverError("no licence")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(RuntimeError, match=r"GUROBI failed \(no licence"):
        exact_design(normal_rows(40, 4), 7, **OPTIONS)
    with pytest.raises(RuntimeError, match="GUROBI failed"):
        subsample_path(OptimalSubsampler(**OPTIONS), normal_rows(40, 4), [7])


def test_an_interrupted_gurobi_is_a_keyboard_interrupt(monkeypatch, installed):
    monkeypatch.setattr(cp.Problem, "solve", lambda *arguments, **options: None)
    stats = SimpleNamespace(extra_stats=SimpleNamespace(Status=11))
    monkeypatch.setattr(cp.Problem, "solver_stats", stats)
    with pytest.raises(KeyboardInterrupt):
        exact_design(normal_rows(40, 4), 7, **OPTIONS)
