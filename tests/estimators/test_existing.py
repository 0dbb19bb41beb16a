"""Rows in hand inform a selection, use up none of its limits and are not returned."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist, pdist
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skaqua import (
    Exclude,
    Include,
    InfeasibleError,
    Mean,
    OptimalSubsampler,
    SingularDesignError,
    Spacing,
    Strata,
    SubsampledEstimator,
    Total,
    Training,
)
from tests.reference import phi, slow, with_intercept

AB = ["a", "b"]


def small_problem(seed):
    """Return a table, a subsampler's parameters, and a plain test of some new rows."""
    rng = np.random.default_rng(seed)
    n_in_hand = rng.integers(1, 7)
    n = n_in_hand + 10
    X = pd.DataFrame(rng.normal(size=(n, 2)) * 10.0 ** rng.integers(-1, 2, 2), columns=AB)
    X["had"] = rng.permutation(n) < n_in_hand
    X["fee"] = rng.integers(1, 10, n).astype(float)
    X["grade"] = rng.integers(0, 10, n).astype(float)
    X["place"] = rng.uniform(0, 30, n)
    new = X.index[~X["had"]]
    X["zone"] = None
    X.loc[new, "zone"] = rng.permutation(["p", "q"] * 5)
    X["batch"] = rng.integers(0, 8, n)
    X["must"] = X.index.isin([new[0], X.index[X["had"]][0]])
    X["never"] = X.index == new[1]
    fees = X["fee"].to_numpy(copy=True)
    X.loc[X["had"], ["fee", "grade"]] = np.nan

    def is_spaced(rows):
        near_hand = cdist(rows[["place"]], X.loc[X["had"], ["place"]]).min()
        return min(near_hand, pdist(rows[["place"]]).min(initial=np.inf)) >= 1

    kinds = [
        (
            Strata("zone", (1, 2)),
            lambda rows: rows["zone"].value_counts().reindex(["p", "q"]).between(1, 2).all(),
        ),
        (Total("fee", min=6, max=16), lambda rows: 6 <= rows["fee"].sum() <= 16),
        (Mean("grade", min=5), lambda rows: rows["grade"].mean() >= 5),
        (Include("must"), lambda rows: new[0] in rows.index),
        (Exclude("never"), lambda rows: new[1] not in rows.index),
        (Spacing("place", 1), is_spaced),
        (LinearConstraint(fees, ub=15), lambda rows: fees[rows.index].sum() <= 15),
    ]
    is_grouped = rng.random() < 0.2
    chosen = [kinds[k] for k in rng.choice(range(is_grouped, 7 - 2 * is_grouped), 2, replace=False)]
    params = {
        "n_samples": int(rng.integers(2, 5)),
        "criterion": str(rng.choice(["D", "A", "I"])),
        "constraints": [constraint for constraint, _ in chosen],
        "groups": "batch" if is_grouped else None,
    }
    if not is_grouped and rng.random() < 0.3:
        params |= {"n_samples": "auto", "cost": "fee", "budget": 14}
        chosen.append((None, lambda rows: rows["fee"].sum() <= 14))
    return X, params, lambda rows: all(holds(rows) for _, holds in chosen)


def valuer(X, criterion):
    """Return the function that gives the value of some new rows and those in hand."""
    F = with_intercept(X[AB])
    in_hand = np.flatnonzero(X["had"]).tolist()
    L = F.T @ F / len(F) if criterion == "I" else None

    def value_of(rows):
        used = F[[*in_hand, *rows]]
        return phi(used.T @ used, 0 if criterion == "D" else 1, L)

    return value_of


def best_value(X, params, holds):
    """Try every selection. The result is None if none is feasible."""
    new = X[~X["had"]]
    units = list(new.groupby(params["groups"] or new.index).groups.values())
    sizes = range(1, len(units) + 1) if params["n_samples"] == "auto" else [params["n_samples"]]
    picks = (np.concatenate(pick) for k in sizes for pick in itertools.combinations(units, k))
    if "budget" in params:
        fees = X["fee"].to_numpy()
        picks = (rows for rows in picks if fees[rows].sum() <= params["budget"])
    value_of = valuer(X, params["criterion"])
    ranked = sorted(picks, key=value_of, reverse=True)
    return next((value_of(rows) for rows in ranked if holds(X.loc[rows])), None)


@pytest.mark.parametrize("seeds", [range(12), slow(range(12, 256)), slow(range(256, 500))], ids=str)
def test_the_selection_and_its_bounds_agree_with_brute_force(seeds):
    is_optimal = []
    for seed in seeds:
        X, params, holds = small_problem(seed)
        best = best_value(X, params, holds)
        picker = OptimalSubsampler(features=AB, existing="had", **params)
        if not best:
            with pytest.raises(InfeasibleError if best is None else SingularDesignError):
                picker.fit(X)
            continue
        rows = picker.fit_transform(X)
        value_of = valuer(X, params["criterion"])
        value = value_of(rows.index)
        in_hand = value_of([])
        assert holds(rows), seed
        assert not rows["had"].any(), seed
        assert picker.criterion_value_ == pytest.approx(value), seed
        assert 0 < picker.efficiency_bound_ <= value / best + 1e-9, seed
        assert picker._state["gain_bound"] <= (value - in_hand) / (best - in_hand) + 1e-9, seed
        is_optimal.append(value >= best * (1 - 1e-4))
    print(f"The optimum in {sum(is_optimal)} of {len(is_optimal)} feasible problems")
    assert np.mean(is_optimal) >= 0.98


@pytest.fixture
def sites(table):
    """The rows in hand lie to one side, and have neither a cost nor a region."""
    had = table["a"] > 1.3
    return table.assign(had=had, cost=table["cost"].mask(had), region=table["region"].mask(had))


def planner(criterion="D", **params):
    limits = {"strata": "region", "per_stratum": (3, None), "cost": "cost", "budget": 150}
    return OptimalSubsampler(criterion=criterion, features=AB, existing="had", **limits | params)


@pytest.mark.parametrize("criterion", ["I", "robust", "representative", "training"])
def test_every_criterion_makes_up_for_lopsided_rows_in_hand(sites, target, criterion):
    picker = planner(criterion, n_samples=20).fit(sites, target)
    rows = picker.transform(sites)
    assert len(rows) == 20 == picker.constraint_report_.loc["n_samples", "used"]
    assert picker.constraint_report_.loc["total cost", "used"] == rows["cost"].sum() <= 150
    assert rows["region"].value_counts().min() >= 3
    assert not rows["had"].any()
    assert rows["a"].mean() < -0.4
    with_those_in_hand = np.r_[picker.sample_indices_, picker.existing_indices_]
    for given in (rows, with_those_in_hand):
        scored = picker.evaluate(sites, given, target)
        assert scored.feasible
        assert scored.criterion_value == pytest.approx(picker.criterion_value_)


@pytest.mark.parametrize(
    "params",
    [
        {"criterion": "representative"},
        {"criterion": "robust"},
        {"criterion": "I", "alpha": 3.0},
        {"criterion": "A", "alpha": "auto"},
        {"family": "poisson", "nominal_coef": [0, 1, -1], "noise_variance": "quality"},
    ],
    ids=str,
)
def test_the_value_is_that_of_all_the_rows_together(sites, params):
    picker = OptimalSubsampler(10, features=AB, existing="had", **params).fit(sites)
    together = np.r_[picker.sample_indices_, picker.existing_indices_]
    sites["together"] = sites.index.isin(together)
    plain = OptimalSubsampler(len(together), features=AB, constraints=Include("together"), **params)
    assert picker.criterion_value_ == pytest.approx(plain.fit(sites).criterion_value_)


@pytest.mark.parametrize("shape", [(40, 100), slow((700, 1200))])
def test_a_wide_model_counts_the_rows_in_hand(shape):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=shape)).add_prefix("x")
    picker = OptimalSubsampler(1, alpha=2.0, fit_intercept=False, existing="had")
    picker.fit(X.assign(had=X.index < 9))
    kernel = X.to_numpy() @ X.to_numpy().T

    def value(new):
        used = np.r_[:9, new]
        _, gain = np.linalg.slogdet(np.eye(len(used)) + kernel[np.ix_(used, used)] / 2)
        return 2 * np.exp(gain / shape[1])

    best = max(value([row]) for row in range(9, len(X)))
    assert picker.criterion_value_ == pytest.approx(value(picker.sample_indices_))
    assert 0 < picker.efficiency_bound_ <= picker.criterion_value_ / best + 1e-9


@pytest.mark.parametrize("criterion", ["D", "representative"])
@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda X: dd.from_pandas(X, npartitions=3)]
)
def test_every_container_gives_the_same_rows(sites, convert, criterion):
    expected = planner(criterion, n_samples=12).fit(sites)
    found = planner(criterion, n_samples=12).fit(convert(sites))
    np.testing.assert_array_equal(found.existing_indices_, np.flatnonzero(sites["had"]))
    np.testing.assert_array_equal(found.sample_indices_, expected.sample_indices_)


def test_an_array_names_the_column_by_its_position(sites):
    picker = OptimalSubsampler(5, existing=2).fit(sites[[*AB, "had"]].to_numpy(float))
    named = OptimalSubsampler(5, existing="had", features=AB).fit(sites)
    np.testing.assert_array_equal(picker.sample_indices_, named.sample_indices_)


def test_what_is_left_of_a_group_is_taken_together(sites):
    sites["batch"] = sites.index // 6
    picker = OptimalSubsampler(3, criterion="representative", features=AB, existing="had")
    rows = picker.set_params(groups="batch").fit_transform(sites)
    assert picker.n_groups_ == rows["batch"].nunique() == 3
    assert rows.equals(sites[sites["batch"].isin(rows["batch"]) & ~sites["had"]])


def test_the_tolerance_applies_to_the_gain(capsys):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(21_000, 4)))
    picker = OptimalSubsampler(30, existing="had", tol=0.01).fit(X.assign(had=X.index < 20_000))
    assert picker._state["gain_bound"] >= 0.99
    picker.summary()
    text = capsys.readouterr().out
    assert "to add to 20,000 in hand" in text
    assert "The new rows add at least 99." in text


@pytest.mark.parametrize("criterion", ["D", Training(weighted=True)], ids=["D", "weighted"])
def test_a_model_is_trained_on_the_rows_in_hand_and_the_new_ones(sites, target, criterion):
    y = target + sites["a"] ** 2
    steps = make_pipeline(make_column_transformer(("passthrough", AB)), LinearRegression())
    model = SubsampledEstimator(planner(criterion, n_samples=15), steps).fit(sites, y)
    rows, weights = model.subsampler_._training_rows()
    assert len(rows) == 15 + sites["had"].sum()
    direct = LinearRegression().fit(sites[AB].iloc[rows], y.iloc[rows], weights)
    assert model.estimator_[-1].coef_ == pytest.approx(direct.coef_)


@pytest.mark.parametrize(
    ("had", "message"),
    [
        ("yes", "existing needs a bool column"),
        (np.arange(600), "existing needs a bool column"),
        (True, "Every usable row of X is in hand"),
        (pd.array([None] + [False] * 599, "boolean"), "'had'.* missing"),
    ],
)
def test_a_bad_column_is_named(table, had, message):
    with pytest.raises(ValueError, match=message):
        OptimalSubsampler(5, features=AB, existing="had").fit(table.assign(had=had))


def test_the_summary_says_what_a_tenth_more_of_the_budget_adds(sites, capsys):
    picker = planner(budget=400).fit(sites)
    picker.summary()
    (line,) = (each for each in capsys.readouterr().out.splitlines() if "total cost" in each)
    gain = planner(budget=440).fit(sites).criterion_value_ / picker.criterion_value_ - 1
    assert float(line.split()[-1].rstrip("%")) / 100 == pytest.approx(gain, rel=0.1)
