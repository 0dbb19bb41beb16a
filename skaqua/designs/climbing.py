"""Moving a design's points to a local optimum in a continuous region."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from skaqua.core.arrays import Array, information
from skaqua.core.options import require
from skaqua.designs.matrices import as_constraint_list
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.newton import with_ridge

_STEP = 1e-6  # of a factor's range, for central differences
_NUDGE = 1e-3  # of that range: parts replicated trials, which would otherwise move as one
_TOLERANCE = 1e-9  # how far a point may lie outside, and the least relative gain that counts


@dataclass(frozen=True)
class Region:
    """A box cut by linear constraints, in coordinates that make the box a unit cube."""

    low: Array
    span: Array
    constraints: list[LinearConstraint]

    def unit(self, points: Array) -> Array:
        return (points - self.low) / np.where(self.span > 0, self.span, 1.0)

    def at(self, unit: Array) -> Array:
        return self.low + self.span * unit

    def contains(self, unit: Array) -> bool:
        inside = bool(np.all((unit >= -_TOLERANCE) & (unit <= 1 + _TOLERANCE)))
        return inside and all(
            np.min(c.residual(unit.ravel())) >= -_TOLERANCE for c in self.constraints
        )


def region_of(grid: Array, bounds: Any, constraints: Any, n_points: int) -> Region:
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
    return Region(low, high - low, stacked)


def _ascend(
    presolved: Presolved, white: Callable[[Array], Array], start: Array, region: Region
) -> Array:
    """Climb from unit coordinates `start`. `white` maps them to whitened regressors."""
    n_points, n_factors = start.shape
    ones = np.ones(n_points)
    origin = presolved.objective.expand(
        with_ridge(presolved.prior + information(white(start), ones))
    )

    def loss(flat: Array) -> tuple[float, Array]:
        unit = flat.reshape(start.shape)
        # Each trial's score depends on its own point alone, so one call moves them all.
        steps = _STEP * np.eye(n_factors)[:, None]
        up, down = np.clip(unit + steps, 0, 1), np.clip(unit - steps, 0, 1)
        F = white(np.vstack([unit, *up, *down]))
        here = presolved.objective.expand(
            with_ridge(presolved.prior + information(F[:n_points], ones))
        )
        above, below = here.scores(F[n_points:]).reshape(2, n_factors, n_points)
        gradient = ((above - below) / (up - down).sum(axis=2)).T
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


def value_of(presolved: Presolved, F: Array) -> float:
    """Return the value of one trial at each of some whitened points."""
    return presolved.objective.value(presolved.prior + information(F, np.ones(len(F))))


def climb(
    presolved: Presolved, white: Callable[[Array], Array], trials: Array, region: Region
) -> Array:
    """Return points that are at least as good. `white` maps stacked designs to their regressors."""
    best, value, start = trials, value_of(presolved, white(trials)), region.unit(trials)
    rng = np.random.default_rng(0)
    for nudge in (0.0, _NUDGE):
        nudged = np.clip(start + nudge * rng.standard_normal(start.shape), 0, 1)
        unit = _ascend(presolved, lambda u: white(region.at(u)), nudged, region)
        found = value_of(presolved, white(region.at(unit)))
        if region.contains(unit) and found > value + _TOLERANCE * abs(value):
            best, value = region.at(unit), found
    return best
