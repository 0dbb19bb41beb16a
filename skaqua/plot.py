"""Figures from fitted objects. Each function takes an Axes, or makes one, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.design import Design
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_convergence", "plot_path", "plot_selection", "plot_ternary"]

_CHOSEN, _BACKGROUND, _BOUND = "tab:blue", "0.72", "tab:red"
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(3) / 2]])


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("skaqua.plot needs Matplotlib: pip install 'skaqua[plot]'") from error
    return pyplot.subplots(layout="constrained")[1]


def _coordinates(X: Any, x: Any, y: Any) -> Array:
    frame = Table(X)
    columns = [frame.numbers(frame.locate(key, name), name) for key, name in ((x, "x"), (y, "y"))]
    points = np.column_stack(columns).astype(float)
    return points[np.isfinite(points).all(axis=1)]


def plot_selection(
    subsampler: Any, X: Any, x: Any, y: Any, *, bins: int = 50, ax: Axes | None = None
) -> Axes:
    """Draw the optimal rows of X over the table's density, in the plane of two numeric columns.

    `subsampler` is fitted. The area of a grey dot is proportional to the rows in its cell.
    """
    as_source(X).require_memory("plot_selection", "Plot a sample of it.", TypeError)
    table, chosen, ax = _coordinates(X, x, y), _coordinates(subsampler._select(X), x, y), _axes(ax)
    span = np.where(np.ptp(table, axis=0) > 0, np.ptp(table, axis=0), 1.0)
    cells = np.round((table - table.min(axis=0)) / span * bins).astype(int) @ [bins + 1, 1]
    counts = np.bincount(cells)
    # Each dot sits at the mean of its rows, so that a discrete column keeps its own values.
    centres = [np.bincount(cells, axis)[counts > 0] / counts[counts > 0] for axis in table.T]
    areas = np.maximum(90 * counts[counts > 0] / counts.max(), 1.5)
    label = f"all {len(table):,} rows"
    ax.scatter(centres[0], centres[1], s=areas, color=_BACKGROUND, linewidths=0, label=label)
    ax.scatter(*chosen.T, color=_CHOSEN, edgecolors="white", label=f"{len(chosen):,} selected")
    ax.set(xlabel=str(x), ylabel=str(y))
    ax.legend()
    return ax


def _nearby(history: pd.DataFrame) -> float:
    """Return the highest bound worth drawing. The first ones can be many times the value."""
    return history["bound"].iloc[-1] + 2 * (history["bound"].iloc[-1] - history["value"].min())


def plot_convergence(fitted: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion value and its proved bound, for a fitted subsampler or a `Design`.

    The first fractional weights may break the constraints, and so lie above the bound.
    """
    history = pd.DataFrame(fitted.history) if isinstance(fitted, Design) else fitted.history_
    history, ax = history.set_axis(range(1, len(history) + 1)), _axes(ax)
    relaxed, proved = history["stage"] == "relax", history["bound"] <= _nearby(history)
    ax.plot(history["bound"][proved], "_-", color=_BOUND, label="proved bound")
    ax.plot(
        history["value"][relaxed], "o:", color="0.5", fillstyle="none", label="fractional weights"
    )
    ax.plot(history["value"][~relaxed], "o-", color=_CHOSEN, label="best design")
    ax.set(xlabel="step", ylabel="criterion value")
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend()
    return ax


def plot_path(
    path: pd.DataFrame, column: str = "prediction_variance", *, ax: Axes | None = None
) -> Axes:
    """Draw a column of `subsample_path` against the size, and mark the sizes that failed."""
    Table(path).locate(column, "column")
    path, ax = path.sort_values("n_samples"), _axes(ax)
    solved, failed = path[path[column].notna()], path["n_samples"][path[column].isna()]
    ax.plot(solved["n_samples"], solved[column], "o-", color=_CHOSEN, label="selected rows")
    if column == "uniform_equivalent":
        ax.plot(solved["n_samples"], solved["n_samples"], ":", color="0.5", label="uniform rows")
    if len(failed):
        full_height = ax.get_xaxis_transform()
        ax.vlines(failed, 0, 1, _BOUND, "dashed", label="no selection", transform=full_height)
    ax.set(xlabel="rows selected", ylabel=column.replace("_", " "))
    ax.legend()
    return ax


def plot_ternary(design: Design, candidates: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a design for three-component mixtures. A dot's area is proportional to its weight."""
    frame = pd.DataFrame(candidates)
    if frame.shape != (len(design.weights), 3):
        raise ValueError(
            f"candidates must have shape ({len(design.weights)}, 3), not {frame.shape}."
        )
    shares, ax = frame.to_numpy(dtype=float), _axes(ax)
    x, y = (shares / shares.sum(axis=1, keepdims=True) @ _CORNERS).T
    areas = 70 * design.weights[design.support] / design.weights.max()
    ax.fill(*_CORNERS.T, fill=False, edgecolor=_BACKGROUND, linewidth=0.8)
    ax.scatter(x, y, s=3, color=_BACKGROUND, linewidths=0)
    ax.scatter(x[design.support], y[design.support], s=areas, color=_CHOSEN, linewidths=0, zorder=3)
    for name, corner, lift in zip(frame.columns, _CORNERS, (-12, -12, 12), strict=True):
        ax.annotate(
            str(name), corner, (0, lift), textcoords="offset points", ha="center", va="center"
        )
    ax.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.1, 0.98))
    ax.set_axis_off()
    return ax
