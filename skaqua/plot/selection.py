"""`plot_selection`: the selected rows over the table, in the plane of two columns."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_integer, require
from skaqua.plot.canvas import (
    IN_HAND_COLOUR,
    SELECTION_COLOUR,
    TABLE_COLOUR,
    ensure_axes,
    legend,
    top_with_room,
)
from skaqua.plot.fitted import read_rows_in_hand, read_tables
from skaqua.plot.quantities import find_quantity
from skaqua.plot.scales import set_up_axis
from skaqua.plot.ticks import clip_to_calendar
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.labels import crossed, in_order
from skaqua.tables.io.table import Table, as_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Areas in square points. The fullest cell's dot about fills it, and a lone row can still be seen.
_LARGEST_DOT = 90
_SMALLEST_DOT = 1.5

# Up to this many selected rows get full-sized markers. More get smaller ones, or hide the table.
_FEW_ROWS = 200
_LARGEST_MARKER = 36
_SMALLEST_MARKER = 4

# The share of the height that a line of legend needs. A longer legend is set in columns.
_LEGEND_LINE = 0.06
_SHORT_LEGEND = 3
_LEGEND_COLUMNS = 2

# Matplotlib's cycle, less the grey that would pass for the table.
_HUES = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
_OTHER_HUE = "black"


def plot_selection(
    subsampler: Any,
    X: Any,
    x: Any,
    y: Any,
    *,
    hue: Any = None,
    bins: int = 50,
    ax: Axes | None = None,
) -> Axes:
    """Draw the optimal rows of X over the table's density, in the plane of two columns.

    Rows in hand are drawn as crosses.

    Parameters
    ----------
    subsampler : fitted OptimalSubsampler or OptimalSampler
    X : table
    x, y : column
        They hold numbers, dates or durations. A heavy-tailed one gets a logarithmic or a
        compressed scale, which its label names.
    hue : column or list of columns, optional
        Colours the selected rows by its categories, such as the strata. Beyond the nine that have
        the most selected rows, the others share a colour.
    bins : int, default=50
        Cells along each axis. The area of a grey dot is proportional to the rows in its cell.
    ax : Axes, optional

    Returns
    -------
    Axes
        The legend counts the rows that a missing value keeps from being drawn.
    """
    require(is_integer(bins) and bins >= 1, "bins", "an integer, 1 or more", bins)
    table, selection = read_tables(subsampler, X, "plot_selection")
    x_position = table.locate(x, "x")
    y_position = table.locate(y, "y")
    x_quantity = find_quantity(table, x_position, "x")
    y_quantity = find_quantity(table, y_position, "y")

    def read_points(rows: Table) -> Array:
        """Return the rows that have both values, as an array of shape (n, 2)."""
        xs = x_quantity.read(rows, x_position, "x")
        ys = y_quantity.read(rows, y_position, "y")
        is_complete = ~np.isnan(xs) & ~np.isnan(ys)
        return np.column_stack([xs, ys])[is_complete]

    drawn = read_points(table)

    ax = ensure_axes(ax)
    x_note = set_up_axis(ax, "x", x_quantity, drawn[:, 0])
    y_note = set_up_axis(ax, "y", y_quantity, drawn[:, 1])
    ax.set_xlabel(_axis_label(table.key(x_position), x_note), parse_math=False)
    ax.set_ylabel(_axis_label(table.key(y_position), y_note), parse_math=False)

    table_label = _legend_label(f"all {table.n_rows:,} rows", table.n_rows - len(drawn))
    _draw_density(ax, drawn, bins, table_label)
    in_hand = read_rows_in_hand(subsampler, table)
    if in_hand is not None:
        points = read_points(in_hand)
        label = _legend_label(f"{in_hand.n_rows:,} in hand", in_hand.n_rows - len(points))
        _draw_in_hand(ax, points, label)
    area = _marker_area(selection.n_rows)
    for name, colour, rows in _split_by_hue(selection, hue):
        points = read_points(rows)
        label = _legend_label(f"{rows.n_rows:,} selected{name}", rows.n_rows - len(points))
        _draw_selected(ax, points, area, colour, label)
    _draw_legend(ax, is_date=y_quantity.is_date)
    return ax


def _split_by_hue(selection: Table, hue: Any) -> list[tuple[str, str, Table]]:
    """Return the selected rows of each colour, with the end of their label and that colour."""
    if hue is None:
        return [("", SELECTION_COLOUR, selection)]
    positions = selection.locate_all([(key, "hue") for key in as_keys(hue)])
    labels = crossed([selection.labels(position) for position in positions])
    counts = labels.counts(None)
    commonest = np.argsort(-counts, kind="stable")[: min(len(_HUES), np.count_nonzero(counts))]
    shown = in_order(labels.levels[code] for code in commonest)
    masks = {f": {level}": labels.codes == labels.levels.index(level) for level in shown}
    masks[": others"] = ~np.isin(labels.codes, commonest)
    colours = [*_HUES[: len(shown)], _OTHER_HUE]
    return [
        (name, colour, Table(take_rows(selection.native, np.flatnonzero(mask))))
        for (name, mask), colour in zip(masks.items(), colours, strict=True)
        if mask.any()
    ]


def _axis_label(column: Hashable, note: str) -> str:
    return f"{column} ({note})" if note else str(column)


def _legend_label(rows: str, n_hidden: int) -> str:
    return f"{rows} ({n_hidden:,} not drawn: missing values)" if n_hidden else rows


def _draw_legend(ax: Axes, is_date: bool) -> None:
    """Draw the legend above all the points. In a corner it would hide the extreme rows."""
    n_entries = len(ax.collections)
    n_columns = 1 if n_entries <= _SHORT_LEGEND else _LEGEND_COLUMNS
    top = top_with_room(ax, _LEGEND_LINE * math.ceil(n_entries / n_columns))
    if is_date and ax.get_yscale() == "linear":
        top = clip_to_calendar(top)
    ax.set_ylim(top=top)
    legend(ax, loc="upper left", fontsize="small", ncols=n_columns)


def _find_cells(positions: Array, bins: int) -> Array:
    """Number the cells that points of shape (n, 2) lie in, from 0 and with none empty."""
    extent = np.ptp(positions, axis=0)
    extent[extent == 0] = 1.0
    steps = np.round((positions - positions.min(axis=0)) / extent * bins).astype(int)
    _, cells = np.unique(steps[:, 0] * (bins + 1) + steps[:, 1], return_inverse=True)
    return cells


def _draw_density(ax: Axes, points: Array, bins: int, label: str) -> None:
    """Draw a dot for each cell that holds some of the points, of shape (n, 2)."""
    if len(points) == 0:
        ax.scatter([], [], color=TABLE_COLOUR, label=label)
        return
    # The cells are equal on the page, whatever the scales are.
    cells = _find_cells(ax.transScale.transform(points), bins)
    counts = np.bincount(cells)
    # Each dot sits at the mean of its rows, so that a discrete column keeps its own values.
    x = np.bincount(cells, weights=points[:, 0]) / counts
    y = np.bincount(cells, weights=points[:, 1]) / counts
    areas = np.maximum(_LARGEST_DOT * counts / counts.max(), _SMALLEST_DOT)
    ax.scatter(x, y, s=areas, color=TABLE_COLOUR, linewidths=0, label=label)


def _marker_area(n_rows: int) -> float:
    return max(_LARGEST_MARKER * _FEW_ROWS / max(n_rows, _FEW_ROWS), _SMALLEST_MARKER)


def _draw_in_hand(ax: Axes, points: Array, label: str) -> None:
    area = _marker_area(len(points)) / 2
    x, y = points.T
    ax.scatter(x, y, s=area, color=IN_HAND_COLOUR, marker="x", linewidths=0.8, label=label)


def _draw_selected(ax: Axes, points: Array, area: float, colour: str, label: str) -> None:
    edge = area / _LARGEST_MARKER
    x, y = points.T
    ax.scatter(x, y, s=area, color=colour, edgecolors="white", linewidths=edge, label=label)
