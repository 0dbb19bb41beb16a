"""Fractional weights on a pool, and the proof of how much any design on that pool can score."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.points import Points
from skaqua.criteria.algebra.quadratic import Expansion
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.newton import with_ridge
from skaqua.solvers.relaxation.pricing import Pricing, net_scores, price
from skaqua.solvers.tolerances import SUM_ROUNDING

# The first penalty for a unit of a violated linear constraint: well above a row's score, 1.
# While a constraint stays violated, the penalty grows by this factor.
FIRST_PENALTY = 30.0


@dataclass(frozen=True)
class Relaxation:
    """Fractional weights on a pool, and the certificate that bounds all designs."""

    pool: Points
    weights: Array
    working: Array
    """The working set, as a mask over the pool."""
    expansion: Expansion
    duals: Array
    """The worth of one more unit of each linear constraint, as a share of the criterion."""
    pricing: Pricing
    score: float
    """The most that any feasible design on the pool can score. The anchor scores 1."""
    violation: float = 0.0
    """By how many units the weights violate the linear constraints."""
    penalty: float = FIRST_PENALTY

    @property
    def size(self) -> float:
        """The total weight, or 1 if there is none, since it serves as a unit."""
        total = float(self.weights.sum())
        return 1.0 if total == 0 else total

    @property
    def gap(self) -> float:
        """How far the weights may be from the best, penalties included."""
        return self.score - 1 + self.penalty * self.violation / self.size


def certify(
    problem: Presolved, pool: Points, anchor: Expansion, duals: Array
) -> tuple[Pricing, float]:
    """Bound the score of every feasible design on a pool.

    By weak duality, it is at most the prior's score, plus the best total net score under the
    counts, plus the most that the linear constraints can be charged. Margins are added for the
    tolerance of the constraints, for rounding errors, and for the error of the gradient.

    Parameters
    ----------
    problem : Presolved
    pool : Points
    anchor : Expansion
        At any positive definite matrix.
    duals : ndarray of shape (n_linear,)
        Any dual variables that charge for no open limit.

    Returns
    -------
    pricing : Pricing
    score : float
        The bound. `anchor.ceiling` turns it into one on the criterion value.
    """
    pricing = price(pool, net_scores(pool, anchor.score_matrix, duals), problem.counts)
    max_charge = problem.widest_limits.max_charge(duals)
    rounding = SUM_ROUNDING * (abs(pricing.total) + abs(max_charge))
    score = anchor.score_of(problem.prior) + pricing.total + max_charge + rounding
    return pricing, score + problem.objective.margin * max(score, 1.0)


def anchor_at(
    problem: Presolved, pool: Points, weights: Array, working: Array, duals: Array, penalty: float
) -> Relaxation:
    """Expand the criterion at these weights, and price the pool there."""
    expansion = problem.objective.expand(with_ridge(problem.information(pool, weights)))
    pricing, score = certify(problem, pool, expansion, duals)
    violation = float(np.sum(problem.linear.excess(pool.usage(weights)) / problem.units))
    return Relaxation(
        pool=pool,
        weights=weights,
        working=working,
        expansion=expansion,
        duals=duals,
        pricing=pricing,
        score=score,
        violation=violation,
        penalty=penalty,
    )


def on_pool(problem: Presolved, state: Relaxation, pool: Points) -> Relaxation:
    """Carry a relaxation over to a pool that extends its own."""
    n_added = len(pool) - len(state.pool)
    if n_added == 0:
        return state
    weights = np.pad(state.weights, (0, n_added))
    working = np.pad(state.working, (0, n_added))
    return anchor_at(problem, pool, weights, working, state.duals, state.penalty)
