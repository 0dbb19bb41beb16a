"""What is learnt of a space of factors before any plan is searched for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skaqua.core.errors import InfeasibleError
from skaqua.core.numerics.arrays import Array
from skaqua.designs.factors import MAX_ENUMERATED_POINTS, FactorSpace, Grid
from skaqua.designs.model import Model
from skaqua.designs.planning.region.averaging import average_over_region, root_of_sample
from skaqua.designs.planning.region.probes import Probe, probe_factors
from skaqua.designs.planning.region.sampling import UNIFORM_POINTS, find_boundary, sample_uniformly
from skaqua.designs.planning.region.single_values import SINGLE_VALUE_ADVICE
from skaqua.designs.request import Request
from skaqua.solvers.monitor import Monitor

# In a region with room to move in, fewer points of a uniform sample than this repeat another.
MOST_DUPLICATES = 0.75

# Points all over the region that the test of optimality tries in place of each run.
POOL_POINTS = 512


@dataclass(frozen=True)
class Survey:
    """The allowed region, as the model sees it.

    Attributes
    ----------
    space : FactorSpace
    uniform : ndarray of shape (n_points, n_factors + 1)
        All the allowed points, or a uniform sample of them.
    uniform_regressors : ndarray of shape (n_points, n_params)
    probes : dict
        The probe of each continuous coordinate.
    region_root : ndarray with n_params columns
        A root of the mean of ffᵀ over the region.
    """

    space: FactorSpace
    uniform: Array
    uniform_regressors: Array
    probes: dict[int, Probe]
    region_root: Array

    def draw_pool(self, rng: np.random.Generator) -> Array:
        """Return allowed points that follow the curves, many at their ends or on the boundary."""
        space = self.space
        count = POOL_POINTS
        pool = space.from_unit_cube(rng.random((count, len(space.low))))
        for j, probe in self.probes.items():
            along_curve = probe.quantiles(rng.random(count))
            on_support = rng.choice(probe.support, count)
            pool[:, j] = np.where(rng.random(count) < 0.5, along_curve, on_support)
        if space.rule is None:
            return pool

        allowed = space.allows(pool)
        inside = self.uniform[rng.integers(len(self.uniform), size=count)]
        outside = np.where(space.is_continuous, pool, inside)[~allowed]
        _, on_boundary = find_boundary(space, inside[~allowed], outside)
        return np.vstack([pool[allowed], on_boundary, inside[: count // 8]])


def survey_space(
    request: Request, space: FactorSpace, rng: np.random.Generator, monitor: Monitor
) -> Survey:
    """Find the allowed region, probe the continuous factors and average over the region."""
    model = request.model
    if not space.is_continuous.any():
        grid = Grid.over(space, {})
        most = UNIFORM_POINTS if space.rule is None else MAX_ENUMERATED_POINTS
        if grid.n_points <= most:
            return _enumerate(model, grid)

    uniform = sample_uniformly(space, rng, monitor)
    _check_region(space, uniform)
    low, high = _extent(space, uniform)
    probes = probe_factors(model, space, low, high, rng, monitor)
    F = model.regressors_at(space, uniform)
    region_root = None
    if not request.is_determinant:
        region_root = average_over_region(model, space, probes, rng, monitor)
    if region_root is None:
        region_root = root_of_sample(F, np.ones(len(F)))
    return Survey(space, uniform, F, probes, region_root)


def _enumerate(model: Model, grid: Grid) -> Survey:
    space = grid.space
    points = grid.points(grid.all_codes())
    points = points[space.allows(points)]
    if len(points) == 0:
        raise InfeasibleError(f"The rule {space.rule} allows no combination of the levels.")
    F = model.regressors_at(space, points)
    return Survey(space, points, F, {}, root_of_sample(F, np.ones(len(F))))


def _check_region(space: FactorSpace, uniform: Array) -> None:
    if len(uniform) == 0:
        raise ValueError(
            f"No setting was found that meets the rule {space.rule}. Check it against the "
            "factors' ranges. If it does allow some, narrow the ranges to them, or pass a table "
            f"of the allowed settings. {SINGLE_VALUE_ADVICE}"
        )
    ruled = uniform[:, space.is_continuous & space.is_ruled]
    if ruled.size and pd.DataFrame(ruled).duplicated().mean() > MOST_DUPLICATES:
        raise ValueError(
            f"The rule {space.rule} leaves the continuous factors no room to vary, as an equality "
            "does. Leave out a factor that the others determine, or pass a table of the allowed "
            "settings, such as mixture_simplex gives."
        )


def _extent(space: FactorSpace, uniform: Array) -> tuple[Array, Array]:
    """Return the range over which to probe each coordinate."""
    least = uniform.min(axis=0)
    greatest = uniform.max(axis=0)
    widths = greatest - least
    # A sample falls short of a region's tips, so its range is widened by as much again each way.
    low = np.maximum(least - widths, space.low)
    high = np.minimum(greatest + widths, space.high)
    return np.where(widths > 0, low, space.low), np.where(widths > 0, high, space.high)
