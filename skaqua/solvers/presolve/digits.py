"""Stating linear constraints to an integer solver exactly, one digit at a time.

A solver works to about six digits. It cannot see that a limit is missed by a hair, nor cents beside
billions. But any inequality can be checked as on paper. Write its coefficients and its limit in
base B, with the digits aⱼ and bⱼ, the leading ones first. Then aᵀξ ≤ b exactly if there are integer
carries with

    B cⱼ₋₁ + aⱼᵀξ − bⱼ ≤ cⱼ    for each place j,

where the carries into the first place and out of the last are 0. All these numbers are small
integers. A carry can be kept within the size of the design, since the later places cannot make up
for more than that.
"""

from dataclasses import replace
from math import lcm

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.rule import Inequality
from skaqua.solvers.presolve.subproblem import Subproblem

# A weight that a solver takes for whole, times a digit, is still far from the next integer.
BASE = 256


def _digits(numbers: list[int]) -> Array:
    """Return digits from −B/2 to B/2, of shape (n_places, n_numbers), the leading ones first."""
    rest = np.array(numbers, dtype=object)
    places: list[Array] = []
    while not places or any(rest):
        carried = (rest + BASE // 2) // BASE
        places.append((rest - BASE * carried).astype(float))
        rest = carried
    return np.array(places[::-1])


def _in_digits(side: Inequality, sub: Subproblem) -> Array:
    """Return the digits of the free points' coefficients, and then of the limit left to them."""
    numbers = [*(side.coefficients[point] for point in sub.free), side.slack(sub.held)]
    denominator = lcm(*(number.denominator for number in numbers))
    return _digits([int(number * denominator) for number in numbers])


def _only_counts(problem: PresolvedSet, pool: Points) -> Array:
    """Return a mask of the constraints that only count points, and so need no digits."""
    limits = np.array([problem.linear.low, problem.linear.high])
    has_whole_limits = (limits == np.round(limits)).all(axis=0)
    others = pool.map_coefficients(lambda values, _: 1.0 * ~np.isin(values, (0, 1)))
    is_count = (others.usage(np.ones(len(pool))) == 0) & has_whole_limits
    is_stated = problem.rule.spread(np.ones(len(problem.rule), dtype=bool), len(is_count))
    return is_count | ~is_stated


def state_exactly(problem: PresolvedSet, pool: Points, sub: Subproblem) -> Subproblem:
    """Return a subproblem whose integer designs are those of `sub` that pass the rule.

    The carries follow the free points, as further points in a stratum of their own.
    """
    is_kept = _only_counts(problem, pool)
    digits = [
        _in_digits(side, sub)
        for constraint in np.flatnonzero(~is_kept[problem.rule.stated])
        for side in problem.rule.inequalities(problem.linear, pool, int(constraint))
    ]
    if not digits:
        return sub
    places = np.vstack(digits)
    # Each carry leaves one place and enters the next.
    carries = block_diag(
        *(
            BASE * np.eye(len(each) - 1, len(each), 1) - np.eye(len(each) - 1, len(each))
            for each in digits
        )
    )
    n_carries = len(carries)
    reach = np.full(n_carries, min(sub.upper.sum(), sub.counts.high.sum()) + 1)
    A = np.block(
        [[sub.A[:, is_kept], places[:, :-1].T], [np.zeros((n_carries, is_kept.sum())), carries]]
    )

    def find_conflicts() -> tuple[sparse.csr_array, Array]:
        assert sub.conflicts is not None
        among_free, with_held = sub.conflicts
        none = sparse.csr_array((n_carries, n_carries))
        return sparse.block_diag([among_free, none], "csr"), np.pad(with_held, (0, n_carries))

    return replace(
        sub,
        free=np.pad(sub.free, (0, n_carries)),
        F=np.pad(sub.F, [(0, n_carries), (0, 0), (0, 0)]),
        lower=np.concatenate([sub.lower, -reach]),
        upper=np.concatenate([sub.upper, reach]),
        strata=np.pad(sub.strata, (0, n_carries), constant_values=len(sub.counts)),
        counts=Limits.join([sub.counts, Limits.single(-np.inf, np.inf)]),
        A=A,
        linear=Limits.join(
            [sub.linear.take(is_kept), Limits(np.full(len(places), -np.inf), places[:, -1])]
        ),
        tolerance=np.zeros(A.shape[1]),
        find_conflicts=find_conflicts if sub.find_conflicts else None,
    )
