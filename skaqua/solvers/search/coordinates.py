"""Tabu search by coordinates, for a space of factors' levels that is too large to list.

A move changes one factor of one run (Meyer and Nachtsheim, 1995). The search first runs on AQuA's
quadratic model at the uniform design, whose steps are cheap and whose optimum is an orthogonal
array if there is one. It ends on the criterion itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, inverse_root, is_singular
from skaqua.criteria.objectives import KieferObjective, Objective
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.search import tuning
from skaqua.solvers.search.rank_one import exchange_gains


@dataclass(frozen=True)
class ProductSpace:
    """All combinations of levels. Regressor a is `values[offsets[a] + levels @ strides[:, a]]`."""

    n_levels: Array
    values: Array
    offsets: Array
    strides: Array

    def regressors(self, levels: Array) -> Array:
        return self.values[self.offsets + levels @ self.strides]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return rng.integers(self.n_levels, size=(count, len(self.n_levels)))


class _Runs:
    """A design's levels, with the whitened regressors of each run and of all its neighbours."""

    def __init__(self, space: ProductSpace, whiten: Array, levels: Array, movable: Array) -> None:
        self._space, self._whiten, self.levels = space, whiten, levels.copy()
        counts = (space.n_levels - 1) * movable
        self.factors = np.repeat(np.arange(len(counts)), counts)
        self._shifts = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
        self._strides, self._sizes = space.strides[self.factors], space.n_levels[self.factors]
        self.own = space.regressors(levels) @ whiten
        self.near = np.array([self._neighbours(run) for run in levels])

    def _neighbours(self, run: Array) -> Array:
        space, now = self._space, run[self.factors]
        changes = ((now + self._shifts) % self._sizes - now)[:, None] * self._strides
        return space.values.take(space.offsets + run @ space.strides + changes) @ self._whiten

    def move(self, run: int, neighbour: int) -> None:
        j, levels = self.factors[neighbour], self.levels[run]
        levels[j] = (levels[j] + self._shifts[neighbour]) % self._sizes[neighbour]
        self.own[run], self.near[run] = self.near[run, neighbour], self._neighbours(levels)


class _ModelGains:
    """The fall in ‖M − anchor‖², in coordinates in which the anchor is a multiple of I."""

    def __init__(self, runs: _Runs, prior: Array) -> None:
        self._runs, (size, m) = runs, runs.own.shape
        self._E = prior + runs.own.T @ runs.own - size * np.eye(m)
        self._pulls, self._bends = np.zeros((2, *runs.near.shape[:2]))
        for run in range(size):
            self._refresh(run)

    def _refresh(self, run: int) -> None:
        f, G = self._runs.own[run], self._runs.near[run]
        self._pulls[run] = np.einsum("cm,cm->c", G @ self._E, G)
        self._bends[run] = np.einsum("cm,cm->c", G, G) ** 2 + (f @ f) ** 2 - 2 * (G @ f) ** 2

    def __call__(self) -> tuple[float, Array]:
        own = np.einsum("nm,nm->n", self._runs.own @ self._E, self._runs.own)
        return -float(np.vdot(self._E, self._E)), 2 * (own[:, None] - self._pulls) - self._bends

    def move(self, run: int, neighbour: int) -> None:
        runs = self._runs
        pair = np.array([runs.near[run, neighbour], runs.own[run]])
        runs.move(run, neighbour)
        self._E += (pair.T * _SIGNS) @ pair
        self._pulls += (_SIGNS @ (pair @ runs.near.reshape(-1, pair.shape[1]).T) ** 2).reshape(
            self._pulls.shape
        )
        self._refresh(run)


_SIGNS = np.array([1.0, -1.0])


class _TrueGains:
    """The gains in log Φ for D, A and I. A singular design is led to full rank by a ridge."""

    def __init__(self, runs: _Runs, prior: Array, objective: Objective) -> None:
        self._runs, self._prior, self._objective, self.move = runs, prior, objective, runs.move

    def __call__(self) -> tuple[float, Array]:
        runs, objective = self._runs, self._objective
        M, m = self._prior + runs.own.T @ runs.own, len(self._prior)
        if is_lost := is_singular(M):
            M, objective = M + tuning.KERNEL_RIDGE * np.eye(m), KieferObjective(0, np.eye(m))
        here = objective.expand(M)
        U = (runs.own @ here.frame)[:, :, None]
        V = (runs.near.reshape(-1, m) @ here.frame).reshape(runs.near.shape)
        squares, traces = V * V, None
        if objective.p == 1:
            weighted = U * here.gradient[:, None]
            traces = (np.sum(U * weighted, axis=1), squares @ here.gradient, (V @ weighted)[..., 0])
        gains = exchange_gains(
            np.sum(U * U, axis=1), squares @ np.ones(m), (V @ U)[..., 0], m, traces
        )
        return -np.inf if is_lost else float(np.log(here.value)), gains


def _tabu(
    runs: _Runs,
    gains: _ModelGains | _TrueGains,
    steps: int,
    on_record: Callable[[Array], bool],
    rng: np.random.Generator,
    monitor: Monitor,
) -> bool:
    """Take the best move that is not taboo, and report each record until one is good enough."""
    free_at, record = np.zeros(runs.near.shape[:2]), -np.inf
    alike = [np.flatnonzero(runs.factors == j) for j in runs.factors]
    noise = rng.random((tuning.NOISE_DRAWS, *free_at.shape))
    tenures = np.minimum(
        rng.integers(*tuning.COORDINATE_TENURE, size=steps),
        len(runs.own) * len(set(runs.factors)) // 3,
    )
    for step in range(steps):
        merit, merits = gains()
        if merit > record + tuning.RECORD * (1 + abs(merit)):
            record = merit
            if on_record(runs.levels):
                return True
        if monitor.out_of_time() and record > -np.inf:
            return True
        merits += noise[step % len(noise)] * (tuning.NEARLY_WHOLE * abs(merits.max()))
        if not merit + merits.max() > record + tuning.TIE_NOISE * abs(merits.max()):
            merits[free_at > step] = -np.inf
        run, neighbour = divmod(int(merits.argmax()), merits.shape[1])
        gains.move(run, neighbour)
        free_at[run, alike[neighbour]] = step + 1 + tenures[step]
    return False


def search_coordinates(
    space: ProductSpace,
    whiten: Array,
    moments: Array,
    prior: Array,
    objective: Objective,
    start: Array,
    movable: Array,
    goal: float,
    effort: float,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array:
    """Return the best levels found from a start. `goal` is a value that will do.

    `whiten` maps the space's regressors to the objective's, in which it has the mean `moments`.
    """
    best, best_value = start, -np.inf

    def keep(levels: Array) -> bool:
        nonlocal best, best_value
        F = space.regressors(levels) @ whiten
        if (value := objective.value(prior + F.T @ F)) > best_value:
            best, best_value = levels.copy(), value
        return best_value >= goal

    if keep(start) or not np.any(movable & (space.n_levels > 1)):
        return best
    frame, m = inverse_root(moments + prior / len(start)), len(prior)
    exact = objective if objective.p in (0, 1) else KieferObjective(0, np.eye(m))
    entries = len(start) * int(np.sum((space.n_levels - 1) * movable)) * m
    model_steps = effort * tuning.MODEL_WORK / (entries + tuning.STEP_OVERHEAD)
    true_steps = (
        effort * tuning.TRUE_WORK / (entries * (m + tuning.TRUE_PASSES) + tuning.TRUE_OVERHEAD)
    )
    rounds = int(np.clip(model_steps // (tuning.ROUND_STEPS * start.size), 1, tuning.ROUNDS))
    for _ in range(rounds):
        found = start.copy()

        def note(levels: Array, found: Array = found) -> bool:
            found[:] = levels
            return keep(levels)

        runs = _Runs(space, whiten @ frame, start, movable)
        gains = _ModelGains(runs, frame.T @ prior @ frame)
        if _tabu(runs, gains, int(model_steps / rounds) + 1, note, rng, monitor) and best_value > 0:
            break
        runs = _Runs(space, whiten, found, movable)
        if _tabu(
            runs,
            _TrueGains(runs, prior, exact),
            max(int(true_steps / rounds), m),
            keep,
            rng,
            monitor,
        ):
            break
        start = np.where(movable, space.sample(len(start), rng), start)
    return best
