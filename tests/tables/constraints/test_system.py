import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import (
    Exclude,
    Include,
    InfeasibleError,
    Mean,
    OptimalSubsampler,
    Representative,
    SingularDesignError,
    Strata,
    Total,
)
from tests.reference import normal_rows, slow


def select(X, **params):
    return OptimalSubsampler(**{"features": ["a", "b"], "tol": 0.01, **params}).fit_transform(X)


@pytest.mark.parametrize(
    ("params", "size"),
    [
        ({}, 100),
        ({"n_samples": 0.1}, 60),
        ({"n_samples": 1.0}, 600),
        ({"strata": "region"}, 100),
        ({"strata": ["region", "tier"], "per_stratum": 2}, 12),
        ({"strata": "region", "per_stratum": (1, 50)}, 150),
        ({"strata": "region", "per_stratum": (40, None)}, 120),
        ({"strata": "region", "per_stratum": {"north": 0}}, 100),
        ({"quality": "quality", "min_quality": 6}, 100),
        ({"constraints": Total("a", max=0)}, 100),
        ({"cost": "cost", "budget": 1e9}, 600),
    ],
)
def test_the_size_follows_n_samples_or_the_constraints(table, params, size):
    assert len(select(table, **params)) == size


def test_the_default_size_is_ten_rows_a_parameter_or_the_whole_table():
    assert OptimalSubsampler(tol=0.01).fit(normal_rows(500, 11)).n_samples_ == 120
    assert OptimalSubsampler().fit(normal_rows(30, 2)).n_samples_ == 30


@pytest.mark.parametrize("params", [{"n_samples": 47}, {"cost": "cost", "budget": 150}])
def test_proportional_strata_get_the_floor_or_ceiling_of_their_share(table, params):
    chosen = select(table, strata="region", constraints=[Strata("tier")], **params)
    for column in ("region", "tier"):
        shares = table[column].value_counts(normalize=True) * len(chosen)
        assert (chosen[column].value_counts() - shares).abs().max(skipna=False) < 1


def test_overlapping_stratifications_hold_on_a_table_that_needs_passes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(normal_rows(40_000, 2), columns=["a", "b"])
    X["g"], X["h"], X["k"] = rng.integers([12, 8, 3], size=(40_000, 3)).T
    chosen = select(X, constraints=[Strata("g", 4), Strata("h", 6), Strata(["k"], {0: (30, None)})])
    assert (chosen["g"].value_counts().tolist(), chosen["h"].value_counts().tolist()) == (
        [4] * 12,
        [6] * 8,
    )
    assert (chosen["k"] == 0).sum() >= 30


def test_counts_by_tuple_label_for_several_columns(table):
    counts = {("north", "x"): 9, ("east", "y"): (None, 0)}
    chosen = select(table, n_samples=20, strata=["region", "tier"], per_stratum=counts)
    found = chosen.value_counts(["region", "tier"])
    assert (found["north", "x"], found.get(("east", "y"), 0)) == (9, 0)


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"features": ["a", "qualty"]}, ValueError, "features.*'qualty'.*Did you mean 'quality'"),
        ({"strata": "Region"}, ValueError, "strata.*Did you mean 'region'"),
        ({"features": [17]}, ValueError, "It has 6 columns"),
        ({"budget": 5}, ValueError, "budget is set, but cost is not"),
        ({"min_quality": 5}, ValueError, "min_quality is set, but quality is not"),
        ({"per_stratum": 5}, ValueError, "per_stratum is set, but strata is not"),
        ({"cost": np.ones(600), "budget": 5}, TypeError, "cost must name a column"),
        ({"cost": "cost", "budget": "5"}, ValueError, "budget must be a number"),
        ({"n_samples": 601}, InfeasibleError, "n_samples=601 is more than the 600"),
        ({"n_samples": 2}, SingularDesignError, "fewer than the model's 3 parameters"),
        ({"n_samples": 0}, ValueError, "n_samples must be"),
        ({"n_samples": 1.5}, ValueError, "n_samples must be"),
        ({"n_samples": True}, ValueError, "n_samples must be"),
        (
            {"strata": "region", "per_stratum": 150},
            InfeasibleError,
            "'east' of 'region' has 1.. usable",
        ),
        ({"strata": "region", "per_stratum": 2, "n_samples": 7}, InfeasibleError, "exactly 6 rows"),
        (
            {"strata": "region", "per_stratum": {"nort": 2}},
            ValueError,
            "'nort'.*Did you mean 'north'",
        ),
        ({"strata": "region", "per_stratum": (3, 1)}, ValueError, "low <= high"),
        ({"strata": "region", "per_stratum": 0.5}, ValueError, "per_stratum"),
        ({"constraints": [Include("cost")]}, ValueError, "Include needs a bool column"),
        ({"constraints": ["region"]}, TypeError, r"constraints\[0\] must be"),
        ({"constraints": [LinearConstraint(np.ones(5), 0, 1)]}, ValueError, "5 columns"),
        ({"cost": "cost", "budget": 2}, SingularDesignError, "too few rows"),
        ({"missing": "drop"}, ValueError, "missing must be"),
        ({"trim": 1}, ValueError, "trim must be"),
    ],
)
def test_a_bad_request_is_named(table, params, error, message):
    with pytest.raises(error, match=message):
        select(table, **params)


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        (0, ValueError, "X is empty"),
        (2, SingularDesignError, "fewer rows than the model's 3 parameters"),
    ],
)
def test_too_small_a_table_is_named(table, rows, error, message):
    with pytest.raises(error, match=message):
        select(table.head(rows))


def test_contradictory_flags_are_named(table):
    X = table.assign(first=table.index < 9)
    with pytest.raises(InfeasibleError, match="both name the same 9 rows"):
        select(X, constraints=[Include("first"), Exclude("first")])
    with pytest.raises(InfeasibleError, match="fewer than the 9 rows that Include names"):
        select(X, n_samples=5, constraints=[Include("first")])


@pytest.mark.parametrize(
    "make", [lambda: Total("c"), lambda: Mean("c", 2, 1), lambda: Total("c", np.nan)]
)
def test_a_range_needs_a_sound_limit(make):
    with pytest.raises(ValueError, match="min"):
        make()


@pytest.mark.parametrize("size", [20.0, np.float32(20), np.geomspace(5, 80, 5)[2]])
def test_a_whole_float_is_a_count(table, size):
    assert len(select(table, n_samples=size, max_iter=size)) == 20
    assert len(select(table, strata="tier", per_stratum=size)) == 40
    assert len(select(table, strata="tier", per_stratum={"x": (1.0, size), "y": 1.0})) == 21


def test_a_category_that_no_row_has_may_be_given_no_rows(table):
    X = table.astype({"region": "category"}).query("region != 'east'")
    counts = np.minimum(X["region"].value_counts(), 5)
    assert len(select(X, strata="region", per_stratum=counts)) == 10
    with pytest.warns(UserWarning, match="Did you mean 'north'"):
        select(X, n_samples=10, strata="region", per_stratum={"nort": 0})


@pytest.mark.parametrize("strata", [None, "tier"])
def test_a_floor_that_the_default_size_cannot_meet_takes_fewer_rows(table, strata):
    X = table.assign(grade=np.where(table.index < 30, 5, 4))
    chosen = select(X, quality="grade", min_quality=5, strata=strata)
    assert 20 <= len(chosen) <= 30
    assert (chosen["grade"] == 5).all()
    with pytest.raises(InfeasibleError, match="n_samples=100"):
        select(X, n_samples=100, quality="grade", min_quality=5, strata=strata)


@pytest.mark.parametrize("size", [{"n_samples": 40}, slow({"cost": "one", "budget": 40})])
def test_proportional_strata_follow_the_shares_of_a_reference(table, size):
    reference = table.head(100).assign(tier=["x"] * 90 + ["y"] * 10)
    criterion = Representative(reference=reference)
    picker = OptimalSubsampler(criterion=criterion, features=["a", "b"], strata="tier", **size)
    tiers = picker.fit_transform(table.assign(one=1))["tier"]
    assert len(tiers) > 20
    assert abs((tiers == "x").sum() - 0.9 * len(tiers)) < 1
