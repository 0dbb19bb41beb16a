"""`plot_convergence`: the value and the bound of a search, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skaqua.core.design import Design, Step
from skaqua.criteria import as_criterion
from skaqua.designs.experiment import Experiment
from skaqua.plot.canvas import GUIDE_COLOUR, LIMIT_COLOUR, SELECTION_COLOUR, ensure_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The first bounds can be many times the value, and would flatten every curve. Those are drawn that
# exceed the last by at most this multiple of its distance from the worst value.
_BOUND_HEADROOM = 2


@dataclass(frozen=True)
class _Search:
    history: pd.DataFrame
    """The stage, value and bound of each step, numbered from 1."""
    is_proved: bool
    """If not, the steps' bounds were withdrawn, or hold for a smaller problem only."""
    is_minimised: bool


def plot_convergence(fitted: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the value of the best design so far, and the proved bound if there is one.

    Parameters
    ----------
    fitted : fitted OptimalSubsampler or OptimalSampler, Design or Experiment
    ax : Axes, optional

    Returns
    -------
    Axes

    Notes
    -----
    The first fractional weights may break the constraints, and so lie above the bound.
    """
    search = _read_search(fitted)
    fractional, designs = _split_values(search.history)
    best = designs.cummin() if search.is_minimised else designs.cummax()

    ax = ensure_axes(ax)
    if search.is_proved:
        worst_value = np.min([*fractional, *best], initial=np.inf)
        bounds = _nearby_bounds(search.history["bound"], worst_value)
        ax.plot(bounds, "_-", color=LIMIT_COLOUR, label="proved bound")
    if len(fractional) > 0:
        ax.plot(fractional, "o:", color=GUIDE_COLOUR, fillstyle="none", label="fractional weights")
    if len(best) > 0:
        ax.plot(best, "o-", color=SELECTION_COLOUR, label="best design")
    ax.set_xlabel("step")
    ax.set_ylabel("criterion value (lower is better)" if search.is_minimised else "criterion value")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend()
    return ax


def _read_search(fitted: Any) -> _Search:
    if isinstance(fitted, Design | Experiment):
        history = pd.DataFrame(list(fitted.history), columns=list(Step._fields))
        is_proved = not np.isnan(fitted.efficiency_bound)
        # These results do not name their criterion. Only a loss with no bound can be minimised.
        is_minimised = not is_proved and _ends_low(history)
    else:
        history = fitted.history_
        is_proved = not np.isnan(fitted.efficiency_bound_)
        is_minimised = bool(as_criterion(fitted.criterion).value_meaning)
    return _Search(history.set_axis(range(1, len(history) + 1)), is_proved, is_minimised)


def _split_values(history: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the finite values of the fractional weights, and those of the designs."""
    steps = history[np.isfinite(history["value"])]
    is_fractional = steps["stage"] == "relax"
    return steps["value"][is_fractional], steps["value"][~is_fractional]


def _ends_low(history: pd.DataFrame) -> bool:
    """Tell whether the last design, which is the best, has a lower value than the average."""
    _, designs = _split_values(history)
    return len(designs) > 0 and designs.iloc[-1] < designs.mean() and designs.nunique() > 1


def _nearby_bounds(bounds: pd.Series, worst_value: float) -> pd.Series:
    last = bounds.iloc[-1]
    highest = last + _BOUND_HEADROOM * max(last - worst_value, 0.0)
    return bounds[bounds <= highest]
