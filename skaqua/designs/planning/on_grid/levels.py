"""The levels at which a search first tries each continuous factor."""

from collections.abc import Mapping, Sequence

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.designs.constraints import Need, PlanConstraint
from skaqua.designs.factors import FactorSpace, Grid
from skaqua.designs.planning.region.probes import Probe
from skaqua.designs.planning.region.sampling import find_extremes
from skaqua.designs.request import Request
from skaqua.designs.tolerances import RESOLUTION

# Levels beside the support, by the number of factors that are curved, or that constraints read.
# With more such factors, more levels would slow each step by more than they gain.
FINE_LEVELS = {1: 41, 2: 11}

# A rule or a constraint cuts off part of the grid, and what is left must still estimate the model.
LEAST_LEVELS = 5


def choose_grid(
    space: FactorSpace,
    probes: Mapping[int, Probe],
    constraints: Sequence[tuple[PlanConstraint, Array]],
    request: Request,
    uniform: Array,
) -> Grid:
    """Choose the levels of the continuous factors from their curves, the rule and the constraints.

    Parameters
    ----------
    space : FactorSpace
    probes : dict
        The probe of each continuous coordinate.
    constraints : sequence of (PlanConstraint, ndarray)
        Each with a mask of the coordinates that it reads.
    request : Request
    uniform : ndarray of shape (n_points, n_factors + 1)
        A sample of the allowed region.
    """
    names = list(space.factors)
    constrained = {j for _, reads in constraints for j in probes if reads[j]}
    curved = {j for j, probe in probes.items() if not probe.is_line}
    is_alone = len(constrained) == 1
    levels = {}
    for j, probe in probes.items():
        low, high = probe.values[[0, -1]]
        wanted = []
        ranges = [(low, high)]
        if j in constrained and space.is_ruled[j]:
            # Such a factor never leaves the grid, so the grid has to hold the rule's own ends.
            least, greatest = np.clip(find_extremes(space, uniform, j), low, high)
            wanted.append(np.array([least, greatest]))
            if least < greatest:
                ranges.append((least, greatest))
        for start, end in ranges:
            need = Need(names[j], start, end, probe.support, request.size, is_alone)
            wanted += [constraint.levels(need) for constraint, reads in constraints if reads[j]]
        wanted.append(probe.support)
        if j in constrained:
            count = FINE_LEVELS.get(len(constrained), LEAST_LEVELS)
            wanted += [np.linspace(low, high, count), probe.spread(count // 2 + 1)]
        elif j in curved and not constraints:
            wanted.append(probe.spread(FINE_LEVELS.get(len(curved), 0)))
            if not request.is_determinant:
                # Other criteria pull runs off the support, in patterns that it cannot show.
                wanted.append((probe.support[:-1] + probe.support[1:]) / 2)
        if space.is_ruled[j]:
            wanted.append(np.linspace(low, high, LEAST_LEVELS))
        levels[j] = _distinct(np.concatenate(wanted), probe)
    return Grid.over(space, levels)


def attainable_range(
    space: FactorSpace, constraints: Sequence[tuple[PlanConstraint, Array]], size: int | None
) -> tuple[Array, Array]:
    """Return the least and greatest value that limits on totals leave to each coordinate.

    A run goes furthest when all the others are at the opposite end. A range that comes out empty
    is left whole, for the solver to explain.
    """
    low = space.low.copy()
    high = space.high.copy()
    for constraint, reads in constraints:
        least_total, greatest_total = constraint.total_limits(size)
        if size is None:
            # Any number of other runs may add to the total, and only a budget ends that.
            greatest = np.where(space.low >= 0, greatest_total, np.inf)
            least = np.full(len(low), -np.inf)
        else:
            greatest = greatest_total - (size - 1) * space.low
            least = least_total - (size - 1) * space.high
        narrowed = reads & space.is_continuous
        low[narrowed] = np.maximum(low, least)[narrowed]
        high[narrowed] = np.minimum(high, greatest)[narrowed]
    is_empty = low >= high
    return np.where(is_empty, space.low, low), np.where(is_empty, space.high, high)


def _distinct(wanted: Array, probe: Probe) -> Array:
    """Sort the levels that are in range. Of two that differ by rounding, keep the first."""
    wanted = wanted[(probe.values[0] <= wanted) & (wanted <= probe.values[-1])]
    order = np.argsort(wanted)
    ordered = wanted[order]
    is_new = np.diff(ordered, prepend=-np.inf) > RESOLUTION * probe.scale_at(ordered)
    return wanted[np.minimum.reduceat(order, np.flatnonzero(is_new))]
