"""`plot_ternary`: a design for mixtures of three components."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skaqua.core.design import Design
from skaqua.core.options import require
from skaqua.plot.canvas import SELECTION_COLOUR, TABLE_COLOUR, ensure_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(3) / 2]])

# How many points above its corner each component's name is.
_NAME_OFFSETS = (-12, -12, 12)

# Areas in square points.
_HEAVIEST_DOT = 70
_CANDIDATE_DOT = 3


def plot_ternary(design: Design, candidates: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a design for three-component mixtures. A dot's area is proportional to its weight.

    Parameters
    ----------
    design : Design
    candidates : table of shape (n, 3)
        The mixtures that the design weighs.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    expected = "a Design, from exact_design or approximate_design"
    require(hasattr(design, "weights"), "design", expected, type(design))
    frame = pd.DataFrame(candidates)
    expected_shape = (len(design.weights), 3)
    if frame.shape != expected_shape:
        raise ValueError(f"candidates must have shape {expected_shape}, not {frame.shape}.")
    amounts = frame.to_numpy(dtype=float)
    shares = amounts / amounts.sum(axis=1, keepdims=True)
    x, y = (shares @ _CORNERS).T
    support = design.support
    areas = _HEAVIEST_DOT * design.weights[support] / design.weights.max()

    ax = ensure_axes(ax)
    ax.fill(_CORNERS[:, 0], _CORNERS[:, 1], fill=False, edgecolor=TABLE_COLOUR, linewidth=0.8)
    ax.scatter(x, y, s=_CANDIDATE_DOT, color=TABLE_COLOUR, linewidths=0)
    ax.scatter(x[support], y[support], s=areas, color=SELECTION_COLOUR, linewidths=0, zorder=3)
    for name, corner, offset in zip(frame.columns, _CORNERS, _NAME_OFFSETS, strict=True):
        ax.annotate(
            str(name),
            xy=corner,
            xytext=(0, offset),
            textcoords="offset points",
            ha="center",
            va="center",
            parse_math=False,
        )
    ax.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.1, 0.98))
    ax.set_axis_off()
    return ax
