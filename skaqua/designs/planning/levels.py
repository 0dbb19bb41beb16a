"""The levels at which a search first tries each continuous factor."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.options import is_number
from skaqua.designs.factors import FactorSpace, Grid
from skaqua.designs.planning.probes import Probe
from skaqua.designs.request import Request
from skaqua.tables.constraints import Mean, Strata, Total
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.constraints.spacing import Spacing

# Levels beside the support of a curve, by the number of curved factors. With more factors than
# these, more levels would slow each step by more than they save the refinement.
CURVE_LEVELS = {1: 33, 2: 9}

# The same by the number of factors that constraints read. Those are never refined.
CONSTRAINED_LEVELS = {1: 41, 2: 11}
LEAST_CONSTRAINED_LEVELS = 5

# A rule cuts corners off the grid, and the levels that are left must still estimate the model.
RULED_LEVELS = 5

# Stands for the size where a budget decides it.
LIKELY_SIZE = 50

# The most levels of one kind that a constraint adds to each of several factors.
MOST_SHARED_LEVELS = 8

# Levels nearer each other than this share of the curve's scale are one level.
SAME_LEVEL = 1e-9


@dataclass(frozen=True)
class _Need:
    """What a constraint knows of a factor when it asks for levels."""

    name: Hashable
    low: float
    high: float
    support: Array
    size: int | None
    is_alone: bool
    """Whether constraints read no other continuous factor."""


def choose_grid(
    space: FactorSpace,
    probes: Mapping[int, Probe],
    constraints: Sequence[tuple[Constraint, Array]],
    request: Request,
) -> Grid:
    """Choose the levels of the continuous factors from their curves, the rule and the constraints.

    Parameters
    ----------
    space : FactorSpace
    probes : dict
        The probe of each continuous coordinate.
    constraints : sequence of (Constraint, ndarray)
        Each with a mask of the coordinates that it reads.
    request : Request
    """
    names = list(space.factors)
    constrained = {j for _, reads in constraints for j in probes if reads[j]}
    curved = {j for j, probe in probes.items() if not probe.is_line}
    is_alone = len(constrained) == 1
    levels = {}
    for j, probe in probes.items():
        low, high = probe.values[[0, -1]]
        wanted = []
        for constraint, reads in constraints:
            if reads[j]:
                need = _Need(names[j], low, high, probe.support, request.size, is_alone)
                wanted.append(_levels_for(constraint, need))
        wanted.append(probe.support)
        if j in constrained:
            count = CONSTRAINED_LEVELS.get(len(constrained), LEAST_CONSTRAINED_LEVELS)
            wanted += [np.linspace(low, high, count), probe.spread(count // 2 + 1)]
        elif j in curved and not constraints:
            wanted.append(probe.spread(CURVE_LEVELS.get(len(curved), 0)))
            if not request.is_determinant:
                # Other criteria pull runs off the support, in patterns that it cannot show.
                wanted.append((probe.support[:-1] + probe.support[1:]) / 2)
        if space.is_ruled[j]:
            wanted.append(np.linspace(low, high, RULED_LEVELS))
        levels[j] = _distinct(np.concatenate(wanted), probe)
    return Grid.over(space, levels)


def attainable_range(
    space: FactorSpace, constraints: Sequence[tuple[Constraint, Array]], size: int | None
) -> tuple[Array, Array]:
    """Return the least and greatest value that limits on totals leave to each coordinate.

    A run goes furthest when all the others are at the opposite end. A range that comes out empty
    is left whole, for the solver to explain.
    """
    low = space.low.copy()
    high = space.high.copy()
    for constraint, reads in constraints:
        least_total, greatest_total = _total_limits(constraint, size)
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


@singledispatch
def _total_limits(constraint: Constraint, size: int | None) -> tuple[float, float]:
    """Return the limits that a constraint sets on the total of its column."""
    return -np.inf, np.inf


@_total_limits.register
def _limits_of_total(constraint: Total, size: int | None) -> tuple[float, float]:
    return constraint.limits


@_total_limits.register
def _limits_of_mean(constraint: Mean, size: int | None) -> tuple[float, float]:
    if size is None:
        return -np.inf, np.inf
    least, greatest = constraint.limits
    return least * size, greatest * size


def _distinct(wanted: Array, probe: Probe) -> Array:
    """Sort the levels that are in range. Of two that differ by rounding, keep the first."""
    wanted = wanted[(probe.values[0] <= wanted) & (wanted <= probe.values[-1])]
    order = np.argsort(wanted)
    ordered = wanted[order]
    is_new = np.diff(ordered, prepend=-np.inf) > SAME_LEVEL * probe.scale_at(ordered)
    return wanted[np.minimum.reduceat(order, np.flatnonzero(is_new))]


@singledispatch
def _levels_for(constraint: Constraint, need: _Need) -> Array:
    """Return the levels at which a constraint is just met. A user's own kind names none."""
    return np.zeros(0)


@_levels_for.register
def _levels_for_spacing(constraint: Spacing, need: _Need) -> Array:
    """Runs that would be replicates pack tightly from an end, or around a point of the support."""
    step = constraint.min
    rounding = 2 * np.spacing(max(abs(need.low), abs(need.high)))
    if rounding > 1e-10 * step:
        step += rounding
    count = need.size or LIKELY_SIZE
    if not need.is_alone:
        count = min(count, MOST_SHARED_LEVELS)
    distances = step * np.arange(count)
    levels = [need.low + distances, need.high - distances]
    if need.is_alone:
        inner = need.support[(need.low < need.support) & (need.support < need.high), None]
        levels += [(inner + distances / 2).ravel(), (inner - distances / 2).ravel()]
    return np.concatenate(levels)


@_levels_for.register
def _levels_for_mean(constraint: Mean, need: _Need) -> Array:
    means = [limit for limit in constraint.limits if np.isfinite(limit)]
    return np.concatenate([_levels_with_mean(mean, need) for mean in means])


@_levels_for.register
def _levels_for_total(constraint: Total, need: _Need) -> Array:
    totals = [limit for limit in constraint.limits if np.isfinite(limit)]
    if need.size is None:
        count = LIKELY_SIZE if need.is_alone else MOST_SHARED_LEVELS
        return np.outer(totals, 1 / np.arange(1, count + 1)).ravel()
    return np.concatenate([_levels_with_mean(total / need.size, need) for total in totals])


@_levels_for.register
def _levels_for_strata(constraint: Strata, need: _Need) -> Array:
    """Counts by label name the levels that they count."""
    if not isinstance(constraint.count, Mapping):
        return np.zeros(0)
    labels = list(constraint.count)
    if len(constraint.reads()) > 1 and need.name in constraint.reads():
        position = constraint.reads().index(need.name)
        labels = [label[position] for label in labels if isinstance(label, tuple)]
    return np.array([label for label in labels if is_number(label)], dtype=float)


def _levels_with_mean(mean: float, need: _Need) -> Array:
    """Return the levels of plans that have exactly this mean, with most runs at the ends."""
    size = need.size or LIKELY_SIZE
    most = LIKELY_SIZE if need.is_alone else MOST_SHARED_LEVELS // 2
    n_inside = np.unique(np.geomspace(1, size, min(size, most)).round())
    rest_at_low = need.low + (mean - need.low) * size / n_inside
    rest_at_high = need.high - (need.high - mean) * size / n_inside
    one_inside = need.low + (mean - need.low) * size % (need.high - need.low)
    return np.concatenate([[mean, one_inside], rest_at_low, rest_at_high, 2 * mean - need.support])
