"""The bound that the uniform design proves on a grid too large to list."""

from dataclasses import dataclass

import numpy as np
from sklearn.utils import gen_batches

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Whitening
from skaqua.designs.planning.on_grid.coordinates import CoordinateProblem
from skaqua.designs.planning.region.tabulation import (
    ProductSpace,
    group_regressors,
    moments_root,
    table_over,
)


def greatest_score(space: ProductSpace, matrix: Array) -> float:
    """Return a number that ‖f @ matrix‖² exceeds nowhere in the space.

    The image f @ matrix is its mean plus a deviation for each group of regressors. Each product of
    two such parts is bounded by itself. That is exact for main effects that are orthogonal.

    Parameters
    ----------
    space : ProductSpace
    matrix : ndarray of shape (n_params, n_params)
    """
    groups = group_regressors(space)
    tables = [table_over(space, group.factors, group.columns) for group in groups]
    images = [table @ matrix[group.columns] for table, group in zip(tables, groups, strict=True)]
    mean = np.sum([image.mean(axis=0) for image in images], axis=0)
    deviations = [image - image.mean(axis=0) for image in images]
    own_terms = sum(np.max(np.sum(each * (each + 2 * mean), axis=1)) for each in deviations)

    # The deviations of a single regressor lie on a line, so their two ends stand for them all.
    for number, table in enumerate(tables):
        if table.shape[1] == 1:
            deviations[number] = deviations[number][[table.argmin(), table.argmax()]]
    return float(mean @ mean + own_terms + 2 * _sum_of_greatest_products(deviations))


def _sum_of_greatest_products(groups: list[Array]) -> float:
    """Add up, over the pairs of different groups, the greatest product of a row from each."""
    groups = sorted(groups, key=len)
    stacked = np.vstack(groups)
    starts = np.cumsum([0, *map(len, groups)])
    total = 0.0
    for number, group in enumerate(groups[:-1], start=1):
        later = stacked[starts[number] :]
        greatest = np.full(len(later), -np.inf)
        # A batch of products takes no more memory than the rows themselves.
        for batch in gen_batches(len(group), stacked.shape[1]):
            greatest = np.maximum(greatest, (group[batch] @ later.T).max(axis=0))
        total += np.maximum.reduceat(greatest, starts[number:-1] - starts[number]).sum()
    return total


@dataclass(frozen=True)
class UniformDesign:
    """The design that spreads the runs evenly over a grid.

    Attributes
    ----------
    moments : ndarray of shape (n_params, n_params)
        The whitened mean of ffᵀ.
    value : float
    bound : float
        By concavity at this design, no design on the grid has a higher value.
    """

    moments: Array
    value: float
    bound: float


def assess_uniform_design(
    problem: CoordinateProblem, whitening: Whitening, size: int
) -> UniformDesign:
    """Return the uniform design of `size` runs, with the bound that it proves."""
    weights = [np.full(count, 1 / count) for count in problem.space.n_levels]
    root = whitening.whiten(moments_root(problem.space, weights))
    moments = root.T @ root
    anchor = problem.objective.expand(problem.prior + size * moments)
    run_score = greatest_score(problem.space, problem.whiten @ anchor.score_matrix)
    score = anchor.score_of(problem.prior) + size * run_score
    bound = anchor.ceiling(score * (1 + problem.objective.margin))
    return UniformDesign(moments, anchor.value, bound)
