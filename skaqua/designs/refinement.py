"""Continuous design spaces (the paper's section 5.1): moving a design's points off the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint

from skaqua.core.design import Design
from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array, information
from skaqua.core.options import Options, require
from skaqua.criteria import as_information_criterion
from skaqua.criteria.information import InformationGoal
from skaqua.designs.matrices import as_constraint_list, as_regressors, state_matrix_problem
from skaqua.designs.planning.off_grid.gradient_ascent import Region, climb, value_of
from skaqua.designs.tolerances import LEAST_GAIN
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.presolve.presolved import Presolved, presolve
from skaqua.solvers.tolerances import SUM_ROUNDING
from skaqua.solvers.verification import Claim, verify_design

# Under linear constraints the points are moved by SLSQP, which is dense in their coordinates.
MAX_CONSTRAINED_COORDINATES = 2_000

# A random shift of this share of each range parts replicates, which would otherwise move as one.
NUDGE = 1e-3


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
    criterion = as_information_criterion(criterion, "refine_design")
    grid = np.asarray(candidates, dtype=float)
    valid = grid.ndim == 2 and len(grid) == len(design.weights)
    require(valid, "The candidates' shape", f"({len(design.weights)}, factors)", grid.shape)
    require(design.weights.dtype.kind == "i", "design", "an exact design", "an approximate one")
    check_dense(int(design.weights.sum()), len(design.information_matrix), "Moving every trial")
    trials = np.repeat(grid, design.weights, axis=0)
    region = _state_region(grid, bounds, as_constraint_list(constraints), len(trials))
    if not region.contains(trials):
        raise ValueError("The design has points outside the bounds or the constraints.")

    def as_container(points: Array) -> Any:
        if isinstance(candidates, pd.DataFrame):
            return pd.DataFrame(points, columns=candidates.columns)
        return points

    def regressors(points: Array) -> Array:
        return as_regressors(model(as_container(points.reshape(-1, grid.shape[1]))))

    on_grid = regressors(grid)
    problem = state_matrix_problem(on_grid, len(trials), criterion, prior=prior)
    goal = problem.goal
    assert isinstance(goal, InformationGoal)
    with SERIAL_BLAS:
        presolved = presolve(problem.feasible_set, goal, Options())

        def whitened(points: Array) -> Array:
            return presolved.whitening.whiten(regressors(points))

        best = _climb_twice(presolved, whitened, trials, region)
        F = regressors(best)
        claim = Claim(value_of(presolved, whitened(best)))
        verdict = verify_design(F, criterion, claim, prior=goal.model.prior, region=on_grid)
        gain = claim.value - value_of(presolved, whitened(trials))
    M = information(F, np.ones(len(F)))
    if goal.model.prior is not None:
        M += goal.model.prior
    return RefinedDesign(as_container(best), M, verdict.value, grid_value=verdict.value - gain)


def _climb_twice(
    presolved: Presolved, whitened: Callable[[Array], Array], trials: Array, region: Region
) -> Array:
    """Return the best of the trials, a climb from them, and a climb with replicates parted."""
    shifts = NUDGE * np.random.default_rng(0).standard_normal(trials.shape)
    best = trials
    best_value = value_of(presolved, whitened(trials))
    for start in (trials, trials + shifts * (region.high - region.low)):
        points = climb(presolved, whitened, start, region, tolerance=SUM_ROUNDING)
        value = value_of(presolved, whitened(points))
        if region.contains(points) and value - best_value > LEAST_GAIN * abs(value):
            best = points
            best_value = value
    return best


def _state_region(
    grid: Array, bounds: Any, constraints: list[LinearConstraint], n_points: int
) -> Region:
    """Return the region in which each of `n_points` points may move."""
    low, high = _read_bounds(grid, bounds)
    n_coordinates = n_points * len(low)
    if constraints and n_coordinates > MAX_CONSTRAINED_COORDINATES:
        raise ValueError(
            f"Under linear constraints, trials x factors is limited to "
            f"{MAX_CONSTRAINED_COORDINATES:,}, but it is {n_coordinates:,}."
        )
    stacked = []
    for constraint in constraints:
        stacked += _on_unit_coordinates(constraint, low, high, n_points)
    return Region(low, high, stacked)


def _read_bounds(grid: Array, bounds: Any) -> tuple[Array, Array]:
    if bounds is None:
        return grid.min(axis=0), grid.max(axis=0)
    n_factors = grid.shape[1]
    if isinstance(bounds, Bounds):
        ends = np.array([bounds.lb, bounds.ub], dtype=float)
    else:
        ends = np.atleast_1d(np.asarray(bounds, dtype=float)).T
    has_shape = len(ends) == 2 and np.size(ends[0]) in (1, n_factors)
    valid = has_shape and np.isfinite(ends).all() and np.all(ends[0] <= ends[1])
    require(valid, "bounds", "a finite (low, high), or one for each factor", bounds)
    return np.broadcast_to(ends[0], n_factors), np.broadcast_to(ends[1], n_factors)


def _on_unit_coordinates(
    constraint: LinearConstraint, low: Array, high: Array, n_points: int
) -> list[LinearConstraint]:
    """Repeat a constraint on one point for all the points, in the coordinates of the unit cube."""
    width = constraint.A.shape[1]
    require(width == len(low), "A constraint's width", f"{len(low)} factors", width)
    A = constraint.A @ np.diag(high - low)
    scale = np.maximum(np.abs(A).max(axis=1), 1e-300)
    least = (constraint.lb - constraint.A @ low) / scale
    most = (constraint.ub - constraint.A @ low) / scale
    # SLSQP wants equalities and inequalities apart.
    is_equality = constraint.lb == constraint.ub
    return [
        LinearConstraint(
            np.kron(np.eye(n_points), A[rows] / scale[rows, None]),
            np.tile(least[rows], n_points),
            np.tile(most[rows], n_points),
        )
        for rows in (is_equality, ~is_equality)
        if rows.any()
    ]
