"""Figures from fitted objects. Each function takes an Axes, or makes one, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.design import Design
from skaqua.core.messages import clipped
from skaqua.core.options import require
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.table import Table, as_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_convergence", "plot_distributions", "plot_path", "plot_selection", "plot_ternary"]

_CHOSEN, _BACKGROUND, _BOUND = "tab:blue", "0.72", "tab:red"
_MOST_PANELS, _MOST_LABELS, _MOST_STEPS = 12, 10, 1_000  # what a figure can show
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(3) / 2]])


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("skaqua.plot needs Matplotlib: pip install 'skaqua[plot]'") from error
    return pyplot


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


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
    ax.set_xlabel(str(x), parse_math=False)
    ax.set_ylabel(str(y), parse_math=False)
    ax.legend()
    return ax


def _draw_shares(ax: Axes, table: Table, chosen: Table, position: int) -> None:
    """Draw the commonest labels' shares as bars for the table, and as dots for the selection."""
    labels, own = table.labels(position), chosen.labels(position)
    shares = labels.counts(None) / table.n_rows
    top = np.argsort(-shares, kind="stable")[:_MOST_LABELS]
    selected = dict(zip(own.levels, own.counts(None) / chosen.n_rows, strict=True))
    levels, places = [labels.levels[j] for j in top], np.arange(len(top))
    ax.barh(places, shares[top], color=_BACKGROUND, label="table")
    ax.plot(
        [selected.get(level, 0) for level in levels], places, "o", color=_CHOSEN, label="selection"
    )
    ax.set_yticks(places, [clipped(str(level), 20) for level in levels], parse_math=False)
    ax.set_xlabel("share of rows")
    ax.invert_yaxis()


def _draw_cumulative(ax: Axes, table: Table, chosen: Table, position: int) -> None:
    styles = ((table, _BACKGROUND, 4, "table"), (chosen, _CHOSEN, 1.3, "selection"))
    for rows, colour, width, label in styles:
        values = np.sort(rows.numbers(position, "columns").astype(float))
        values = values[np.isfinite(values)]
        drawn = np.unique(
            np.linspace(0, len(values) - 1, min(len(values), _MOST_STEPS)).astype(int)
        )
        x, y = np.append(values[:1], values[drawn]), np.append([0] * len(values[:1]), drawn + 1)
        ax.step(
            x, y / max(len(values), 1), where="post", color=colour, linewidth=width, label=label
        )
    ax.set_ylabel("share of rows at or below")


def plot_distributions(subsampler: Any, X: Any, columns: Any = None, *, axes: Any = None) -> Array:
    """Lay each column's distribution in the selection over that in the table.

    Parameters
    ----------
    subsampler : fitted OptimalSubsampler or OptimalSampler
    X : table
    columns : column or list of columns, optional
        The default is the first twelve features.
    axes : array of Axes, optional
        One for each column.

    Returns
    -------
    ndarray of Axes
        Numbers are drawn as cumulative distributions, and labels as shares.
    """
    as_source(X).require_memory("plot_distributions", "Plot a sample of it.", TypeError)
    chosen, table = Table(subsampler._select(X)), Table(X)
    coded = {c["key"]: c["levels"] is None for c in subsampler._state["columns"]}
    if (
        not coded.keys() <= {table.key(j) for j in range(table.n_columns)}
        or subsampler.feature_transformer_ is not None
    ):
        coded = {table.key(j): False for j in range(table.n_columns)}
    keys = list(coded)[:_MOST_PANELS] if columns is None else as_keys(columns)
    positions = table.locate_all([(key, "columns") for key in keys])
    if axes is None:
        across = min(len(keys), 3)
        down = -(-len(keys) // across)
        figure = _pyplot().figure(figsize=(3.4 * across, 2.6 * down), layout="constrained")
        axes = [figure.add_subplot(down, across, j + 1) for j in range(len(keys))]
    panels = np.ravel(axes)
    require(len(panels) >= len(keys), "The number of axes", f"at least {len(keys)}", len(panels))
    for ax, j in zip(panels, positions, strict=False):
        is_number = coded.get(table.key(j)) or table.kind(j) in ("number", "date", "duration")
        (_draw_cumulative if is_number else _draw_shares)(ax, table, chosen, j)
        ax.set_title(str(table.key(j)), parse_math=False)
    panels[0].legend()
    return panels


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
    if relaxed.any():
        ax.plot(history["bound"][proved], "_-", color=_BOUND, label="proved bound")
        ax.plot(
            history["value"][relaxed],
            "o:",
            color="0.5",
            fillstyle="none",
            label="fractional weights",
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
    """Draw a column of `subsample_path` against the size, and mark the sizes that failed.

    A criterion that has no prediction variance has its own value drawn in that column's place.
    """
    Table(path).locate(column, "column")
    if column == "prediction_variance" and path[column].isna().all():
        column = "criterion_value"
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
            str(name),
            corner,
            (0, lift),
            textcoords="offset points",
            ha="center",
            va="center",
            parse_math=False,
        )
    ax.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.1, 0.98))
    ax.set_axis_off()
    return ax
