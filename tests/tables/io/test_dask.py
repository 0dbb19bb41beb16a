import os

import dask
import dask.array
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from scipy.optimize import LinearConstraint

from skaqua import Exclude, Include, OptimalSubsampler, Strata
from skaqua.tables.io import dask as dask_source
from tests.reference import normal_rows

N = 26_000
PARAMS = {
    "n_samples": 400,
    "features": ["a", "b", "tier"],
    "strata": "region",
    "cost": "cost",
    "budget": 300,
    "quality": "quality",
    "min_quality": 0.6,
    "constraints": [Strata("tier", (150, None)), Include("yes"), Exclude("no")],
    "missing": "exclude",
}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(normal_rows(N, 2), columns=["a", "b"], index=np.arange(N) % 1_000)
    X["note"], X["tier"] = "unused", rng.choice(["x", "y"], N)
    X["region"] = np.sort(rng.choice(["east", "north", "south"], N))
    X["cost"], X["quality"] = rng.lognormal(size=N), rng.random(N)
    X["yes"], X["no"] = np.arange(N) % 9_000 == 77, np.arange(N) % 10 == 0
    X.iloc[:5, 0] = np.nan
    return X


def partitioned(frame):
    """Empty and uneven partitions, one with no complete row, most lacking some strata."""
    edges = [0, 0, 5, 40, 9_000, 9_000, 9_001, 12_000, 13_000, 14_000, 25_000, N]
    return dd.from_map(lambda a, b: frame.iloc[a:b], edges[:-1], edges[1:], meta=frame.head(0))


def check_against_memory(picker, chosen, frame):
    in_memory = OptimalSubsampler(**picker.get_params()).fit(frame)
    assert picker.criterion_value_ == pytest.approx(in_memory.criterion_value_, rel=picker.tol)
    assert in_memory.evaluate(frame, picker.sample_indices_).feasible
    pd.testing.assert_frame_equal(chosen, frame.iloc[picker.sample_indices_], check_dtype=False)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"criterion": "I", "features": [0, 1]},
        {"family": "poisson", "nominal_coef": [0, 0.2, 0.1, 0], "noise_variance": "quality"},
        {
            "features": ["tier", "region"],
            "cost": None,
            "budget": None,
            "quality": None,
            "min_quality": None,
        },
        {"criterion": "robust", "n_samples": 350, "tol": 0.2},
    ],
)
def test_dask_gives_the_value_found_in_memory(frame, changes):
    picker, X = OptimalSubsampler(**{**PARAMS, **changes}), partitioned(frame)
    check_against_memory(picker, picker.fit(X).transform(X), frame)


@pytest.mark.slow
def test_a_worker_restarted_during_the_fit_changes_nothing(frame, tmp_path, monkeypatch):
    partitioned(frame).to_parquet(tmp_path)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        fold, passes, before = dask_source._fold, [], set(client.run(os.getpid).values())

        def fold_with_a_restart(results, combine):
            passes.append(len(results))
            if len(passes) == 3:
                results = list(dask.persist(*results))
                client.restart_workers([next(iter(client.nthreads()))])
            return fold(results, combine)

        monkeypatch.setattr(dask_source, "_fold", fold_with_a_restart)
        picker = OptimalSubsampler(**PARAMS)
        chosen = picker.fit_transform(dd.read_parquet(tmp_path))
        assert len(set(client.run(os.getpid).values()) - before) == 1
    check_against_memory(picker, chosen, frame)


def test_missing_values_are_counted_over_all_partitions(frame):
    with pytest.raises(ValueError, match="'a' in 5 rows"):
        OptimalSubsampler(features=["a"]).fit(partitioned(frame))


def test_partitions_that_change_between_passes_are_caught(frame):
    X = partitioned(frame).map_partitions(lambda part: part.sample(frac=1))
    with pytest.raises(RuntimeError, match="changed between two passes"):
        OptimalSubsampler(features=["b"]).fit(X)


@pytest.mark.parametrize(
    ("params", "name"),
    [
        ({"trim": 0.1}, "trim"),
        ({"constraints": LinearConstraint(np.ones(N), 0, 9)}, "LinearConstraint"),
    ],
)
def test_what_cannot_work_on_dask_is_refused_by_name(frame, params, name):
    with pytest.raises(ValueError, match=f"{name}.*Dask"):
        OptimalSubsampler(**{"features": ["b"], **params}).fit(partitioned(frame))


def test_a_collection_that_is_no_table_is_refused():
    with pytest.raises(TypeError, match="an array of two dimensions"):
        OptimalSubsampler().fit(dask.array.ones((9, 2, 2)))


def from_files(table, folder, n_files, keeps_index):
    folder.mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(table)), n_files)):
        table.iloc[rows].to_parquet(folder / f"{number}.parquet", index=keeps_index)
    return dd.read_parquet(folder)


@pytest.mark.parametrize(("n_files", "keeps_index"), [(4, True), (3, False)])
def test_a_y_from_files_of_its_own_stays_with_its_rows(
    table, target, tmp_path, n_files, keeps_index
):
    X, y = table[["a", "b"]].head(120), np.sin(target.head(120))
    lazy_X = from_files(X, tmp_path / "X", 4, keeps_index)
    lazy_y = from_files(y.to_frame("y"), tmp_path / "y", n_files, keeps_index)["y"]
    picker = OptimalSubsampler(8, criterion="representative")
    expected = picker.fit(X, y).sample_indices_
    np.testing.assert_array_equal(picker.fit(lazy_X, lazy_y).sample_indices_, expected)
    with pytest.raises(ValueError, match=r"X has 120 rows, but y has .* column of X"):
        picker.fit(lazy_X, lazy_y[lazy_y > 0])
    with pytest.raises(TypeError, match="y is on Dask"):
        picker.fit(X, lazy_y)


def test_a_filtered_x_takes_the_y_of_the_frame_that_it_came_from(table, target, tmp_path):
    whole = table[["a", "b"]].assign(y=np.sin(target)).head(120)
    lazy = from_files(whole, tmp_path / "whole", 3, keeps_index=True)
    kept = whole[whole["a"] > 0]
    picker = OptimalSubsampler(8, criterion="representative")
    expected = picker.fit(kept[["a", "b"]], kept["y"]).sample_indices_
    found = picker.fit(lazy[lazy["a"] > 0][["a", "b"]], lazy["y"]).sample_indices_
    np.testing.assert_array_equal(found, expected)
