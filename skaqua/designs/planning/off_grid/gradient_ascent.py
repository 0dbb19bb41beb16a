"""Moving a design's points to a local optimum, inside bounds and linear constraints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from skaqua.core.numerics.arrays import Array, information
from skaqua.designs.tolerances import RESOLUTION
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.newton import with_ridge

# The step of central differences, as a share of a coordinate's range.
DIFFERENCE_STEP = 1e-6


MAX_ITERATIONS = 500


@dataclass(frozen=True)
class Region:
    """A box for each point, cut by linear constraints.

    Attributes
    ----------
    low, high : ndarray of shape (n_factors,) or (n_points, n_factors)
    constraints : sequence of LinearConstraint
        On the flattened *unit* coordinates, in which every box is the unit cube.
    """

    low: Array
    high: Array
    constraints: Sequence[LinearConstraint] = ()

    def to_unit(self, points: Array) -> Array:
        span = self.high - self.low
        return (points - self.low) / np.where(span > 0, span, 1.0)

    def from_unit(self, unit: Array) -> Array:
        # The sum can miss the high end by a rounding error.
        return np.where(unit == 1, self.high, self.low + (self.high - self.low) * unit)

    def contains(self, points: Array) -> bool:
        unit = self.to_unit(points)
        slacks = [unit, 1 - unit, *(each.residual(unit.ravel()) for each in self.constraints)]
        return all(np.min(slack) >= -RESOLUTION for slack in slacks)


def value_of(presolved: Presolved, F: Array) -> float:
    """Return the value of one trial at each of some whitened points, of shape (n, r, m)."""
    return presolved.objective.value(_information(presolved, F))


def _information(presolved: Presolved, F: Array) -> Array:
    return presolved.prior + information(F, np.ones(len(F)))


def climb(
    presolved: Presolved,
    whitened: Callable[[Array], Array],
    start: Array,
    region: Region,
    *,
    tolerance: float,
    monitor: Monitor | None = None,
) -> Array:
    """Ascend the criterion with L-BFGS-B, or with SLSQP under linear constraints.

    Parameters
    ----------
    presolved : Presolved
        Holds the objective and the prior.
    whitened : callable
        Maps designs, of shape (n_designs, n_points, n_factors), to the whitened regressors of all
        their points in turn, of shape (n_designs * n_points, r, m).
    start : ndarray of shape (n_points, n_factors)
    region : Region
    tolerance : float
        The ascent ends at a step that gains less.
    monitor : Monitor, optional
        If given, its deadline ends the ascent.

    Returns
    -------
    points : ndarray of shape (n_points, n_factors)
        The caller must check that they are better and, under constraints, in the region.
    """
    n_points, n_factors = start.shape
    objective = presolved.objective
    origin = objective.expand(with_ridge(_information(presolved, whitened(start[None]))))
    steps = DIFFERENCE_STEP * np.eye(n_factors)[:, None]

    def loss_and_gradient(flat: Array) -> tuple[float, Array]:
        unit = flat.reshape(1, n_points, n_factors)
        # A trial's score depends on its own point alone, so one design moves them all.
        up = np.minimum(unit + steps, 1)
        down = np.maximum(unit - steps, 0)
        F = whitened(region.from_unit(np.concatenate([unit, up, down])))
        here = objective.expand(with_ridge(_information(presolved, F[:n_points])))
        above, below = here.scores(F[n_points:]).reshape(2, n_factors, n_points)
        gradient = origin.merit_slope(here) * (above - below) / (up - down).sum(axis=2)
        return -n_points * origin.merit(here.value), -n_points * gradient.T.ravel()

    def stop_if_late(_: Array) -> None:
        if monitor is not None and monitor.out_of_time():
            raise StopIteration

    result = minimize(
        loss_and_gradient,
        np.clip(region.to_unit(start), 0, 1).ravel(),
        jac=True,
        method="SLSQP" if region.constraints else "L-BFGS-B",
        bounds=Bounds(0, 1),
        constraints=region.constraints,
        callback=stop_if_late,
        options={"maxiter": MAX_ITERATIONS, "ftol": tolerance},
    )
    return region.from_unit(np.clip(result.x.reshape(start.shape), 0, 1))
