"""The figures of a purchase: rows in hand, strata, and a path over any parameter."""

import numpy as np
import pytest

from skaqua import OptimalSubsampler, plot, subsample_path


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_rows_in_hand_are_marked_and_the_new_ones_coloured_by_stratum(table, ax):
    X = table.assign(had=table.index < 25, region=table["region"].replace("east", "$e^$"))
    picker = OptimalSubsampler(features=["a", "b"], existing="had", strata="region", per_stratum=2)
    rows = picker.fit_transform(X)
    plot.plot_selection(picker, X, "a", "b", hue="region", ax=ax)
    ax.figure.canvas.draw()
    names = ["$e^$", "north", "south"]
    assert entries(ax) == ["all 600 rows", "25 in hand", *(f"2 selected: {n}" for n in names)]
    _, in_hand, *strata = ax.collections
    np.testing.assert_allclose(in_hand.get_offsets(), X[["a", "b"]].head(25))
    for name, drawn in zip(names, strata, strict=True):
        np.testing.assert_allclose(
            drawn.get_offsets(), rows.loc[rows["region"] == name, ["a", "b"]]
        )


def test_the_strata_beyond_the_colours_share_one(table, ax):
    X = table.assign(shop=table.index % 12)
    picker = OptimalSubsampler(features=["a", "b"], strata="shop", per_stratum=1).fit(X)
    assert (
        entries(plot.plot_selection(picker, X, "a", "b", hue="shop", ax=ax))[-1]
        == "3 selected: others"
    )


@pytest.fixture
def path(table):
    picker = OptimalSubsampler(features=["a", "b"], cost="cost", budget=50, quality="quality")
    return subsample_path(picker, table.head(80), {"budget": [40, 0.5, 20], "min_quality": [2, 6]})


def test_a_path_has_a_line_for_each_setting_of_its_other_keys(path, ax):
    plot.plot_path(path, "criterion_value", ax=ax)
    assert ax.get_xlabel() == "budget"
    assert entries(ax) == ["min_quality = 2", "min_quality = 6", "no selection"]
    expected = path.query("min_quality == 6 and budget > 1").sort_values("budget")
    np.testing.assert_allclose(ax.lines[1].get_xydata(), expected[["budget", "criterion_value"]])


def test_a_path_is_drawn_against_any_key(path, ax):
    plot.plot_path(path.query("budget > 1"), "total cost", x="min_quality", ax=ax)
    assert entries(ax) == ["budget = 40.0", "budget = 20.0"]
    assert ax.lines[0].get_xdata().tolist() == [2, 6]


def test_a_key_that_is_no_number_is_drawn_in_its_order(table, ax):
    picker = OptimalSubsampler(9, features=["a", "b"])
    plot.plot_path(subsample_path(picker, table, {"criterion": ["I", "D"]}), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["I", "D"]
