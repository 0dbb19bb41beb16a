"""`plot_path`: a figure of merit against the size of the selection."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from skaqua.core.messages import shown
from skaqua.plot.canvas import GUIDE_COLOUR, LIMIT_COLOUR, SELECTION_COLOUR, ensure_axes
from skaqua.tables.io.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sizes that span more than this ratio crowd the small ones together on a linear axis.
_LOG_SIZE_RATIO = 30


def plot_path(
    path: pd.DataFrame, column: str = "prediction_variance", *, ax: Axes | None = None
) -> Axes:
    """Draw a column of `subsample_path` against the size, and mark the sizes that failed.

    Parameters
    ----------
    path : DataFrame
        What `subsample_path` returned.
    column : str, default="prediction_variance"
        A criterion that has no prediction variance has its own value drawn in that column's place.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    Table(path).locate(column, "column")
    path = path.sort_values("n_samples")
    is_solved = path["criterion_value"].notna()
    solved = path[is_solved]
    if column == "prediction_variance" and solved[column].isna().all():
        column = "criterion_value"
    if len(solved) > 0 and solved[column].isna().all():
        raise ValueError(
            f"This criterion gives no {shown(column)}. Draw column='criterion_value' instead."
        )

    ax = ensure_axes(ax)
    sizes = solved["n_samples"]
    ax.plot(sizes, solved[column], "o-", color=SELECTION_COLOUR, label="selected rows")
    if column == "uniform_equivalent":
        ax.plot(sizes, sizes, ":", color=GUIDE_COLOUR, label="random rows")
    _mark_failures(ax, path["n_samples"][~is_solved])

    row_counts = path["n_samples"][path["n_samples"] >= 1]
    if row_counts.max() > _LOG_SIZE_RATIO * row_counts.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set(xlabel="rows selected", ylabel=column.replace("_", " "))
    ax.legend()
    return ax


def _mark_failures(ax: Axes, sizes: pd.Series) -> None:
    """Draw a line at each size that failed. One that was asked for as a share can only be named."""
    if len(sizes) == 0:
        return
    label = "no selection"
    shares = sizes[sizes < 1]
    if len(shares) > 0:
        label += f" (not drawn: {', '.join(f'{share:g}' for share in shares)} of the rows)"
    full_height = ax.get_xaxis_transform()
    ax.vlines(sizes[sizes >= 1], 0, 1, LIMIT_COLOUR, "dashed", label=label, transform=full_height)
