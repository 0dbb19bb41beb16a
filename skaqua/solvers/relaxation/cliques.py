"""The relaxation under conflicts.

All the points in a ball of half the radius conflict with each other, so their weights sum to at
most 1. Every feasible design meets any such cut, so any set of them gives a valid bound. They are
added where the relaxation wants its weight, and are dropped again before the integer steps, which
see the conflicts themselves.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.conflicts import Conflicts
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, blocks, fetch
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.relaxation.certificate import Relaxation, on_pool
from skaqua.solvers.relaxation.pricing import net_scores
from skaqua.solvers.relaxation.working_set import Steps
from skaqua.solvers.tolerances import FRACTIONAL

# Each cut is a linear constraint, which slows every Newton step.
MAX_CUTS = 250

# The cuts that are left out cost the bound more than this, so a tighter tolerance gains nothing.
CUT_GAP = 1e-3


# This many balls for each selected row are cut ahead, where the weight would go next.
CUTS_AHEAD = 2


# Two points within this share of the radius from one centre are within the radius of each other.
_CLIQUE_SHARE = 0.5


def relax_with_cuts(
    problem: Presolved,
    tol: float,
    monitor: Monitor,
    steps: Steps = Steps.NEWTON,
    cuts: bool = True,
) -> Relaxation:
    """Solve the relaxation. Under conflicts, add cuts, and a pool that is spread out enough.

    Parameters
    ----------
    problem : Presolved
    tol : float
        The relative optimality gap at which to stop.
    monitor : Monitor
        Receives the proved bounds.
    steps : Steps
    cuts : bool
        Whether to add the cuts, which only a bound needs.

    Returns
    -------
    relaxation : Relaxation
        In terms of the problem's own linear constraints, without the cuts.
    """
    if not problem.conflicts:
        return relax(problem, tol, monitor, steps)
    tol = max(tol, CUT_GAP)
    state = relax(problem, tol, monitor, steps)
    order = _order_by_reduced_cost(problem, state)

    cut_problem = problem
    cliques = _find_cliques(problem, state, order)[:MAX_CUTS] if cuts else []
    if cliques and not monitor.out_of_time():
        cut_problem = _add_cuts(problem, cliques)
        state = relax(cut_problem, tol, monitor, steps)

    spread_ids = _spread_out(problem, order, 2 * int(state.size))
    pool = state.pool.extended(cut_problem.prepare(fetch(cut_problem.rows, spread_ids)))
    return _drop_cuts(on_pool(cut_problem, state, pool), len(problem.linear))


def _order_by_reduced_cost(problem: Presolved, state: Relaxation) -> Array:
    """Return the ids of all selectable points: the required ones, then by falling reduced cost."""
    score_matrix = problem.whitening.forward @ state.expansion.score_matrix

    def costs_and_ids(points: Points) -> Array:
        scores = net_scores(points, score_matrix, state.duals)
        reduced_cost = scores - state.pricing.thresholds[points.strata]
        reduced_cost[points.lower > 0] = np.inf
        return np.array([reduced_cost, points.ids])[:, points.upper > 0]

    def scan(chunk: Chunk) -> Array:
        return np.hstack([costs_and_ids(block) for block in blocks(chunk)])

    reduced_cost, ids = problem.rows.reduce(scan, np.hstack)
    return ids[np.argsort(-reduced_cost, kind="stable")].astype(np.intp)


def _cover(conflicts: Conflicts, order: Array, share: float) -> Iterator[tuple[int, Array]]:
    """Yield each id that no earlier ball holds, with the ids within a share of the radius of it."""
    is_covered = np.zeros(len(conflicts.owner), dtype=bool)
    for centre in order.tolist():
        if not is_covered[centre]:
            ball = conflicts.around(centre, share)
            is_covered[ball] = True
            yield centre, ball


def _cover_by_cliques(conflicts: Conflicts, order: Array) -> Iterator[Array]:
    for _, ball in _cover(conflicts, order, _CLIQUE_SHARE):
        # A group is listed once for each of its sites in the ball.
        yield np.unique(ball)


def _find_cliques(problem: Presolved, state: Relaxation, order: Array) -> list[Array]:
    """Return the overfull balls around the weights and, if there are any, balls to cut ahead."""
    cliques: list[Array] = []
    for conflicts in problem.conflicts:
        weights = np.zeros(len(conflicts.owner))
        weights[state.pool.ids] = state.weights
        heaviest = np.argsort(-weights)[: np.count_nonzero(weights > FRACTIONAL)]
        overfull = [
            clique
            for clique in _cover_by_cliques(conflicts, heaviest)
            if weights[clique].sum() > 1 + FRACTIONAL
        ]
        if not overfull:
            continue
        uncovered = order[~np.isin(order, np.concatenate(overfull))]
        n_ahead = int(CUTS_AHEAD * state.size)
        cliques.extend(overfull)
        cliques.extend(islice(_cover_by_cliques(conflicts, uncovered), n_ahead))
    return [clique for clique in cliques if len(clique) > 1]


def _spread_out(problem: Presolved, order: Array, count: int) -> Array:
    """Return the first `count` ids in an order that lie apart, so that a pool holds a packing."""
    ids = []
    for conflicts in problem.conflicts:
        for centre, _ in islice(_cover(conflicts, order, share=1), count):
            ids.append(centre)
    return np.array(ids)


def _add_cuts(problem: Presolved, cliques: list[Array]) -> Presolved:
    """Append a linear constraint for each clique of ids: their weights sum to at most 1."""
    n_cuts = len(cliques)
    n_ids = len(problem.conflicts[0].owner)
    ids = np.concatenate(cliques)
    columns = np.repeat(np.arange(n_cuts), [len(clique) for clique in cliques])
    membership = sparse.csr_array((np.ones(len(ids)), (ids, columns)), shape=(n_ids, n_cuts))

    def append_columns(points: Points) -> Points:
        coefficients = membership[points.ids]
        if points.sparse is not None:
            coefficients = sparse.hstack([points.sparse, coefficients], format="csr")
        return replace(points, sparse=coefficients)

    ones = np.ones(n_cuts)
    return replace(
        problem.mapped(append_columns),
        linear=Limits.join([problem.linear, Limits(np.full(n_cuts, -np.inf), ones)]),
        units=np.concatenate([problem.units, ones]),
        coefficient_range=Limits.join([problem.coefficient_range, Limits(np.zeros(n_cuts), ones)]),
    )


def _drop_cuts(state: Relaxation, n_linear: int) -> Relaxation:
    """Keep the first `n_linear` constraints.

    The reduced costs keep the cuts' charges, so they can still screen rows.
    """
    pool = state.pool
    n_sparse = n_linear - pool.dense.shape[1]
    coefficients = None
    if n_sparse > 0 and pool.sparse is not None:
        coefficients = pool.sparse[:, :n_sparse]
    return replace(state, pool=replace(pool, sparse=coefficients), duals=state.duals[:n_linear])
