"""A path over any parameters says what each point gives and spends."""

import numpy as np
import pytest

from skaqua import OptimalSubsampler, Total, subsample_path


def picker(**params):
    limits = {"cost": "cost", "budget": 60, "quality": "quality", "min_quality": 5}
    return OptimalSubsampler(features=["a", "b"], **limits | params)


@pytest.mark.parametrize("n_jobs", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_grid_has_a_row_for_each_point_with_its_keys_and_what_it_spends(table, n_jobs):
    grid = {"min_quality": [5, 11], "budget": np.array([40, 80])}
    path = subsample_path(picker(), table, grid, n_jobs)
    assert list(path.columns[:3]) == ["min_quality", "budget", "n_samples"]
    assert path["status"][path["min_quality"] == 11].eq("infeasible").all()
    (line,) = path.query("min_quality == 5 and budget == 80").to_dict("records")
    rows = picker(budget=80).fit_transform(table)
    assert line["n_samples"] == len(rows)
    assert line["total cost"] == rows["cost"].sum()
    assert line["mean quality"] == pytest.approx(rows["quality"].mean())


@pytest.mark.parametrize(
    ("params", "sign"),
    [({"criterion": "robust"}, 1), ({"criterion": "representative"}, -1)],
)
def test_a_looser_limit_is_never_worse_though_single_fits_can_be(table, params, sign):
    X = table.head(150)
    budgets = list(range(60, 70))
    subsampler = picker(n_samples=10, **params)
    alone = [subsampler.set_params(budget=each).fit(X).criterion_value_ for each in budgets]
    path = subsample_path(subsampler, X, {"budget": budgets})
    assert np.any(sign * np.diff(alone) < 0)
    assert np.all(sign * np.diff(path["criterion_value"]) >= -1e-12)
    assert np.all(sign * (path["criterion_value"] - alone) >= 0)
    assert np.all(path["total cost"] <= budgets)
    assert np.all(path["mean quality"] >= 5)


def test_points_that_differ_in_their_method_keep_their_own_selections(table):
    path = subsample_path(picker(n_samples=5), table, {"criterion": ["D", "A"], "tol": [0.9, 1e-4]})
    for line in path.itertuples():
        alone = picker(n_samples=5, criterion=line.criterion, tol=line.tol).fit(table)
        assert line.criterion_value == alone.criterion_value_


def test_a_list_of_grids_can_vary_whole_constraints_and_drop_the_budget(table):
    grids = [{"constraints": [[], [Total("a", min=6)]]}, {"budget": [None]}]
    path = subsample_path(picker(n_samples=8), table, grids)
    assert path["total a"].isna().tolist() == [True, False, True]
    assert path["budget"].tolist()[:2] == [60, 60]
    assert path["criterion_value"][2] >= path["criterion_value"][0] >= path["criterion_value"][1]


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        ({"budgets": [50]}, ValueError, "'budgets', which is no parameter.*Did you mean 'budget'"),
        ({"criterion__q": [1]}, ValueError, "no parameter 'q'"),
        ({"budget": 50}, TypeError, "budget.*list"),
        ({"budget": []}, ValueError, "budget.*non-empty"),
        ({}, ValueError, "a dict of lists"),
    ],
)
def test_a_bad_grid_is_named(table, grid, error, message):
    with pytest.raises(error, match=message):
        subsample_path(picker(), table, grid)
