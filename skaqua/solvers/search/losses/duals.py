"""Estimating dual variables for a loss, which has no relaxation to give them."""

import numpy as np

from skaqua.core.numerics.arrays import Array, smallest
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges.reanchoring import trusted_steps

# A linear constraint with less slack than so many typical coefficients counts as tight.
TIGHT_SLACK = 2


# The factors on the prices that are tried, in turn.
PRICE_FACTORS = np.geomspace(1, 100, 25)


def estimate_duals(sub: Subproblem, weights: Array, slopes: Array) -> Array:
    """Return prices for the linear constraints, at which the steepest swaps keep the tight ones.

    `weights` and `slopes` have shape (k,), for the points of `sub`.
    """
    duals = _regress_on_tight_constraints(sub, weights, slopes)
    if not duals.any():
        return duals
    return duals * _affordable_factor(sub, weights, slopes, sub.A @ duals)


def _regress_on_tight_constraints(sub: Subproblem, weights: Array, slopes: Array) -> Array:
    duals = np.zeros(len(sub.linear))
    used = weights @ sub.A
    slack = np.minimum(sub.linear.high - used, used - sub.linear.low)
    tight = np.flatnonzero(slack < TIGHT_SLACK)
    if len(tight):
        centred = sub.A[:, tight] - sub.A[:, tight].mean(axis=0)
        duals[tight] = np.linalg.lstsq(centred.T @ centred, slopes @ centred)[0]
    return sub.linear.admissible(duals)


def _affordable_factor(sub: Subproblem, weights: Array, slopes: Array, charges: Array) -> float:
    """Return how far the charges must rise until the best entries cost no more than the exits free.

    A regression fits the average point. The steepest points may all be dearer than it expects, and
    a shortlist of them then holds no feasible swap.
    """
    can_leave = np.flatnonzero(weights > sub.lower)
    can_enter = np.flatnonzero(weights < sub.upper)
    n_swaps = min(trusted_steps(len(can_leave)), len(can_leave), len(can_enter))
    for factor in PRICE_FACTORS:
        net_slopes = slopes - factor * charges
        leaving = can_leave[smallest(net_slopes[can_leave], n_swaps)]
        entering = can_enter[smallest(-net_slopes[can_enter], n_swaps)]
        if charges[entering].sum() <= charges[leaving].sum():
            break
    return float(factor)
