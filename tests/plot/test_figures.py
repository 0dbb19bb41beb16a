import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from skaqua import (
    Continuous,
    Design,
    OptimalSubsampler,
    Step,
    design_experiment,
    exact_design,
    mixture_simplex,
    plot,
    subsample_path,
)


@pytest.fixture
def picker(table):
    return OptimalSubsampler(12, features=["a", "b"], tol=0.01).fit(table)


def test_the_selection_is_drawn_over_the_density(picker, table, ax):
    assert plot.plot_selection(picker, table, "a", "b", ax=ax) is ax
    np.testing.assert_array_equal(
        ax.collections[1].get_offsets(), picker.transform(table)[["a", "b"]]
    )


def test_convergence_ends_at_the_value_and_the_bound(picker, ax):
    bound, _, value = (line.get_ydata()[-1] for line in plot.plot_convergence(picker, ax=ax).lines)
    assert (value, value / bound) == pytest.approx(
        (picker.criterion_value_, picker.efficiency_bound_)
    )


def test_the_path_marks_the_sizes_that_failed(picker, table, ax):
    plot.plot_path(subsample_path(picker, table, [700, 20, 10]), ax=ax)
    assert list(ax.lines[0].get_xdata()) == [10, 20]
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [700]


def test_pure_mixtures_are_drawn_at_the_corners():
    mixtures = mixture_simplex(3, 4)
    design = exact_design(mixtures, 3)
    corners = plot.plot_ternary(design, mixtures).collections[1].get_offsets()
    np.testing.assert_allclose(np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1), 1)
    assert len(plot.plot_convergence(design).lines) == 3


def test_a_default_fit_imports_no_optional_or_heavy_library():
    script = (
        "import sys, skaqua; skaqua.OptimalSampler(2).fit([[0], [1], [3]]);"
        "print([m for m in ('cvxpy', 'matplotlib', 'dask', 'imblearn') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_distributions_lay_the_selection_over_the_table(table):
    X = table[["a", "region"]].rename(columns={"a": "$a_$"})
    picker = OptimalSubsampler(20, criterion="representative").fit(X)
    numbers, labels = plot.plot_distributions(picker, X)
    chosen = picker.transform(X)
    np.testing.assert_array_equal(numbers.lines[1].get_xdata()[1:], np.sort(chosen["$a_$"]))
    shares = X["region"].value_counts(normalize=True)
    np.testing.assert_allclose([bar.get_width() for bar in labels.patches], shares)
    np.testing.assert_allclose(
        labels.lines[0].get_xdata(), chosen["region"].value_counts()[shares.index] / 20
    )
    numbers.figure.canvas.draw()  # a name that is no valid formula is drawn as text


def test_the_other_plots_take_a_criterion_with_no_bound(table):
    picker = OptimalSubsampler(20, criterion="representative").fit(table)
    (line,) = plot.plot_convergence(picker).lines
    assert line.get_ydata()[-1] == pytest.approx(picker.criterion_value_)
    ax = plot.plot_path(subsample_path(picker, table, [5, 10]))
    assert (ax.get_ylabel(), len(ax.lines[0].get_xdata())) == ("criterion value", 2)


@pytest.mark.parametrize(
    ("values", "bound", "expected"),
    [
        ([1, 3, 2, -np.inf, 4], 5, [1, 3, 3, 4]),
        ([1, 3, 2, 4], np.nan, [1, 3, 3, 4]),
        ([9, 2, 3, 1], np.nan, [9, 2, 2, 1]),
    ],
    ids=["proved", "bound withheld", "loss"],
)
def test_the_best_design_never_worsens(values, bound, expected, ax):
    history = tuple(Step("exchange", value, bound) for value in values)
    design = Design(np.ones(1), np.eye(1), values[-1], values[-1] / bound, "feasible", history)
    plot.plot_convergence(design, ax=ax)
    assert list(ax.lines[-1].get_ydata()) == expected
    assert ("lower is better" in ax.get_ylabel()) == (expected[0] > expected[-1])


def test_an_experiment_shows_a_bound_only_if_it_is_proved(ax):
    plan = design_experiment({"dose": Continuous(0, 1)}, 4, model="~ dose + I(dose**2)", tol=0.01)
    lines = {line.get_label(): line for line in plot.plot_convergence(plan, ax=ax).lines}
    assert lines["best design"].get_ydata()[-1] == pytest.approx(plan.criterion_value)
    assert ("proved bound" in lines) == np.isfinite(plan.efficiency_bound)


def test_the_path_does_not_take_a_figure_that_is_absent_for_a_failure(ax):
    path = pd.DataFrame(
        {"n_samples": [0.01, 10], "criterion_value": [np.nan, 2.0], "efficiency_bound": np.nan}
    )
    with pytest.raises(ValueError, match="gives no 'efficiency_bound'"):
        plot.plot_path(path, "efficiency_bound", ax=ax)
    plot.plot_path(path, "criterion_value", ax=ax)
    assert not ax.collections[0].get_segments()
    assert "0.01 of the rows" in ax.collections[0].get_label()
