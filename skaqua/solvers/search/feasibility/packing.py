"""Geometric proofs that the rows asked for cannot all be kept apart.

An integer solver proves this only on small tables, since it needs every conflict stated. These
bounds need only the sites. Each is an upper bound on how many points a feasible design can hold, so
where none is below the size, that proves nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.conflicts import Conflicts
from skaqua.core.problem.rows import Chunk, blocks
from skaqua.solvers.presolve.feasible_set import PresolvedSet

# Distances are shortened by this factor, so that no rounding error makes a bound too small.
_SAFETY = 1 - 1e-6


@dataclass(frozen=True)
class _Candidates:
    """The points that can be selected, without their regressors. Each array has shape (n,)."""

    ids: Array
    strata: Array
    is_required: Array
    can_repeat: Array


def is_overpacked(problem: PresolvedSet) -> bool:
    """Tell whether the conflicts provably leave no room for the required rows or for the size."""
    if not problem.conflicts:
        return False
    candidates = _list_candidates(problem)
    required = candidates.ids[candidates.is_required]
    n_clashes = problem.conflicts_between(candidates.ids, required).sum(axis=1)
    if n_clashes[candidates.is_required].any():
        return True
    if candidates.can_repeat.any():
        # The bounds count points, which says nothing of the trials at each.
        return False

    ids = candidates.ids[n_clashes == 0]
    strata = candidates.strata[n_clashes == 0]
    return any(_lacks_room(problem, conflicts, ids, strata) for conflicts in problem.conflicts)


def _list_candidates(problem: PresolvedSet) -> _Candidates:
    def scan(chunk: Chunk) -> Array:
        return np.hstack(
            [[each.ids, each.strata, each.lower, each.upper] for each in blocks(chunk)]
        )

    table = problem.rows.reduce(scan, np.hstack)
    ids, strata, lower, upper = table[:, table[-1] > 0]
    return _Candidates(ids.astype(np.intp), strata.astype(np.intp), lower > 0, upper > 1)


def _lacks_room(problem: PresolvedSet, conflicts: Conflicts, ids: Array, strata: Array) -> bool:
    """Tell whether these points are too near each other for the size, or for a stratum's count."""
    # One site of each group is enough: if two groups are apart, so are those sites.
    sites = conflicts.sites[ids]
    if not np.isfinite(sites).all():
        return False
    if cannot_hold(sites, conflicts.radius, _least_size(problem)):
        return True
    if len(problem.counts) == 1:
        return False
    return any(
        cannot_hold(sites[strata == stratum], conflicts.radius, problem.counts.low[stratum])
        for stratum in np.flatnonzero(problem.counts.low)
    )


def _least_size(problem: PresolvedSet) -> float:
    """Return a lower bound on the size: from the counts, and from each total that has a floor."""
    floors = problem.widest_limits.low
    largest = problem.coefficient_range.high
    needs_rows = (floors > 0) & (largest > 0)
    to_reach_floor = np.ceil(_SAFETY * floors[needs_rows] / largest[needs_rows])
    return float(to_reach_floor.max(initial=problem.counts.low.sum()))


def cannot_hold(sites: Array, radius: float, size: float) -> bool:
    """Tell whether there is a proof that no `size` sites are all more than `radius` apart.

    Parameters
    ----------
    sites : ndarray of shape (n_sites, n_coordinates)
    radius : float
    size : float
    """
    if len(sites) < size:
        return True
    if size <= 1:
        return False
    if sites.shape[1] == 2 and _planar_bound(sites, radius) < size:
        return True
    return _count_covering_balls(sites, radius, stop_at=size) < size


def _planar_bound(sites: Array, radius: float) -> float:
    """Return the most points that fit in the convex hull of sites of shape (n_sites, 2).

    By Oler's inequality, a convex region of area A and perimeter P holds at most
    2A/√3 + P/2 + 1 points that are a unit apart. That is nearly exact for a filled region.
    """
    try:
        hull = ConvexHull((sites - sites[0]) / (_SAFETY * radius))
    except QhullError:  # the sites lie on a line, where the balls are exact
        return np.inf
    # In the plane, SciPy's "volume" is the area and its "area" is the perimeter.
    return float(2 * hull.volume / np.sqrt(3) + hull.area / 2 + 1)


def _count_covering_balls(sites: Array, radius: float, stop_at: float) -> int:
    """Cover the sites with balls of diameter `radius`, and count those, up to `stop_at`.

    A ball holds at most one selected site. The balls are laid in a sweep along the widest
    coordinate, which gives the fewest possible on a line, and suits clusters in any dimension.
    """
    ball_radius = _SAFETY * radius / 2
    tree = KDTree(sites, balanced_tree=False)
    is_covered = np.zeros(len(sites), dtype=bool)
    widest = np.ptp(sites, axis=0).argmax()
    n_balls = 0
    for first in np.argsort(sites[:, widest]).tolist():
        if is_covered[first]:
            continue
        n_balls += 1
        if n_balls >= stop_at:
            break
        near = np.array(tree.query_ball_point(sites[first], _SAFETY**2 * radius))
        near = near[~is_covered[near]]
        offsets = sites[near] - sites[first]
        centre = _place_ball(offsets, _SAFETY * ball_radius)
        is_covered[near[np.linalg.norm(offsets - centre, axis=1) <= ball_radius]] = True
    return n_balls


def _place_ball(offsets: Array, reach: float) -> Array:
    """Return the middle of the offsets' bounding box, drawn in to within `reach` of the origin."""
    middle = (offsets.min(axis=0) + offsets.max(axis=0)) / 2
    distance = np.linalg.norm(middle)
    if distance <= reach:
        return middle
    return middle * (reach / distance)
