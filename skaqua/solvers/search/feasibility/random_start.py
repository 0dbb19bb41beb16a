"""Drawing a selection that is as random as the constraints allow. It needs no regressors.

Each row gets a priority, which is a random number unless a loss knows better, and the selection is
the feasible one with the greatest sum of priorities.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skaqua.core.numerics.arrays import Array, group_ranks, uniform_hash
from skaqua.core.numerics.streams import Stream
from skaqua.core.numerics.whitening import Centring, Whitening
from skaqua.core.options import Options
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, blocks
from skaqua.criteria.algebra.objectives import KieferObjective
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.cliques import relax_with_cuts
from skaqua.solvers.relaxation.pricing import amounts_to_fetch, price
from skaqua.solvers.search.feasibility.repair import make_feasible
from skaqua.solvers.search.information.improvement import FIRST_PATIENCE, run_exchange
from skaqua.solvers.search.information.rounding import round_relaxation
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.search.route import ModelShape, route_for
from skaqua.solvers.tolerances import ROUGH_GAP

Priorities = Callable[[Array], Array]
"""Maps the ids of some rows to numbers from 0 to 1. The highest are drawn first."""


@dataclass(frozen=True)
class RandomStart:
    """A design that is feasible unless a node limit was reached, and candidates to swap into it."""

    ids: Array
    """Its support, sorted."""
    weights: Array
    is_feasible: bool
    candidates: Array
    """The ids of its rows and of others, those that came nearest to being drawn first."""

    @staticmethod
    def on(pool: Points, weights: Array, is_feasible: bool, margins: Array) -> "RandomStart":
        """Describe weights on a pool. `margins` say by how much each point made the cut."""
        used = np.flatnonzero(weights)
        used = used[np.argsort(pool.ids[used])]
        candidates = pool.ids[np.argsort(-margins)]
        return RandomStart(pool.ids[used], weights[used], is_feasible, candidates)


def priorities_by_rank(ranked: Array, seed: int) -> Priorities:
    """Return priorities that put the rows with these ids first, in order, and others at random."""
    order = np.argsort(ranked)
    sorted_ids = ranked[order]
    own = 1 - order / (2 * len(ranked))

    def priorities(ids: Array) -> Array:
        positions = np.minimum(np.searchsorted(sorted_ids, ids), len(ranked) - 1)
        random = uniform_hash(ids, Stream.RANDOM_START.seed(seed)) / 2
        return np.where(sorted_ids[positions] == ids, own[positions], random)

    return priorities


def _draw_by_counts(feasible: PresolvedSet, priorities: Priorities) -> RandomStart:
    """Under counts alone, take the first rows of each stratum, which one pass finds."""
    quota = amounts_to_fetch(feasible.counts.high)

    def keep_first(batches: list[Points]) -> Points:
        points = Points.join(batches)
        ranks = group_ranks(points.strata, -priorities(points.ids))
        return points.take(np.flatnonzero((ranks < quota[points.strata]) | (points.lower > 0)))

    def scan(chunk: Chunk) -> Points:
        return keep_first([block.take(np.flatnonzero(block.upper)) for block in blocks(chunk)])

    pool = feasible.prepare(feasible.rows.reduce(scan, keep_first))
    pricing = price(pool, priorities(pool.ids), feasible.counts)
    is_feasible = feasible.is_feasible(pool, pricing.weights)
    return RandomStart.on(pool, pricing.weights, is_feasible, pricing.reduced_cost)


def _with_linear_objective(feasible: PresolvedSet, priorities: Priorities) -> Presolved:
    """State the sum of the priorities as an objective: the 1×1 matrix Σ ξᵢ (√priorityᵢ)²."""

    def attach(points: Points) -> Points:
        return replace(points, F=np.sqrt(priorities(points.ids))[:, None, None])

    identity = np.eye(1)
    return Presolved.on(
        feasible.mapped(attach),
        whitening=Whitening(Centring(np.zeros(1)), identity, identity, np.zeros((1, 0))),
        objective=KieferObjective(0, identity),
        prior=np.zeros((1, 1)),
        moments=identity,
    )


def _round_a_draw(
    feasible: PresolvedSet, priorities: Priorities, options: Options, monitor: Monitor
) -> tuple[Search, Incumbent]:
    """Solve the linear program, round it, and mend by exchange what the rounding broke."""
    problem = _with_linear_objective(feasible, priorities)
    silent_monitor = monitor.silent_copy(timed=False)
    silent_monitor.bound = np.inf
    route = route_for(problem, ModelShape.of(problem, ROUGH_GAP))
    assert route.relaxation is not None
    relaxation = relax_with_cuts(problem, ROUGH_GAP, silent_monitor, route.relaxation, cuts=False)
    rng = np.random.default_rng(Stream.RANDOM_START.seed(feasible.seed))
    options = replace(options, tol=ROUGH_GAP)
    search = Search(problem, route, relaxation, options, silent_monitor, rng)
    return search, run_exchange(search, round_relaxation(search), FIRST_PATIENCE)


def _draw_by_rounding(
    feasible: PresolvedSet, priorities: Priorities, options: Options, monitor: Monitor
) -> RandomStart:
    search, best = make_feasible(*_round_a_draw(feasible, priorities, options, monitor))
    relaxation = search.relaxation
    margins = relaxation.pricing.reduced_cost
    return RandomStart.on(relaxation.pool, best.weights, best.feasible, margins)


def draw_feasible(
    feasible: PresolvedSet,
    options: Options,
    monitor: Monitor,
    priorities: Priorities | None = None,
) -> RandomStart:
    """Draw a design, or prove that there is none. The deadline does not stop it."""
    if priorities is None:
        priorities = partial(uniform_hash, seed=Stream.RANDOM_START.seed(feasible.seed))
    if not len(feasible.linear) and not feasible.conflicts:
        drawn = _draw_by_counts(feasible, priorities)
        if drawn.is_feasible:
            return drawn
    return _draw_by_rounding(feasible, priorities, options, monitor)


def greatest_size(feasible: PresolvedSet, options: Options, monitor: Monitor) -> float:
    """Estimate the most rows that the constraints allow.

    It is the size of a draw with nearly equal priorities. That is not made feasible, which at the
    very limit can take a solver minutes.
    """

    def priorities(ids: Array) -> Array:
        return (1 + uniform_hash(ids, Stream.RANDOM_START.seed(feasible.seed))) / 2

    _, drawn = _round_a_draw(feasible, priorities, options, monitor)
    return float(drawn.weights.sum())
