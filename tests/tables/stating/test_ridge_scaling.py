"""The penalised model under offsets and scales, and the bound where directions are dropped."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skaqua import IOptimal, OptimalSubsampler
from skaqua.tables.stating.ridge.directions import leading_directions
from skaqua.tables.stating.ridge.remainder import Reach, Remainders
from tests.precise import Oracle
from tests.test_proofs import compare, few_directions, subsets

CONTAINERS = [np.asarray, sparse.csr_array]


def table_with(odd_columns, n=8, p=120):
    """Normal columns, of which the first ones are spread evenly over (start, span) instead."""
    rng = np.random.default_rng(2)
    X = rng.normal(size=(n, p)) * rng.uniform(0.3, 3, (n, 1))
    for j, (start, span) in enumerate(odd_columns):
        X[:, j] = start + span * rng.random(n)
    return X


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "odd_columns",
    [[(1.7e12, 3e10)], [(1.7e9, 100)], 5 * [(1.7e12, 3e10)]],
    ids=["milliseconds", "minutes", "more huge columns than rows"],
)
def test_the_bound_holds_beside_timestamps(odd_columns, container):
    X = table_with(odd_columns)
    picker = OptimalSubsampler(4, criterion="I", alpha=1.0).fit(container(X))
    outcome = compare(picker, Oracle.of_table(X, 1.0), "I", subsets(8, 4))
    assert outcome.verdict() == "proved"
    assert outcome.reached == pytest.approx(outcome.best)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("density", [1.0, 0.6, 0.05])
def test_auto_is_the_same_for_a_sparse_table(density, intercept):
    X = table_with([(1.7e9, 100)], n=40)
    X[:, 20:] *= np.random.default_rng(0).random((40, 100)) < density
    picker = OptimalSubsampler(4, criterion="I", alpha="auto", fit_intercept=intercept, tol=0.9)
    alpha = picker.fit(X).alpha_
    expected = picker.evaluate(X, [0, 1, 2, 3]).criterion_value
    picker.fit(sparse.csr_array(X))
    assert picker.alpha_ == pytest.approx(alpha)
    assert picker.evaluate(sparse.csr_array(X), [0, 1, 2, 3]).criterion_value == pytest.approx(
        expected
    )


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_dropped_directions_allow_for_weights_groups_and_a_free_size(criterion):
    rng = np.random.default_rng(0)
    X = table_with([], n=12, p=30)
    noise = rng.uniform(0.01, 1, 12)
    group = np.arange(12) // 2
    cost = rng.uniform(1, 2, 12)
    table = pd.DataFrame(X).assign(noise=noise, group=group, cost=cost)
    limits = {"groups": "group", "cost": "cost", "budget": 6.5, "noise_variance": "noise"}
    with few_directions(3):
        picker = OptimalSubsampler(criterion=criterion, alpha=30.0, **limits).fit(table)
    choices = [chosen for size in (1, 2, 3) for chosen in combinations(range(6), size)]
    designs = [tuple(np.flatnonzero(np.isin(group, chosen))) for chosen in choices]
    feasible = [rows for rows in designs if cost[list(rows)].sum() <= 6.5]
    oracle = Oracle.of_table(X, 30.0, weights=1 / noise)
    assert compare(picker, oracle, criterion, feasible).verdict() == "proved"


def test_the_bound_is_nearly_attained_where_every_dropped_row_is_new():
    X = 3.0 * np.eye(12, 30)
    table = pd.DataFrame(X).assign(noise=0.02, group=np.arange(12) // 2, cost=1.0)
    limits = {"groups": "group", "cost": "cost", "budget": 6, "noise_variance": "noise"}
    with few_directions(1):
        picker = OptimalSubsampler(alpha=1.0, fit_intercept=False, **limits).fit(table)
    # Each of six rows adds 9 / 0.02 to one direction. The bound credits them with a seventh.
    assert picker.criterion_value_ == pytest.approx(451 ** (6 / 30))
    assert 451 ** (-1 / 30) * 0.999 <= picker.efficiency_bound_ <= 1


def test_a_long_region_gets_no_more_directions_than_the_rows():
    X = table_with([], n=9, p=30)
    region = np.random.default_rng(0).normal(size=(14, 30))
    with few_directions(4):
        picker = OptimalSubsampler(2, criterion=IOptimal(region=region), alpha=5.0).fit(X)
    assert picker.n_components_ == 9
    oracle = Oracle.of_table(X, 5.0, region=region)
    assert compare(picker, oracle, "I", subsets(9, 2)).verdict() == "proved"


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("block_rows", [20, 60])
def test_the_remainders_are_bounded_without_being_formed(container, block_rows, monkeypatch):
    monkeypatch.setattr(
        "skaqua.tables.stating.ridge.remainder.BLOCK_ROWS", (block_rows, block_rows)
    )
    X = np.random.default_rng(0).normal(size=(60, 400)) + 0.2
    basis = leading_directions(container(X), np.ones((1, 400)), 1.0, count=5, seed=0)
    coordinates = basis.coordinates(container(X))
    remainders = Remainders.of(container(X), coordinates, basis)

    R = X - coordinates @ basis.directions.T
    np.testing.assert_allclose(remainders.squares(), np.sum(R**2, axis=1))
    residuals = R - coordinates @ np.linalg.lstsq(coordinates, R)[0]
    assert remainders.unexplained(coordinates) == pytest.approx(np.sum(residuals**2))
    leading = np.sum(np.linalg.svd(R, compute_uv=False)[:4] ** 2)
    assert leading <= remainders.leading_sum(4) <= 2 * 60 / block_rows * leading


def test_the_reach_is_attained_by_equal_orthogonal_remainders():
    R = 3.0 * np.eye(10, 25)
    M = R[:4].T @ R[:4] + 2.0 * np.eye(25)
    reach = Reach.of(np.sum(R**2, axis=1), size=4, n_dropped=25, alpha=2.0)
    assert reach.information(25, 2.0) == pytest.approx(np.linalg.det(M) ** (1 / 25))
    variance = np.trace(np.linalg.solve(M, R.T @ R / 10))
    nothing = np.zeros((10, 0))
    assert reach.variance(Remainders(R, nothing), nothing, 2.0) == pytest.approx(variance, rel=1e-4)


def test_a_selection_too_large_to_check_has_no_bound(monkeypatch):
    monkeypatch.setattr("skaqua.solvers.verification.penalised.MAX_RANK", 3)
    with pytest.warns(RuntimeWarning, match="too many to check"):
        picker = OptimalSubsampler(4, criterion="I", alpha=1.0).fit(table_with([]))
    assert np.isnan(picker.efficiency_bound_)


def test_a_penalty_that_dwarfs_the_table_keeps_its_bound():
    X = np.random.default_rng(0).normal(size=(20, 50))
    picker = OptimalSubsampler(3, criterion="I", alpha=1e14).fit(X)
    # Only the intercept is uncertain, with the variance 1/3.
    assert picker.criterion_value_ == pytest.approx(3 * 51)
    assert picker.status_ == "optimal"


def table_with_faint_rows(seed=0):
    """Ninety rows in 80 columns, and ten small ones in 40 columns of their own."""
    rng = np.random.default_rng(seed)
    X = np.zeros((100, 120))
    X[:90, :80] = rng.normal(size=(90, 80)) / 9
    X[90:, 80:] = rng.normal(size=(10, 40)) / 200
    return pd.DataFrame(X).add_prefix("x")


@pytest.mark.parametrize("jitter", [0.0, 1e-6])
def test_a_long_region_is_served_as_well_as_a_short_one_with_the_same_moments(jitter):
    X = table_with_faint_rows()
    short = X.tail(4)
    long = pd.concat([short] * 15) + jitter * np.random.default_rng(0).normal(size=(60, 120))
    with few_directions(20):
        pickers = [
            OptimalSubsampler(6, criterion=IOptimal(region=region), alpha=1e-4).fit(X)
            for region in (short, long)
        ]
    assert pickers[1].criterion_value_ > 0.95 * pickers[0].criterion_value_


@pytest.mark.parametrize("container", [pd.DataFrame, sparse.csr_array])
@pytest.mark.parametrize("variance", [1e-5, 1e-11])
def test_small_rows_that_are_measured_precisely_are_found(variance, container):
    X = table_with_faint_rows().assign(variance=[1.0] * 90 + [variance] * 10).to_numpy()
    picker = OptimalSubsampler(6, alpha=0.1, noise_variance=120)
    with few_directions(20):
        picker.fit(container(X))
    assert picker.n_components_ is not None
    assert picker.sample_indices_.min() >= 90


def test_precise_rows_that_predict_little_do_not_crowd_out_the_others():
    rng = np.random.default_rng(0)
    X = np.zeros((70, 121))
    X[:10, :20] = rng.normal(size=(10, 20))
    X[10:, 20:120] = rng.normal(size=(60, 100)) / 1e3
    X[:, 120] = [1.0] * 10 + [1e-9] * 60
    options = {"criterion": "I", "alpha": 1.0, "noise_variance": 120, "fit_intercept": False}
    whole = OptimalSubsampler(5, **options).fit(X)
    with few_directions(15):
        reduced = OptimalSubsampler(5, **options).fit(X)
    assert reduced.criterion_value_ > 0.99 * whole.criterion_value_
