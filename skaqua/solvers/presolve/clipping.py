"""Bringing huge coefficients and limits, such as a fill value of 1e37, within a solver's range.

Integer designs are feasible after this exactly if they were before. A limit far beyond the reach of
any design is either dropped or moved nearer. A coefficient that alone outweighs the limits and all
that the other rows could set against it is cut down to one that still does.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.presolve.feasible_set import PresolvedSet, typical_units

# A coefficient is clipped at this multiple of what already decides a constraint, so that even a
# fractional design has next to no use for its row.
HUGE = 1e3

# Where no limit gives a scale, it is clipped at this many typical units, which solvers can add up.
UNLIMITED_HUGE = 1e9

AnyPresolved = TypeVar("AnyPresolved", bound=PresolvedSet)


def clip_coefficients(problem: AnyPresolved) -> AnyPresolved:
    """Return a problem with the same integer designs and moderate numbers."""
    problem = replace(problem, linear=_moderate_limits(problem))
    original = problem.coefficient_range
    moderate = _moderate_coefficient_range(problem)
    if np.array_equal([moderate.low, moderate.high], [original.low, original.high]):
        return problem

    def clip_values(values: Array, constraints: Array) -> Array:
        return np.clip(values, moderate.low[constraints], moderate.high[constraints])

    def clip_points(points: Points) -> Points:
        return points.map_coefficients(clip_values)

    problem = problem.mapped(clip_points)
    negligible = problem.rule.spread(problem.rule.negligible, len(problem.linear))
    units = typical_units(problem.start, negligible)
    return replace(problem, units=units, coefficient_range=moderate)


def _moderate_limits(problem: PresolvedSet) -> Limits:
    """Open the limits that no design comes near, and bring in those that none can meet."""
    coefficients = problem.coefficient_range
    max_size = problem.counts.high.sum()
    reach = max_size * np.maximum(-coefficients.low, coefficients.high) + problem.units
    far = HUGE * reach
    low = problem.linear.low
    high = problem.linear.high
    return Limits(
        low=np.select([low > far, low < -far], [2 * reach, -np.inf], low),
        high=np.select([high < -far, high > far], [-2 * reach, np.inf], high),
    )


def _moderate_coefficient_range(problem: PresolvedSet) -> Limits:
    """Return the range to which each constraint's coefficients can be clipped."""
    coefficients = problem.coefficient_range
    low_cap = _decisive_size(problem, opposing=coefficients.high)
    high_cap = _decisive_size(problem, opposing=-coefficients.low)
    return Limits(np.maximum(coefficients.low, -low_cap), np.minimum(coefficients.high, high_cap))


def _decisive_size(problem: PresolvedSet, opposing: Array) -> Array:
    """Return for each constraint a size at which one coefficient alone decides it.

    `opposing` is the greatest size of a coefficient of the other sign, of shape (n_linear,).
    """
    limits = problem.linear
    size = HUGE * (limits.magnitude() + problem.counts.high.sum() * opposing)
    is_limited = np.isfinite(limits.low) | np.isfinite(limits.high)
    return np.where(is_limited & (size > 0), size, UNLIMITED_HUGE * problem.units)
