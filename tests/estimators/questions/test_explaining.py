"""`explain` gives what recomputing each swap gives, under the table's own labels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from skaqua import (
    CustomCriterion,
    Include,
    InfeasibleError,
    Kiefer,
    OptimalSampler,
    OptimalSubsampler,
    SingularDesignError,
    Strata,
    Total,
)
from skaqua.core.problem import rows as row_blocks
from skaqua.solvers.methods import concave, local
from tests.estimators.test_existing import AB, small_problem, valuer
from tests.reference import phi, slow, with_intercept


def check_every_swap(explained, X, picker, holds, worsening, tolerance=1e-7):
    """Compare with all the swaps. `worsening` and `holds` take the labels of some new rows."""
    new = X.drop(X.index[picker.existing_indices_])
    units = new.groupby(picker.groups or new.index).groups
    rows = X.index[picker.sample_indices_]
    selected = [name for name, members in units.items() if members.isin(rows).all()]
    assert sorted(explained.index) == selected
    for name, loss, substitute, loss_with_substitute in explained.itertuples():
        rest = rows.difference(units[name])
        swaps = {other: rest.union(units[other]) for other in units if other not in selected}
        losses = {other: worsening(swap) for other, swap in swaps.items() if holds(swap)}
        assert loss == pytest.approx(worsening(rest), abs=tolerance)
        if losses:
            assert losses[substitute] == pytest.approx(min(losses.values()), abs=tolerance)
            assert loss_with_substitute == pytest.approx(losses[substitute], abs=tolerance)
        else:
            assert pd.isna(substitute)
            assert np.isnan(loss_with_substitute)


def check_small_problem(seed):
    X, params, holds = small_problem(seed)
    picker = OptimalSubsampler(features=AB, existing="had", **params)
    try:
        picker.fit(X)
    except (InfeasibleError, SingularDesignError):
        return None
    value_of = valuer(X, params["criterion"])
    value = value_of(picker.sample_indices_)
    explained = picker.explain(X)
    check_every_swap(
        explained,
        X,
        picker,
        lambda rows: holds(X.loc[rows]),
        lambda rows: 1 - value_of(rows) / value,
    )
    return explained


@pytest.mark.parametrize("seeds", [range(12), slow(range(12, 256)), slow(range(256, 500))], ids=str)
def test_every_swap_agrees_with_brute_force(seeds):
    explained = [each for each in map(check_small_problem, seeds) if each is not None]
    is_missing = np.concatenate([each["substitute"].isna() for each in explained])
    print(f"{len(explained)} problems, {len(is_missing)} lines, {is_missing.sum()} with none")
    assert 0 < is_missing.sum() < len(is_missing)


@pytest.mark.parametrize(
    "params",
    [
        slow({"criterion": Kiefer(3)}),
        {"criterion": "robust"},
        {"criterion": "representative", "existing": "had"},
        slow({"criterion": CustomCriterion(lambda M: -np.trace(np.linalg.inv(M)))}),
        slow({"criterion": "robust", "existing": "had"}),
        slow({"criterion": "training"}),
        slow({"criterion": "I", "alpha": 3.0, "existing": "had"}),
        slow({"criterion": "A", "alpha": "auto", "trim": 0.01}),
        slow({"family": "poisson", "nominal_coef": [0, 1, -1], "noise_variance": "quality"}),
        slow({"criterion": "representative", "groups": "pair", "budget": 70}),
        slow({"criterion": "robust", "groups": "pair", "budget": 70}),
    ],
    ids=lambda params: " ".join(map(str, params.values()))[:40],
)
def test_every_criterion_agrees_with_evaluate(table, target, params):
    n_rows = 50 if params.get("criterion") == "training" else 14
    X = table.assign(had=table.index < 3, pair=table.index // 2)[:n_rows]
    y = target[:n_rows] if n_rows == 50 else None
    picker = OptimalSubsampler(4, features=AB, cost="cost", **{"budget": 35} | params).fit(X, y)
    sign = 1 if params.get("criterion") in ("representative", "training") else -1

    def worsening(rows):
        change = picker.evaluate(X, rows, y).criterion_value - picker.criterion_value_
        return sign * change / abs(picker.criterion_value_)

    def holds(rows):
        return X["cost"][rows].sum() <= picker.budget

    check_every_swap(picker.explain(X, y), X, picker, holds, worsening, 1e-5)


@pytest.mark.parametrize("criterion", ["D", slow("A"), slow("I")])
def test_a_wide_ridge_model_agrees_with_evaluate(criterion):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 40)))
    picker = OptimalSubsampler(3, criterion=criterion, alpha=2.0).fit(X)

    def worsening(rows):
        return 1 - picker.evaluate(X, rows).criterion_value / picker.criterion_value_

    check_every_swap(picker.explain(X), X, picker, lambda rows: True, worsening)


def test_a_larger_group_may_replace_a_single_row():
    X = pd.DataFrame({"x": [-9, 9, 1, 2], "plot": ["west", "east", "middle", "middle"]})
    explained = OptimalSubsampler(2, features=["x"], groups="plot").fit(X).explain(X)
    assert explained.loc["east", "substitute"] == "middle"
    expected = 1 - np.sqrt(3 * 86 - 6**2) / 18
    assert explained.loc["east", "loss_with_substitute"] == pytest.approx(expected)


@pytest.mark.parametrize("criterion", ["D", "I", Kiefer(2)], ids=str)
def test_blocks_and_two_stratifications_lose_no_substitute(table, criterion, monkeypatch):
    X = table[:70].assign(had=False)
    limits = {"strata": "region", "per_stratum": (1, 3), "cost": "cost", "budget": 40}
    picker = OptimalSubsampler(
        6, criterion=criterion, features=AB, constraints=Strata("tier", 3), **limits
    ).fit(X)
    F = with_intercept(X[AB])
    p, L = {"D": (0, None), "I": (1, F.T @ F / len(F))}.get(criterion, (2, None))

    def value_of(rows):
        return phi(F[rows].T @ F[rows], p, L)

    regions, tiers = pd.factorize(X["region"])[0], pd.factorize(X["tier"])[0]

    def holds(rows):
        counts = np.bincount(regions[rows], minlength=3)
        is_spread = counts.min() >= 1 and counts.max() <= 3 and tiers[rows].sum() == 3
        return is_spread and X["cost"].to_numpy()[rows].sum() <= 40

    monkeypatch.setattr(row_blocks, "BLOCK_ENTRIES", 1)
    monkeypatch.setattr(row_blocks, "MIN_BLOCK_ROWS", 8)
    monkeypatch.setattr(row_blocks, "CHUNK_ROWS", 30)
    value = picker.criterion_value_
    check_every_swap(picker.explain(X), X, picker, holds, lambda rows: 1 - value_of(rows) / value)


@pytest.mark.parametrize(("fee", "substitute"), [(0.2, 2), (0.2 + 1e-9, 3)])
def test_a_substitute_may_miss_the_budget_by_rounding_alone(fee, substitute):
    X = pd.DataFrame({"x": [0, 9, 8, 7], "fee": [0.1, 0.1, fee, 0.1]})
    explained = OptimalSubsampler(2, cost="fee", budget=0.3).fit(X).explain(X)
    assert explained.loc[1, "substitute"] == substitute
    assert explained["loss"].tolist() == [1, 1]


def test_the_rule_refuses_what_a_running_sum_cannot_tell():
    X = pd.DataFrame({"x": [0, 9, 5, 8, 7], "fee": [1e17, 1, -1e17, 3, 2], "must": [1, 0, 1, 0, 0]})
    picker = OptimalSubsampler(
        3, features=["x"], constraints=[Include("must"), Total("fee", max=2)]
    )
    X["must"] = X["must"].astype(bool)
    assert picker.fit(X).explain(X).loc[1, "substitute"] == 4


@pytest.fixture
def few(table):
    return table[:40].assign(must=np.arange(40) == 7, batch=np.arange(40) // 2 * 10)


def planner(**params):
    return OptimalSubsampler(5, features=AB, constraints=Include("must"), **params)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(2**60 + np.arange(40)[::-1]),
        pd.Index([f"site {k % 7}" for k in range(40)], name="site"),
        pd.date_range("2020-01-01", periods=40, tz="UTC"),
        pd.MultiIndex.from_product([range(20), ["p", "q"]], names=["plot", "half"]),
        pd.CategoricalIndex(range(40)),
    ],
    ids=["integers", "duplicates", "dates", "levels", "categories"],
)
def test_labels_keep_their_type(few, index):
    plain = planner().fit(few).explain(few)
    X = few.set_axis(index)
    explained = planner().fit(X).explain(X)
    pd.testing.assert_index_equal(explained.index, index[plain.index])
    assert explained["substitute"].isna().tolist() == (plain.index == 7).tolist()
    expected = index[plain["substitute"].dropna().to_numpy(int)].tolist()
    assert list(map(repr, explained["substitute"].dropna().tolist())) == list(map(repr, expected))


@pytest.mark.parametrize(
    ("convert", "params"),
    [
        (pl.from_pandas, {"groups": ["batch", "must"]}),
        (pa.Table.from_pandas, {}),
        (lambda X: dd.from_pandas(X, npartitions=3), {"strata": "tier"}),
        (lambda X: dd.from_pandas(X, npartitions=3), {"criterion": "representative"}),
    ],
)
def test_every_container_gives_the_same_explanation(few, convert, params):
    expected = planner(**params).fit(few).explain(few)
    X = convert(few)
    pd.testing.assert_frame_equal(planner(**params).fit(X).explain(X), expected)


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array, np.ndarray.tolist])
def test_rows_with_no_labels_go_by_position(few, convert):
    expected = OptimalSubsampler(5).fit(few[AB]).explain(few[AB])
    X = convert(few[AB].to_numpy())
    pd.testing.assert_frame_equal(OptimalSubsampler(5).fit(X).explain(X), expected)


def test_another_table_has_its_own_selection_explained(table):
    other = table[300:400]
    picker = OptimalSubsampler(5, features=AB, trim=0.1).fit(table[:100])
    explained = picker.explain(other)
    assert explained.index.equals(picker.transform(other).index)
    pd.testing.assert_frame_equal(explained, picker.fit(other).explain(other))


def test_a_default_size_that_gave_way_is_explained(table):
    picker = OptimalSubsampler(features=AB, constraints=Total("cost", max=8)).fit(table)
    assert picker.explain(table).index.equals(picker.transform(table).index)


def test_a_row_that_was_left_out_for_its_y_is_no_substitute(table, target):
    y = target.where(table["a"].abs() < 1)
    sampler = OptimalSampler(6, features=AB, strata="tier", missing="exclude")
    sampler.fit_resample(table, y)
    assert y[sampler.explain(table)["substitute"]].notna().all()


def test_the_last_row_of_a_class_is_replaced_by_its_like(table):
    X = table[:60]
    y = np.where(X.index < 2, "rare", "common")
    picker = OptimalSubsampler(5, criterion="representative", features=AB).fit(X, y)
    (rare,) = picker.sample_indices_[picker.sample_indices_ < 2]
    assert picker.explain(X, y).loc[rare, "substitute"] == 1 - rare
    with pytest.warns(UserWarning, match="explain has none"):
        picker.explain(X)


def test_a_pool_holds_the_only_substitute_of_a_large_table(monkeypatch):
    monkeypatch.setattr("skaqua.criteria.robust.POOL_ROWS", 30)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)), columns=AB)
    X["zone"] = X.index.isin([400, 800])
    picker = OptimalSubsampler(criterion="robust", features=AB, strata="zone")
    explained = picker.set_params(per_stratum={True: 1, False: 5}).fit(X).explain(X)
    (rare,) = explained.index.intersection([400, 800])
    assert explained.loc[rare, "substitute"] == 1200 - rare


@pytest.mark.parametrize("criterion", ["D", "robust"])
def test_the_relaxation_is_not_solved_again(few, criterion, monkeypatch):
    picker = planner(criterion=criterion).fit(few)
    monkeypatch.delattr(concave, "relax_with_cuts")
    monkeypatch.delattr(local, "relax")
    assert len(picker.explain(few)) == 5
