"""One messy table gives one answer, whichever library holds it."""

import datetime as dt
import tempfile
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from skaqua import InfeasibleError, OptimalSubsampler

N = 120
NOON = dt.datetime(2024, 1, 1, 12)
TYPES = {
    "float": (pa.float64(), lambda k: k / 4),
    "float32": (pa.float32(), lambda k: k / 4),
    "int": (pa.int16(), int),
    "bool": (pa.bool_(), lambda k: k % 2 == 0),
    "text": (pa.string(), lambda k: "pqr"[k % 3]),
    "numerals": (pa.string(), lambda k: f"{k}.5"),
    "iso": (pa.string(), lambda k: f"2024-01-{k + 1:02}"),
    "date": (pa.date32(), lambda k: dt.date(2024, 1, 1 + k)),
    "zoned": (pa.timestamp("us", "Asia/Tokyo"), lambda k: NOON + dt.timedelta(hours=k)),
    "duration": (pa.duration("us"), lambda k: dt.timedelta(hours=k)),
    "decimal": (pa.decimal128(6, 1), lambda k: Decimal(k) / 2),
    "category": (pa.dictionary(pa.int32(), pa.string()), lambda k: "xyz"[k % 3]),
}
DASK_STEPS = {
    "filter": lambda X: X[X["keep"]],
    "assign": lambda X: X.assign(x=X["x"] + 0.0),
    "concat": lambda X: dd.concat([X[X["row"] < 50], X[X["row"] >= 50]]),
    "repartition": lambda X: X.repartition(npartitions=3),
}


def column(kind, rng, values, nulls):
    arrow_type, make = TYPES[kind]
    gaps = {"none": np.zeros(N), "some": rng.random(N) < 0.1, "run": np.arange(N) < 35}[nulls]
    drawn = rng.integers(values, size=N).tolist()
    return pa.array(
        [None if gap else make(k) for k, gap in zip(drawn, gaps, strict=True)], arrow_type
    )


def outcome(X, params):
    try:
        picker = OptimalSubsampler(**params, tol=0.3)
        assert len(picker.fit_transform(X)) == picker.n_samples_
    except InfeasibleError:
        return None
    return picker.constraint_report_["used"].tolist()[2:], picker.criterion_value_


@pytest.mark.slow
@given(
    feature=st.sampled_from(list(TYPES)),
    stratum=st.sampled_from(list(TYPES)),
    nulls=st.sampled_from(["none", "some", "run"]),
    missing=st.sampled_from(["exclude", "impute"]),
    steps=st.lists(st.sampled_from(list(DASK_STEPS)), max_size=3),
    budget=st.sampled_from([9, 40, 40, 99]),
)
def test_every_container_gives_the_same_strata_feasibility_and_value(
    feature, stratum, nulls, missing, steps, budget
):
    rng = np.random.default_rng(0)
    columns = {"x": rng.normal(size=N), "f": column(feature, rng, 9, nulls), "row": np.arange(N)}
    columns["s"] = column(stratum, rng, 3, "none" if missing == "impute" else nulls)
    columns |= {"cost": rng.uniform(1, 9, N), "keep": rng.random(N) < 0.9}
    whole = pa.table(columns | {f"unused{j}": rng.normal(size=N) for j in range(12)})
    table = whole.filter(whole["keep"]) if "filter" in steps else whole
    params = {"features": ["x", "f"], "strata": "s", "per_stratum": 4, "missing": missing}
    params |= {"cost": "cost", "budget": budget}
    plain = table.to_pandas()
    others = [plain, plain.convert_dtypes(), table.to_pandas(types_mapper=pd.ArrowDtype)]
    others += [pl.from_arrow(table), table.combine_chunks().to_batches()[0]]
    expected = outcome(table, params)
    with tempfile.TemporaryDirectory() as folder:
        for start in range(0, N, 30):
            parquet.write_table(whole.slice(start, 30), f"{folder}/{start:03}.parquet")
        lazy = dd.read_parquet(folder)
        for step in steps:
            lazy = DASK_STEPS[step](lazy)
        for found in (outcome(X, params) for X in (*others, lazy)):
            assert found == (expected and (expected[0], pytest.approx(expected[1])))


X = np.random.default_rng(0).normal(size=60)
LARGE = [None] + [2**60 + i % 3 for i in range(59)]


@pytest.mark.parametrize(
    ("table", "size"),
    [
        (pl.DataFrame({"x": X, "s": LARGE}), 6),
        (pa.table({"x": X, "s": LARGE}), 6),
        (
            pl.DataFrame(
                {"x": X, "s": pl.Series([2**100 + i % 3 for i in range(60)], dtype=pl.Int128)}
            ),
            6,
        ),
        (pa.table({"x": X, "s": [Decimal(10**20 + i % 3) for i in range(60)]}), 6),
        (pd.DataFrame({"x": X, "s": [1.0, 2.0, np.inf, -np.inf] * 15}), 4),
        (
            pa.table({"x": X, "s": [0.0, -0.0, np.nan, 2.0] * 15}).to_pandas(
                types_mapper=pd.ArrowDtype
            ),
            4,
        ),
    ],
)
def test_labels_that_differ_stay_apart_and_nan_is_none(table, size):
    assert (
        len(OptimalSubsampler(strata="s", per_stratum=2, missing="exclude").fit_transform(table))
        == size
    )


@pytest.mark.parametrize("convert", [pa.table, pl.DataFrame])
@pytest.mark.parametrize("kind", ["date", "zoned", "duration", "decimal"])
def test_counts_may_name_a_label_as_the_table_holds_it(kind, convert):
    labels = pa.array([TYPES[kind][1](k % 3) for k in range(60)], TYPES[kind][0])
    picker = OptimalSubsampler(10, strata="s", per_stratum={labels[0].as_py(): 7})
    assert np.sum(picker.fit(convert({"x": X, "s": labels})).sample_indices_ % 3 == 0) == 7


def test_an_arrow_dictionary_of_integers_keeps_them():
    table = pa.table({"x": X, "s": pa.array([10, 9] * 30).dictionary_encode()})
    rows = OptimalSubsampler(10, strata="s", per_stratum={9: 7}).fit_transform(table)
    assert rows["s"].to_pylist().count(9) == 7


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table,
        lambda table: table.to_batches()[0],
        lambda table: table.select([0, 1]).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_view_types_and_duplicate_unused_names_come_through(convert):
    views = pa.array(["p", "q"] * 30, pa.string_view())
    table = convert(pa.table([X, views, X, X], names=["x", "s", "twice", "twice"]))
    rows = OptimalSubsampler(10, features=["x"], strata="s").fit_transform(table)
    assert (type(rows), rows.shape) == (type(table), (10, table.shape[1]))


def test_boxed_periods_are_dates():
    periods = pd.period_range("2020-01", periods=60, freq="M")
    boxed, plain = (
        OptimalSubsampler(4).fit(pd.DataFrame({"p": p})) for p in (periods.astype(object), periods)
    )
    assert boxed.criterion_value_ == plain.criterion_value_


def test_reordered_columns_keep_their_names_in_polars_output(table):
    picker = OptimalSubsampler(9).set_output(transform="polars").fit(table[["a", "b"]])
    assert set(picker.transform(table[["b", "a"]])["a"]) <= set(table["a"])


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        lambda X: pa.Table.from_pandas(X).to_pandas(types_mapper=pd.ArrowDtype),
        lambda X: pa.Table.from_pandas(X.astype({"bin": X["bin"].cat.categories.dtype})),
        pl.from_pandas,
    ],
)
@pytest.mark.parametrize("params", [{}, {"strata": "bin"}, {"groups": "bin", "n_samples": 2}])
def test_bins_made_by_pandas_are_categories_in_arrow_too(table, convert, params):
    X = table[["a"]].head(40).assign(bin=pd.qcut(table["b"].head(40), 4))
    params = {"n_samples": 8, "features": ["a"] if params else None, "tol": 0.1} | params
    found, expected = (OptimalSubsampler(**params).fit(each) for each in (convert(X), X))
    assert found.regressor_names_.tolist() == expected.regressor_names_.tolist()
    np.testing.assert_array_equal(found.sample_indices_, expected.sample_indices_)
