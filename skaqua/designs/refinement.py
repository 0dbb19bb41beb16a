"""Continuous design spaces (the paper's section 5.1): moving a design's points off the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from skaqua.core.arrays import Array, information, transform
from skaqua.core.design import Design
from skaqua.core.options import Options, require
from skaqua.criteria import as_information_criterion
from skaqua.designs.climbing import climb, region_of, value_of
from skaqua.designs.matrices import as_regressors, state_problem
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.presolve.presolved import presolve

MAX_CONSTRAINED_COORDINATES = 2_000
"""Under linear constraints the points are moved by SLSQP, which is dense in their coordinates."""


@dataclass(frozen=True, eq=False)
class RefinedDesign:
    """A design on a continuous space. It carries no bound: the search is local.

    Attributes
    ----------
    points : DataFrame or ndarray
        A row for each trial, in the container of the candidates.
    information_matrix : ndarray of shape (m, m)
    criterion_value : float
        Never below `grid_value`.
    grid_value : float
        The criterion value before the points were moved.
    """

    points: Any = field(repr=False)
    information_matrix: Array = field(repr=False)
    criterion_value: float
    grid_value: float


def refine_design(
    design: Design,
    candidates: Any,
    model: Callable[[Any], Any],
    *,
    criterion: Any = "D",
    bounds: Any = None,
    constraints: LinearConstraint | Sequence[LinearConstraint] = (),
    prior: Any = None,
) -> RefinedDesign:
    """Move the trials of an exact design to a local optimum in a continuous region.

    Parameters
    ----------
    design : Design
        An exact design for `model(candidates)`.
    candidates : DataFrame or array of shape (n, factors)
        The grid that it was found on. The criterion "I" averages over it.
    model : callable
        Maps points, in the container of `candidates`, to their regressors, row by row.
    criterion, prior
        Those that the design was found with.
    bounds : (low, high), a list of such pairs, or scipy.optimize.Bounds, optional
        The range of the factors. The default is their range among the candidates.
    constraints : LinearConstraint or sequence of them, default=()
        Limits on the factors of every single point, such as that a mixture sums to 1. Constraints
        on the design's weights are not kept.

    Examples
    --------
    >>> from skaqua import exact_design
    >>> grid, cubic = np.linspace(-1, 1, 5)[:, None], lambda x: np.vander(x[:, 0], 4)
    >>> refine_design(exact_design(cubic(grid), 4), grid, cubic).points.ravel().round(3)
    array([-1.   , -0.447,  0.447,  1.   ])
    """
    grid = np.asarray(candidates, dtype=float)
    valid = grid.ndim == 2 and len(grid) == len(design.weights)
    require(valid, "The candidates' shape", f"({len(design.weights)}, factors)", grid.shape)
    require(design.weights.dtype.kind == "i", "design", "an exact design", "an approximate one")
    trials = np.repeat(grid, design.weights, axis=0)
    if constraints and trials.size > MAX_CONSTRAINED_COORDINATES:
        raise ValueError(
            f"Under linear constraints, trials x factors is limited to "
            f"{MAX_CONSTRAINED_COORDINATES:,}, but it is {trials.size:,}."
        )
    region = region_of(grid, bounds, constraints, len(trials))
    if not region.contains(region.unit(trials)):
        raise ValueError("The design has points outside the bounds or the constraints.")

    def wrap(points: Array) -> Any:
        is_frame = isinstance(candidates, pd.DataFrame)
        return pd.DataFrame(points, columns=candidates.columns) if is_frame else points

    def regressors(points: Array) -> Array:
        return as_regressors(model(wrap(points)))

    criterion = as_information_criterion(criterion, "refine_design")
    problem = state_problem(regressors(grid), len(trials), criterion, (), None, prior, None, True)
    goal: Any = problem.goal
    with SERIAL_BLAS:
        presolved = presolve(problem.feasible_set, goal, Options())

        def white(points: Array) -> Array:
            return transform(
                goal.model.centring.centre(regressors(points)), presolved.whitening.forward
            )

        best = climb(presolved, white, trials, region)
        M = information(regressors(best), np.ones(len(best)))
        M += 0.0 if goal.model.prior is None else goal.model.prior
        return RefinedDesign(
            wrap(best), M, value_of(presolved, white(best)), value_of(presolved, white(trials))
        )
