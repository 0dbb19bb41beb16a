"""Tabu search by coordinates, over combinations of factors' levels that are never listed.

A move changes one factor of one run (Meyer and Nachtsheim, 1995). A walk runs either on the
criterion itself, or on AQuA's quadratic model at the uniform design, whose steps are cheap and
whose optimum is an orthogonal array if there is one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import SINGULAR_RATIO, Array, inverse_factor, inverse_root
from skaqua.criteria.algebra.exchange_formulas import DeterminantFormula
from skaqua.criteria.algebra.objectives import KieferObjective, Objective
from skaqua.designs.planning.region.tabulation import ProductSpace
from skaqua.designs.tolerances import SAME_VALUE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.search.exchanges.tabu import tabu_search

# Work is counted in entries of the neighbours' regressors. This much takes a few seconds.
WORK = 4e9

# What a step costs whatever its size, in the same unit.
STEP_OVERHEAD = 100_000

# The work is shared among as many starts as get so many steps for each entry of the design.
STEPS_PER_ENTRY = 12
MAX_STARTS = 20

# The search ends once so many starts have led to the best value.
CONFIRMATIONS = 3


# A changed entry stays for a number of steps in this range.
TENURE_RANGE = (3, 12)

# Tables of random numbers that break ties in turn, and their size relative to the best gain.
NOISE_TABLES = 7
NOISE_SIZE = 1e-9

# A taboo move is taken only if it beats the record by this share of its gain, which ties do not.
ASPIRATION_MARGIN = 1e-4

# Makes singular designs comparable, so that moves can mend their rank.
SINGULAR_RIDGE = 1e-4

_ENTERS_AND_LEAVES = np.array([1.0, -1.0])


@dataclass(frozen=True)
class CoordinateProblem:
    """What a search by coordinates maximises, and which moves it may make.

    Attributes
    ----------
    space : ProductSpace
    whiten : ndarray of shape (n_params, n_params)
        Maps the space's regressors to the objective's coordinates.
    prior : ndarray of shape (n_params, n_params)
        The whitened information in hand.
    objective : Objective
    movable : ndarray of bool, of shape (n_factors,)
    allows : callable, optional
        Maps rows of level numbers to a mask of those that may be run.
    effort : float
        Multiplies the number of steps.
    """

    space: ProductSpace
    whiten: Array
    prior: Array
    objective: Objective
    movable: Array
    allows: Callable[[Array], Array] | None = None
    effort: float = 1.0

    @property
    def moves_per_factor(self) -> Array:
        return np.where(self.movable, self.space.n_levels - 1, 0)

    def value(self, codes: Array) -> float:
        """Return the criterion value of a design."""
        F = self.space.regressors(codes) @ self.whiten
        return self.objective.value(self.prior + F.T @ F)

    def affordable_steps(self, n_runs: int) -> float:
        """Return how many steps on the criterion one plan may take in all.

        Each costs as much as a step on the model for every two parameters.
        """
        n_params = len(self.prior)
        entries = n_runs * int(self.moves_per_factor.sum()) * n_params
        return self.effort * WORK / (entries + STEP_OVERHEAD) / (n_params / 2)


class _Runs:
    """A design's level numbers, with the regressors of each run and of all its neighbours."""

    def __init__(self, problem: CoordinateProblem, whiten: Array, codes: Array) -> None:
        counts = problem.moves_per_factor
        self._problem = problem
        self._whiten = whiten
        # Neighbour c of a run adds shifts[c] to its level of factors[c], cyclically.
        self.factors = np.repeat(np.arange(len(counts)), counts)
        self._shifts = np.concatenate([np.arange(1, count + 1) for count in counts])
        self._strides = problem.space.strides[self.factors]
        self._n_levels = problem.space.n_levels[self.factors]

        self.codes = codes.copy()
        self.own = problem.space.regressors(codes) @ whiten
        self.neighbours = np.empty((len(codes), len(self.factors), whiten.shape[1]))
        self.forbidden = np.zeros((len(codes), len(self.factors)), dtype=bool)
        for run in range(len(codes)):
            self._list_neighbours(run)
        self._mark_forbidden(slice(None))

    def _list_neighbours(self, run: int) -> None:
        space = self._problem.space
        codes = self.codes[run]
        present = codes[self.factors]
        changed = (present + self._shifts) % self._n_levels
        jumps = (changed - present)[:, None] * self._strides
        regressors = space.values.take(space.offsets + codes @ space.strides + jumps)
        self.neighbours[run] = regressors @ self._whiten

    def _mark_forbidden(self, runs: slice) -> None:
        """Apply the rule to the neighbours of some runs, in one call since a call is slow."""
        if self._problem.allows is None:
            return
        codes = self.codes[runs]
        changed = (codes[:, self.factors] + self._shifts) % self._n_levels
        neighbours = np.repeat(codes[:, None], len(self.factors), axis=1)
        neighbours[:, np.arange(len(self.factors)), self.factors] = changed
        allowed = self._problem.allows(neighbours.reshape(-1, codes.shape[1]))
        self.forbidden[runs] = ~allowed.reshape(changed.shape)

    def move(self, run: int, neighbour: int) -> None:
        factor = self.factors[neighbour]
        shifted = self.codes[run, factor] + self._shifts[neighbour]
        self.codes[run, factor] = shifted % self._n_levels[neighbour]
        self.own[run] = self.neighbours[run, neighbour]
        self._list_neighbours(run)
        self._mark_forbidden(slice(run, run + 1))


class _CoordinateWalk(ABC):
    """A walk for `tabu_search`. A move is a run and one of its neighbours."""

    def __init__(self, runs: _Runs, rng: np.random.Generator) -> None:
        self._runs = runs
        self._rng = rng
        self.shape = runs.forbidden.shape
        self._noise = rng.random((NOISE_TABLES, *self.shape))
        self._n_steps = 0
        self.merit, self._gains = self._evaluate()

    @abstractmethod
    def _evaluate(self) -> tuple[float, Array]:
        """Return the merit, and the gain of each move, of shape (n_runs, n_neighbours)."""

    def _move(self, run: int, neighbour: int) -> None:
        self._runs.move(run, neighbour)

    def best_move(self, taboo: Array, record: float) -> tuple[int, int] | None:
        gains = self._gains
        gains[self._runs.forbidden] = -np.inf
        greatest = gains.max()
        if greatest == -np.inf:
            return None
        gains += self._noise[self._n_steps % NOISE_TABLES] * (NOISE_SIZE * abs(greatest))
        best = int(gains.argmax())
        if self.merit + greatest <= record + ASPIRATION_MARGIN * abs(greatest):
            gains[taboo] = -np.inf
            best_free = int(gains.argmax())
            if gains.flat[best_free] > -np.inf:
                best = best_free
        return divmod(best, self.shape[1])

    def apply(self, move: tuple[int, int]) -> tuple[int, Array]:
        run, neighbour = move
        self._move(run, neighbour)
        self._n_steps += 1
        self.merit, self._gains = self._evaluate()
        return run, self._runs.factors == self._runs.factors[neighbour]

    def tenure(self) -> int:
        return int(self._rng.integers(*TENURE_RANGE))

    def snapshot(self) -> Array:
        return self._runs.codes.copy()


class _ModelWalk(_CoordinateWalk):
    """Lowers ‖E‖² for E = M − N·I, in coordinates in which the uniform design has E = 0."""

    def __init__(self, runs: _Runs, prior: Array, rng: np.random.Generator) -> None:
        n_runs, n_params = runs.own.shape
        self._runs = runs
        self._excess = prior + runs.own.T @ runs.own - n_runs * np.eye(n_params)
        # For a neighbour g of a run f, these are gᵀEg and ‖ggᵀ − ffᵀ‖².
        self._slopes = np.zeros(runs.forbidden.shape)
        self._curvatures = np.zeros(runs.forbidden.shape)
        for run in range(n_runs):
            self._refresh(run)
        super().__init__(runs, rng)

    def _refresh(self, run: int) -> None:
        f = self._runs.own[run]
        G = self._runs.neighbours[run]
        self._slopes[run] = np.einsum("cm,cm->c", G @ self._excess, G)
        self._curvatures[run] = np.einsum("cm,cm->c", G, G) ** 2 + (f @ f) ** 2 - 2 * (G @ f) ** 2

    def _evaluate(self) -> tuple[float, Array]:
        own = self._runs.own
        own_slopes = np.einsum("nm,nm->n", own @ self._excess, own)
        gains = 2 * (own_slopes[:, None] - self._slopes) - self._curvatures
        return -float(np.vdot(self._excess, self._excess)), gains

    def _move(self, run: int, neighbour: int) -> None:
        runs = self._runs
        pair = np.array([runs.neighbours[run, neighbour], runs.own[run]])
        runs.move(run, neighbour)
        self._excess += (pair.T * _ENTERS_AND_LEAVES) @ pair
        products = pair @ runs.neighbours.reshape(-1, pair.shape[1]).T
        self._slopes += (_ENTERS_AND_LEAVES @ products**2).reshape(self.shape)
        self._refresh(run)


class _CriterionWalk(_CoordinateWalk):
    """Raises log Φ. It follows D in place of a criterion that has no exchange formula."""

    def __init__(self, runs: _Runs, problem: CoordinateProblem, rng: np.random.Generator) -> None:
        self._prior = problem.prior
        self._determinant = KieferObjective(0, np.eye(len(problem.prior)))
        self._objective = problem.objective
        if problem.objective.exchange_formula is None:
            self._objective = self._determinant
        self._formula = self._objective.exchange_formula or DeterminantFormula()
        super().__init__(runs, rng)

    def _evaluate(self) -> tuple[float, Array]:
        own = self._runs.own
        neighbours = self._runs.neighbours
        M = self._prior + own.T @ own
        factor = inverse_factor(M)
        # The traces of M and of its inverse bound its condition number, and are quick to find.
        if factor is None or np.trace(M) * np.vdot(factor, factor) * SINGULAR_RATIO > 1:
            ridged = self._determinant.expand(M + SINGULAR_RIDGE * np.eye(len(M)))
            return -np.inf, DeterminantFormula().neighbour_gains(ridged, own, neighbours)
        expansion = self._objective.expand(M)
        gains = self._formula.neighbour_gains(expansion, own, neighbours)
        return float(np.log(expansion.value)), gains


def is_confirmed(values: list[float]) -> bool:
    """Tell whether the best value has been found so often that more starts would be wasted."""
    least = max(values) - SAME_VALUE * abs(max(values))
    return sum(value > least for value in values) >= CONFIRMATIONS


class _Records:
    """The best design that has been reported, and the latest."""

    def __init__(self, problem: CoordinateProblem, start: Array, goal: float) -> None:
        self._problem = problem
        self._goal = goal
        self.best = start
        self.latest = start
        self.value = problem.value(start)
        self.best_of_each_start = [self.value]

    def restart(self, start: Array) -> None:
        self.latest = start
        self.best_of_each_start.append(-np.inf)

    def keep(self, codes: Array) -> bool:
        """Take note of a design, and tell whether the goal is reached."""
        self.latest = codes
        value = self._problem.value(codes)
        self.best_of_each_start[-1] = max(self.best_of_each_start[-1], value)
        if value > self.value:
            self.best = codes
            self.value = value
        return self.value >= self._goal


def walk_from(
    problem: CoordinateProblem,
    start: Array,
    *,
    max_steps: int,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array:
    """Return the best design on one walk on the criterion.

    Both `start` and the result are level numbers, of shape (n_runs, n_factors).
    """
    if not problem.moves_per_factor.any():
        return start
    records = _Records(problem, start, goal=np.inf)
    walk = _CriterionWalk(_Runs(problem, problem.whiten, start), problem, rng)
    tabu_search(walk, max_steps=max_steps, keep=records.keep, monitor=monitor)
    return records.best


def search_coordinates(
    problem: CoordinateProblem,
    draw_start: Callable[[], Array],
    *,
    moments: Array,
    goal: float,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array:
    """Return the best design from several starts, each walked on the model, then the criterion.

    Parameters
    ----------
    problem : CoordinateProblem
    draw_start : callable
        Returns a random design that is allowed.
    moments : ndarray of shape (n_params, n_params)
        The whitened mean of ffᵀ over the space.
    goal : float
        A criterion value at which to stop.
    rng : Generator
    monitor : Monitor

    Returns
    -------
    codes : ndarray of shape (n_runs, n_factors)
    """
    start = draw_start()
    records = _Records(problem, start, goal)
    if records.value >= goal or not problem.moves_per_factor.any():
        return start

    n_runs = len(start)
    n_params = len(problem.prior)
    total_model_steps = problem.affordable_steps(n_runs) * n_params / 2
    n_starts = int(np.clip(total_model_steps // (STEPS_PER_ENTRY * start.size), 1, MAX_STARTS))
    model_steps = int(total_model_steps / n_starts) + 1
    criterion_steps = max(int(problem.affordable_steps(n_runs) / n_starts), n_params)
    frame = inverse_root(moments + problem.prior / n_runs)

    for _ in range(n_starts):
        runs = _Runs(problem, problem.whiten @ frame, records.latest)
        on_model = _ModelWalk(runs, frame.T @ problem.prior @ frame, rng)
        is_finished = tabu_search(
            on_model, max_steps=model_steps, keep=records.keep, monitor=monitor
        )
        # Even past the deadline, a singular design goes on to the walk that mends its rank.
        if is_finished and records.value > 0:
            break
        on_criterion = _CriterionWalk(_Runs(problem, problem.whiten, records.latest), problem, rng)
        if tabu_search(on_criterion, max_steps=criterion_steps, keep=records.keep, monitor=monitor):
            break
        if is_confirmed(records.best_of_each_start):
            break
        records.restart(draw_start())
    return records.best
