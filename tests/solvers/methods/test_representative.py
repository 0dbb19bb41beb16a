import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.stats import rankdata, zscore
from sklearn.dummy import DummyClassifier, DummyRegressor

from skaqua import (
    InfeasibleError,
    OptimalSampler,
    OptimalSubsampler,
    Representative,
    SubsampledEstimator,
    exact_design,
    subsample_path,
)
from tests.reference import WINE, needs_wine, normal_rows, slow
from tests.tables.constraints.test_groups_and_spacing import small_problem
from tests.test_brute_force import SUBSETS, random_problem


def picker(*size, **params):
    return OptimalSubsampler(*size, **{**params, "criterion": "representative"})


def coordinates(table):
    """The coordinates as the manual defines them."""
    table = pd.DataFrame(table)
    numbers = table.select_dtypes("number").to_numpy(float)
    dummies = [pd.get_dummies(table[name]) for name in table.select_dtypes(exclude="number")]
    blocks = [np.sqrt(2) * block.to_numpy(float) for block in dummies]
    if d := (numbers := numbers[:, np.ptp(numbers, axis=0) > 0]).shape[1]:
        scores = zscore(numbers).clip(-4, 4)
        values, axes = np.linalg.eigh(scores.T @ scores / len(scores))
        white = scores @ axes / np.sqrt(values + d / 250)
        blocks += [white * np.sqrt(d / np.mean(np.sum(white**2, axis=1)))]
        blocks += [zscore(rankdata(numbers, axis=0)), 0.3 * scores**2]
    return np.hstack(blocks)


def energy(placed, weights):
    """Of one vector of weights, or of a stack."""
    shares = weights / weights.sum(axis=-1, keepdims=True) - 1 / len(placed)
    return -np.sum(shares @ cdist(placed, placed) * shares, axis=-1)


@pytest.mark.parametrize("size", [1, 2, 30, 599])
@pytest.mark.parametrize("kind", ["none", "numbers", "classes", "outputs"])
def test_the_value_is_the_energy_distance_computed_directly(table, target, kind, size):
    X = table[["a", "cost", "region"]]
    y = {
        "none": None,
        "numbers": target,
        "classes": table["tier"],
        "outputs": table[["b", "quality"]],
    }[kind]
    fitted = OptimalSubsampler(size, criterion=Representative(0.5)).fit(X, y)
    placed = np.hstack([coordinates(X), *([] if y is None else [0.5 * 1.5 * coordinates(y)])])
    assert fitted.criterion_value_ == pytest.approx(
        energy(placed, 1.0 * fitted.get_support()), rel=1e-4
    )
    assert fitted.evaluate(X, fitted.sample_indices_, y).criterion_value == pytest.approx(
        fitted.criterion_value_, rel=1e-4
    )
    assert np.isnan(fitted.efficiency_bound_)
    assert fitted.history_["bound"].isna().all()


def test_uniform_rows_are_on_average_worth_their_number(table):
    X, rng = table[["a", "b"]], np.random.default_rng(0)
    fitted = picker(15).fit(X)
    size = round(fitted.uniform_equivalent_)
    draws = np.array([rng.permutation(600) < size for _ in range(3_000)], dtype=float)
    assert size > 45
    assert energy(coordinates(X), draws).mean() == pytest.approx(fitted.criterion_value_, rel=0.05)


def test_the_value_on_a_large_table_is_estimated_closely():
    X = normal_rows(6_000, 4)
    fitted = picker(60).fit(X)
    assert fitted.criterion_value_ == pytest.approx(
        energy(coordinates(X), 1.0 * fitted.get_support()), rel=0.1
    )


@pytest.mark.parametrize("n_problems", [40, slow(100)])
def test_it_keeps_every_constraint_kind_and_finds_the_optimum_of_brute_force(n_problems):
    found = []
    for seed in range(n_problems):
        if seed % 4:
            X, params, feasible = random_problem(seed)
            feasible = SUBSETS[feasible]
        else:
            X, params, feasible = small_problem(seed, seed % 3 > 0, seed % 3 < 2)
        if not len(feasible):
            with pytest.raises(InfeasibleError):
                picker(**params).fit(X)
            continue
        chosen, placed = picker(**params).fit(X).get_support(), coordinates(X[params["features"]])
        assert (chosen == feasible).all(axis=1).any(), seed
        found.append(energy(placed, 1.0 * chosen) <= energy(placed, feasible).min() + 1e-9)
    assert len(found) > 0.6 * n_problems
    assert np.mean(found) >= 0.95


@needs_wine
@pytest.mark.slow
def test_wine_is_nearer_the_table_than_any_of_200_random_feasible_selections():
    X = pd.read_csv(WINE).dropna(subset="country").reset_index(drop=True)
    X["log_price"] = np.log(X["price"])
    limits = {"strata": "country", "per_stratum": 1, "cost": "price", "budget": 1000}
    fitted = picker(features=["points", "log_price"], quality="points", min_quality=90, **limits)
    ours, rng = fitted.fit(X).sample_indices_, np.random.default_rng(0)
    price, points = X["price"].to_numpy(), X["points"].to_numpy()
    members = list(X.groupby("country").indices.values())

    def is_feasible(rows):
        return price[rows].sum() <= 1000 and points[rows].mean() >= 90

    # No uniform draw is feasible, so the others come from a random walk among feasible selections.
    rows, others = np.array([np.intersect1d(each, ours)[0] for each in members]), []
    for step in range(1, 150_001):
        moved, j = rows.copy(), rng.integers(len(members))
        moved[j] = members[j][rng.integers(len(members[j]))]
        rows = moved if is_feasible(moved) else rows
        others += [rows] * (step > 30_000 and step % 600 == 0)
    placed = coordinates(X[["points", "log_price"]])
    distinct, counts = np.unique(placed, axis=0, return_counts=True)

    def shifted_energy(rows):
        to_table = cdist(placed[rows], distinct) @ counts / len(X)
        return 2 * to_table.mean() - cdist(placed[rows], placed[rows]).mean()

    assert (is_feasible(ours), len(others)) == (True, 200)
    assert shifted_energy(ours) < min(map(shifted_energy, others))


def test_y_is_used_by_every_class_and_left_out_at_weight_zero(table):
    X, y = table[["a", "b"]], table["quality"]
    with_y, without = (picker(20).fit(X, each).sample_indices_.tolist() for each in (y, None))
    assert with_y != without
    assert (
        OptimalSubsampler(20, criterion=Representative(0)).fit(X, y).sample_indices_.tolist()
        == without
    )
    assert picker(20).fit(X.assign(y=y), "y").sample_indices_.tolist() == with_y
    assert (
        OptimalSampler(20, criterion="representative").fit_resample(X, y)[1].index.tolist()
        == with_y
    )
    assert (
        SubsampledEstimator(picker(20), DummyRegressor())
        .fit(X, y)
        .subsampler_.sample_indices_.tolist()
        == with_y
    )
    fitted = picker(20).fit(X, y)
    assert fitted.transform(X).index.tolist() == with_y
    assert fitted.transform(X[1:]).equals(picker(20).fit_transform(X[1:]))
    with pytest.raises(ValueError, match="y has 1 missing"):
        picker(20).fit(X, y.mask(y.index == 0))
    assert picker(20, missing="exclude").fit(X, y.mask(y.index < 570)).sample_indices_.min() >= 570


def test_rare_classes_do_not_vanish_unless_the_constraints_leave_no_room(table):
    y = np.where(table.index < 3, table.index, np.where(table["a"] > 0, 8, 9))
    assert set(y[picker(12, features=["a", "b"]).fit(table, y).sample_indices_]) == {0, 1, 2, 8, 9}
    many = np.minimum(table.index, 30)
    model = SubsampledEstimator(picker(40, features=["a"]), DummyClassifier()).fit(table, many)
    assert len(model.classes_) == 31
    table.loc[0, "cost"] = 500
    with pytest.warns(UserWarning, match="no room for a row of every class"):
        picker(12, features=["a"], cost="cost", budget=200).fit(table, y)


@pytest.mark.parametrize("target", [lambda X: "tier", lambda X: X["quality"] + 1])
def test_dask_gives_the_rows_found_in_memory(table, target):
    lazy, params = dd.from_pandas(table, 4), {"features": ["a", "b"], "cost": "cost", "budget": 150}
    found = picker(20, **params).fit(lazy, target(lazy))
    expected = picker(20, **params).fit(table, target(table))
    np.testing.assert_array_equal(found.sample_indices_, expected.sample_indices_)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_it_takes_more_columns_than_rows(convert):
    X = convert(np.random.default_rng(0).normal(size=(30, 700)))
    assert picker(5).fit(X).uniform_equivalent_ > 5


def test_a_whole_table_and_one_of_equal_rows_are_at_distance_zero(table):
    assert picker(1.0).fit(table).criterion_value_ == 0
    assert picker(3).fit(np.ones((9, 2))).criterion_value_ == 0


def test_summary_path_and_exact_design_work(table, capsys):
    picker(20).fit(table).summary()
    assert "no bound is proved" in capsys.readouterr().out
    path = subsample_path(picker(), table, [1, 10, 40], y=table["a"])
    assert path["criterion_value"].is_monotonic_decreasing
    assert exact_design(
        np.arange(9.0)[:, None], 3, criterion="representative"
    ).support.tolist() == [1, 4, 7]
