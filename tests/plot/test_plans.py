import numpy as np
import pytest

from skaqua import design_experiment, plot

LEVELS = {"a": [-1, 1], "$b_$": [-1, 1]}


@pytest.fixture(scope="module")
def unbalanced():
    return design_experiment(LEVELS, 5)


def test_the_map_holds_the_correlations_of_the_runs(unbalanced, ax):
    assert plot.plot_correlations(unbalanced, ax=ax) is ax
    expected = np.corrcoef(unbalanced.runs.to_numpy(dtype=float).T)
    np.testing.assert_allclose(ax.images[0].get_array(), expected)
    assert [text.get_text() for text in ax.texts] == [f"{expected[0, 1]:.2f}"] * 2
    ax.figure.draw_without_rendering()  # a name that is no valid formula is drawn as text


def test_the_curve_rises_through_the_variances_at_the_corners(unbalanced, ax):
    F = np.column_stack([np.ones(5), unbalanced.runs.to_numpy(dtype=float)])
    corners = np.array([[1, a, b] for a in (-1, 1) for b in (-1, 1)])
    variances = np.einsum("ij,jk,ik->i", corners, np.linalg.inv(F.T @ F), corners)
    (curve,) = plot.plot_prediction_variance(unbalanced, ax=ax).lines
    middles = np.interp([0.125, 0.375, 0.625, 0.875], *curve.get_data())
    np.testing.assert_allclose(middles, np.sort(variances))


def test_plans_can_share_axes_that_start_at_zero(unbalanced, ax):
    plot.plot_prediction_variance(design_experiment(LEVELS, 12), label="$large_$", ax=ax)
    plot.plot_prediction_variance(unbalanced, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$large_$", "5 runs"]
    bottom, top = ax.get_ylim()
    assert bottom == 0
    assert top > max(ax.lines[1].get_ydata())
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("draw", [plot.plot_correlations, plot.plot_prediction_variance])
def test_the_runs_alone_are_refused(draw, unbalanced):
    with pytest.raises(TypeError, match="an Experiment from design_experiment, not DataFrame"):
        draw(unbalanced.runs)
