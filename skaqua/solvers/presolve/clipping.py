"""Bringing huge coefficients and limits, such as a fill value of 1e37, within a solver's range.

Integer designs are feasible after this exactly if they were before. A limit far beyond the reach of
any design is either dropped or moved nearer. A coefficient that alone outweighs the limits and all
that the other rows could set against it is cut down to one that still does.
"""

from dataclasses import replace

import numpy as np

from skaqua.core.limits import Limits
from skaqua.core.points import Points
from skaqua.solvers.presolve.presolved import Presolved, typical_units
from skaqua.solvers.presolve.tuning import HUGE, UNLIMITED_HUGE


def clip_coefficients(problem: Presolved) -> Presolved:
    """Return a problem with the same integer designs and moderate numbers."""
    size, extent, (low, high) = (
        problem.counts.high.sum(),
        problem.coefficient_range,
        (problem.linear.low, problem.linear.high),
    )
    reach = size * np.maximum(-extent.low, extent.high) + problem.units
    far = HUGE * reach
    low = np.where(low > far, 2 * reach, np.where(low < -far, -np.inf, low))
    high = np.where(high < -far, -2 * reach, np.where(high > far, np.inf, high))
    linear = Limits(low, high)

    is_limited = np.isfinite(low) | np.isfinite(high)
    caps = HUGE * (linear.magnitude() + size * np.array([extent.high, -extent.low]))
    caps = np.where(is_limited & (caps > 0), caps, UNLIMITED_HUGE * problem.units)
    least, most = np.maximum(extent.low, -caps[0]), np.minimum(extent.high, caps[1])
    problem = replace(problem, linear=linear)
    if np.array_equal([least, most], [extent.low, extent.high]):
        return problem

    def clip(points: Points) -> Points:
        return points.map_coefficients(lambda values, j: np.clip(values, least[j], most[j]))

    problem = problem.mapped(clip)
    return replace(
        problem, units=typical_units(problem.start), coefficient_range=Limits(least, most)
    )
