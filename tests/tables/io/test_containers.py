import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone

from skaqua import OptimalSampler, OptimalSubsampler

LIMITS = {"features": ["a", "b", "tier"], "strata": "region", "per_stratum": 8, "tol": 0.01}
N = 600
INDEXES = {
    "duplicate": pd.Index(np.arange(N) % 7),
    "string": pd.Index([f"row {i}" for i in range(N)], name="key"),
    "datetime": pd.date_range("2020-01-01", periods=N, tz="Asia/Tokyo")[::-1],
    "multi": pd.MultiIndex.from_arrays([np.arange(N) // 9, np.arange(N) % 9], names=["i", "j"]),
}


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("index", INDEXES)
def test_pandas_rows_keep_every_column_dtype_and_label(table, index, output):
    expected = OptimalSubsampler(**LIMITS).fit(table).sample_indices_
    X = table.astype(
        {"a": "Float64", "b": "double[pyarrow]", "region": "category", "tier": "string[pyarrow]"}
    )
    X["when"] = pd.date_range("2024-03-01", periods=N, freq="h", tz="Europe/Paris")
    X["count"] = pd.array([1, None] * (N // 2), dtype="Int8")
    X["notes"] = [["unused"], np.nan, "text"] * (N // 3)
    X.index = INDEXES[index]
    before, picker = X.copy(deep=True), OptimalSubsampler(**LIMITS).set_output(transform=output)
    pd.testing.assert_frame_equal(picker.fit_transform(X), before.iloc[expected])
    pd.testing.assert_frame_equal(picker.transform(X), before.iloc[expected])
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_integer_column_names_are_names_and_not_positions(table, output):
    X = table[["cost", "a", "b"]].set_axis([2, 0, 1], axis=1)
    picker = OptimalSubsampler(10, cost=2, budget=30).set_output(transform=output)
    chosen = picker.fit_transform(X)
    assert list(chosen.columns) == [2, 0, 1]
    assert 0 < chosen[2].sum() == picker.constraint_report_.loc["total 2", "used"] <= 30


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_give_the_rows_that_pandas_gives(table, convert):
    table = table.astype({"tier": "category"})
    table["when"] = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(table["quality"], "D")
    table["day"] = table["when"].dt.date.sample(frac=1, random_state=0).to_numpy()
    table["flag"] = (table["cost"] > 9).astype("boolean")
    table.loc[:20, ["b", "flag"]] = None
    table.loc[15:30, ["region", "tier"]] = None
    picker = OptimalSubsampler(**LIMITS, missing="exclude")
    picker.set_params(features=["a", "b", "tier", "when", "day", "flag"])
    expected, X = picker.fit(table).sample_indices_, convert(table)
    chosen = picker.fit_transform(X)
    assert chosen.equals(X[expected] if isinstance(X, pl.DataFrame) else X.take(expected))


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        np.float32,
        np.int16,
        sparse.csr_array,
        sparse.csc_matrix,
        sparse.coo_array,
    ],
)
def test_arrays_and_sparse_matrices_keep_their_type_and_dtype(table, convert):
    dense = (4 * table[["a", "b", "cost"]]).round().to_numpy()
    X, picker = convert(dense), OptimalSubsampler(12, cost=2, budget=200)
    chosen = picker.fit_transform(X)
    assert (type(chosen), chosen.dtype) == (type(X), X.dtype)
    np.testing.assert_array_equal(sparse.csr_array(chosen).toarray(), dense[picker.sample_indices_])
    assert picker.criterion_value_ == pytest.approx(clone(picker).fit(dense).criterion_value_)


def test_an_object_array_mixes_numbers_and_labels(table):
    picker = OptimalSubsampler(features=[0, 1, 3], strata=2, per_stratum=8, tol=0.01)
    expected = OptimalSubsampler(**LIMITS).fit(table).sample_indices_
    np.testing.assert_array_equal(
        picker.fit_transform(table.to_numpy()), table.to_numpy()[expected]
    )


@pytest.mark.parametrize(
    ("output", "container"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)]
)
@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas, np.array, sparse.csr_array]
)
def test_set_output_works_for_every_input_kind(table, convert, output, container):
    numbers = table[["a", "b"]]
    X = convert(numbers)
    picker = clone(OptimalSubsampler(30).set_output(transform=output))
    with config_context(transform_output=output):
        globally = OptimalSubsampler(30).fit_transform(X)
    for chosen in (picker.fit_transform(X), picker.transform(X), globally):
        assert isinstance(chosen, container)
        assert list(chosen.columns) == list(picker.get_feature_names_out())
        np.testing.assert_array_equal(chosen.to_numpy(), numbers.iloc[picker.sample_indices_])


@pytest.mark.parametrize(
    "y",
    [
        list(range(N)),
        pd.Series(range(N), index=INDEXES["string"], dtype="Int64", name="y"),
        np.column_stack([np.arange(N)] * 2),
        pd.DataFrame({"u": range(N), "v": range(N)}),
        pl.Series(range(N)),
    ],
    ids=lambda y: type(y).__name__,
)
def test_the_target_is_cut_by_position_and_keeps_its_container(table, y):
    sampler = OptimalSampler(**LIMITS)
    _, chosen = sampler.fit_resample(table, y)
    assert type(chosen) is type(y)
    assert getattr(chosen, "dtype", None) == getattr(y, "dtype", None)
    np.testing.assert_array_equal(np.asarray(chosen).reshape(24, -1)[:, 0], sampler.sample_indices_)


def test_a_lazy_frame_and_a_single_column_are_refused(table):
    with pytest.raises(TypeError, match="Collect it"):
        OptimalSubsampler().fit(pl.from_pandas(table).lazy())
    with pytest.raises(ValueError, match="to_frame"):
        OptimalSubsampler().fit(table["a"])
