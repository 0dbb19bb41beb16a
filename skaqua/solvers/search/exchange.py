"""Step 6: tabu search by single exchanges.

The counts of the strata always hold. Linear constraints and conflicts may be broken, at a
penalty that rises while they are broken and falls while they hold: under a tight budget, good
designs are seldom one feasible exchange apart. The same rule repairs an infeasible start. Only
feasible designs of full rank are returned.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array, smallest
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search import tuning
from skaqua.solvers.search.gains import GainModel
from skaqua.solvers.search.neighbourhood import Neighbourhood


@dataclass(frozen=True)
class StoppingRule:
    """When to stop: after `patience` steps without progress, at the merit `goal`, or at the
    first feasible design after `steps` steps.
    """

    patience: float
    goal: float = np.inf
    steps: float = np.inf
    repair_patience: float = tuning.REPAIR_PATIENCE


AT_ONCE = StoppingRule(patience=0, goal=-np.finfo(float).max)
"""Stop at the first feasible design of full rank."""


def _less_taboo(merits: Array, no_exit: Array, no_entry: Array) -> Array:
    merits[no_exit] -= tuning.TABOO
    merits[:, no_entry] -= tuning.TABOO * ~no_exit[:, None]
    return merits


def _judge(check: Callable[[int, int], float], merits: Array, out: Array, into: Array) -> Array:
    """Return true gains for the most promising exchanges, and rule out the rest."""
    judged = np.full(merits.shape, -np.inf)
    for move in smallest(-merits.ravel(), tuning.CHECKED):
        o, i = divmod(int(move), len(into))
        if np.isfinite(merits[o, i]):
            judged[o, i] = check(out[o], into[i])
    return judged


def exchange(
    sub: Subproblem,
    gain_model: GainModel,
    start: Array,
    duals: Array,
    stop: StoppingRule,
    rng: np.random.Generator,
    monitor: Monitor,
    pairs: int = tuning.PAIRS,
) -> Array | None:
    """Return the best feasible design that the search meets, or None if it meets none.

    `duals` are the relaxation's, for one unit of each linear constraint. They guide the shortlist
    and set the scale of the penalties.
    """
    moves, k = Neighbourhood(sub, pairs), len(sub)
    weights, best = start.copy(), None
    best_merit, least_excess, idle, stalled, kicks, step = -np.inf, np.inf, 0.0, 0, 0, 0
    size = max(start.sum() + sub.held.sum(), 1.0)
    # A conflict is priced at what a row is worth.
    worth, d = np.append(np.abs(duals), [1 / size] * (sub.conflicts is not None)), len(duals)
    least_penalties = tuning.PRICE_SHARE * worth + tuning.LEAST_PENALTY / size
    penalties = tuning.FIRST_PENALTY * least_penalties
    no_exit, no_entry = np.zeros(k + 1), np.zeros(k + 1)
    grace = monitor.seconds_late + tuning.REPAIR_GRACE

    while True:
        step += 1
        here, used = gain_model(weights), weights @ sub.A
        overshoot = moves.overshoot(weights, used)
        excess = np.abs(overshoot).sum()
        if not excess and here.merit > best_merit + tuning.PROGRESS:
            best, best_merit, idle, stalled = weights.copy(), here.merit, 0.0, 0
        elif best is None and excess < least_excess and here.merit > -np.inf:
            least_excess, idle = excess, 0.0
        patience = stop.patience if best is not None else stop.repair_patience
        if idle > patience or best_merit >= stop.goal or (step > stop.steps and not excess):
            return best
        if monitor.out_of_time(grace if best is None else 0.0):
            return best
        penalties *= np.where(overshoot, tuning.PENALTY_RISE, tuning.PENALTY_FALL)
        penalties = np.clip(penalties, least_penalties, tuning.LAST_PENALTY)

        leaves, enters, shrinks, grows = moves.freedom(weights)
        charges = np.where(overshoot[:d], (np.sign(overshoot) * penalties)[:d], duals)
        slopes = moves.apart(here.slopes - moves.A @ charges, weights, penalties[d:].sum())
        out, into = moves.shortlist(slopes, leaves, enters, shrinks, grows)
        if not len(out) or not len(into):
            return best
        gains = here.gains(out, into)
        moves.bar(gains, out, into, shrinks, grows)
        fines, at_risk = moves.fines(used, out, into, penalties)
        if moves.conflicts is not None:
            fines = fines + penalties[d] * moves.clashes(weights, overshoot[d], out, into)
        is_taboo = no_exit[out] > step, no_entry[into] > step
        if here.check is not None:
            gains = _judge(here.check, _less_taboo(gains - fines, *is_taboo), out, into)

        # A feasible exchange that sets a record is always taken, taboo or not.
        merits = np.where(fines, -np.inf, gains) if fines.ndim else gains
        move = int(merits.argmax())
        if here.merit == -np.inf or here.merit + merits.flat[move] <= best_merit + tuning.RECORD:
            if kicks:
                gains, kicks = np.where(gains > -1.0, rng.random(gains.shape), gains), kicks - 1
            merits = _less_taboo(gains - fines, *is_taboo)
            move = int(merits.argmax())
        if merits.flat[move] == -np.inf:
            return best
        o, i = divmod(move, len(into))
        weights[out[o] : out[o] + 1] -= 1
        weights[into[i] : into[i] + 1] += 1
        no_entry[out[o]] = (
            step + 2 + rng.random() * min(len(into) / tuning.TENURE_SHARE, tuning.ENTRY_TENURE)
        )
        no_exit[into[i]] = step + 1 + rng.random() * min(len(out) / 2, tuning.EXIT_TENURE)

        idle += (
            1
            + gains.size * at_risk / tuning.STEP_ENTRIES
            + (tuning.CHECK_COST if here.check else 0)
        )
        stalled += 1
        if stalled > tuning.STALL:
            stalled, kicks = 0, int(rng.integers(*tuning.KICKS))
