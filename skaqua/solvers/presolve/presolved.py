"""Steps 1 and 2 for an information criterion: whiten the regressors, and merge equal rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from skaqua.core.errors import SingularDesignError
from skaqua.core.numerics.arrays import Array, cross_product, information, transform, uniform_hash
from skaqua.core.numerics.whitening import Whitening
from skaqua.core.options import Options
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MemoryRows
from skaqua.criteria.algebra.objectives import Objective
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.preparation.inputs import RegressionModel
from skaqua.criteria.released import upgrade_objective
from skaqua.solvers.presolve.feasible_set import PresolvedSet, presolve_set
from skaqua.solvers.presolve.gram import find_whitening
from skaqua.solvers.presolve.merging import merge
from skaqua.solvers.presolve.scanning import SAMPLE_ROWS, RowStatistics, scan_rows


@dataclass(frozen=True, kw_only=True)
class Presolved(PresolvedSet):
    """A feasible set with an objective. `rows` are not whitened, and prepared points are.

    Attributes
    ----------
    whitening : Whitening
    objective : Objective
    prior, moments : ndarray of shape (rank, rank)
        The whitened prior information, and mean of ffᵀ over the rows.
    intercept : ndarray of shape (rank,), optional
        A whitened vector e with ‖Fᵢe‖ ≤ 1 for every row, and as a rule equal to 1.
    """

    whitening: Whitening
    objective: Objective
    prior: Array
    moments: Array
    intercept: Array | None = None

    @staticmethod
    def on(feasible: PresolvedSet, **objective_fields: Any) -> Presolved:
        """Give a feasible set an objective, in place of any that it has."""
        own = {field.name: getattr(feasible, field.name) for field in fields(PresolvedSet)}
        return Presolved(**own, **objective_fields)

    def prepare(self, points: Points) -> Points:
        points = super().prepare(points)
        return replace(points, F=transform(points.F, self.whitening.forward))

    def mapped(self, change: Callable[[Points], Points]) -> Self:
        return replace(super().mapped(change), intercept=None)

    def remeasured(self, change: Callable[[Points], Points]) -> Presolved:
        """Return the problem with other regressors, which `change` gives to the observations."""
        if self.original.groups is None:
            return self.mapped(change)
        groups = self.original.groups.points(change)

        def look_up(points: Points) -> Points:
            return replace(points, F=groups.F[np.searchsorted(groups.ids, points.ids)])

        return self.mapped(look_up)

    def information(self, points: Points, weights: Array) -> Array:
        """Return the whitened information matrix of a design."""
        return self.prior + information(points.F, weights)


def _check_rank(whitening: Whitening, model: RegressionModel) -> None:
    m = len(whitening.forward)
    if whitening.rank < (1 if model.reduce_rank else m):
        raise SingularDesignError(
            f"The candidate points have rank {whitening.rank}, but the model has {m} parameters, "
            "so no number of trials can estimate them. Add points or drop collinear regressors, "
            "such as an intercept beside shares that sum to 1, or a category that no point has."
        )


def _merge_copies(
    feasible: PresolvedSet, statistics: RowStatistics, options: Options
) -> PresolvedSet:
    """Make equal rows one integer variable, if that pays."""
    distinct = merge(feasible.rows, statistics.sample)
    if distinct is None:
        return feasible
    is_sampled = uniform_hash(distinct.ids, options.seed) * len(distinct) < SAMPLE_ROWS
    return replace(
        feasible,
        rows=MemoryRows(Points.join([statistics.required, distinct]), options.n_jobs),
        merged=True,
        start=statistics.required.extended(distinct.take(np.flatnonzero(is_sampled))),
    )


def design_size(feasible: PresolvedSet) -> float:
    """Return the most rows that the counts allow, or the table's if they set no limit."""
    most = feasible.counts.high.sum()
    return max(most if np.isfinite(most) else len(feasible.original.observations), 1.0)


def presolve(feasible_set: FeasibleSet, goal: InformationGoal, options: Options) -> Presolved:
    """Scan the rows, whiten their regressors, and merge equal ones."""
    model = goal.model
    statistics = scan_rows(feasible_set, options.seed, model.centring.constant)
    feasible = presolve_set(feasible_set, statistics, options.seed)

    # The prior is whitened along with the rows, at the share that it has in a design.
    prior_root = model.prior_root()
    prior_share = prior_root / np.sqrt(design_size(feasible))
    observations = feasible_set.observations
    mean_gram = statistics.gram / len(observations)
    whitening = find_whitening(observations, mean_gram, model.centring, prior_share)
    whitening = replace(whitening, is_ridged=model.is_ridged)
    _check_rank(whitening, model)

    prior_root = prior_root @ whitening.forward
    prior_share = prior_share @ whitening.forward
    if model.moments_root is None:
        moments = np.eye(whitening.rank) - prior_share.T @ prior_share
    else:
        moments = cross_product(model.moments_root @ whitening.forward)

    intercept = None
    if 0 < statistics.constant_square < np.inf:
        intercept = whitening.backward[:, model.centring.constant] / statistics.constant_square**0.5
    if goal.criterion.merges_copies and not feasible.conflicts:
        feasible = _merge_copies(feasible, statistics, options)
    return Presolved.on(
        feasible,
        whitening=whitening,
        objective=upgrade_objective(goal.criterion.objective(whitening, moments)),
        prior=prior_root.T @ prior_root,
        moments=moments,
        intercept=intercept,
    )
