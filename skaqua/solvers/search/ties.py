"""Tabu search over all the points, for when they tie in the relaxation.

On a factorial grid, or a table of labels, reduced costs single out no points, and a good design is
a pattern in which each row fits the others. So each step lets the rows that fit worst be replaced
by any point at all, on the quadratic model, which costs one product with the pool.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from skaqua.core.arrays import Array, smallest, square_root
from skaqua.core.points import Points
from skaqua.core.rows import draw
from skaqua.core.streams import Stream
from skaqua.solvers.search import tuning
from skaqua.solvers.search.state import Incumbent, Search


def _widened(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Extend the pool to all the rows, or to as many as a step can weigh."""
    problem, state = search.problem, search.relaxation
    most = tuning.TIED_ENTRIES // state.pool.width
    if len(state.pool) >= min(most, len(problem.rows)):
        return search, best
    search = search.extended(
        problem.whiten(draw(problem.rows, most, Stream.TIES.seed(problem.seed)))
    )
    added = len(search.relaxation.pool) - len(state.pool)
    return search, search.judge(np.pad(best.weights, (0, added)))


class _Model:
    """The quadratic model of log Φ at the relaxation's anchor, as trials come and go."""

    def __init__(self, search: Search, rows: Callable[[Array], Array], weights: Array) -> None:
        anchor, self._F, self._rows = search.relaxation.expansion, search.relaxation.pool.F, rows
        self._cache: dict[int, Array] = {}
        M = search.problem.information(search.relaxation.pool, weights)
        pulls = [rows(square_root(each)[:, None]).sum(axis=0) for each in (anchor.anchor, M)]
        self.slopes = (anchor.scores(self._F) + pulls[0] - pulls[1]).astype(np.float32)
        self.bends = anchor.kernel_diagonal(self._F).astype(np.float32)

    def row(self, point: int) -> Array:
        if point not in self._cache:
            if len(self._cache) * len(self.slopes) > tuning.CACHED_ENTRIES:
                del self._cache[next(iter(self._cache))]
            self._cache[point] = self._rows(self._F[[point]])[0]
        return self._cache[point]


def _barred(search: Search, pool: Points, weights: Array, out: int, linear: Array) -> Array | bool:
    """Return the points that cannot take the place of `out`."""
    problem, barred = search.problem, False
    if len(problem.counts) > 1:
        barred = pool.strata != pool.strata[out]
    if len(problem.linear):
        room = problem.linear.loosened(problem.tolerance / 2).remaining(
            weights @ linear - linear[out]
        )
        barred = barred | np.any((linear < room.low) | (linear > room.high), axis=1)
    return barred


def _better(search: Search, best: Incumbent, weights: Array) -> Incumbent:
    found = search.judge(weights)
    return found if found.beats(best) else best


def search_across_ties(search: Search, best: Incumbent) -> tuple[Search, Incumbent]:
    """Improve a feasible design, if most of the pool ties and the gap is worth it."""
    state, gap = search.relaxation, search.gap(best)
    if search.problem.conflicts or search.is_done(best) or gap < tuning.TIED_GAP_WORTH:
        return search, best
    is_wide = state.pool.F.shape[2] > tuning.TIED_PARAMETERS
    if is_wide or search.count_ties() < max(len(state.pool) / 2, tuning.FEW_TIES):
        return search, best
    search, best = _widened(search, best)
    pool, rng, n = search.relaxation.pool, search.rng, len(search.relaxation.pool)
    if (rows := state.expansion.kernel_rows(pool.F)) is None or n * len(
        search.problem.linear
    ) > tuning.TIED_ENTRIES:
        return search, best
    weights, linear = best.weights.copy(), pool.coefficients()
    model, trials = (
        _Model(search, rows, weights),
        np.repeat(np.arange(n), (weights - pool.lower).astype(int)),
    )
    work = (
        (n + tuning.STEP_POINTS)
        * (pool.width + tuning.LEAVING * tuning.POINT_WORK * (1 + 2 * linear.shape[1]))
        * (1 + (search.problem.objective.p or 0))
    )
    steps = int(min(tuning.TIED_WORK / work, tuning.TIED_STEPS) * min(gap / tuning.WIDE_GAP, 1))
    noise = rng.random(2 * n, dtype=np.float32) * np.float32(tuning.TIE_NOISE * model.bends.mean())
    free_at, recent = np.zeros(len(trials)), deque(maxlen=tuning.RECENT)  # type: ignore[var-annotated]
    merit, record, held = 0.0, -np.inf, np.flatnonzero(pool.lower == pool.upper)
    unjudged: Array | None = None
    for step in range(1, steps * bool(len(trials))):
        shift = rng.integers(n)
        entering = model.slopes - model.bends + noise[shift : shift + n]
        entering[[*recent, *trials[weights[trials] >= pool.upper[trials]]]] = -np.inf
        entering[held] = -np.inf
        worth = (model.slopes + model.bends)[trials] + noise[rng.integers(n, size=len(trials))]
        moves = []
        for slot in smallest(np.where(free_at < step, worth, np.inf), tuning.LEAVING):
            out = int(trials[slot])
            gains = entering + model.row(out)
            gains[out] = -np.inf
            if (barred := _barred(search, pool, weights, out, linear)) is not False:
                gains[barred] = -np.inf
            into = int(gains.argmax())
            moves.append(
                (
                    gains[into] - worth[slot] - tuning.TABOO * (free_at[slot] >= step),
                    slot,
                    out,
                    into,
                )
            )
        gain, slot, out, into = max(moves)
        if gain == -np.inf or search.monitor.out_of_time():
            break
        merit += float(
            model.slopes[into]
            - model.bends[into]
            + model.row(out)[into]
            - model.slopes[out]
            - model.bends[out]
        )
        model.slopes += model.row(out) - model.row(into)
        weights[[out, into]] += (-1, 1)
        # A longer tenure now and then shakes the search out of a basin.
        tenure = tuning.TENURES[step // tuning.TENURE_STEPS % len(tuning.TENURES)]
        trials[slot], free_at[slot] = (
            into,
            step + rng.integers(int(min(tenure, len(trials) / 2)) + 1),
        )
        recent.append(out)
        if merit > record + noise[0]:
            record, unjudged = merit, weights.copy()
        elif unjudged is not None:  # the criterion itself is asked only at the end of a climb
            best, unjudged = _better(search, best, unjudged), None
            if search.is_done(best):
                break
    best = best if unjudged is None else _better(search, best, unjudged)
    return search, search.record("exchange", best)
