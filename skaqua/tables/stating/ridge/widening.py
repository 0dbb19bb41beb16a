"""Carrying a value or a bound from a projection back to the full model.

A direction in which no row varies is known from the penalty alone, whichever rows are chosen. One
that was dropped is credited with the most that any design could learn of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.rows import fetch
from skaqua.criteria import Criterion, IOptimal
from skaqua.criteria.preparation.reduction import Reduction, RidgeModel
from skaqua.tables.stating.ridge.directions import Basis
from skaqua.tables.stating.ridge.projection import Projection
from skaqua.tables.stating.ridge.remainder import Reach, Remainders

# This covers the rounding errors of a projection, which MODERATE_TOTAL limits.
MARGIN = 1e-7

# A total may exceed its limit by this share and still be counted, as a solver's tolerance allows.
LIMIT_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Widening(Reduction):
    """A model of `n_parameters`, of which the solvers see `n_kept`.

    Attributes
    ----------
    other_information : float
        No design has more in the other directions, as a geometric mean.
    other_variance : float
        They add at least this to every design's mean variance of prediction. It is 0 unless that
        is the criterion.
    """

    criterion: Criterion
    n_kept: int
    n_parameters: int
    other_information: float
    other_variance: float = 0.0

    def full_value(self, value: float) -> float:
        full = self.criterion.full_value(
            value, self.n_kept, self.n_parameters, self.other_information
        )
        if self.other_variance and full > 0:
            full = self.n_parameters / (self.n_parameters / full + self.other_variance)
        return full * (1 + MARGIN)


def make_reduction(
    ridge: RidgeModel,
    projection: Projection,
    feasible_set: FeasibleSet,
    n_in_hand: int,
    is_optimistic: bool,
) -> Widening:
    """Relate a projection to the full model. It `is_optimistic` if its penalty was raised."""
    lossless = Widening(
        ridge=ridge,
        is_optimistic=is_optimistic,
        criterion=ridge.criterion,
        n_kept=len(projection.centring.offsets),
        n_parameters=len(ridge.centring.offsets),
        other_information=ridge.alpha,
    )
    if projection.basis is None:
        return lossless

    table = projection.table
    remainders = Remainders.of(table.features, projection.coordinates, projection.basis)
    n_dropped = lossless.n_parameters - lossless.n_kept
    weighted_squares = table.root_weights**2 * remainders.squares()
    n_rows = _most_rows(feasible_set) + n_in_hand
    reach = Reach.of(weighted_squares, n_rows, n_dropped, ridge.alpha)
    return replace(
        lossless,
        is_optimistic=True,
        other_information=reach.information(n_dropped, ridge.alpha),
        other_variance=_other_variance(ridge, projection, projection.basis, reach),
    )


def _other_variance(ridge: RidgeModel, projection: Projection, basis: Basis, reach: Reach) -> float:
    if not isinstance(ridge.criterion, IOptimal):
        return 0.0
    targets = projection.table.features
    coordinates = projection.coordinates
    if ridge.criterion.region is not None:
        targets = ridge.features_of(ridge.criterion.region)
        coordinates = projection.region
    remainders = Remainders.of(targets, coordinates, basis)
    return reach.variance(remainders, projection.regressors(coordinates), ridge.alpha)


def _most_rows(feasible_set: FeasibleSet) -> int:
    """Return a number of the table's rows that no feasible selection exceeds."""
    counts = feasible_set.counts.limits
    most = int(min(counts.high.sum(), len(feasible_set.rows)))
    if feasible_set.linear and not np.array_equal(counts.low, counts.high):
        most = min(most, _most_affordable(feasible_set))
    most = max(most, 1)
    if feasible_set.groups is None:
        return most
    group_sizes = np.unique(feasible_set.groups.owner, return_counts=True)[1]
    return int(np.sort(group_sizes)[-most:].sum())


def _most_affordable(feasible_set: FeasibleSet) -> int:
    """Return the most points that fit under each upper limit on a total of positive costs."""
    costs = fetch(feasible_set.rows).sparse_coefficients()
    limits = Limits.join([block.limits for block in feasible_set.linear]).high
    most = costs.shape[0]
    for constraint, limit in enumerate(limits):
        positive = costs.data[costs.indptr[constraint] : costs.indptr[constraint + 1]]
        if np.all(positive >= 0):
            n_free = costs.shape[0] - len(positive)
            totals = np.cumsum(np.sort(positive))
            most = min(most, n_free + np.count_nonzero(totals <= limit * (1 + LIMIT_TOLERANCE)))
    return int(most)
