"""The mean of ffᵀ over the allowed region, on which the criterion "I" rests."""

from collections.abc import Mapping
from math import prod

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.designs.factors import MAX_ENUMERATED_POINTS, FactorSpace, Grid
from skaqua.designs.model import Model
from skaqua.designs.planning.region.probes import Probe
from skaqua.designs.planning.region.sampling import (
    UNIFORM_POINTS,
    quasi_random_batches,
    sampling_clock,
)
from skaqua.designs.planning.region.tabulation import moments_root, tabulate
from skaqua.solvers.monitor import Monitor

# A quadrature has up to half the square of this many nodes, and is slow to find beyond.
MAX_QUADRATURE_SHAPES = 16


# Quasi-random points where no quadrature serves. They give about three digits.
AVERAGED_POINTS = 2**15


def average_over_region(
    model: Model,
    space: FactorSpace,
    probes: Mapping[int, Probe],
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array | None:
    """Return K, with n_params columns, such that KᵀK is the mean of ffᵀ over the allowed region.

    Return None if the region is too small to be hit often at random, in the time that there is.
    """
    root = _by_quadrature(model, space, probes)
    if root is not None:
        return root
    points, weights = _importance_sample(space, probes, rng, monitor)
    if len(points) < UNIFORM_POINTS / 2:
        return None
    return root_of_sample(model.regressors_at(space, points), weights)


def root_of_sample(F: Array, weights: Array) -> Array:
    """Return the weighted mean of some regressors, above a root of their covariance."""
    shares = weights / weights.sum()
    # Measured from one of its own entries, a constant has exactly no variance.
    shifted = F - F[shares.argmax()]
    mean = shares @ shifted
    deviations = (shifted - mean) * np.sqrt(shares)[:, None]
    return np.vstack([F[shares.argmax()] + mean, np.linalg.qr(deviations, mode="r")])


def _by_quadrature(model: Model, space: FactorSpace, probes: Mapping[int, Probe]) -> Array | None:
    """Average factor by factor. Return None if the rule or a term ties factors together."""
    names = list(space.factors)
    if space.rule is not None:
        return None
    for j, probe in probes.items():
        if probe.n_shapes > MAX_QUADRATURE_SHAPES or not model.is_separable_in(names[j]):
            return None

    quadratures = {j: probe.quadrature() for j, probe in probes.items()}
    grid = Grid.over(space, {j: nodes for j, (nodes, _) in quadratures.items()})
    sizes = [prod(grid.n_levels[own].tolist()) for own in model.term_coordinates(names)]
    if probes and max(sizes) > MAX_ENUMERATED_POINTS:
        return None
    weights = [np.full(count, 1 / count) for count in grid.n_levels]
    for j, (_, own_weights) in quadratures.items():
        weights[j] = own_weights
    return moments_root(tabulate(model, grid), weights)


def _importance_sample(
    space: FactorSpace, probes: Mapping[int, Probe], rng: np.random.Generator, monitor: Monitor
) -> tuple[Array, Array]:
    """Return allowed points that follow the curves, and weights that make them uniform."""
    points = []
    weights = []
    is_late = sampling_clock(monitor)
    for unit in quasi_random_batches(len(space.low), AVERAGED_POINTS, rng):
        batch = space.from_unit_cube(unit)
        batch_weights = np.ones(len(unit))
        for j, probe in probes.items():
            batch[:, j] = probe.quantiles(unit[:, j])
            batch_weights *= probe.importance_weights(unit[:, j])
        allowed = space.allows(batch)
        points.append(batch[allowed])
        weights.append(batch_weights[allowed])
        if sum(map(len, points)) >= AVERAGED_POINTS / 4 or is_late():
            break
    return np.vstack(points), np.concatenate(weights)
