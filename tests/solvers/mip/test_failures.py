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


def answer_with(monkeypatch, solve):
    chain = SimpleNamespace(solve_via_data=solve, invert=lambda answer, _: answer)
    monkeypatch.setattr(cp.Problem, "get_problem_data", lambda *_, **__: ({}, chain, []))


def test_a_failure_is_an_error_that_names_the_solver(monkeypatch, installed):
    def fail(*arguments, **options):
        raise cp.SolverError("no licence")

    answer_with(monkeypatch, fail)
    with pytest.raises(RuntimeError, match=r"GUROBI failed \(no licence"):
        exact_design(normal_rows(40, 4), 7, **OPTIONS)
    with pytest.raises(RuntimeError, match="GUROBI failed"):
        subsample_path(OptimalSubsampler(**OPTIONS), normal_rows(40, 4), [7])


def test_an_interrupted_gurobi_is_a_keyboard_interrupt(monkeypatch, installed):
    attributes = {cp.settings.EXTRA_STATS: SimpleNamespace(Status=11)}
    answer = SimpleNamespace(status=cp.USER_LIMIT, attr=attributes)
    answer_with(monkeypatch, lambda *_, **__: answer)
    with pytest.raises(KeyboardInterrupt):
        exact_design(normal_rows(40, 4), 7, **OPTIONS)


def test_a_status_of_failure_is_an_error_too(monkeypatch, installed):
    answer_with(monkeypatch, lambda *_, **__: SimpleNamespace(status=cp.SOLVER_ERROR))
    with pytest.raises(RuntimeError, match="GUROBI failed"):
        exact_design(normal_rows(40, 4), 7, **OPTIONS)
