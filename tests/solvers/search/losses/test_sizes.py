"""A loss whose size is free gets as many rows as help it, and not as many as can be bought."""

import numpy as np
import pandas as pd
import pytest

from skaqua import OptimalSubsampler
from skaqua.solvers.search.losses.sizes import best_size

STRATA_AND_FLOOR = {
    "strata": "region",
    "per_stratum": (3, None),
    "quality": "grade",
    "min_quality": 0.55,
}


def buy(criterion, n_rows, budget, priced_by, **limits):
    """Return a table whose fees average 1 and rise with one column, and the rows bought from it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["a", "b", "unrelated"])
    fee = np.exp(0.7 * X[priced_by])
    X = X.assign(
        fee=fee / fee.mean(), region=rng.integers(3, size=n_rows), grade=rng.random(n_rows)
    )
    y = np.sin(X["a"]) + X["b"] + rng.normal(size=n_rows) if criterion == "training" else None
    picker = OptimalSubsampler(
        criterion=criterion, features=["a", "b"], cost="fee", budget=budget, **limits
    )
    return X, X.iloc[picker.fit(X, y).sample_indices_]


@pytest.mark.parametrize(
    ("criterion", "n_rows", "budget", "limits"),
    [
        ("robust", 4_000, 700, STRATA_AND_FLOOR),
        pytest.param("representative", 12_000, 800, {}, marks=pytest.mark.slow),
        pytest.param("representative", 1_000, 50, STRATA_AND_FLOOR, marks=pytest.mark.slow),
        pytest.param("representative", 40_000, 10_000, STRATA_AND_FLOOR, marks=pytest.mark.slow),
        pytest.param("training", 6_000, 700, STRATA_AND_FLOOR, marks=pytest.mark.slow),
    ],
)
def test_a_budget_does_not_buy_the_cheap_end_of_a_feature(criterion, n_rows, budget, limits):
    X, rows = buy(criterion, n_rows, budget, "a", **limits)
    assert abs(rows["a"].mean() - X["a"].mean()) < 0.15
    assert 0.9 * budget < rows["fee"].sum() <= budget


@pytest.mark.slow
def test_a_budget_buys_many_cheap_rows_if_they_are_like_the_others():
    _, rows = buy("representative", 600, 30, "unrelated")
    assert len(rows) > 2 * 30


@pytest.mark.parametrize("optimum", [3, 40, 100, 130, 900, 5_000])
def test_a_few_tries_find_a_size_just_below_a_steep_rise(optimum):
    tried = []

    def loss_at(size):
        tried.append(size)
        return 1 / size + max(size - optimum, 0)

    assert optimum / 1.2 <= best_size(loss_at, 100, 1, 5_000) <= optimum
    assert len(set(tried)) == len(tried) <= 12


def test_sizes_without_a_design_are_passed_over():
    assert 300 <= best_size(lambda size: size if size >= 300 else np.inf, 100, 1, 1_000) <= 435


@pytest.mark.slow
@pytest.mark.parametrize("size", [5_221])
def test_a_random_start_is_never_taken_for_a_perfect_selection(size):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40_000, 2)))
    for seed in range(3):
        picker = OptimalSubsampler(size, criterion="representative", random_state=seed)
        random_rows = np.random.default_rng(seed).choice(len(X), size, replace=False)
        assert picker.fit(X).history_["value"].min() > 0
        assert picker.evaluate(X, random_rows).criterion_value > picker.criterion_value_
