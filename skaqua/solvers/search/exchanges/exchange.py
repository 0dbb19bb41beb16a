"""Tabu search by single exchanges.

The counts of the strata always hold. Linear constraints and conflicts may be broken, at a
penalty that rises while they are broken and falls while they hold: under a tight budget, good
designs are seldom one feasible exchange apart. The same rule repairs an infeasible start. Only
*usable* designs are returned: those that are feasible and have a finite merit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, smallest
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.relaxation.working_set import LAST_PENALTY
from skaqua.solvers.search.exchanges.gains import GainModel, LocalGains
from skaqua.solvers.search.exchanges.neighbourhood import LISTED_SWAPS, Neighbourhood
from skaqua.solvers.tolerances import SUM_ROUNDING, UPDATE_ROUNDING

# Exchanges that a step judges on the true criterion, where the gains are only estimates.
CHECKED = 8

# Those checks take about as long as this many plain steps.
CHECK_COST = 2

# So many penalties take about as long as a plain step.
STEP_ENTRIES = 50_000

# After so many fruitless steps, random exchanges move the search elsewhere.
STALL = 12

# The range of their number: enough to leave a basin, and too few to lose the design.
KICKS = (2, 8)

# A random exchange may lose no more than this in log Φ, since a larger loss nearly costs a rank.
MAX_KICK_LOSS = 1.0

# The most further steps for which a point that has left stays out.
ENTRY_TENURE = 4

# The same for one that has entered. It is shorter, since fewer points are in than out.
EXIT_TENURE = 2


# Taken off a taboo move's gain. It outweighs any gain, but leaves a move when all are taboo.
TABOO = 1e6


# A penalty may fall to this share of the dual variable, which tempts the search over the limit.
DUAL_SHARE = 0.5

# This share of a row's worth is added, so that no penalty is 0 and unable to rise.
LEAST_PENALTY = 1e-3

# The first penalty as a multiple of the least.
FIRST_PENALTY_FACTOR = 4


# The factor on a penalty for each step on which its constraint is broken. Other steps undo it.
PENALTY_RISE = 1.5


# Fruitless steps after which something else is the better bet: SCIP, or a fresh core.
PATIENCE = 60

# Seconds past the deadline in which to find a first feasible design.
REPAIR_GRACE = 0.3


@dataclass(frozen=True)
class StoppingRule:
    """When an exchange search stops."""

    patience: float
    """After this many steps without a better design."""
    goal: float = np.inf
    """At a usable design with this merit."""
    steps: float = np.inf
    """At the first feasible design after this many steps."""
    repair_patience: float = PATIENCE
    """Until a design is usable, after this many steps without a smaller violation."""


AT_ONCE = StoppingRule(patience=0, goal=-np.finfo(float).max)
"""Stop at the first usable design."""


def exchange(
    sub: Subproblem,
    gain_model: GainModel,
    start: Array,
    duals: Array,
    stop: StoppingRule,
    rng: np.random.Generator,
    monitor: Monitor,
    max_pairs: int = LISTED_SWAPS,
) -> Array | None:
    """Return the best usable design that the search meets, or None if it meets none.

    Parameters
    ----------
    sub : Subproblem
        The k free points. Only their constraints are read.
    gain_model : callable
        Maps weights of shape (k,) to the merit and the gains there.
    start : ndarray of shape (k,)
        Integer weights that meet the bounds and the counts.
    duals : ndarray of shape (n_linear,)
        The dual variable of one unit of each linear constraint. They guide the shortlist and set
        the scale of the penalties.
    stop : StoppingRule
    rng : Generator
    monitor : Monitor
    max_pairs : int
        The most exchanges that a step weighs.

    Returns
    -------
    weights : ndarray of shape (k,), or None
    """
    neighbourhood = Neighbourhood(sub, max_pairs)
    penalties = _Penalties(sub, duals, size=max(start.sum() + sub.held.sum(), 1.0))
    taboo = _TabooList(len(sub) + 1, rng)
    progress = _Progress(stop, monitor, rng)
    weights = start.copy()
    while True:
        here = gain_model(weights)
        used = weights @ sub.A
        violations = neighbourhood.violations(weights, used)
        progress.visit(weights, here.merit, np.abs(violations).sum())
        if progress.is_over():
            break
        penalties.adapt(violations)

        swaps = _list_swaps(neighbourhood, penalties, here, weights, used, violations)
        if swaps is None:
            break
        move = _choose_swap(swaps, here, taboo, progress, rng)
        if move is None:
            break
        out, into = swaps.points_of(move)
        # The null point lies past the end, where a slice changes nothing.
        weights[out : out + 1] -= 1
        weights[into : into + 1] += 1
        taboo.add(swaps, out, into)
        progress.spend(_step_cost(swaps, here))
    return progress.best


@dataclass(frozen=True)
class _Swaps:
    """The exchanges that one step weighs. A *move* is a flat position in `gains`."""

    out: Array
    into: Array
    gains: Array
    """Shape (n_out, n_into), and −inf where the counts forbid the exchange."""
    penalties: Array
    """Of the same shape, or a zero of shape () if no exchange breaks anything."""
    n_at_risk: int
    """How many linear constraints some exchange might break."""

    def points_of(self, move: int) -> tuple[int, int]:
        """Return the leaving and the entering point of a move."""
        row, column = divmod(move, len(self.into))
        return self.out[row], self.into[column]


class _Penalties:
    """The penalty for one unit of violation of each linear constraint, and last for a conflict."""

    def __init__(self, sub: Subproblem, duals: Array, size: float) -> None:
        scale = np.abs(duals)
        if sub.conflicts is not None:
            # A conflict costs about what a row is worth.
            scale = np.append(scale, 1 / size)
        self._duals = duals
        self._least = DUAL_SHARE * scale + LEAST_PENALTY / size
        self.rates = FIRST_PENALTY_FACTOR * self._least

    @property
    def conflict_rate(self) -> float:
        """The penalty for one conflict, or 0 if the problem has none."""
        return self.rates[-1] if len(self.rates) > len(self._duals) else 0.0

    def adapt(self, violations: Array) -> None:
        """Raise the rates of the constraints that are broken, and lower the others."""
        factors = np.where(violations, PENALTY_RISE, 1 / PENALTY_RISE)
        self.rates = np.clip(self.rates * factors, self._least, LAST_PENALTY)

    def charges(self, violations: Array) -> Array:
        """Return each linear constraint's marginal cost: its rate if broken, else its dual."""
        n_linear = len(self._duals)
        signed_rates = np.sign(violations) * self.rates
        return np.where(violations[:n_linear], signed_rates[:n_linear], self._duals)


class _TabooList:
    """Keeps a point that has just moved from moving back for a few steps."""

    def __init__(self, n_points: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._step = 1
        self._may_leave_at = np.zeros(n_points)
        self._may_enter_at = np.zeros(n_points)

    def add(self, swaps: _Swaps, out: int, into: int) -> None:
        """Note this step's exchange, and go on to the next step."""
        # At most half of the points are taboo, so that a tiny problem keeps some moves.
        entry_tenure = min(len(swaps.into) / 2, ENTRY_TENURE)
        exit_tenure = min(len(swaps.out) / 2, EXIT_TENURE)
        self._may_enter_at[out] = self._step + 2 + self._rng.random() * entry_tenure
        self._may_leave_at[into] = self._step + 1 + self._rng.random() * exit_tenure
        self._step += 1

    def merits(self, swaps: _Swaps, gains: Array) -> Array:
        """Return the gains minus the penalties, and far lower for the exchanges that are taboo."""
        must_stay_in = self._may_leave_at[swaps.out] > self._step
        must_stay_out = self._may_enter_at[swaps.into] > self._step
        merits = gains - swaps.penalties
        # An exchange that is taboo on both counts is lowered only once.
        merits[must_stay_in] -= TABOO
        merits[:, must_stay_out] -= np.where(must_stay_in, 0.0, TABOO)[:, None]
        return merits


class _Progress:
    """The best design so far, and how long the search has gone without a better one."""

    def __init__(self, stop: StoppingRule, monitor: Monitor, rng: np.random.Generator) -> None:
        self.best: Array | None = None
        self.best_merit = -np.inf
        self.kicks_left = 0
        self._stop = stop
        self._monitor = monitor
        self._rng = rng
        self._grace = monitor.seconds_late + REPAIR_GRACE
        self._steps = 0
        self._violation = np.inf
        self._least_violation = np.inf
        self._idle_cost = 0.0
        self._stalled_steps = 0

    def visit(self, weights: Array, merit: float, violation: float) -> None:
        """Note the present design, with its merit and its total violation."""
        self._violation = violation
        if violation == 0 and merit > self.best_merit + SUM_ROUNDING:
            self.best = weights.copy()
            self.best_merit = merit
            self._idle_cost = 0.0
            self._stalled_steps = 0
        elif self.best is None and violation < self._least_violation and merit > -np.inf:
            self._least_violation = violation
            self._idle_cost = 0.0

    def is_over(self) -> bool:
        """Tell whether the stopping rule or the deadline ends the search here."""
        is_repairing = self.best is None
        patience = self._stop.repair_patience if is_repairing else self._stop.patience
        if self._idle_cost > patience or self.best_merit >= self._stop.goal:
            return True
        if self._steps >= self._stop.steps and self._violation == 0:
            return True
        return self._monitor.out_of_time(self._grace if is_repairing else 0.0)

    def spend(self, cost: float) -> None:
        """Count a step. After a stall, call for a few random exchanges, or *kicks*."""
        self._steps += 1
        self._idle_cost += cost
        self._stalled_steps += 1
        if self._stalled_steps > STALL:
            self._stalled_steps = 0
            self.kicks_left = int(self._rng.integers(*KICKS))


def _list_swaps(
    neighbourhood: Neighbourhood,
    penalties: _Penalties,
    here: LocalGains,
    weights: Array,
    used: Array,
    violations: Array,
) -> _Swaps | None:
    """Shortlist exchanges by their slopes, and work out their gains and penalties."""
    freedom = neighbourhood.freedom(weights)
    slopes = here.slopes - neighbourhood.A @ penalties.charges(violations)
    slopes = neighbourhood.charge_conflicts(slopes, weights, penalties.conflict_rate)
    out, into = neighbourhood.shortlist_swaps(slopes, freedom)
    if not len(out) or not len(into):
        return None

    gains = here.gains(out, into)
    neighbourhood.forbid_swaps(gains, out, into, freedom)
    owed, n_at_risk = neighbourhood.penalties_after(used, out, into, penalties.rates)
    if neighbourhood.conflicts is not None:
        n_conflicts = neighbourhood.conflicts.count_after(weights, violations[-1], out, into)
        owed = owed + penalties.conflict_rate * n_conflicts
    return _Swaps(out, into, gains, owed, n_at_risk)


def _choose_swap(
    swaps: _Swaps,
    here: LocalGains,
    taboo: _TabooList,
    progress: _Progress,
    rng: np.random.Generator,
) -> int | None:
    """Return the move to make, or None if every one is forbidden."""
    gains = swaps.gains
    if here.check is not None:
        gains = _check_best(here.check, swaps, taboo.merits(swaps, gains))

    # A feasible exchange that sets a record is always taken, taboo or not.
    if here.merit > -np.inf:
        feasible = np.where(swaps.penalties, -np.inf, gains) if swaps.penalties.ndim else gains
        move = int(feasible.argmax())
        if here.merit + feasible.flat[move] > progress.best_merit + UPDATE_ROUNDING:
            return move

    if progress.kicks_left:
        progress.kicks_left -= 1
        gains = np.where(gains > -MAX_KICK_LOSS, rng.random(gains.shape), gains)
    merits = taboo.merits(swaps, gains)
    move = int(merits.argmax())
    return None if merits.flat[move] == -np.inf else move


def _check_best(check: Callable[[int, int], float], swaps: _Swaps, estimates: Array) -> Array:
    """Return the true gains of the exchanges with the best estimates, and −inf for the rest."""
    gains = np.full(estimates.shape, -np.inf)
    for move in smallest(-estimates.ravel(), CHECKED):
        if np.isfinite(estimates.flat[move]):
            gains.flat[move] = check(*swaps.points_of(int(move)))
    return gains


def _step_cost(swaps: _Swaps, here: LocalGains) -> float:
    """Return a step's work in plain steps, so that patience stands for about the same time."""
    cost = 1 + swaps.gains.size * swaps.n_at_risk / STEP_ENTRIES
    if here.check is not None:
        cost += CHECK_COST
    return cost
