"""Figures from fitted objects. Each function takes an Axes, or makes one, and returns it.

Matplotlib is imported only when something is drawn.
"""

from skaqua.plot.convergence import plot_convergence
from skaqua.plot.distributions import plot_distributions
from skaqua.plot.path import plot_path
from skaqua.plot.plans import plot_correlations, plot_prediction_variance
from skaqua.plot.selection import plot_selection
from skaqua.plot.ternary import plot_ternary

__all__ = [
    "plot_convergence",
    "plot_correlations",
    "plot_distributions",
    "plot_path",
    "plot_prediction_variance",
    "plot_selection",
    "plot_ternary",
]
