"""Text that has one reading is read, and all that is wrong with a table is said at once."""

import datetime as dt

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skaqua import Include, IOptimal, OptimalSubsampler, Strata, Total
from skaqua.tables.io.table import Table

X = pd.DataFrame({"a": np.random.default_rng(0).normal(size=90)})


def with_text(*texts):
    return X.assign(b=np.resize(np.array(texts, dtype=object), len(X)))


def day(*fields):
    return (dt.datetime(*fields) - dt.datetime(1970, 1, 1)) / dt.timedelta(days=1)


@pytest.mark.parametrize(
    "values",
    [
        {"12.5": 12.5, " 3 ": 3, "-1e3": -1000, "+.5": 0.5, "−2": -2},
        {"1,200": 1200, "1,200,000": 1.2e6, "7": 7},
        {"1,200.5": 1200.5, "950": 950},
        {"1,200": 1.2, "3,5": 3.5},
        {"1.200,5": 1200.5, "2.000": 2000},
        {"2021-03-04": day(2021, 3, 4), "2021-03-04T06:00:00": day(2021, 3, 4, 6)},
        {"2021-03-04 06:00+02:00": day(2021, 3, 4, 4), "2021-03-05T00:00Z": day(2021, 3, 5)},
        {"2021-03": day(2021, 3, 1), "2021-11": day(2021, 11, 1)},
        {"3/4/2020": day(2020, 4, 3), "25/4/2020 18:30": day(2020, 4, 25, 18, 30)},
        {"3/4/2020": day(2020, 3, 4), "4/25/2020 12:30 AM": day(2020, 4, 25, 0, 30)},
        {"03.04.2020": day(2020, 4, 3), "13.04.2020": day(2020, 4, 13)},
        {"3/4/99": day(1999, 3, 4), "3/14/01": day(2001, 3, 14)},
        {"2020/3/4": day(2020, 3, 4), "2020/5/6": day(2020, 5, 6)},
        {"5 Jan 2020": day(2020, 1, 5), "March 3, 2021": day(2021, 3, 3)},
        {"03-Jan-24": day(2024, 1, 3), "28NOV99": day(1999, 11, 28)},
        {"Sept. 5th, 24": day(2024, 9, 5), "2024-Feb-29": day(2024, 2, 29)},
        {"Jan 2024": day(2024, 1, 1), "December-2023": day(2023, 12, 1)},
        {"06:00": 0.25, "18:00:00": 0.75},
    ],
    ids=lambda values: "|".join(values),
)
def test_text_with_one_reading_is_read_as_a_feature_and_as_a_cost(values):
    text, numbers = with_text(*values), with_text(*values.values()).astype(float)
    np.testing.assert_allclose(Table(text).numbers(1, "cost"), numbers["b"], rtol=1e-14)
    read, meant = (OptimalSubsampler(8, tol=0.05).fit(each) for each in (text, numbers))
    assert list(read.regressor_names_) == ["intercept", "a", "b"]
    assert read.criterion_value_ == pytest.approx(meant.criterion_value_)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1,200", "950"], "'1,200', which is 1200 with thousands commas or 1.2 with a decimal"),
        (["3/4/2020", "5/6/2020"], "2020-04-03 with the day first or 2020-03-04 with the month"),
        (["13/4/2020", "4/13/2020"], "holds dates stored as text"),
        (["2021-02-30", "2021-03-01"], "holds dates stored as text"),
        (["$15", "$7.50", "N/A"], "holds numbers stored as text, such as '.15'"),
        (["5%", " 1,5 €"], "holds numbers stored as text"),
        (["1", "2", "3", "n/a"], r"numerals and also \['n/a'\], which look like missing.*'impute'"),
    ],
)
def test_text_with_two_readings_or_none_is_an_error_that_names_them(texts, message):
    with pytest.raises(ValueError, match=f"'b'.*{message}"):
        OptimalSubsampler(8).fit(with_text(*texts))


@pytest.mark.parametrize(
    "texts",
    [["1", "2", "3", "4+"], ["007", "012", "101"], ["1.2.3", "1.2.10"], ["1999-00", "2000-01"]],
)
def test_numerals_among_other_labels_and_codes_are_labels(texts):
    names = OptimalSubsampler(8, tol=0.1).fit(with_text(*texts)).regressor_names_
    assert list(names[2:]) == [f"b={text}" for text in sorted(texts)[1:]]


def test_markers_are_missing_values_once_missing_allows_them():
    table = with_text("1", "2", "5", "?")
    with pytest.warns(UserWarning, match="They are read as missing"):
        picker = OptimalSubsampler(1.0, missing="exclude").fit(table)
    assert (picker.n_samples_, picker.regressor_names_[-1]) == (68, "b")


def test_the_order_of_day_and_month_is_settled_by_the_whole_column_and_kept():
    dates = pd.date_range("2020-01-01", periods=90)
    table = X.assign(b=dates.strftime("%d/%m/%Y"))
    meant = OptimalSubsampler(8).fit(X.assign(b=dates))
    picker = OptimalSubsampler(8).fit(dd.from_pandas(table, 9))
    assert picker.criterion_value_ == pytest.approx(meant.criterion_value_)
    early = dates.day <= 12
    assert picker.transform(table[early]).index.equals(
        meant.transform(X.assign(b=dates)[early]).index
    )


def test_ids_and_free_text_are_left_out_with_one_warning_unless_they_are_named():
    table = X.assign(ticket=[f"T-{i}" for i in range(90)], user_id=range(90))
    table["note"] = [f"call {i} back" if i % 9 else None for i in range(90)]
    with pytest.warns(UserWarning, match="'ticket', 'user_id', 'note' look like IDs") as caught:
        picker = OptimalSubsampler(8).fit(table)
    assert (len(caught), list(picker.regressor_names_)) == (1, ["intercept", "a"])
    assert picker.transform(table).equals(table.iloc[picker.sample_indices_])
    assert "user_id" in OptimalSubsampler(8, features=["user_id"]).fit(table).regressor_names_
    with pytest.raises(ValueError, match=r"'ticket' has 90 distinct values.*ID"):
        OptimalSubsampler(8, features=["a", "ticket"]).fit(table)


@pytest.mark.parametrize("partitions", [None, 4])
def test_imputing_chooses_as_on_the_filled_table_and_returns_the_gaps(table, partitions):
    table = table[["a", "b", "tier"]].sort_values("b", ignore_index=True)
    table.loc[::7, "b"], table.loc[:170, "tier"] = np.nan, None
    filled = table.fillna({"b": table["b"].median(), "tier": "z"})
    picker = OptimalSubsampler(20, missing="impute")
    rows = picker.fit_transform(dd.from_pandas(table, partitions) if partitions else table)
    meant = OptimalSubsampler(20).fit(filled)
    np.testing.assert_allclose(picker.information_matrix_, meant.information_matrix_, atol=1e-9)
    assert (picker.regressor_names_[-1], rows["tier"].isna().any()) == ("tier=(blank)", True)
    with pytest.raises(ValueError, match=r"'b' in 86 rows.*never imputed"):
        OptimalSubsampler(20, missing="impute", cost="b", budget=9).fit(table)


def test_one_error_names_every_problem_and_its_fixes_work():
    table = with_text("1,200", "3,400").assign(a=X["a"].mask(X.index < 5), fee="free", flag=2)
    table["when"] = np.resize(["3/4/2020", "5/6/2020", "1/2/2021"], 90)
    limits = [Total("fee", max=9), Include("flag")]
    with pytest.raises(ValueError, match="missing='impute'") as caught:
        OptimalSubsampler(8, constraints=limits).fit(table)
    assert all(f"'{name}'" in str(caught.value) for name in table)
    table["b"] = pd.to_numeric(table["b"].str.replace(",", ""))
    table["when"] = pd.to_datetime(table["when"], format="%d/%m/%Y")
    picker = OptimalSubsampler(8, constraints=limits, missing="impute")
    assert picker.fit(table.assign(fee=1, flag=table["flag"] > 2)).n_samples_ == 8


WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 40))).add_prefix("column " * 30)


@pytest.mark.parametrize(
    ("table", "params"),
    [
        (WIDE, {}),
        (WIDE.mask(WIDE > 1), {}),
        (WIDE.map(lambda x: "1,200" if x > 0 else "2,400").assign(gap=np.nan), {}),
        (WIDE, {"features": ["nothing"]}),
        (WIDE, {"features": [f"nothing {j}" for j in range(40)]}),
        (WIDE, {"features": [0], "family": "poisson", "nominal_coef": list(range(900))}),
        (WIDE, {"features": [True] * 700}),
        (WIDE, {"features": [0], "constraints": [Total(name, min=99) for name in WIDE]}),
        (WIDE, {"features": [0], "constraints": [Strata(list(WIDE), 2)]}),
        (WIDE, {"features": [0], "criterion": IOptimal(region=WIDE.iloc[:, 1:])}),
    ],
)
def test_no_message_is_long_or_lists_many_names(table, params):
    with pytest.raises(ValueError, match=r"(?s)\A.{1,1000}\Z") as caught:
        OptimalSubsampler(5, **params).fit(table)
    assert str(caught.value).count("'column") <= 10
