"""A small dense problem on a few free points, with all the others held where they are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array, information
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.solvers.presolve.feasible_set import PresolvedSet


@dataclass(frozen=True)
class Subproblem:
    """k free points, sorted by stratum, under d linear constraints in multiples of their units.

    Attributes
    ----------
    free : ndarray of shape (k,)
        The positions of the free points in the pool.
    held : ndarray of shape (n_pool,)
        Weights on the whole pool, with 0 at the free points.
    F : ndarray of shape (k, r, m)
        The whitened regressors. m is 0 for a goal that has none.
    prior : ndarray of shape (m, m)
        The information from the held points and the problem's own prior.
    lower, upper : ndarray of shape (k,)
    strata : ndarray of shape (k,)
        Numbered from 0 over the strata that have a free point.
    counts, linear : Limits
        What the held points leave of each limit.
    A : ndarray of shape (k, d)
        The coefficients of the linear constraints.
    tolerance : ndarray of shape (d,)
    find_conflicts : callable, optional
        Gives `conflicts`, which not every step needs.
    """

    free: Array
    held: Array
    F: Array
    prior: Array
    lower: Array
    upper: Array
    strata: Array
    counts: Limits
    A: Array
    linear: Limits
    tolerance: Array
    find_conflicts: Callable[[], tuple[sparse.csr_array, Array]] | None = None

    def __len__(self) -> int:
        return len(self.free)

    @property
    def starts(self) -> Array:
        """The position of each stratum's first point."""
        return np.searchsorted(self.strata, np.arange(len(self.counts)))

    @cached_property
    def conflicts(self) -> tuple[sparse.csr_array, Array] | None:
        """The conflicts among the free points, and how many held points each conflicts with."""
        return self.find_conflicts() if self.find_conflicts else None

    def conflicting_pairs(self) -> tuple[Array, Array, Array]:
        """Return the pairs of which at most one may be taken, and each point's greatest weight."""
        if self.conflicts is None:
            return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), self.upper
        among_free, with_held = self.conflicts
        pairs = sparse.triu(among_free, format="coo")
        return pairs.row, pairs.col, np.where(with_held, 0.0, self.upper)

    def information(self, weights: Array) -> Array:
        """Return the information matrix of the whole design."""
        return self.prior + information(self.F, weights)

    def excess(self, weights: Array) -> Array:
        """Return by how much each linear constraint is broken, beyond its tolerance."""
        return self.linear.loosened(self.tolerance).excess(weights @ self.A)

    def lift(self, weights: Array) -> Array:
        """Return weights on the whole pool."""
        lifted = self.held.copy()
        lifted[self.free] = weights
        return lifted


def restrict(problem: PresolvedSet, pool: Points, free: Array, weights: Array) -> Subproblem:
    """Free these positions of the pool, and hold the rest at `weights`."""
    check_dense(len(free), len(problem.linear), "The working set's constraints")
    free = np.sort(free)
    free = free[np.argsort(pool.strata[free], kind="stable")]
    held = weights.copy()
    held[free] = 0.0
    points = pool.take(free)
    present_strata, strata = np.unique(points.strata, return_inverse=True)
    held_counts = np.bincount(pool.strata, held, len(problem.counts))

    def find_conflicts() -> tuple[sparse.csr_array, Array]:
        with_held = problem.conflicts_between(points.ids, pool.ids[held > 0]).sum(axis=1)
        return problem.conflicts_between(points.ids, points.ids), with_held

    return Subproblem(
        free=free,
        held=held,
        F=points.F,
        prior=problem.information(pool, held),
        lower=points.lower,
        upper=points.upper,
        strata=strata,
        counts=problem.counts.remaining(held_counts).take(present_strata),
        A=points.coefficients() / problem.units,
        linear=problem.linear.remaining(pool.usage(held), problem.units),
        # Half, so that what passes here also passes when it is summed in another order.
        tolerance=problem.tolerance / problem.units / 2,
        find_conflicts=find_conflicts if problem.conflicts else None,
    )
