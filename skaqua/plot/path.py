"""`plot_path`: a figure of merit against the size of the selection, or any other parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from skaqua.core.messages import shown
from skaqua.plot.canvas import GUIDE_COLOUR, LIMIT_COLOUR, SELECTION_COLOUR, ensure_axes, legend
from skaqua.tables.io.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sizes that span more than this ratio crowd the small ones together on a linear axis.
_LOG_SIZE_RATIO = 30


def plot_path(
    path: pd.DataFrame,
    column: str = "prediction_variance",
    *,
    x: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column of `subsample_path` against a parameter, and mark the points that failed.

    Parameters
    ----------
    path : DataFrame
        What `subsample_path` returned.
    column : str, default="prediction_variance"
        A criterion that has no prediction variance has its own value drawn in that column's place.
    x : str, optional
        Any column of the path. The default is its first: the grid's first key, or the size. There
        is a line for each setting of the grid's other keys.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    x = path.columns[0] if x is None else x
    Table(path).locate_all([(column, "column"), (x, "x")])
    solved = path[path["criterion_value"].notna()]
    if column == "prediction_variance" and solved[column].isna().all():
        column = "criterion_value"
    if len(solved) > 0 and solved[column].isna().all():
        raise ValueError(
            f"This criterion gives no {shown(column)}. Draw column='criterion_value' instead."
        )

    ax = ensure_axes(ax)
    places = _places(path[x])
    names = _line_names(path, x)
    for name in names.unique():
        own = places[solved.index][names[solved.index] == name].sort_values(kind="stable")
        colour = SELECTION_COLOUR if names.nunique() == 1 else None
        ax.plot(own, solved.loc[own.index, column], "o-", color=colour, label=name)
    unit = path.attrs.get("unit", "rows")
    sizes = places[solved.index].sort_values()
    # A grid may give the sizes as shares.
    counts_rows = x == "n_samples" and unit == "rows" and sizes.min() >= 1
    if column == "uniform_equivalent" and counts_rows:
        ax.plot(sizes, sizes, ":", color=GUIDE_COLOUR, label="random rows")
    _mark_failures(ax, places.drop(solved.index).dropna(), names, is_size=x == "n_samples")

    if not pd.api.types.is_numeric_dtype(path[x]) or path[x].dtype == bool:
        ax.set_xticks(places.unique(), path[x].map(str).unique(), parse_math=False)
    elif places.min() > 0 and places.max() > _LOG_SIZE_RATIO * places[places >= 1].min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel(f"{unit} selected" if x == "n_samples" else x, parse_math=False)
    ax.set_ylabel(column.replace("_", " "), parse_math=False)
    legend(ax)
    return ax


def _places(values: pd.Series) -> pd.Series:
    """Return numbers as they are, and number any other values in their order."""
    if pd.api.types.is_numeric_dtype(values) and values.dtype != bool:
        return values
    return pd.Series(pd.factorize(values.map(str))[0], index=values.index)


def _line_names(path: pd.DataFrame, x: str) -> pd.Series:
    """Name each point by the keys of the grid that vary, but for the one that x stands for."""
    keys: list[Any] = list(path.columns[: path.columns.get_loc("criterion_value")])
    if keys[-1] == "n_samples" and len(keys) > 1:
        # The size is a result, unless the other keys do not tell the points apart.
        is_key = path[keys[:-1]].map(str).duplicated().any()
        keys = keys if is_key else keys[:-1]
    others = [key for key in keys if key != (x if x in keys else keys[0])]
    varying = [key for key in others if path[key].map(str).nunique() > 1]
    names = [", ".join(f"{key} = {path[key][row]}" for key in varying) for row in path.index]
    return pd.Series([name or "selected rows" for name in names], index=path.index)


def _mark_failures(ax: Axes, places: pd.Series, names: pd.Series, is_size: bool) -> None:
    """Draw a line at each point that failed. A size that is a share can only be named."""
    if len(places) == 0:
        return
    label = "no selection"
    failing = names[places.index].unique()
    if len(failing) < names.nunique():
        label += f" for {'; '.join(failing)}"
    shares = places[(places < 1) & is_size]
    if len(shares) > 0:
        label += f" (not drawn: {', '.join(f'{share:g}' for share in shares)} of the rows)"
    drawn = places.drop(shares.index).sort_values()
    ax.vlines(drawn, 0, 1, LIMIT_COLOUR, "dashed", label=label, transform=ax.get_xaxis_transform())
