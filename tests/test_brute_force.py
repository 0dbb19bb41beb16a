"""Small problems that mix every criterion and constraint kind, against all their subsets."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import (
    Exclude,
    Include,
    InfeasibleError,
    Kiefer,
    Mean,
    OptimalSubsampler,
    SingularDesignError,
    Strata,
    Total,
)
from skaqua.solvers.relaxation import bound
from tests.reference import all_weights, informations, named_phi, slow, with_intercept
from tests.scaled_problems import scaled_problem

N_ROWS = 12
SUBSETS = all_weights(N_ROWS)
SIZES = SUBSETS.sum(axis=1)


def between(values, low, high):
    return (values >= low - 1e-9) & (values <= high + 1e-9)


def random_strata(rng, X, column):
    members = pd.get_dummies(X[column]).to_numpy(dtype=float)
    counts, labels = SUBSETS @ members, sorted(set(X[column]))
    kind = rng.integers(5)
    if kind == 0:
        count = int(rng.integers(1, 4))
        return Strata(column, count), (counts == count).all(axis=1)
    if kind == 1:
        return Strata(column, (1, 3)), between(counts, 1, 3).all(axis=1)
    if kind == 2:
        return Strata(column, (None, 2)), (counts <= 2).all(axis=1)
    if kind == 3:
        return Strata(column, {labels[0]: (2, None)}), counts[:, 0] >= 2
    usable = members[~X["barred"].to_numpy()].sum(axis=0)
    shares = np.outer(SIZES, usable) / usable.sum()
    return Strata(column), between(counts, np.floor(shares), np.ceil(shares)).all(axis=1)


def random_problem(seed):
    """Return a table, the estimator's parameters, and which subsets are feasible."""
    rng = np.random.default_rng(seed)
    features = ["u", "v", "w"][: rng.integers(1, 4)]
    shape = (N_ROWS, len(features))
    X = pd.DataFrame(rng.integers(-1, 2, shape) if seed % 4 == 0 else rng.normal(size=shape))
    X.columns = features
    X["g"], X["h"] = rng.permutation(np.arange(N_ROWS) % 3), rng.choice(["p", "q"], N_ROWS)
    X["cost"] = rng.integers(1, 10, N_ROWS) if seed % 2 else rng.uniform(1, 10, N_ROWS)
    X["score"] = rng.normal(size=N_ROWS).round(1)
    X["needed"] = np.arange(N_ROWS) < (rng.random() < 0.25) * rng.integers(1, 3)
    X["barred"] = np.arange(N_ROWS)[::-1] < (rng.random() < 0.25) * rng.integers(1, 3)
    size = int(rng.integers(len(features) + 1, 9))

    options = [
        (1.0, Include("needed"), SUBSETS @ X["needed"].to_numpy() == X["needed"].sum()),
        (1.0, Exclude("barred"), SUBSETS @ X["barred"].to_numpy() == 0),
        (0.45, *random_strata(rng, X, "g")),
        (0.25, *random_strata(rng, X, "h")),
    ]
    cost, mean = SUBSETS @ X["cost"].to_numpy(), SUBSETS @ X["score"].to_numpy() / SIZES
    budget, floor = round(size * rng.uniform(3, 7)), round(rng.uniform(-0.5, 0.5), 1)
    row = rng.integers(-2, 3, (1, N_ROWS))
    width = int(rng.integers(0, 3))
    options += [
        (0.3, Mean("score", min=floor), mean >= floor - 1e-12),
        (0.15, Mean("score", min=-0.3, max=0.2), between(mean, -0.3, 0.2)),
        (0.15, Total("cost", min=budget - 3, max=budget), between(cost, budget - 3, budget)),
        (0.25, LinearConstraint(row, 0, width), between(SUBSETS @ row[0], 0, width)),
    ]
    free_size = rng.random() < 0.25
    options.append((1.0 if free_size else 0.4, Total("cost", max=budget), cost <= budget))
    chosen = [(rule, met) for chance, rule, met in options if rng.random() < chance]
    feasible = np.all([met for _, met in chosen], axis=0) & (free_size | (size == SIZES))
    params = {
        "n_samples": "auto" if free_size else size,
        "criterion": ["D", "A", "I", Kiefer(2), Kiefer(3)][seed % 5],
        "features": features,
        "constraints": [rule for rule, _ in chosen],
    }
    return X, params, feasible


def outcome(seed):
    X, params, feasible = random_problem(seed)
    picker, F = OptimalSubsampler(**params), with_intercept(X[params["features"]])
    if not feasible.any():
        with pytest.raises(InfeasibleError):
            picker.fit(X)
        return "infeasible"
    best = named_phi(informations(F, SUBSETS[feasible]), params["criterion"], F).max()
    if best == 0:
        with pytest.raises(SingularDesignError):
            picker.fit(X)
        return "singular"
    chosen = picker.fit(X).get_support()
    assert feasible[(chosen == SUBSETS).all(axis=1)].item(), seed
    value = named_phi(informations(F, 1.0 * chosen), params["criterion"], F)
    assert picker.criterion_value_ == pytest.approx(value, rel=1e-8), seed
    assert 0 < picker.efficiency_bound_ <= value / best + 1e-12, seed
    return "optimal" if value >= best * (1 - 1e-9) else "suboptimal"


def check(seeds):
    found = Counter(map(outcome, seeds))
    assert found["infeasible"] >= len(seeds) / 10
    assert found["optimal"] >= len(seeds) / 3
    assert not found["suboptimal"]


@pytest.mark.parametrize("seeds", [range(60), slow(range(60, 400))], ids=str)
def test_feasibility_bound_and_optimum_agree_with_brute_force(seeds):
    check(seeds)


@pytest.mark.parametrize("n_problems", [30, slow(100)])
def test_bound_and_infeasibility_hold_when_the_pool_is_not_the_whole_table(n_problems, monkeypatch):
    monkeypatch.setattr(bound, "amounts_to_fetch", lambda task, used: np.ceil(used) + 1)
    monkeypatch.setattr("skaqua.solvers.presolve.scanning.SAMPLE_ROWS", 2)
    monkeypatch.setattr("skaqua.solvers.presolve.presolved.SAMPLE_ROWS", 2)
    found = Counter(map(outcome, range(1000, 1000 + n_problems)))
    assert found["infeasible"] >= 0.1 * n_problems
    assert found["optimal"] >= 0.3 * n_problems


def scaled_outcome(seed):
    """Fit a problem at any scale, and check whatever comes of it against every subset."""
    problem = scaled_problem(seed)
    criterion = problem.params["criterion"]
    F = with_intercept(problem.X[problem.params["features"]])
    values = named_phi(informations(F, problem.subsets), criterion, F)
    best = values[problem.is_feasible].max(initial=0)
    try:
        picker = OptimalSubsampler(**problem.params).fit(problem.X)
    except InfeasibleError:
        assert not problem.is_feasible.any(), f"{seed} is wrongly refused"
        return "infeasible"
    except SingularDesignError:
        assert problem.is_allowed.any(), f"{seed} is called singular, but is infeasible"
        assert best == 0, f"{seed} is wrongly called singular"
        return "singular"
    is_chosen = (picker.get_support() == problem.subsets).all(axis=1)
    assert problem.is_allowed[is_chosen].any(), f"{seed} breaks a constraint"
    value = values[is_chosen].item()
    assert picker.criterion_value_ == pytest.approx(value, rel=1e-6), f"{seed} has a wrong value"
    assert picker.efficiency_bound_ > 0, f"{seed} has no bound"
    assert picker.efficiency_bound_ * best <= value * (1 + 1e-9), f"{seed} has a false bound"
    return "optimal" if value >= best * (1 - 1e-4) else "suboptimal"


@pytest.mark.filterwarnings("ignore:Column .* looks scaled")
@pytest.mark.parametrize(
    "seeds", [range(20), *(slow(range(k, k + 495)) for k in range(20, 2000, 495))], ids=str
)
def test_at_any_scale_limits_hold_in_exact_fractions_and_bounds_are_true(seeds):
    found = Counter(map(scaled_outcome, seeds))
    assert found["infeasible"] >= len(seeds) / 10
    assert found["optimal"] >= len(seeds) / 3
    assert found["suboptimal"] <= len(seeds) / 20
