"""`plot_distributions`: each column's distribution in the selection, over that in the table."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from skaqua.core.messages import clipped
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import require
from skaqua.plot.canvas import SELECTION_COLOUR, TABLE_COLOUR, make_panels, top_with_room
from skaqua.plot.fitted import feature_positions, read_reference, read_tables
from skaqua.plot.quantities import Quantity, find_quantity, is_quantity
from skaqua.plot.scales import set_up_axis
from skaqua.tables.io.labels import spelling
from skaqua.tables.io.table import Table, as_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Four rows of panels fill a screen.
_MOST_PANELS = 12

# The names of this many categories fit beside a panel.
_MOST_CATEGORIES = 10

# A curve with this many steps is as fine as a screen, and keeps a saved figure small.
_MOST_STEPS = 1_000

# Characters that fit beside a panel, and above it.
_CATEGORY_LENGTH = 20
_TITLE_LENGTH = 32

# The share of a panel's height that its legend needs.
_LEGEND_ROOM = 0.27


@dataclass(frozen=True)
class _Sample:
    """One column of some rows, and what a panel calls those rows."""

    name: str
    table: Table
    position: int

    @property
    def legend_label(self) -> str:
        return f"{self.name} ({self.table.n_rows:,} rows)"

    def read(self, quantity: Quantity) -> Array:
        """Return the values that are not missing, sorted."""
        values = quantity.read(self.table, self.position, "columns")
        return np.sort(values[~np.isnan(values)])

    def count_categories(self) -> dict[Hashable, int]:
        """Count the rows of each category, by a spelling that does not depend on the container."""
        labels = self.table.labels(self.position)
        counts: dict[Hashable, int] = {}
        for level, count in zip(labels.levels, labels.counts(None), strict=True):
            if count > 0:
                name = spelling(level)
                counts[name] = counts.get(name, 0) + count
        return counts


def plot_distributions(subsampler: Any, X: Any, columns: Any = None, *, axes: Any = None) -> Array:
    """Lay each column's distribution in the selection over that in the table.

    With `Representative(reference=...)`, the selection is laid over the reference instead, in
    every column that the reference has.

    Parameters
    ----------
    subsampler : fitted OptimalSubsampler or OptimalSampler
    X : table
    columns : column or list of columns, optional
        The default is the first twelve columns of X that the features are made from.
    axes : array of Axes, optional
        One for each column.

    Returns
    -------
    ndarray of Axes
        Numbers, dates and durations are drawn as cumulative distributions, and categories as
        shares. The text under a panel counts what it leaves out.
    """
    table, selection = read_tables(subsampler, X, "plot_distributions")
    reference, reference_positions = read_reference(subsampler, table)
    legend_title = None
    if columns is None:
        positions = feature_positions(subsampler, table)
        if len(positions) > _MOST_PANELS:
            legend_title = f"first {_MOST_PANELS} of {len(positions):,} columns"
            positions = positions[:_MOST_PANELS]
    else:
        positions = table.locate_all([(key, "columns") for key in as_keys(columns)])
    n_panels = len(positions)
    require(n_panels > 0, "columns", "a column or a list of columns", columns)
    if axes is None:
        axes = make_panels(n_panels)
    panels = np.ravel(axes)
    require(len(panels) >= n_panels, "The number of axes", f"at least {n_panels}", len(panels))

    last_named = None
    for ax, position in zip(panels, positions, strict=False):
        selected = _Sample("selection", selection, position)
        if position in reference_positions:
            population = _Sample("reference", reference, reference_positions[position])
        else:
            population = _Sample("table", table, position)

        if is_quantity(table, position):
            _draw_cumulative(ax, find_quantity(table, position, "columns"), population, selected)
        else:
            _draw_shares(ax, population, selected)
        ax.set_title(clipped(str(table.key(position)), _TITLE_LENGTH), parse_math=False)

        # A legend holds for the panels that follow, until grey stands for other rows.
        if population.name != last_named:
            _draw_legend(ax, legend_title)
            last_named = population.name
    return panels


def _draw_legend(ax: Axes, title: str | None) -> None:
    location: Literal["best", "upper right"] = "best"
    if ax.patches:
        # Bars may fill the whole panel, whereas a rising curve always leaves a corner free.
        ax.set_ylim(top=top_with_room(ax, _LEGEND_ROOM))
        location = "upper right"
    ax.legend(loc=location, title=title, fontsize="small", title_fontsize="small")


def _set_notes(ax: Axes, notes: list[str]) -> None:
    text = "\n".join(note for note in notes if note)
    ax.set_xlabel(text, fontsize="small", parse_math=False)


def _missing_note(population: _Sample, n_known: int, selected: _Sample, n_selected: int) -> str:
    """Count the missing values, given how many rows of each sample have a value."""
    n_rows = population.table.n_rows
    size = selected.table.n_rows
    if n_known == n_rows and n_selected == size:
        return ""
    return (
        f"missing: {n_rows - n_known:,} of {n_rows:,} in {population.name},\n"
        f"{size - n_selected:,} of {size:,} selected"
    )


def _draw_cumulative(ax: Axes, quantity: Quantity, population: _Sample, selected: _Sample) -> None:
    values = population.read(quantity)
    selected_values = selected.read(quantity)
    scale_note = set_up_axis(ax, "x", quantity, np.concatenate([values, selected_values]))
    _draw_steps(ax, values, TABLE_COLOUR, width=4, label=population.legend_label)
    _draw_steps(ax, selected_values, SELECTION_COLOUR, width=1.3, label=selected.legend_label)
    missing_note = _missing_note(population, len(values), selected, len(selected_values))
    _set_notes(ax, [scale_note, missing_note])
    ax.set(ylim=(-0.05, 1.05), ylabel="share of values at or below")


def _draw_steps(ax: Axes, ordered: Array, colour: str, width: float, label: str) -> None:
    """Draw the cumulative distribution of sorted values, rising from 0."""
    n_values = len(ordered)
    if n_values == 0:
        ax.plot([], [], color=colour, linewidth=width, label=label)
        return
    ranks = np.unique(np.linspace(0, n_values - 1, min(n_values, _MOST_STEPS)).astype(int))
    x = np.append(ordered[0], ordered[ranks])
    y = np.append(0, ranks + 1) / n_values
    ax.step(x, y, where="post", color=colour, linewidth=width, label=label)


def _draw_shares(ax: Axes, population: _Sample, selected: _Sample) -> None:
    """Draw the commonest categories' shares: bars for the table, and dots for the selection."""
    counts = population.count_categories()
    selected_counts = selected.count_categories()
    # A reference may lack categories that were selected.
    for category in selected_counts:
        counts.setdefault(category, 0)
    shown = sorted(counts, key=counts.__getitem__, reverse=True)[:_MOST_CATEGORIES]
    shares = [counts[category] / population.table.n_rows for category in shown]
    selected_shares = [
        selected_counts.get(category, 0) / selected.table.n_rows for category in shown
    ]

    heights = np.arange(len(shown))
    ax.barh(heights, shares, color=TABLE_COLOUR, label=population.legend_label)
    # A dot at a share of 0 lies on the edge of the panel.
    ax.plot(
        selected_shares,
        heights,
        "o",
        color=SELECTION_COLOUR,
        label=selected.legend_label,
        clip_on=False,
    )
    names = [clipped(str(category), _CATEGORY_LENGTH) for category in shown]
    ax.set_yticks(heights, names, parse_math=False)
    ax.invert_yaxis()

    notes = ["share of rows"]
    if len(shown) < len(counts):
        notes.append(f"the commonest {len(shown)} of {len(counts):,} categories")
    n_known = sum(counts.values())
    notes.append(_missing_note(population, n_known, selected, sum(selected_counts.values())))
    _set_notes(ax, notes)
