from collections import Counter

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GroupKFold, cross_validate

from skaqua import (
    Exclude,
    Include,
    InfeasibleError,
    Kiefer,
    Mean,
    OptimalSubsampler,
    SingularDesignError,
    Spacing,
    Strata,
    SubsampledEstimator,
    Total,
)
from tests.reference import all_weights, informations, named_phi, slow, with_intercept

UNITS = 10
SUBSETS = all_weights(UNITS)
CONCAVE = ["D", "A", "I", Kiefer(2)]


def small_problem(seed, grouped, spaced):
    """Return a table, parameters, and the feasible subsets as weights on its rows."""
    rng = np.random.default_rng(seed)
    unit = rng.permutation(np.repeat(np.arange(UNITS), rng.integers(1, 6, UNITS) if grouped else 1))
    n, size = len(unit), int(rng.integers(3, 6))
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["u", "v", "score"]).assign(unit=unit)
    sites = rng.random((UNITS, 2))
    X[["east", "north"]], X["cost"] = sites[unit], rng.uniform(1, 9, n)
    X["g"], X["h"], X["yes"], X["no"] = (
        unit % 2,
        unit % 3,
        np.arange(n) == 0,
        unit == (unit[0] + 1) % UNITS,
    )
    rows, budget = SUBSETS[:, unit], size * n / UNITS * rng.uniform(3, 6)
    halves, thirds = (SUBSETS @ np.eye(k)[np.arange(UNITS) % k] for k in (2, 3))
    distance = rng.uniform(0.15, 0.5)
    near = squareform(pdist(sites) < distance)
    options = [
        (0.4, Strata("g", (1, 3)), np.all((halves >= 1) & (halves <= 3), axis=1)),
        (0.3, Strata("h", (None, 2)), np.all(thirds <= 2, axis=1)),
        (0.5, Total("cost", max=budget), rows @ X["cost"].to_numpy() <= budget),
        (0.3, Mean("score", min=0.1), rows @ (X["score"].to_numpy() - 0.1) >= 0),
        (0.3, Include("yes"), rows[:, 0] == 1),
        (0.3, Exclude("no"), rows @ X["no"].to_numpy() == 0),
        (spaced, Spacing(["east", "north"], distance), ~np.any((SUBSETS @ near) * SUBSETS, axis=1)),
    ]
    chosen = [(each, met) for chance, each, met in options if rng.random() < chance]
    feasible = np.all([SUBSETS.sum(axis=1) == size, *(met for _, met in chosen)], axis=0)
    params = {"n_samples": size, "features": ["u", "v"], "groups": "unit" if grouped else None}
    return X, params | {"constraints": [each for each, _ in chosen]}, rows[feasible]


def outcome(seed, grouped, spaced, criterion, **more):
    X, params, feasible = small_problem(seed, grouped, spaced)
    picker = OptimalSubsampler(**params, criterion=criterion, **more)
    if not len(feasible):
        with pytest.raises(InfeasibleError):
            picker.fit(X)
        return "infeasible"
    assert (picker.fit(X).get_support() == feasible).all(axis=1).any(), seed
    if criterion not in CONCAVE:
        other = picker.evaluate(X, feasible[-1] > 0)
        assert other.feasible
        assert not other.efficiency_bound > 1
        return "feasible"
    F = with_intercept(X[["u", "v"]])
    best = named_phi(informations(F, feasible), criterion, F).max()
    value = named_phi(informations(F, 1.0 * picker.get_support()), criterion, F)
    assert picker.criterion_value_ == pytest.approx(value), seed
    assert 0 < picker.efficiency_bound_ <= value / best + 1e-9, seed
    return "optimal" if value >= best * (1 - 1e-4) else "suboptimal"


@pytest.mark.parametrize(("grouped", "spaced"), [slow(1, 0), slow(0, 1), (1, 1)])
def test_feasibility_bound_and_optimum_agree_with_brute_force(grouped, spaced):
    found = Counter(outcome(seed, grouped, spaced, CONCAVE[seed % 4]) for seed in range(48))
    assert (found["optimal"] >= 24, found["suboptimal"]) == (True, 0)
    assert found["infeasible"] or not spaced


@pytest.mark.parametrize(("grouped", "spaced"), [(1, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "robust"},
        {"criterion": "D", "method": "conic", "solver": "SCIP"},
        {"criterion": "I", "method": "misocp"},
        {"criterion": "D", "method": "exchange"},
    ],
    ids=str,
)
def test_other_criteria_and_methods_keep_to_them(grouped, spaced, options):
    assert {outcome(seed, grouped, spaced, **options) for seed in range(5)} - {"infeasible"}


@pytest.fixture
def specimens(table):
    return table.assign(unit=table.index // 6, region=table["region"].to_numpy()[::6].repeat(6))


def test_counts_are_of_groups_and_totals_and_means_of_rows(specimens):
    picker = OptimalSubsampler(features=["a", "b"], groups="unit", strata="region", per_stratum=2)
    rows = picker.set_params(quality="quality", min_quality=6).fit_transform(specimens)
    used = picker.constraint_report_["used"]
    assert (picker.n_groups_, picker.n_samples_, used["n_samples"], used["region = east"]) == (
        6,
        36,
        6,
        2,
    )
    assert used["mean quality"] == pytest.approx(rows["quality"].mean())
    assert picker.evaluate(specimens, rows).feasible
    assert not picker.evaluate(specimens, rows.iloc[:-1]).feasible
    with pytest.raises(InfeasibleError, match="more than the 100 usable groups"):
        OptimalSubsampler(101, features=["a"], groups="unit").fit(specimens)
    with pytest.raises(ValueError, match=r"has both .* in 'tier'. Strata count groups"):
        picker.set_params(strata="tier").fit(specimens)
    with pytest.raises(SingularDesignError):
        OptimalSubsampler(1, features=["unit"], groups="unit").fit(specimens)


def test_a_gap_or_a_trimmed_row_takes_its_whole_group_out(specimens):
    specimens.loc[3, "a"], specimens.loc[9, "b"] = np.nan, 99
    picker = OptimalSubsampler(
        1.0, features=["a", "b"], groups="unit", missing="exclude", trim=0.002
    )
    assert picker.fit(specimens).sample_indices_.tolist() == list(range(12, 600))


def test_both_hold_in_every_fold(specimens):
    specimens["km"] = specimens["unit"] * 1.0
    picker = OptimalSubsampler(5, features=["a"], groups="unit", constraints=Spacing("km", 9))
    model, folds = SubsampledEstimator(picker, DummyRegressor()), GroupKFold(3)
    found = cross_validate(
        model,
        specimens,
        specimens["b"],
        groups=specimens["unit"],
        cv=folds,
        return_estimator=True,
        return_indices=True,
    )
    for fitted, train in zip(found["estimator"], found["indices"]["train"], strict=True):
        rows = specimens.iloc[train[fitted.subsampler_.sample_indices_]]
        assert (len(rows), np.diff(rows["km"].unique()).min() >= 9) == (30, True)


def test_spacing_on_a_large_table_is_kept_reported_and_named():
    X = pd.DataFrame(np.random.default_rng(0).random((25_000, 2)), columns=["x", "y"])
    picker = OptimalSubsampler(20, features=["x", "y"], constraints=Spacing(["x", "y"], 0.1))
    nearest = pdist(picker.fit_transform(X)).min()
    assert 0.1 <= nearest == pytest.approx(picker.constraint_report_.loc["spacing x, y", "used"])
    assert picker.efficiency_bound_ > 0.8
    assert not picker.evaluate(X, X.nsmallest(20, "x")).feasible
    with pytest.raises(
        InfeasibleError, match=r"n_samples=20; Spacing\(columns=\['x', 'y'\], min=2"
    ):
        picker.set_params(constraints=Spacing(["x", "y"], 2)).fit(X)


def test_a_group_that_breaks_the_spacing_itself_is_barred_with_a_warning(specimens):
    specimens["km"] = specimens.index * np.where(specimens["unit"] < 90, 1e-3, 1.0)
    picker = OptimalSubsampler(4, features=["a"], groups="unit", constraints=Spacing("km", 0.5))
    with pytest.warns(UserWarning, match="90 groups cannot be selected"):
        assert picker.fit_transform(specimens)["unit"].min() >= 90


@pytest.mark.parametrize(
    ("params", "name"),
    [({"groups": "unit"}, "groups"), ({"constraints": Spacing("b", 1)}, "Spacing")],
)
def test_on_dask_each_is_refused_by_name(specimens, params, name):
    with pytest.raises(ValueError, match=f"{name}.* cannot be used on Dask"):
        OptimalSubsampler(features=["a"], **params).fit(dd.from_pandas(specimens, 2))
