"""Tabu search over all the points, for when they tie in the relaxation.

On a factorial grid, or a table of categories, reduced costs single out no points, and a good design
is a pattern in which each row fits the others. So each step lets the rows that fit worst be
replaced by any point at all, on the quadratic model, which costs one product with the pool.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skaqua.core.numerics.arrays import CACHED_ENTRIES, Array, smallest, square_root
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.rows import draw
from skaqua.solvers.search.exchanges.exchange import ENTRY_TENURE, TABOO
from skaqua.solvers.search.exchanges.neighbourhood import FEW_ROWS
from skaqua.solvers.search.exchanges.swaps import entry_gains, exit_costs, swap_gains
from skaqua.solvers.search.exchanges.tabu import tabu_search
from skaqua.solvers.search.information.cores import count_ties
from skaqua.solvers.search.information.state import Incumbent, Search
from skaqua.solvers.tolerances import ROUGH_GAP, TIED

# Entries of the pool, all of which a step reads.
TIED_ENTRIES = 2_500_000

# Entries read in the whole search, which comes to about three seconds.
TIED_WORK = 4e9

# Small grids need no more steps than this, though they could afford them.
TIED_STEPS = 5_000

# Trials that may leave in a step. Each costs a pass over the pool.
LEAVING = 6

# The last so many points to leave may not come back yet.
RECENT = 10


KernelRows = Callable[[Array], Array]
"""Maps regressors of shape (n_some, 1, m) to their rows of 2Q, of shape (n_some, n_pool)."""


def search_across_ties(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Improve a feasible design, if most of the pool ties."""
    gap = search.gap(best)
    if search.is_done(best) or not _is_mostly_tied(search):
        return search, best
    search, best = _extend_pool(search, best)
    pool = search.relaxation.pool
    kernel_rows = search.relaxation.expansion.kernel_rows(pool.F)
    if kernel_rows is None or len(pool) * len(search.problem.linear) > TIED_ENTRIES:
        return search, best

    def keep(weights: Array) -> bool:
        nonlocal best
        found = search.judge(weights)
        if found.beats(best):
            best = found
        return search.is_done(best)

    walk = _TiedWalk(search, kernel_rows, best.weights)
    max_steps = _count_steps(search, gap)
    tabu_search(walk, max_steps=max_steps, keep=keep, monitor=search.monitor, margin=walk.margin)
    return search, search.record("exchange", best)


def _is_mostly_tied(search: Search) -> bool:
    return count_ties(search) >= max(len(search.relaxation.pool) / 2, FEW_ROWS)


def _extend_pool(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Extend the pool to all the rows, or to as many as a step can weigh."""
    problem = search.problem
    pool = search.relaxation.pool
    max_points = TIED_ENTRIES // pool.width
    if len(pool) >= min(max_points, len(problem.rows)):
        return search, best
    drawn = draw(problem.rows, max_points, Stream.TIES.seed(problem.seed))
    search = search.with_points(problem.prepare(drawn))
    n_added = len(search.relaxation.pool) - len(pool)
    return search, search.judge(np.pad(best.weights, (0, n_added)))


def _count_steps(search: Search, gap: float) -> int:
    """Return how many steps a fixed amount of work buys, and fewer for a narrow optimality gap."""
    pool = search.relaxation.pool
    n_passes = 1 + 2 * len(search.problem.linear)
    work_per_point = pool.width + LEAVING * n_passes
    n_products = search.problem.objective.kernel_cost
    work_per_step = len(pool) * work_per_point * n_products
    affordable = min(TIED_WORK / work_per_step, TIED_STEPS)
    # The start counts as a step.
    return int(affordable * min(gap / ROUGH_GAP, 1)) - 1


class _PoolModel:
    """The quadratic model of log Φ at the relaxation's anchor, as trials come and go.

    It is held in single precision, since a step's time goes on passes over the pool.
    """

    def __init__(self, search: Search, kernel_rows: KernelRows, weights: Array) -> None:
        pool = search.relaxation.pool
        expansion = search.relaxation.expansion
        self._F = pool.F
        self._kernel_rows = kernel_rows
        self._cache: dict[int, Array] = {}

        at_anchor = self._sum_rows(expansion.anchor)
        at_design = self._sum_rows(search.problem.information(pool, weights))
        self.slopes = (expansion.scores(pool.F) + at_anchor - at_design).astype(np.float32)
        self.curvatures = expansion.kernel_diagonal(pool.F).astype(np.float32)

    def _sum_rows(self, information: Array) -> Array:
        """Return 2Qξ, of shape (n_pool,), for any weights ξ that have this information matrix."""
        return self._kernel_rows(square_root(information)[:, None]).sum(axis=0)

    def row(self, point: int) -> Array:
        """Return a point's row of 2Q, of shape (n_pool,)."""
        if point not in self._cache:
            if len(self._cache) * len(self.slopes) > CACHED_ENTRIES:
                oldest = next(iter(self._cache))
                del self._cache[oldest]
            self._cache[point] = self._kernel_rows(self._F[[point]])[0]
        return self._cache[point]

    def swap(self, out: int, into: int) -> float:
        """Move one trial, and return what the model gains."""
        cross = self.row(out)[None, into : into + 1] / 2
        gain = swap_gains(self.slopes, self.curvatures, np.array([out]), np.array([into]), cross)
        self.slopes += self.row(out) - self.row(into)
        return float(gain[0, 0])


class _Move(NamedTuple):
    """A trial's move to another point. Moves compare by their gain."""

    gain: float
    trial: int
    into: int


class _TiedWalk:
    """A design whose trials move over the whole pool. A trial that has just moved is taboo."""

    def __init__(self, search: Search, kernel_rows: KernelRows, weights: Array) -> None:
        pool = search.relaxation.pool
        self._pool = pool
        self._rng = search.rng
        self._model = _PoolModel(search, kernel_rows, weights)
        self._weights = weights.copy()
        self._has_strata = len(search.problem.counts) > 1
        self._linear = search.problem.linear.loosened(search.problem.tolerance / 2)
        self._coefficients = pool.coefficients()
        self._fixed = np.flatnonzero(pool.lower == pool.upper)
        self._recently_left: deque[int] = deque(maxlen=RECENT)
        # The point of each trial that may move. No walk moves more trials than it has steps.
        n_movable = np.minimum(weights - pool.lower, TIED_STEPS)
        self._trials = np.repeat(np.arange(len(pool)), n_movable.astype(int))
        # Noise breaks the ties. Each step reads a random window of this table,
        # which is cheaper than drawing afresh.
        scale = np.float32(TIED * self._model.curvatures.mean())
        self._noise = self._rng.random(2 * len(pool), dtype=np.float32) * scale

        self.shape = self._trials.shape
        self.merit = 0.0
        self.margin = float(self._noise[0])

    def best_move(self, taboo: Array, record: float) -> _Move | None:
        if not len(self._trials):
            return None
        entering = self._noisy_entry_gains()
        leaving = self._noisy_exit_costs()
        moves = []
        for trial in smallest(np.where(taboo, np.inf, leaving), LEAVING):
            out = int(self._trials[trial])
            # The cost of leaving is the same whichever point enters, so it is taken off last.
            gains = entering + self._model.row(out)
            self._forbid_replacements(gains, out)
            into = int(gains.argmax())
            gain = float(gains[into] - leaving[trial])
            if taboo[trial]:
                gain -= TABOO
            moves.append(_Move(gain, int(trial), into))
        best = max(moves)
        return best if best.gain > -np.inf else None

    def _noisy_entry_gains(self) -> Array:
        """Return each point's gain from entering, which is −inf where it may not."""
        n_pool = len(self._pool)
        shift = self._rng.integers(n_pool)
        gains = entry_gains(self._model.slopes, self._model.curvatures)
        gains += self._noise[shift : shift + n_pool]
        is_full = self._weights[self._trials] >= self._pool.upper[self._trials]
        gains[self._trials[is_full]] = -np.inf
        gains[list(self._recently_left)] = -np.inf
        gains[self._fixed] = -np.inf
        return gains

    def _noisy_exit_costs(self) -> Array:
        """Return each trial's cost of leaving."""
        trials = self._trials
        costs = exit_costs(self._model.slopes[trials], self._model.curvatures[trials])
        return costs + self._noise[self._rng.integers(len(self._pool), size=len(trials))]

    def _forbid_replacements(self, gains: Array, out: int) -> None:
        """Set the gain to −inf at the points that cannot take the place of `out`."""
        gains[out] = -np.inf
        if self._has_strata:
            gains[self._pool.strata != self._pool.strata[out]] = -np.inf
        if len(self._linear):
            A = self._coefficients
            room = self._linear.remaining(self._weights @ A - A[out])
            gains[np.any((room.low > A) | (room.high < A), axis=1)] = -np.inf

    def apply(self, move: _Move) -> int:
        out = int(self._trials[move.trial])
        self.merit += self._model.swap(out, move.into)
        self._weights[out] -= 1
        self._weights[move.into] += 1
        self._trials[move.trial] = move.into
        self._recently_left.append(out)
        return move.trial

    def tenure(self) -> int:
        longest = min(ENTRY_TENURE, len(self._trials) // 2)
        return int(self._rng.integers(longest + 1))

    def snapshot(self) -> Array:
        return self._weights.copy()
