import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import (
    Exclude,
    Include,
    InfeasibleError,
    OptimalSubsampler,
    Robust,
    SingularDesignError,
    Strata,
    approximate_design,
    exact_design,
    mixture_simplex,
    symmetry_constraint,
)
from skaqua.core.problem.rows import fetch
from skaqua.criteria.losses.on_a_pool import local_model
from skaqua.criteria.robustness.excess_error import ExcessError, noise_variances
from tests.reference import informations, normal_rows, slow, with_intercept
from tests.test_brute_force import SUBSETS, random_problem


@pytest.fixture
def error():
    rng = np.random.default_rng(0)
    return ExcessError(
        rng.normal(size=(20, 3)), rng.normal(size=(20, 5)), np.zeros((3, 3)), np.diag([1, 2, 3])
    )


def test_j_is_the_simulated_excess_error_of_least_squares(error):
    rng, rows = np.random.default_rng(1), np.arange(20) < 12
    F, G = error.F[rows], error.G[rows]
    noise = np.sqrt(noise_variances(F))[:, None] * rng.normal(size=(12, 100_000))
    fitted = np.linalg.lstsq(F, G @ rng.normal(size=(5, 100_000)) + noise)[0]
    assert error(1.0 * rows) == pytest.approx(np.mean([1, 2, 3] @ fitted**2), rel=0.02)


def test_slopes_agree_with_finite_differences(error):
    weights = np.random.default_rng(1).uniform(0.5, 1, 20)
    slopes = [
        np.log(error(weights - step) / error(weights + step)) / 2e-6 for step in 1e-6 * np.eye(20)
    ]
    np.testing.assert_allclose(error.expand(weights).slopes, slopes, atol=1e-8)


def test_the_models_curvature_is_exact_where_the_misfit_is_fitted_and_the_noise_is_nil(error):
    # Gauss-Newton drops only the terms that carry the error itself, so with R = 0 nothing is lost.
    weights, step = np.ones(20), np.random.default_rng(2).normal(size=20)
    G = error.G - error.F @ np.linalg.lstsq(error.F, error.G)[0]
    bias = ExcessError(error.F, G, error.prior, error.moments)
    bias.noise = np.full(20, 1e-9)
    here = bias.expand(weights)
    S = local_model(here, np.arange(20), weights).S
    second = (bias(weights + 1e-4 * step) + bias(weights - 1e-4 * step) - 2 * here.loss) / 2e-8
    assert np.sum((step @ S) ** 2) * here.loss == pytest.approx(second, rel=1e-4)


def test_the_models_curvature_is_that_of_the_variance_under_equal_noise(error):
    weights, step = np.ones(20), np.random.default_rng(2).normal(size=20)
    variance = ExcessError(error.F, 0 * error.G, error.prior, error.moments)
    variance.noise = np.ones(20)
    here = variance.expand(weights)
    S = local_model(here, np.arange(20), weights).S
    second = (variance(weights + 1e-4 * step) + variance(weights - 1e-4 * step)) / 2 - here.loss
    assert np.sum((step @ S) ** 2) * here.loss == pytest.approx(second / 1e-8, rel=1e-4)
    np.testing.assert_allclose(here.curvatures, np.sum(S**2, axis=1), rtol=1e-6)


@pytest.mark.parametrize("n_problems", [20, slow(60)])
def test_every_constraint_kind_holds_and_the_bound_is_true(n_problems, monkeypatch):
    losses, build = [], Robust.loss

    def keep(criterion, inputs):
        loss = build(criterion, inputs)
        losses.append(loss.on(fetch(inputs.rows)))
        return loss

    monkeypatch.setattr(Robust, "loss", keep)
    efficiencies = []
    for seed in range(n_problems):
        X, params, feasible = random_problem(seed)
        picker = OptimalSubsampler(**{**params, "criterion": "robust"})
        M = informations(with_intercept(X[params["features"]]), SUBSETS[feasible])
        if not np.any(np.linalg.det(M) > 1e-9):
            with pytest.raises(SingularDesignError if feasible.any() else InfeasibleError):
                picker.fit(X)
            continue
        assert feasible[(picker.fit(X).get_support() == SUBSETS).all(axis=1)].item()
        error = losses[-1]
        efficiencies.append(min(map(error, SUBSETS[feasible])) / error(1.0 * picker.get_support()))
        assert picker.efficiency_bound_ <= efficiencies[-1] + 1e-9
    assert np.median(efficiencies) > 0.99


def excess(X, y, rows):
    F = with_intercept(X)
    change = np.linalg.lstsq(F[rows], y[rows])[0] - np.linalg.lstsq(F, y)[0]
    return np.mean((F @ change) ** 2)


def test_it_beats_uniform_and_d_optimal_rows_where_the_model_is_wrong():
    X, rng = normal_rows(5_000, 3), np.random.default_rng(1)
    y = np.sin(2 * X[:, 0]) + np.abs(X[:, 1]) + X[:, 1] * X[:, 2] + rng.normal(0, 0.2, 5_000)
    uniform = np.median([excess(X, y, rng.choice(5_000, 100, replace=False)) for _ in range(50)])
    pickers = [OptimalSubsampler(100, criterion="robust", random_state=seed) for seed in range(7)]
    ours = np.median([excess(X, y, picker.fit(X).sample_indices_) for picker in pickers])
    assert (
        ours < uniform / 4 < uniform < excess(X, y, OptimalSubsampler(100).fit(X).sample_indices_)
    )


def test_less_lack_of_fit_means_less_variance_and_never_more_than_uniform_rows():
    X = normal_rows(5_000, 3)
    fits = [
        OptimalSubsampler(100, criterion=c).fit(X) for c in ("I", Robust(0), Robust(0.1), "robust")
    ]
    variances = [fit.prediction_variance_ for fit in fits]
    assert variances == sorted(variances)
    assert variances[-1] < 4 / (100 - 4)


def test_it_ignores_y_and_reports_no_shadow_prices(table, target):
    picker = OptimalSubsampler(30, criterion="robust", cost="cost", budget=150)
    rows = picker.fit(table).sample_indices_
    np.testing.assert_array_equal(picker.fit(table, target).sample_indices_, rows)
    assert picker.constraint_report_["shadow_price"].isna().all()
    assert picker.evaluate(table, rows).criterion_value == pytest.approx(picker.criterion_value_)


def test_a_rare_category_and_tight_limits_are_met_on_a_large_table():
    rng, ids = np.random.default_rng(0), np.arange(40_000)
    X = pd.DataFrame({"x": rng.normal(size=40_000), "kind": np.where(ids == 777, "rare", "common")})
    X = X.assign(g=ids % 5, cost=rng.lognormal(size=40_000), yes=ids < 2, no=ids > 30_000)
    rules = [Strata("g", 12), Include("yes"), Exclude("no")]
    picker = OptimalSubsampler(criterion="robust", constraints=rules, cost="cost", budget=15)
    chosen = picker.fit_transform(X)
    assert {0, 1, 777} <= set(chosen.index)
    assert (chosen["cost"].sum() <= 15, chosen["no"].any(), len(chosen)) == (True, False, 60)


def test_one_categorical_feature_lacks_nothing(table):
    picker = OptimalSubsampler(30, criterion="robust", features=["region"]).fit(table)
    assert picker.efficiency_bound_ > 0.98


@pytest.mark.parametrize("tied", [False, True])
def test_designs_with_replicates_and_tied_points_improve_on_their_start(tied):
    mixtures = mixture_simplex(3, 9)
    rules = [symmetry_constraint(mixtures)] * tied
    design = exact_design(mixtures, 12, criterion="robust", constraints=rules)
    start = next(step.value for step in design.history if step.stage == "round")
    assert design.criterion_value > 1.2 * start
    assert all(np.min(rule.residual(design.weights)) == 0 for rule in rules)


def test_what_needs_a_concave_criterion_is_refused():
    F = with_intercept(normal_rows(30, 2))
    with pytest.raises(ValueError, match="whole trials"):
        approximate_design(F, criterion="robust")
    with pytest.raises(ValueError, match="needs a concave criterion"):
        exact_design(F, 9, criterion="robust", method="conic")
    with pytest.raises(ValueError, match="one response"):
        exact_design(
            F.reshape(15, 2, 3), 9, criterion="robust", constraints=LinearConstraint(np.ones(15))
        )
