"""Spoilt columns and misread files are named for what they are, and sound tables are left alone."""

import io
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.preprocessing import StandardScaler

from skaqua import OptimalSubsampler
from skaqua.tables.reading.reader import read_table
from skaqua.tables.reading.settings import Settings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
PARCELS = pd.DataFrame(
    {
        "depot": RNG.choice(["east", "west", "dock"], 300),
        "fee": RNG.integers(100, 90_000, 300),
        "kilos": RNG.uniform(0.1, 0.9, 300).round(2),
        "stars": RNG.integers(1, 6, 300),
    }
)
CSV = PARCELS.to_csv(index=False)


def read(X, **settings):
    return read_table(X, Settings(**settings)).encoding.names


def spoilt(column, cell):
    X = PARCELS.astype({column: str})
    X.loc[211, column] = cell
    return X


def parsed(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("cell", ["#DIV/0!", "tbc", "0.4O", "<0.1", "1.2.3"])
@pytest.mark.parametrize("features", [None, ["kilos"], "~ kilos", StandardScaler()])
def test_a_stray_cell_among_many_numbers_is_an_error_that_names_it(cell, features):
    with pytest.raises(ValueError, match=f"'kilos' holds numbers.* but also '{re.escape(cell)}'"):
        read(spoilt("kilos", cell)[["kilos"]], features=features)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda X: dd.from_pandas(X, 3)])
def test_a_stray_cell_is_found_in_any_partition_of_any_library(convert):
    with pytest.raises(ValueError, match=r"'kilos' holds numbers in 299 of 300 .* '#REF!'"):
        read(convert(spoilt("kilos", "#REF!")))


@pytest.mark.parametrize(
    ("column", "missing"), [("fee", "error"), ("stars", "error"), ("kilos", "impute")]
)
def test_a_spoilt_column_that_is_used_or_left_out_draws_a_warning(column, missing):
    with pytest.warns(UserWarning, match=column) as caught:
        read(spoilt(column, "#NUM!"), missing=missing)
    assert re.search(f"'{column}' holds numbers .* '#NUM!'", str(caught[0].message))


def test_a_stray_cell_is_named_in_a_cost_and_among_dates():
    with pytest.raises(ValueError, match=r"cost needs numbers.* 'free'"):
        OptimalSubsampler(5, features=["kilos"], cost="fee", budget=9).fit(spoilt("fee", "free"))
    days = pd.date_range("2024-01-01", periods=60).strftime("%Y-%m-%d").tolist() * 5
    with pytest.raises(ValueError, match=r"'day' holds dates .* 'soon'.*to_datetime"):
        read(PARCELS.assign(day=["soon", *days[1:]]))


@pytest.mark.parametrize("pattern", ["{} kg", "{}kg", "{} m²", "~{}", "kg {}", "{} km/h", "R$ {}"])
def test_numbers_with_a_unit_draw_a_warning(pattern):
    with pytest.warns(UserWarning, match="'kilos' holds numbers with a unit"):
        read(PARCELS.assign(kilos=PARCELS["kilos"].map(pattern.format)))


@pytest.mark.parametrize(
    "categories",
    [
        ["1", "2", "3", "4+"],
        ["1st", "2nd", "3rd"],
        ["10 mg", "20 mg"],
        ["Market 2022", "Market 2023", "Market 2024"],
        ["May", "June", "July"],
        ["Total", "Men", "Women"],
        ["0-9", "10-19", "20-29"],
        [f"site {k}" for k in range(30)],
        [f"{k:03}" for k in range(30)],
    ],
)
def test_categories_that_hold_digits_draw_no_warning(categories):
    names = read(pd.DataFrame({"kind": np.resize(categories, 300)}))
    assert len(names) == len(categories)


def test_a_declared_categorical_is_believed():
    assert "stars=5" in read(spoilt("stars", "none given").astype({"stars": "category"}))


@pytest.mark.parametrize(
    ("X", "option"),
    [
        (parsed(PARCELS.to_csv(index=False, sep=";")), "sep=';'"),
        (parsed(PARCELS.iloc[:, :3].to_csv(index=False, sep=";", decimal=",")), "sep=';'"),
        (parsed(PARCELS.iloc[:, 1:3].to_csv(index=False, sep="\t")), r"sep='\t'"),
        (parsed(PARCELS.to_csv(index=False, sep="|")), "sep='|'"),
        (parsed(PARCELS.to_csv(index=False, sep=" ")), r"sep=r'\s+'"),
        (parsed(PARCELS.to_csv(index=False, sep=";"), header=None), "sep=';'"),
        (parsed(CSV, sep=";"), "sep=','"),
        (pl.read_csv(PARCELS.to_csv(index=False, sep=";").encode()), "sep=';'"),
        (dd.from_pandas(parsed(PARCELS.to_csv(index=False, sep=";")), 2), "sep=';'"),
        (parsed("Parcels,,,\n,,,\n" + CSV), "skiprows="),
        (parsed("Parcels\n" + CSV), "skiprows="),
        (parsed("Parcels,March,,\nBy depot,,,\n\n" + CSV), "skiprows="),
        (parsed(CSV, header=None), "header="),
        (parsed(CSV.replace("stars\n", "stars\n,EUR,kg,of five\n", 1)), "header="),
        (parsed(CSV.replace("stars\n", "stars\n,$,-,\n", 1)), "header="),
        (pl.read_csv(("Parcels,,,\n" + CSV).encode()), "skiprows="),
    ],
)
def test_a_misread_file_is_an_error_that_gives_the_option(X, option):
    with pytest.raises(ValueError, match=re.escape(option)):
        read(X, missing="impute")
    with pytest.raises(ValueError, match=f"(?s){re.escape(option)}.*'weight', which is not in X"):
        read(X, features=["weight"])


def test_an_unsplit_file_draws_a_warning_even_if_the_features_can_be_computed():
    X = parsed(PARCELS.iloc[:, :3].to_csv(index=False, sep=";", decimal=","))
    with pytest.warns(UserWarning, match="wrong separator"):
        read(X, features="~ .")


def test_an_unused_column_may_hold_anything():
    X = PARCELS.assign(depot=1j, fee=pd.Series([10**400] * 300, dtype=object), stars=[[1, 2]] * 300)
    assert read(X, features=["kilos"]) == ["intercept", "kilos"]
    with pytest.raises(ValueError, match=r"^features names the column 'weight'"):
        read(X, features=["weight"])


def test_a_first_row_that_became_the_header_draws_a_warning():
    with pytest.warns(UserWarning, match="header=None"):
        read(parsed(PARCELS.to_csv(index=False, header=False)))


@pytest.mark.parametrize(
    "X",
    [
        PARCELS.astype(str),
        PARCELS.rename(columns={"kilos": "weight; net", "fee": "fee, EUR"}),
        PARCELS[["kilos"]].rename(columns={"kilos": "net weight, kg"}),
        PARCELS.iloc[:, 1:].set_axis(["400.5", "401.5", "402.5"], axis=1),
        PARCELS.set_axis(["depot", "2021", "2019", "2020"], axis=1),
        PARCELS.set_index("depot"),
        pd.DataFrame({"dose": 2.0 ** np.arange(20), "paid": range(20)}),
        pd.DataFrame({"City, State": np.resize(["Austin, TX", "Reno, NV"], 40)}),
        pd.DataFrame({"tags": np.resize(["red;big", "red;small"], 40)}),
    ],
)
def test_a_sound_table_is_not_taken_for_a_misread_one(X):
    assert len(read(X)) > 1


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1 day", "2 days", "3 weeks"], "durations.*to_timedelta"),
        (["0 days 03:00:00", "2 days 00:00:00", "-1 days +23:00:00"], "durations"),
        (["1 year", "2 years", "3 years"], "numbers with a unit"),
        (["Jan-24", "Feb-24", "Mar-24"], "dates.*to_datetime"),
        (["2024Q1", "2024Q2", "Q3 2024"], "dates"),
        (["Mon, 1 Jan 2024 10:00", "Tue, 2 Jan 2024 11:00", "3 Jan 2024 9:00 PM"], "dates"),
    ],
)
def test_dates_and_durations_that_become_dummies_draw_a_warning(cells, cause):
    with pytest.warns(UserWarning, match=f"'when' holds {cause}"):
        read(pd.DataFrame({"when": cells * 9}))


@pytest.mark.parametrize(
    "params",
    [{}, {"features": "~ fee"}, {"features": ["kilos"], "cost": "fee", "budget": 10_000}],
)
def test_points_that_may_separate_thousands_draw_a_warning(params):
    X = PARCELS[["kilos"]].assign(fee=[f"{fee:,}".replace(",", ".") for fee in PARCELS["fee"]])
    with pytest.warns(UserWarning, match=r"'fee' holds text .* thousands='\.'"):
        OptimalSubsampler(4, tol=0.1, **params).fit(X)


SUMS = f"{PARCELS['fee'].sum()},{PARCELS['kilos'].sum():.1f},{PARCELS['stars'].sum()}\n"


@pytest.mark.parametrize("load", [parsed, lambda text: pl.read_csv(text.encode())])
@pytest.mark.parametrize("features", [None, ["kilos"]])
@pytest.mark.parametrize(
    ("text", "finding"),
    [
        (CSV + "Grand total,1,0.5,1\n", "Row 300 .* totals"),
        (CSV + "Summe," + SUMS, "Row 300 .* totals"),
        (CSV.replace("stars\n", "stars\nall," + SUMS), "Row 0 .* totals"),
        (CSV + "Source: the depots,,,\n", "Row 300 .* metadata"),
    ],
    ids=["label", "sum", "first", "note"],
)
def test_a_row_of_totals_or_a_note_draws_a_warning(text, finding, features, load):
    with pytest.warns(UserWarning, match=finding):
        read(load(text), features=features, missing="impute")


@pytest.mark.parametrize(
    ("footer", "cause"),
    [("," + SUMS, "totals"), ("Total,,9,\n", "totals"), ("Exported on 3 May,,,\n", "metadata")],
)
def test_a_footer_is_named_as_the_cause_of_missing_values(footer, cause):
    with pytest.raises(ValueError, match=f"(?s)Row 300 .* {cause}.*skipfooter.*missing values"):
        read(parsed(CSV + footer))


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda X: dd.from_pandas(X.astype(str), 3)])
@pytest.mark.parametrize("name", ["CustomerID", "userId", "idUser", "ID_user", "", "Unnamed: 0.1"])
def test_serial_numbers_with_the_name_of_an_id_are_left_out(name, convert):
    X = pd.DataFrame({name: range(60), "PAID": range(60), "grid": range(60)})
    with pytest.warns(UserWarning, match="looks like an ID"):
        assert read(convert(X)) == ["intercept", "PAID", "grid"]


def test_an_index_that_was_saved_is_no_feature_in_polars():
    with pytest.warns(UserWarning, match="looks like an ID"):
        assert read(pl.read_csv(PARCELS[["kilos"]].to_csv().encode())) == ["intercept", "kilos"]
