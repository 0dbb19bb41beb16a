"""Continuous design spaces (the paper's section 5.1): moving a design's points off the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, minimize

from skaqua.core.arrays import Array, information, transform
from skaqua.core.design import Design
from skaqua.core.options import Options, require
from skaqua.designs.inputs import as_constraint_list, as_regressors, state_problem
from skaqua.solvers.monitor import SERIAL_BLAS
from skaqua.solvers.presolve.presolved import Presolved, presolve
from skaqua.solvers.relaxation.newton import with_ridge

MAX_CONSTRAINED_COORDINATES = 2_000
"""Under linear constraints the points are moved by SLSQP, which is dense in their coordinates."""

_STEP = 1e-6
_NUDGE = 1e-3
"""Parts replicated trials, which would otherwise move as one, as a share of each factor's range."""

_TOLERANCE = 1e-9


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


@dataclass(frozen=True)
class _Region:
    """A box cut by linear constraints, in coordinates that make the box a unit cube."""

    low: Array
    span: Array
    constraints: list[LinearConstraint]

    def contains(self, unit: Array) -> bool:
        inside = bool(np.all((unit >= -_TOLERANCE) & (unit <= 1 + _TOLERANCE)))
        return inside and all(
            np.min(c.residual(unit.ravel())) >= -_TOLERANCE for c in self.constraints
        )


def _region(grid: Array, bounds: Any, constraints: Any, n_points: int) -> _Region:
    low, high = grid.min(axis=0), grid.max(axis=0)
    if bounds is not None:
        ends = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else np.asarray(bounds, float).T
        valid = len(ends) == 2 and np.size(ends[0]) in (1, len(low)) and np.isfinite(ends).all()
        valid = valid and np.all(ends[0] <= ends[1])
        require(valid, "bounds", "a finite (low, high), or one for each factor", bounds)
        low, high = (np.broadcast_to(end, low.shape) for end in ends)
    stacked = []
    for c in as_constraint_list(constraints):
        require(
            c.A.shape[1] == len(low), "A constraint's width", f"{len(low)} factors", c.A.shape[1]
        )
        A = c.A @ np.diag(high - low)
        scale, at_low = np.maximum(np.abs(A).max(axis=1), 1e-300), c.A @ low
        # SLSQP wants equalities and inequalities apart.
        for rows in filter(np.any, (c.lb == c.ub, c.lb != c.ub)):
            limits = (np.tile(((end - at_low) / scale)[rows], n_points) for end in (c.lb, c.ub))
            matrix = np.kron(np.eye(n_points), (A / scale[:, None])[rows])
            stacked.append(LinearConstraint(matrix, *limits))
    return _Region(low, high - low, stacked)


def _ascend(
    presolved: Presolved, white: Callable[[Array], Array], start: Array, region: _Region
) -> Array:
    """Climb from unit coordinates `start`. `white` maps them to whitened regressors."""
    n_points, n_factors = start.shape
    ones = np.ones(n_points)
    origin = presolved.objective.expand(
        with_ridge(presolved.prior + information(white(start), ones))
    )

    def loss(flat: Array) -> tuple[float, Array]:
        unit = flat.reshape(start.shape)
        here = presolved.objective.expand(
            with_ridge(presolved.prior + information(white(unit), ones))
        )
        # Each trial's score depends on its own point alone, so one call moves them all.
        gradient = np.empty(start.shape)
        for j, step in enumerate(_STEP * np.eye(n_factors)):
            up, down = np.clip(unit + step, 0, 1), np.clip(unit - step, 0, 1)
            gradient[:, j] = (here.scores(white(up)) - here.scores(white(down))) / (up - down)[:, j]
        gradient *= origin.merit_slope(here)
        return -n_points * origin.merit(here.value), -n_points * gradient.ravel()

    result = minimize(
        loss,
        start.ravel(),
        jac=True,
        method="SLSQP" if region.constraints else "L-BFGS-B",
        bounds=Bounds(0, 1),
        constraints=region.constraints,
        options={"maxiter": 500, "ftol": 1e-12},
    )
    return np.clip(result.x.reshape(start.shape), 0, 1)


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
    region = _region(grid, bounds, constraints, len(trials))
    start = (trials - region.low) / np.where(region.span > 0, region.span, 1.0)
    if not region.contains(start):
        raise ValueError("The design has points outside the bounds or the constraints.")

    def wrap(points: Array) -> Any:
        is_frame = isinstance(candidates, pd.DataFrame)
        return pd.DataFrame(points, columns=candidates.columns) if is_frame else points

    def regressors(points: Array) -> Array:
        return as_regressors(model(wrap(points)))

    problem = state_problem(regressors(grid), len(trials), criterion, (), None, prior, None, True)
    problem.criterion.require_concave("refine_design")
    with SERIAL_BLAS:
        presolved = presolve(problem, Options())

        def white(points: Array) -> Array:
            return transform(
                problem.centring.centre(regressors(points)), presolved.whitening.forward
            )

        def value(points: Array) -> float:
            return presolved.objective.value(
                presolved.prior + information(white(points), np.ones(len(points)))
            )

        best, rng = trials, np.random.default_rng(0)
        for nudge in (0.0, _NUDGE):
            nudged = np.clip(start + nudge * rng.standard_normal(start.shape), 0, 1)
            unit = _ascend(presolved, lambda u: white(region.low + region.span * u), nudged, region)
            points = region.low + region.span * unit
            if region.contains(unit) and value(points) > value(best) + 1e-10 * abs(value(best)):
                best = points
        M = information(regressors(best), np.ones(len(best)))
        M += 0.0 if problem.prior is None else problem.prior
        return RefinedDesign(wrap(best), M, value(best), value(trials))
