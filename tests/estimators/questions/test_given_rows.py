"""`evaluate` scores the rows that it is given, however they were stored in between."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skaqua import OptimalSubsampler
from skaqua.estimators.questions.given_rows import as_positions

WANTED = [3, 77, 140, 599]


def found(rows, X):
    return as_positions(rows, X, len(X)).tolist()


@pytest.mark.parametrize(
    "stored",
    [
        lambda rows: rows.reset_index(drop=True),
        lambda rows: pd.read_csv(io.StringIO(rows.to_csv(index=False))),
        lambda rows: pd.read_csv(io.StringIO(rows.to_csv())).iloc[::-1],
        lambda rows: rows.set_axis([9, 8, 7, 6]).assign(note="done"),
        lambda rows: rows[["a", "b"]].reset_index(drop=True),
        pl.from_pandas,
    ],
)
def test_rows_that_have_lost_their_labels_are_found_by_their_values(table, stored):
    assert found(stored(table.iloc[WANTED]), table) == WANTED


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_the_selected_rows_of_any_table_score_as_their_positions_do(table, convert):
    X = convert(table)
    picker = OptimalSubsampler(8, features=["a", "b"])
    rows = picker.fit_transform(X)
    assert picker.evaluate(X, rows).criterion_value == pytest.approx(picker.criterion_value_)


def test_copies_of_a_row_are_each_taken_once():
    X = pd.DataFrame({"a": [1.5, 2.5, 1.5, np.nan, 1.5]}, index=list("vvwxy"))
    assert found(pd.DataFrame({"a": [1.5, np.nan, 1.5]}), X) == [0, 2, 3]


def test_edited_rows_go_by_their_labels_with_a_warning_unless_those_were_reset(table):
    edited = table.iloc[WANTED].round(1)
    with pytest.warns(UserWarning, match="values of rows differ"):
        assert found(edited, table) == WANTED
    with pytest.raises(ValueError, match="index was reset"):
        found(edited.reset_index(drop=True), table)


def test_columns_that_do_not_tell_rows_apart_are_refused(table):
    with pytest.raises(ValueError, match="columns were dropped"):
        found(pl.from_pandas(table.iloc[WANTED][["region"]]), table)


def test_a_mask_with_the_labels_of_x_is_aligned_and_any_other_goes_by_position(table):
    mask = pd.Series(table.index.isin(WANTED))
    assert found(mask, table.iloc[::-1]) == sorted(599 - row for row in WANTED)
    assert found(mask, table.set_axis(table.index + 1000)) == WANTED
    with pytest.raises(ValueError, match="make it bool"):
        found(mask.astype(int), table)
