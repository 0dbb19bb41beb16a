"""The plots of a selection on columns that are not plain numbers."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaqua import OptimalSubsampler, plot

N = 300
RNG = np.random.default_rng(0)
DAYS = pd.Series(pd.Timestamp("2013-01-01") + pd.to_timedelta(np.arange(N), unit="D"))


def fitted(column, container=lambda X: X):
    """Return a table with this column, and a subsampler that was fitted to another column."""
    X = container(pd.DataFrame({"v": column, "a": np.linspace(0, 1, N)}))
    return OptimalSubsampler(10, features=["a"], tol=0.1).fit(X), X


def both_plots(picker, X):
    """Return the axes of both plots, with the column "v" across."""
    left, right = Figure().subplots(1, 2)
    plot.plot_distributions(picker, X, "v", axes=[left])
    plot.plot_selection(picker, X, "v", "a", ax=right)
    return left, right


def tick_text(ax):
    return " ".join(label.get_text() for label in ax.get_xticklabels())


def legend_text(ax):
    return " | ".join(text.get_text() for text in ax.get_legend().get_texts())


@pytest.mark.parametrize(
    ("column", "container"),
    [
        (DAYS, pd.DataFrame),
        (DAYS, pl.from_pandas),
        (DAYS.dt.date, pa.Table.from_pandas),
        (DAYS.dt.date, pd.DataFrame),
        (DAYS.dt.to_period("D"), pd.DataFrame),
        (DAYS.dt.strftime("%Y-%m-%d"), pl.from_pandas),
        (DAYS.dt.strftime("%d/%m/%Y"), pd.DataFrame),
    ],
    ids=["pandas", "polars", "arrow", "objects", "periods", "ISO text", "day first"],
)
def test_dates_are_drawn_as_dates(column, container):
    picker, X = fitted(column, container)
    distribution, scatter = both_plots(picker, X)
    expected = dates.date2num(DAYS[picker.sample_indices_])
    np.testing.assert_allclose(distribution.lines[1].get_xdata()[1:], expected, rtol=1e-12)
    np.testing.assert_allclose(scatter.collections[1].get_offsets()[:, 0], expected, rtol=1e-12)
    assert "2013" in tick_text(distribution)
    assert "2013" in tick_text(scatter)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_times_are_those_of_the_columns_zone(container):
    morning = pd.date_range("2013-05-01 08:00", periods=N, freq="min", tz="Asia/Tokyo")
    for ax in both_plots(*fitted(morning, container)):
        assert "10:00" in tick_text(ax)
        assert "Asia/Tokyo" in ax.get_xlabel()


def test_text_with_an_offset_is_drawn_at_its_own_times():
    morning = pd.date_range("2013-05-01 08:00", periods=N, freq="min")
    for ax in both_plots(*fitted(morning.strftime("%Y-%m-%dT%H:%M:%S+09:00"))):
        assert "10:00" in tick_text(ax)
        assert "+09:00" in ax.get_xlabel()


@pytest.mark.parametrize("n_open", [3, N // 2])
def test_the_last_day_of_the_calendar_can_be_drawn(n_open):
    days = DAYS.to_numpy().astype("datetime64[s]")
    days[:n_open] = datetime.date.max
    picker, X = fitted(days)
    plot.plot_selection(picker, X, "v", "v", ax=Figure().subplots()).figure.draw_without_rendering()
    distribution, _ = both_plots(picker, X)
    assert distribution.lines[0].get_xdata()[-1] == dates.date2num(datetime.date.max)
    assert tick_text(distribution)


@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours", "days"])
def test_durations_are_drawn_in_a_named_unit(unit):
    lengths = np.linspace(5, 20, N)
    distribution, scatter = both_plots(*fitted(pd.to_timedelta(lengths, unit=unit)))
    assert distribution.get_xlabel() == unit
    assert scatter.get_xlabel() == f"v ({unit})"
    np.testing.assert_allclose(distribution.lines[0].get_xdata()[1:], lengths)


@pytest.mark.parametrize(
    "values",
    [
        RNG.lognormal(0, 3, N),
        RNG.standard_cauchy(N),
        -RNG.lognormal(0, 3, N),
        np.append(RNG.normal(2_000, 5, N - 1), -999),
        np.append(np.zeros(N - 60), RNG.lognormal(0, 3, 60)),
    ],
    ids=["lognormal", "both tails", "negative", "far from 0", "mostly 0"],
)
def test_a_heavy_tail_leaves_room_for_the_bulk_and_hides_no_row(values):
    marks = np.quantile(np.unique(values), [0, 0.1, 0.9, 1])
    for ax in both_plots(*fitted(values)):
        ax.get_xlim()  # brings the limits up to date
        to_axes = ax.transData + ax.transAxes.inverted()
        least, low, high, greatest = to_axes.transform(np.column_stack([marks, np.ones(4)]))[:, 0]
        assert 0 <= least < greatest <= 1
        assert high - low > 0.15
        assert "log scale" in ax.get_xlabel() or "compressed" in ax.get_xlabel()


def test_the_ticks_of_a_compressed_scale_say_where_they_are():
    ax, _ = both_plots(*fitted(1e5 * RNG.standard_cauchy(N)))
    labelled = [float(text.replace(",", "")) for text in tick_text(ax).split()]
    np.testing.assert_allclose(labelled, ax.get_xticks())


@pytest.mark.parametrize("values", [RNG.normal(size=N), np.arange(N) % 2, np.ones(N)])
def test_an_ordinary_column_keeps_a_linear_scale(values):
    assert [ax.get_xscale() for ax in both_plots(*fitted(values))] == ["linear", "linear"]


@pytest.mark.parametrize("step", [1, 2])
def test_rows_with_missing_values_are_counted(step):
    values = np.arange(N, dtype=float)
    values[::step] = np.nan
    picker, X = fitted(values)
    n_hidden = np.isnan(values[picker.sample_indices_]).sum()
    distribution, scatter = both_plots(picker, X)
    assert f"all 300 rows ({N // step} not drawn" in legend_text(scatter)
    assert f"10 selected ({n_hidden} not drawn" in legend_text(scatter)
    assert legend_text(distribution) == "table (300 rows) | selection (10 rows)"
    assert f"{N // step} of 300 in table,\n{n_hidden} of 10 selected" in distribution.get_xlabel()


@pytest.mark.parametrize("n_categories", [10, 11, 50])
def test_a_panel_says_when_categories_are_left_out(n_categories, ax):
    picker, X = fitted([f"shop {row % n_categories}x" for row in range(N)])
    plot.plot_distributions(picker, X, "v", axes=[ax])
    assert (f"10 of {n_categories} categories" in ax.get_xlabel()) == (n_categories > 10)


def test_the_legend_says_when_columns_are_left_out():
    X = RNG.normal(size=(60, 14))
    panels = plot.plot_distributions(OptimalSubsampler(30, tol=0.1).fit(X), X)
    assert panels[0].get_legend().get_title().get_text() == "first 12 of 14 columns"


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        ("~ np.log(quality) + I(a**2)", {"quality", "a"}),
        ("~ quality + a", {"quality", "a"}),
        (make_column_transformer((StandardScaler(), ["quality", "a"])), {"quality", "a"}),
        (make_pipeline(make_column_transformer(("passthrough", slice(1, 3)))), {"a", "b"}),
        (lambda X: X[["a"]].to_numpy() ** 2, {"a", "b", "region", "tier", "cost", "quality"}),
    ],
    ids=["formula", "plain formula", "by name", "by position", "function"],
)
def test_default_columns_are_those_that_features_are_made_from(features, expected, table):
    table.insert(0, "id", [f"row {number}x" for number in range(len(table))])
    picker = OptimalSubsampler(10, features=features, tol=0.1).fit(table)
    assert {ax.get_title() for ax in plot.plot_distributions(picker, table)} == expected
