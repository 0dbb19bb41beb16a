"""A subproblem's constraints as equalities over boxed variables, for the interior-point method.

There is one equality for each stratum, and then one for each linear constraint. The variables are

1. the weights;
2. a *total* for each equality whose limits differ, which is boxed by those limits;
3. two *elastic* variables for each linear constraint, which take up a shortfall and an excess, at
   a penalty.

Those of the last two kinds are the *slacks*. Each enters a single equality.
"""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.tolerances import ON_BOUND, SAME_WEIGHT

# Steps are short near a limit, so each variable starts this share of its scale away from one.
START_INSET = 0.05


# An elastic variable is boxed at this multiple of any violation, so that its box never binds.
ELASTIC_REACH = 10


@dataclass(frozen=True)
class StandardForm:
    """The constraints B z = right_side and lower ≤ z ≤ upper."""

    sub: Subproblem
    lower: Array
    upper: Array
    start: Array
    """A point strictly inside the box that meets the equalities, shape (n_variables,)."""
    right_side: Array
    slack_rows: Array
    """The equality that each slack enters, shape (n_slacks,)."""
    slack_signs: Array
    """Each slack's coefficient there, 1 or −1."""
    slack_costs: Array
    """Each slack's coefficient in the objective, which is minimised."""

    def left_side(self, variables: Array) -> Array:
        """Return B z, of shape (n_equalities,)."""
        weights = variables[: len(self.sub)]
        slacks = variables[len(self.sub) :]
        return _totals(self.sub, weights) + self.sum_by_equality(self.slack_signs * slacks)

    def charges(self, duals: Array) -> Array:
        """Return Bᵀ y, of shape (n_variables,), for the equalities' dual variables y."""
        sub = self.sub
        on_weights = duals[sub.strata] + sub.A @ duals[len(sub.counts) :]
        on_slacks = self.slack_signs * duals[self.slack_rows]
        return np.concatenate([on_weights, on_slacks])

    def sum_by_equality(self, slack_values: Array) -> Array:
        """Add up one value for each slack, over the slacks of each equality."""
        return np.bincount(self.slack_rows, slack_values, len(self.right_side))


def _totals(sub: Subproblem, weights: Array) -> Array:
    """Return the weight in each stratum, and then the value of each linear constraint."""
    return np.concatenate([np.bincount(sub.strata, weights), weights @ sub.A])


def to_standard_form(sub: Subproblem, penalty: float) -> StandardForm:
    """State a subproblem in which violating a linear constraint costs `penalty` a unit."""
    n_strata = len(sub.counts)
    n_linear = len(sub.linear)

    # The weights start at one share of their range in each stratum, in the middle of its counts.
    least = np.bincount(sub.strata, sub.lower)
    most = np.bincount(sub.strata, sub.upper)
    count_low = np.maximum(sub.counts.low, least)
    count_high = np.minimum(sub.counts.high, most)
    share = ((count_low + count_high) / 2 - least) / (most - least)
    share = np.clip(share, ON_BOUND, 1 - ON_BOUND)
    weights = sub.lower + share[sub.strata] * (sub.upper - sub.lower)

    # An open limit is put beyond anything that the weights can reach.
    reach = sub.upper @ np.abs(sub.A) + sub.linear.magnitude() + 1.0
    low = np.concatenate([count_low, np.maximum(sub.linear.low, -2 * reach)])
    high = np.concatenate([count_high, np.minimum(sub.linear.high, 2 * reach)])
    ranged = np.flatnonzero(high - low > SAME_WEIGHT)

    # The totals start inside their limits, and the elastic variables make up the difference.
    used = _totals(sub, weights)
    inset = np.minimum((high - low) / 2, 1.0 + START_INSET * np.abs(used))
    totals = np.clip(used, low + inset, high - inset)
    missing = (totals - used)[n_strata:]
    spare = 1 / penalty + START_INSET * np.abs(missing)
    shortfall = np.maximum(missing, 0) + spare
    excess = np.maximum(-missing, 0) + spare

    right_side = totals.copy()
    right_side[ranged] = 0.0
    linear_rows = n_strata + np.arange(n_linear)
    elastic_upper = ELASTIC_REACH * reach
    return StandardForm(
        sub,
        lower=np.concatenate([sub.lower, low[ranged], np.zeros(2 * n_linear)]),
        upper=np.concatenate([sub.upper, high[ranged], elastic_upper, elastic_upper]),
        start=np.concatenate([weights, totals[ranged], shortfall, excess]),
        right_side=right_side,
        slack_rows=np.concatenate([ranged, linear_rows, linear_rows]),
        slack_signs=np.repeat([-1.0, 1.0, -1.0], [len(ranged), n_linear, n_linear]),
        slack_costs=np.repeat([0.0, penalty], [len(ranged), 2 * n_linear]),
    )
