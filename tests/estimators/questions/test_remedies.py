import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from sklearn.linear_model import LinearRegression

from skaqua import (
    Include,
    InfeasibleError,
    Mean,
    OptimalSubsampler,
    Spacing,
    Strata,
    SubsampledEstimator,
    Total,
)

AB = ["a", "b"]
SLOW = pytest.mark.slow


def sites(n=60, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, 2)), columns=AB).assign(
        fee=rng.integers(1000, 4000, n) / 100,
        hours=rng.integers(2, 30, n),
        grade=rng.integers(50, 100, n),
        region=np.resize(["north", "south"], n),
        soil=rng.permutation(np.resize(["clay", "loam", "sand"], n)),
        plot=np.arange(n) // 2,
        old=np.arange(n) < 4,
    )


def remedy_for(X, y=None, features=AB, **params):
    """Return a request's remedy, after a round trip through pickle and a fit with it."""
    picker = OptimalSubsampler(features=features, **params)
    with pytest.raises(InfeasibleError) as raised:
        picker.fit(X, y)
    remedy = pickle.loads(pickle.dumps(raised.value)).remedy
    picker.set_params(**remedy).fit(X, y)
    for name in set(remedy) - {"constraints"}:
        assert f"{name}={remedy[name]!r}" in str(raised.value)
        assert type(remedy[name]) in (int, float, tuple, dict)
    return remedy


def test_limits_that_each_conflict_move_together_and_the_size_stays():
    limits = {"cost": "fee", "budget": 50, "quality": "grade", "min_quality": 99.5}
    assert set(remedy_for(sites(), n_samples=10, **limits)) == {"budget", "min_quality"}


@pytest.mark.parametrize(
    "criterion",
    [
        "D",
        "representative",
        *(pytest.param(c, marks=SLOW) for c in ["A", "I", "robust", "training"]),
    ],
)
def test_rows_in_hand_count_in_no_mean_of_a_remedy(criterion):
    X = sites()
    y = X["a"] ** 2 if criterion == "training" else None
    limits = {"n_samples": 8, "quality": "grade", "min_quality": 100}
    remedy = remedy_for(X, y, criterion=criterion, existing="old", **limits)
    assert remedy == {"min_quality": X["grade"][4:].nlargest(8).mean()}


@pytest.mark.parametrize("size", [3, "auto"])
def test_the_budget_buys_every_category_of_the_model(size):
    X = sites()
    X["fee"] += X["soil"].map({"clay": 0, "loam": 100, "sand": 200})
    remedy = remedy_for(X, features=["soil"], n_samples=size, cost="fee", budget=5)
    assert remedy == {"budget": pytest.approx(X.groupby("soil")["fee"].min().sum())}


def test_a_mean_at_a_free_size_is_the_best_mean_and_not_the_least_shortfall():
    X = sites().assign(grade=lambda X: X["grade"].where(~X["old"], 2))
    remedy = remedy_for(X, quality="grade", min_quality=100, constraints=[Include("old")])
    best = np.max((8 + np.sort(X["grade"][4:])[::-1].cumsum()) / np.arange(5, 61))
    assert remedy == {"min_quality": pytest.approx(best, rel=1e-5)}


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ({"n_samples": 70}, {"n_samples": 60}),
        ({"n_samples": 70, "strata": "soil"}, {"n_samples": 60}),
        ({"n_samples": 40, "groups": "plot"}, {"n_samples": 30}),
        ({"n_samples": 3, "constraints": [Include("old")]}, {"n_samples": 4}),
        ({"n_samples": 10, "strata": "region", "per_stratum": 3}, {"n_samples": 6}),
        ({"strata": "soil", "per_stratum": 25}, {"per_stratum": (20, 25)}),
        (
            {"strata": "soil", "per_stratum": {"clay": 25, "loam": 2, "sand": (1, 3)}},
            {"per_stratum": {"clay": (20, 25), "loam": 2, "sand": (1, 3)}},
        ),
        (
            {"constraints": Strata("soil", (25, None))},
            {"constraints": [Strata("soil", (20, None))]},
        ),
        ({"n_samples": 40, "constraints": [Spacing("plot", 0.5)]}, {"n_samples": 30}),
    ],
)
def test_sizes_and_quotas_move_to_the_nearest_that_work(params, expected):
    assert remedy_for(sites(), **params) == expected


def test_a_default_size_that_is_too_small_rises_before_any_limit_moves():
    X = sites(300)
    least = np.searchsorted(X["fee"].nlargest(300).cumsum(), 5_000) + 1
    assert remedy_for(X, constraints=[Total("fee", min=5_000)]) == {"n_samples": least}


def test_a_default_size_rises_to_make_up_for_poor_required_rows():
    X = sites(400).assign(old=np.arange(400) < 150, grade=np.where(np.arange(400) < 150, 60, 90))
    remedy = remedy_for(X, quality="grade", min_quality=70, constraints=[Include("old")])
    assert remedy == {"n_samples": 225}


def test_a_size_too_small_for_the_model_rises_with_the_budget():
    X = sites()
    remedy = remedy_for(X, n_samples=2, cost="fee", budget=5)
    assert remedy == {"n_samples": 3, "budget": pytest.approx(X["fee"].nsmallest(3).sum())}


def test_the_users_list_is_copied_with_only_the_failing_limits_replaced():
    X = sites()
    matrix = LinearConstraint([X["hours"], X["fee"]], [0, 0], [1, 1e4])
    rules = [Mean("grade", min=10), matrix, Total("fee", 1, 1e4)]
    first, second, third = remedy_for(X, n_samples=5, constraints=rules)["constraints"]
    assert (first, third) == (rules[0], rules[2])
    assert second.ub.tolist() == [X["hours"].nsmallest(5).sum(), 1e4]
    assert rules[1] is matrix
    assert matrix.ub.tolist() == [1, 1e4]


def test_a_budget_for_groups_buys_whole_groups():
    X = sites()
    remedy = remedy_for(X, n_samples=4, groups="plot", cost="fee", budget=5)
    assert remedy == {"budget": pytest.approx(X.groupby("plot")["fee"].sum().nsmallest(4).sum())}


@SLOW
def test_dask_gets_the_remedy_of_the_table_in_memory():
    dd = pytest.importorskip("dask.dataframe")
    limits = {"strata": "soil", "per_stratum": 25, "cost": "fee", "budget": 5}
    assert remedy_for(dd.from_pandas(sites(), 3), **limits) == remedy_for(sites(), **limits)


def test_a_model_takes_its_own_remedy():
    X = sites()
    model = SubsampledEstimator(OptimalSubsampler(70), LinearRegression())
    with pytest.raises(InfeasibleError) as raised:
        model.fit(X[AB], X["fee"])
    assert model.set_params(**raised.value.remedy).fit(X[AB], X["fee"]).subsampler_.n_samples_ == 60


def test_there_is_no_remedy_where_no_limit_can_help():
    rules = [Include("old"), Spacing("plot", 0.5)]
    with pytest.raises(InfeasibleError, match="both required") as raised:
        OptimalSubsampler(8, features=AB, constraints=rules).fit(sites())
    assert raised.value.remedy is None
    assert pickle.loads(pickle.dumps(InfeasibleError("with no state"))).remedy is None


@pytest.mark.parametrize("seed", [k if k < 6 else pytest.param(k, marks=SLOW) for k in range(200)])
def test_a_random_remedy_fits_and_one_limit_moves_least(seed):
    rng = np.random.default_rng(seed)
    X = sites(14, seed)
    size = int(rng.integers(4, 7))
    subsets = np.array(list(combinations(range(14), size)))
    has_categories = rng.random() < 0.5
    F = np.c_[
        np.ones(14), X["a"], pd.get_dummies(X["soil"]).iloc[:, 1:] if has_categories else X["b"]
    ]
    n_north = (X["region"] == "north").to_numpy()[subsets].sum(axis=1)
    is_usable = np.linalg.matrix_rank(F[subsets]) == F.shape[1]
    is_allowed = (n_north >= 2) & (size - n_north >= 2)

    # All three are stated as upper limits, and some selection meets those that do not conflict.
    amounts = (X[["fee", "hours", "grade"]].to_numpy()[subsets].sum(axis=1)) / [1, 1, -size]
    limits = amounts[rng.choice(np.flatnonzero(is_usable & is_allowed))].copy()
    conflicts = rng.permutation(3)[: 1 + seed % 3]
    for k in conflicts:
        holds = np.all(np.delete(amounts <= limits, conflicts, axis=1), axis=1)
        least = amounts[is_allowed & holds, k].min()
        limits[k] = least - rng.uniform(0.01, 0.3) * abs(least)

    remedy = remedy_for(
        X,
        features=["a", "soil"] if has_categories else AB,
        n_samples=size,
        criterion="DAI"[rng.integers(3)],
        strata="region",
        per_stratum=(2, None),
        cost="fee",
        budget=limits[0],
        constraints=[Total("hours", max=limits[1])],
        quality="grade",
        min_quality=-limits[2],
    )
    hours = remedy["constraints"][0].max if "constraints" in remedy else limits[1]
    moved = np.array(
        [remedy.get("budget", limits[0]), hours, -remedy.get("min_quality", -limits[2])]
    )
    usable = amounts[is_usable & is_allowed]
    is_broken = usable > limits + 1e-9
    assert len(remedy) == is_broken.sum(axis=1).min()
    if len(remedy) == 1:
        (k,) = np.flatnonzero(moved != limits)
        least = usable[~np.delete(is_broken, k, axis=1).any(axis=1), k].min()
        assert moved[k] - limits[k] == pytest.approx(least - limits[k], rel=0.01)
