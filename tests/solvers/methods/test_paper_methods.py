from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import Kiefer, OptimalSubsampler, SingularDesignError, exact_design
from skaqua.criteria.algebra.objectives import KieferObjective
from skaqua.solvers.search.feasibility.repair import LAST_NODES
from skaqua.solvers.search.information.rounding import efficient_rounding
from skaqua.solvers.tolerances import GAP_SHARE
from tests.reference import all_weights, informations, named_phi, normal_rows, with_intercept

WEIGHTS = all_weights(7, most=2)


def small_problem(seed, responses=1):
    rng = np.random.default_rng(seed)
    F, cost = rng.normal(size=(7, responses, 3)), rng.integers(1, 6, 7)
    budget = np.sort(cost)[:3].sum() * 2
    feasible = WEIGHTS[(WEIGHTS.sum(axis=1) == 5) & (WEIGHTS @ cost <= budget)]
    return F, {"constraints": LinearConstraint(cost, ub=budget), "max_replicates": 2}, feasible


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize("seed", range(6))
def test_misocp_proves_the_brute_force_optimum(criterion, seed):
    F, limits, feasible = small_problem(seed, responses=1 + seed % 2)
    prior = np.diag([0.5, 0.0, 0.2]) * (seed % 3 == 0)
    best = named_phi(prior + informations(F, feasible), criterion, F).max()
    design = exact_design(F, 5, criterion=criterion, method="misocp", prior=prior, **limits)
    assert design.criterion_value == pytest.approx(best)
    assert design.history[-1].bound >= best
    assert design.status == "optimal"


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_misocp_improves_on_a_poor_incumbent(monkeypatch, criterion):
    F, limits, feasible = small_problem(1)
    values = named_phi(informations(F, feasible), criterion, F)
    poor = feasible[np.argsort(values)[len(values) // 2]]

    def poor_auto(search):
        return search, search.judge(poor[search.relaxation.pool.ids])

    monkeypatch.setattr("skaqua.solvers.methods.paper.auto", poor_auto)
    design = exact_design(F, 5, criterion=criterion, method="misocp", **limits)
    assert design.criterion_value == pytest.approx(values.max())


@pytest.mark.parametrize("solver", [None, "SCIP"])
@pytest.mark.parametrize("method", ["conic", "iqp"])
@pytest.mark.parametrize(("gamma", "damping"), [(1, 0), (-1, 2), ("logdet", 1)])
def test_one_step_of_the_papers_methods_maximises_the_model(method, solver, gamma, damping):
    F, limits, feasible = small_problem(2)
    anchor = informations(F, np.full(7, 5 / 7))
    model = KieferObjective(0, np.eye(3)).expand(anchor).model(F, np.zeros((3, 3)), damping)
    design = exact_design(
        F, 5, method=method, solver=solver, anchor=anchor, gamma=gamma, max_iter=1, **limits
    )
    assert model(design.weights) == pytest.approx(max(map(model, feasible)), abs=2e-5)
    assert design.status == "feasible"


@pytest.mark.parametrize("options", [{}, {"method": "exchange"}, {"solver": "SCIP"}])
@pytest.mark.parametrize("criterion", ["D", "I", Kiefer(2)])
@pytest.mark.parametrize("responses", [1, 2])
def test_replicates_responses_and_a_prior_reach_the_brute_force_optimum(
    options, criterion, responses
):
    F, limits, feasible = small_problem(3, responses)
    prior = np.outer([1, 2, 0], [1, 2, 0])
    design = exact_design(F, 5, criterion=criterion, prior=prior, **limits, **options)
    best = named_phi(prior + informations(F, feasible), criterion, F).max()
    assert design.criterion_value == pytest.approx(best)
    np.testing.assert_allclose(design.information_matrix, prior + informations(F, design.weights))


@pytest.fixture
def received(monkeypatch):
    """Let SCIP stand in for the licensed solvers, and list the options that reach the last step."""
    get_problem_data = cp.Problem.get_problem_data
    calls = []

    def compile_for_scip(problem, solver, **_):
        data, chain, inverse_data = get_problem_data(problem, "SCIP")

        def solve_via_data(problem, data, solver_opts):
            calls.append((solver, solver_opts))
            return chain.solve_via_data(problem, data)

        spy = SimpleNamespace(solve_via_data=solve_via_data, invert=chain.invert)
        return data, spy, inverse_data

    monkeypatch.setattr(cp, "installed_solvers", lambda: ["GUROBI", "MOSEK"])
    monkeypatch.setattr(cp.Problem, "get_problem_data", compile_for_scip)
    return calls


@pytest.mark.parametrize(
    ("solver", "names"),
    [
        ("GUROBI", "NodeLimit MIPGapAbs MIPGap TimeLimit"),
        (
            "MOSEK",
            "MSK_IPAR_MIO_MAX_NUM_BRANCHES MSK_DPAR_MIO_TOL_ABS_GAP MSK_DPAR_MIO_TOL_REL_GAP "
            "MSK_DPAR_OPTIMIZER_MAX_TIME",
        ),
    ],
    ids=["GUROBI", "MOSEK"],
)
def test_a_licensed_solver_gets_the_limits_and_proves_the_optimum(received, solver, names):
    F, limits, feasible = small_problem(1)
    design = exact_design(F, 5, method="misocp", solver=solver, tol=1e-3, time_limit=500, **limits)
    best = named_phi(informations(F, feasible), "D", F).max()
    assert design.criterion_value == pytest.approx(best)
    assert design.status == "optimal"

    assert {name for name, _ in received} == {solver}
    options = received[-1][1]
    options = options.get("mosek_params", options)
    nodes, absolute_gap, relative_gap, seconds = (options[name] for name in names.split())
    assert nodes == LAST_NODES
    assert absolute_gap == pytest.approx(1e-3 * GAP_SHARE)
    assert relative_gap == 0
    assert 400 < seconds < 500


@pytest.mark.parametrize("m", [1, 2, 5])
def test_misocp_states_the_determinant_for_any_number_of_parameters(m):
    F = normal_rows(7, m, seed=m)[:, None]
    feasible = WEIGHTS[WEIGHTS.sum(axis=1) == m + 1]
    costs = np.arange(1, 8)
    budget = 3.5 * (m + 1) - 0.25
    best = named_phi(informations(F, feasible[feasible @ costs <= budget]), "D", F).max()
    limits = {"constraints": LinearConstraint(costs, ub=budget), "max_replicates": 2}
    design = exact_design(F, m + 1, method="misocp", **limits)
    assert design.criterion_value == pytest.approx(best)
    assert best <= design.history[-1].bound <= 1.001 * best


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_misocp_says_so_when_only_fractional_designs_are_regular(criterion):
    # Each group is a pair of rows, and there are three parameters.
    X = pd.DataFrame(normal_rows(12, 2) * [1, 1e-3], columns=["a", "b"])
    X["pair"] = np.arange(12) // 2
    # A group of three passes the count of parameters, but the budget does not reach it.
    X.loc[2, "pair"] = 0
    X["cost"] = np.where(X["pair"] == 0, 5.0, 1.0)
    options = {"groups": "pair", "cost": "cost", "budget": 4, "method": "misocp"}
    with pytest.raises(SingularDesignError):
        OptimalSubsampler(1, criterion=criterion, features=["a", "b"], **options).fit(X)


def test_misocp_finds_the_optimum_from_a_singular_incumbent(monkeypatch):
    F, limits, _ = small_problem(1)
    F[:3, :, 2] = 0
    del limits["constraints"]
    singular = np.array([2.0, 2, 1, 0, 0, 0, 0])

    def singular_auto(search):
        return search, search.judge(singular[search.relaxation.pool.ids])

    monkeypatch.setattr("skaqua.solvers.methods.paper.auto", singular_auto)
    design = exact_design(F, 5, criterion="A", method="misocp", **limits)
    feasible = WEIGHTS[WEIGHTS.sum(axis=1) == 5]
    assert design.criterion_value == pytest.approx(
        named_phi(informations(F, feasible), "A", F).max()
    )


@pytest.mark.parametrize("seed", [0, 4])
def test_gurobi_proves_the_same_optimum_as_scip(seed):
    pytest.importorskip("gurobipy")
    rng = np.random.default_rng(seed)
    F, budget = rng.normal(size=(14, 3)), LinearConstraint(rng.integers(1, 6, 14), ub=12)
    ours, theirs = (
        exact_design(F, 5, method="misocp", solver=solver, constraints=budget)
        for solver in (None, "GUROBI")
    )
    assert theirs.criterion_value == pytest.approx(ours.criterion_value)
    assert theirs.status == "optimal"


def test_efficient_rounding_maximises_the_least_likelihood_ratio():
    shares = np.array([0.52, 0.3, 0.13, 0.05])
    for size in range(4, 12):
        weights = all_weights(4, most=8)
        best = (weights[weights.sum(axis=1) == size] / shares).min(axis=1).max()
        assert (efficient_rounding(shares, size) / shares).min() == pytest.approx(best)


def test_rounding_apportions_the_optimal_approximate_design():
    design = exact_design(np.vander(np.linspace(-1, 1, 21), 3), 8, criterion="A", method="rounding")
    np.testing.assert_array_equal(design.weights[[0, 10, 20]], [2, 4, 2])


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (1_001, {"method": "iqp"}, "limited to 1,000 points"),
        (150_000, {"method": "conic"}, "limit is 2,000,000"),
        (50, {"solver": "MOSEK"}, "not installed"),
        (50, {"solver": "OSQP"}, "not one of"),
        (50, {"method": "rounding"}, "support points and the size is 5"),
        (
            50,
            {"method": "rounding", "constraints": LinearConstraint(np.ones(50), ub=9)},
            "no other",
        ),
        (50, {"method": "misocp", "criterion": Kiefer(2)}, "D, A and I"),
    ],
)
def test_what_a_method_cannot_do_is_refused(n, options, message, monkeypatch):
    monkeypatch.setattr("cvxpy.installed_solvers", lambda: ["SCIP", "OSQP"])
    with pytest.raises(ValueError, match=message):
        exact_design(with_intercept(normal_rows(n, 4)), 5, **options)


@pytest.mark.parametrize("method", ["auto", "conic", "exchange"])
def test_a_budget_is_not_overspent_by_a_solvers_tolerance(method):
    X = np.column_stack([np.linspace(-1, 1, 12), np.ones(12)])
    X[[0, -1], 1] += 3e-8
    chosen = OptimalSubsampler(4, cost=1, budget=4 + 4e-8, method=method).fit_transform(X)
    assert chosen[:, 1].sum() <= 4 + 4e-8
    assert np.abs(chosen[:, 0]).max() == 1
