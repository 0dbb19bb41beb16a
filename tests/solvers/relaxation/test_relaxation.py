import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog

from skaqua import Kiefer, OptimalSubsampler, approximate_design, factorial_grid
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.relaxation.pricing import price
from tests.reference import named_phi, normal_rows, quadratic_model, with_intercept


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize(("n", "p"), [(40, 6), (700, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_constrained_relaxation_agrees_with_cvxpy(criterion, n, p, seed):
    rng = np.random.default_rng(seed)
    F, cost, group = with_intercept(normal_rows(n, p, seed)), rng.uniform(1, 5, n), np.arange(n) % 2
    # The last row repeats the size, so the constraints are degenerate.
    limits = LinearConstraint([cost, group, 1 - group], [-np.inf, 4, 8], [28, 4, 8])
    design = approximate_design(F, 12, criterion=criterion, constraints=limits, max_replicates=1)

    w = cp.Variable(n, bounds=[0, 1])
    M = cp.reshape(np.einsum("ia,ib->abi", F, F).reshape(-1, n) @ w, (p + 1, p + 1), order="C")
    root = np.linalg.cholesky(F.T @ F / n) if criterion == "I" else np.eye(p + 1)
    objective = cp.log_det(M / 12) if criterion == "D" else -cp.matrix_frac(root, M)
    rules = [cp.sum(w) == 12, cost @ w <= 28, group @ w == 4]
    cp.Problem(cp.Maximize(objective), rules).solve("SCS", eps=1e-8, canon_backend="SCIPY")

    assert design.criterion_value == pytest.approx(named_phi(M.value, criterion, F), rel=1e-5)
    assert design.status == "optimal"
    assert np.min(limits.residual(design.weights)) > -1e-8


@pytest.mark.parametrize("criterion", ["D", "A", "I", Kiefer(3), Kiefer(10)])
@pytest.mark.parametrize("model", ["2x2", "11^3"])
def test_approximate_designs_satisfy_the_equivalence_theorem(criterion, model):
    F = with_intercept(factorial_grid({"a": [-1, 1], "b": [-1, 1]}))
    if model == "11^3":
        F = quadratic_model(factorial_grid(dict.fromkeys("abc", np.linspace(-1, 1, 11))))
    design = approximate_design(F, criterion=criterion)
    inverse = np.linalg.inv(design.information_matrix)
    if criterion == "I":
        gradient = inverse @ F.T @ F @ inverse
    else:
        gradient = np.linalg.matrix_power(
            inverse, 1 + {"D": 0, "A": 1}.get(criterion, getattr(criterion, "p", 0))
        )
    sensitivity = np.einsum("ia,ab,ib->i", F, gradient, F) / np.sum(
        gradient * design.information_matrix
    )
    assert design.weights.sum() == pytest.approx(1, abs=1e-9)
    assert sensitivity.max() <= 1 + 1e-5
    np.testing.assert_allclose(sensitivity[design.support], 1, atol=1e-4)


@given(st.integers(0, 10_000))
def test_pricing_solves_its_linear_program_and_its_thresholds_prove_it(seed):
    rng = np.random.default_rng(seed)
    strata, scores = np.arange(15) % 3, rng.normal(size=15).round(1)
    lower = 1.0 * (np.arange(15) < rng.integers(3))
    upper = lower + rng.integers(1, 3, 15)
    low = rng.integers(0, 5, 3).astype(float)
    counts = Limits(low, np.maximum(low, 1) + rng.integers(0, 4, 3))
    pool = Points(np.arange(15), np.zeros((15, 1, 1)), lower, upper, strata, np.zeros((15, 0)))
    pricing, members = price(pool, scores, counts), np.eye(3)[strata].T
    limits = np.concatenate([counts.high, -counts.low])
    best = -linprog(-scores, np.vstack([members, -members]), limits, bounds=np.c_[lower, upper]).fun
    dual = np.maximum(pricing.reduced_cost * lower, pricing.reduced_cost * upper).sum()
    assert pricing.total == pytest.approx(best)
    assert dual + counts.max_charge(pricing.thresholds) == pytest.approx(best)


@pytest.mark.parametrize("n_samples", [60, "auto"])
def test_passes_prove_the_same_bound_as_pricing_all_rows_in_memory(monkeypatch, n_samples):
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [normal_rows(40_000, 3), rng.lognormal(size=40_000), rng.integers(7, size=40_000)]
    )
    picker = OptimalSubsampler(n_samples, cost=3, budget=12, strata=4, per_stratum=(5, None))
    by_passes = picker.fit(X).history_["bound"].iloc[-1]
    monkeypatch.setattr("skaqua.solvers.relaxation.pricing.SPARE_ROWS", 10**6)
    assert picker.fit(X).history_["bound"].iloc[-1] == pytest.approx(by_passes, rel=2e-5)


def test_a_rare_category_outside_the_first_working_set_is_found():
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.normal(size=50_000), np.arange(50_000) == 31_415, rng.uniform(1, 2, 50_000)]
    )
    X[31_415, 2] = 30
    assert 31_415 in OptimalSubsampler(cost=2, budget=40).fit(X).sample_indices_


def test_the_only_affordable_rows_are_found_among_dull_ones():
    X = np.column_stack([normal_rows(50_000, 2), np.full(50_000, 100.0)])
    dull = np.argsort(np.abs(X[:, :2]).sum(axis=1))[:10]
    X[dull, 2] = 1
    picker = OptimalSubsampler(10, cost=2, budget=10).fit(X)
    np.testing.assert_array_equal(picker.sample_indices_, np.sort(dull))
    assert picker.efficiency_bound_ > 0.99
