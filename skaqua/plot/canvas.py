"""The colours that all plots share, and new axes."""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SELECTION_COLOUR = "tab:blue"
IN_HAND_COLOUR = "0.25"
TABLE_COLOUR = "0.72"
GUIDE_COLOUR = "0.5"
LIMIT_COLOUR = "tab:red"

# Three panels of this size, in inches, fill the width of a notebook.
_PANELS_ACROSS = 3
_PANEL_WIDTH = 3.6
_PANEL_HEIGHT = 2.9


def _import_pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("skaqua.plot needs Matplotlib: pip install 'skaqua[plot]'") from error
    return pyplot


def ensure_axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or else those of a new figure."""
    if ax is not None:
        return ax
    return _import_pyplot().figure(layout="constrained").add_subplot()


def top_with_room(ax: Axes, share: float) -> float:
    """Return the upper limit at which this share of the axes' height would be empty."""
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    raised = bottom + (top - bottom) / (1 - share)
    return float(scale.inverted().transform(np.array([raised]))[0])


def make_panels(n_panels: int) -> list[Axes]:
    """Return the axes of a new figure with a grid of small panels."""
    n_across = min(n_panels, _PANELS_ACROSS)
    n_down = math.ceil(n_panels / n_across)
    size = (_PANEL_WIDTH * n_across, _PANEL_HEIGHT * n_down)
    figure = _import_pyplot().figure(figsize=size, layout="constrained")
    return [figure.add_subplot(n_down, n_across, number) for number in range(1, n_panels + 1)]


def legend(ax: Axes, **options: Any) -> None:
    """Draw a legend, in which a user's text is never read as a formula."""
    for text in ax.legend(**options).get_texts():
        text.set_parse_math(False)
