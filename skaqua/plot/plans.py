"""Plots that show whether the plan of an experiment is good enough."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from skaqua.core.messages import clipped
from skaqua.designs.experiment import Experiment
from skaqua.plot.canvas import TABLE_COLOUR, ensure_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The names of this many regressors fit along a side of the map.
_MOST_NAMES = 30
_NAME_LENGTH = 28

# With up to this many regressors, a cell has room for its number.
_MOST_NUMBERED = 10

# Beyond this correlation a cell is so dark that its number must be white.
_DARK_CELL = 0.6

# The variance curve is drawn at each half percent of the region.
_N_FRACTIONS = 201


def _check_plan(plan: object) -> None:
    if not isinstance(plan, Experiment):
        raise TypeError(
            f"plan must be an Experiment from design_experiment, not {type(plan).__name__}."
        )


def plot_correlations(plan: Experiment, *, ax: Axes | None = None) -> Axes:
    """Draw a map of the correlations between the model's regressors over a plan's runs.

    The effects of two regressors that are strongly correlated are hard to tell apart. An
    orthogonal plan is white off the diagonal.

    Parameters
    ----------
    plan : Experiment
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _check_plan(plan)
    correlations = plan.regressor_correlations()
    n_regressors = len(correlations)
    if n_regressors == 0:
        raise ValueError("The model has only an intercept, so there is no correlation to draw.")
    matrix = correlations.to_numpy(dtype=float)

    ax = ensure_axes(ax)
    # A correlation that is not defined leaves its cell empty, which must not look like 0.
    ax.set_facecolor(TABLE_COLOUR)
    image = ax.imshow(matrix, cmap="RdBu", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="correlation")

    stride = math.ceil(n_regressors / _MOST_NAMES)
    named = range(0, n_regressors, stride)
    names = [clipped(str(correlations.index[position]), _NAME_LENGTH) for position in named]
    ax.set_xticks(named, names, rotation=90, fontsize="small", parse_math=False)
    ax.set_yticks(named, names, fontsize="small", parse_math=False)
    if stride > 1:
        ax.set_xlabel(f"{n_regressors:,} regressors, of which one in {stride} is named")

    if n_regressors <= _MOST_NUMBERED:
        for (row, column), value in np.ndenumerate(matrix.round(2)):
            if row != column and abs(value) > 0:
                colour = "white" if abs(value) > _DARK_CELL else "black"
                text = f"{value:.2f}"
                ax.text(column, row, text, color=colour, size="x-small", ha="center", va="center")
    return ax


def plot_prediction_variance(
    plan: Experiment, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the variance of a plan's predictions over the fraction of the design space.

    The curve's height at 0.5 is the variance that half of the allowed region stays under, for a
    noise variance of 1. Low and flat is good. To compare plans, draw them on the same axes.

    Parameters
    ----------
    plan : Experiment
    label : str, optional
        The plan's name in the legend. The default is its number of runs.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    _check_plan(plan)
    fractions = np.linspace(0, 1, _N_FRACTIONS)
    # Without interpolation, a space of a few points gets its true steps.
    variances = np.quantile(plan.prediction_variances(), fractions, method="inverted_cdf")
    if label is None:
        label = f"{len(plan.runs):,} runs"

    ax = ensure_axes(ax)
    (curve,) = ax.plot(fractions, variances, label=label)
    # The axis starts at 0 and stays automatic, so that it can grow for a further plan.
    ax.update_datalim([(0, 0)])
    curve.sticky_edges.y.append(0)
    ax.autoscale_view()
    ax.set(xlim=(0, 1), xlabel="fraction of the design space")
    ax.set_ylabel("prediction variance / noise variance")
    for text in ax.legend(loc="lower right").get_texts():
        text.set_parse_math(False)
    return ax
