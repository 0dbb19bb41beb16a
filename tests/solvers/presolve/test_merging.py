from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skaqua import Exclude, Include, OptimalSubsampler, Strata, exact_design
from skaqua.core.problem.rows import MemoryRows
from skaqua.solvers.presolve import merging
from tests.solvers.problems import points_of


def test_merged_rows_reach_the_known_optimum_of_a_factorial():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.choice(list("pq"), 60_000, p=[0.9, 0.1]) for name in "abc"})
    chosen = OptimalSubsampler(40).fit_transform(X)
    assert chosen.index.is_unique
    for first, second in ("ab", "ac", "bc"):
        assert (pd.crosstab(chosen[first], chosen[second]) == 10).all(axis=None)


def test_copies_are_drawn_by_lot_and_not_from_the_top():
    X = (np.arange(50_000) % 2)[:, None]
    rows = OptimalSubsampler(200).fit(X).sample_indices_
    assert rows.mean() == pytest.approx(25_000, rel=0.15)
    assert not np.array_equal(rows, OptimalSubsampler(200, random_state=1).fit(X).sample_indices_)


def test_merging_keeps_required_barred_and_differently_stratified_rows_apart():
    ids = np.arange(4_000)
    X = pd.DataFrame({"x": ids % 3, "g": ids % 5, "h": ids % 2, "yes": ids < 3, "no": ids >= 300})
    rules = [Include("yes"), Exclude("no"), Strata("g", 4), Strata("h", 10)]
    chosen = OptimalSubsampler(constraints=rules).fit_transform(X)
    assert (chosen["yes"].sum(), chosen["no"].sum()) == (3, 0)
    assert (set(chosen["g"].value_counts()), set(chosen["h"].value_counts())) == ({4}, {10})


def test_unequal_rows_with_equal_hashes_are_not_merged(monkeypatch):
    monkeypatch.setattr(merging, "_hashes", lambda rows: np.zeros(rows.shape[1], dtype=np.uint64))
    X = np.tile([[-1.0], [0.0], [1.0]], (50, 1))
    assert sorted(OptimalSubsampler(4).fit_transform(X).ravel()) == [-1, -1, 1, 1]


@pytest.mark.parametrize("limit", [None, 2])
def test_duplicate_candidates_keep_their_own_replicate_limits(limit):
    F = np.tile(np.vander([-1.0, 0.0, 1.0], 3), (3, 1))
    weights = exact_design(F, 15, max_replicates=limit).weights
    np.testing.assert_array_equal(weights.reshape(3, 3).sum(axis=0), [5, 5, 5])
    assert weights.max() <= (limit or 15)


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-9])
def test_near_duplicates_never_give_a_position_twice(noise):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(6, 2)), 50, axis=0) + noise * rng.normal(size=(300, 2))
    assert len(set(OptimalSubsampler(120).fit(X).sample_indices_)) == 120


def test_rows_merge_exactly_if_regressors_stratum_and_coefficients_all_agree():
    table = np.random.default_rng(0).integers(2, size=(400, 5)).astype(float)
    points = points_of(table[:, :1], strata=table[:, 1], costs=table[:, 2])
    points = replace(points, sparse=sparse.csr_array(table[:, 3:]))

    distinct = merging.merge(MemoryRows(points), points)

    capacities = dict(zip(map(tuple, table[distinct.ids]), distinct.upper, strict=True))
    assert capacities == Counter(map(tuple, table))
