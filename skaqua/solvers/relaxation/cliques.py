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

from skaqua.core.arrays import Array
from skaqua.core.conflicts import Conflicts
from skaqua.core.limits import Limits
from skaqua.core.points import Points
from skaqua.core.rows import Chunk, blocks, fetch
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation import tuning
from skaqua.solvers.relaxation.bound import Relaxation, on_pool, relax
from skaqua.solvers.relaxation.pricing import scores_of


def _with_cuts(problem: Presolved, cliques: list[Array]) -> Presolved:
    """Append a linear constraint for each clique of ids."""
    if not cliques:
        return problem
    ids, ones = np.concatenate(cliques), np.ones(len(cliques))
    columns = np.repeat(np.arange(len(cliques)), [*map(len, cliques)])
    shape = (len(problem.conflicts[0].owner), len(cliques))
    matrix = sparse.csr_array((np.ones(len(ids)), (ids, columns)), shape=shape)

    def extend(points: Points) -> Points:
        own = [] if points.sparse is None else [points.sparse]
        return replace(points, sparse=sparse.hstack([*own, matrix[points.ids]], format="csr"))

    return replace(
        problem.mapped(extend),
        linear=Limits.join([problem.linear, Limits(-np.inf * ones, ones)]),
        units=np.concatenate([problem.units, ones]),
        coefficient_range=Limits.join([problem.coefficient_range, Limits(0 * ones, ones)]),
    )


def _without_cuts(state: Relaxation, n_linear: int) -> Relaxation:
    """Drop the cuts' columns. The reduced costs keep their charges, and so still screen."""
    pool, width = state.pool, n_linear - state.pool.dense.shape[1]
    own = pool.sparse[:, :width] if width and pool.sparse is not None else None
    return replace(state, pool=replace(pool, sparse=own), duals=state.duals[:n_linear])


def _by_promise(problem: Presolved, state: Relaxation) -> Array:
    """Return the ids of all the points that can be chosen, by falling reduced cost."""
    matrix = problem.whitening.forward @ state.expansion.score_matrix

    def costs(points: Points) -> Array:
        reduced = scores_of(points, matrix, state.duals) - state.pricing.thresholds[points.strata]
        return np.array([np.where(points.lower, np.inf, reduced), points.ids])[:, points.upper > 0]

    def scan(chunk: Chunk) -> Array:
        return np.hstack([*map(costs, blocks(chunk))])

    reduced, ids = problem.rows.reduce(scan, np.hstack)
    return ids[np.argsort(-reduced, kind="stable")].astype(np.intp)


def _cover(conflicts: Conflicts, order: Array, share: float) -> Iterator[tuple[int, Array]]:
    """Yield each point that no earlier ball holds, with its ball."""
    is_covered = np.zeros(len(conflicts.owner), dtype=bool)
    for point in order.tolist():
        if not is_covered[point]:
            ball = conflicts.around(point, share)
            is_covered[ball] = True
            yield point, ball


def _new_cliques(problem: Presolved, state: Relaxation, order: Array, most: int) -> list[Array]:
    """Cover the most promising points with balls, if any ball around the support is overfull."""
    cliques: list[Array] = []
    for conflicts in problem.conflicts:
        weights = np.zeros(len(conflicts.owner))
        weights[state.pool.ids] = state.weights
        support = np.argsort(-weights)[: np.count_nonzero(weights > tuning.CUT_SLACK)]
        balls = (np.unique(ball) for _, ball in _cover(conflicts, support, 0.5))
        if overfull := [ball for ball in balls if weights[ball].sum() > 1 + tuning.CUT_SLACK]:
            rest = order[~np.isin(order, np.concatenate(overfull))]
            ahead = islice(_cover(conflicts, rest, 0.5), int(tuning.CUTS_AHEAD * state.size))
            cliques += [*overfull, *(np.unique(ball) for _, ball in ahead)]
    return [clique for clique in cliques if len(clique) > 1][:most]


def relax_with_cuts(
    problem: Presolved, tol: float, monitor: Monitor, rounds: int = tuning.CUT_ROUNDS
) -> Relaxation:
    """Solve the relaxation. Under conflicts, add cuts, and a pool that is spread out enough."""
    if not problem.conflicts:
        return relax(problem, tol, monitor)
    cut, cliques, tol = problem, [], max(tol, tuning.CUT_GAP)  # type: ignore[var-annotated]
    state = relax(cut, tol, monitor)
    order = _by_promise(cut, state)
    for _ in range(rounds):
        found = _new_cliques(problem, state, order, tuning.MAX_CUTS - len(cliques))
        if not found or monitor.out_of_time():
            break
        cut = _with_cuts(problem, cliques := cliques + found)
        state = relax(cut, tol, monitor)

    n_spread = tuning.SPREAD_ROWS + 2 * int(state.size)
    covers = (_cover(c, order, share) for c in problem.conflicts for share in tuning.SPREAD_SHARES)
    spread = [point for cover in covers for point, _ in islice(cover, n_spread)]
    pool = state.pool.extended(cut.whiten(fetch(cut.rows, np.array(spread))))
    return _without_cuts(on_pool(cut, state, pool), len(problem.linear))
