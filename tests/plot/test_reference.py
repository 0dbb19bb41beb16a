import numpy as np
import polars as pl
import pytest

from skaqua import OptimalSubsampler, Representative, plot


def legend_labels(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.mark.parametrize("container", [lambda rows: rows, pl.from_pandas], ids=["pandas", "polars"])
def test_the_selection_is_laid_over_the_reference(container, table):
    reference = table.loc[(table["a"] > 0) & (table["region"] != "north"), ["region", "a"]]
    criterion = Representative(reference=container(reference))
    picker = OptimalSubsampler(10, criterion=criterion, features=["a", "region"]).fit(table)
    numbers, categories, other = plot.plot_distributions(picker, table, ["a", "region", "cost"])

    np.testing.assert_array_equal(numbers.lines[0].get_xdata()[1:], np.sort(reference["a"]))
    assert legend_labels(numbers) == {f"reference ({len(reference)} rows)", "selection (10 rows)"}
    shares = reference["region"].value_counts(normalize=True)
    np.testing.assert_allclose([bar.get_width() for bar in categories.patches[:2]], shares)
    assert sum(categories.lines[0].get_xdata()) == pytest.approx(1)
    # The reference lacks this column, so its panel falls back on the table, and says so.
    assert "table (600 rows)" in legend_labels(other)


def test_a_reference_without_names_is_matched_by_position(table):
    X = table[["a", "b"]].to_numpy()
    reference = X[X[:, 1] > 0]
    picker = OptimalSubsampler(10, criterion=Representative(reference=reference)).fit(X)
    _, second = plot.plot_distributions(picker, X)
    np.testing.assert_array_equal(second.lines[0].get_xdata()[1:], np.sort(reference[:, 1]))
