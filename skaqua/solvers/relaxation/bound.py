"""Steps 3 and 4: the best fractional weights, and a proved upper bound.

Three nested sets keep this cheap. Newton's method sees only the *working set*. That is grown by
pricing the *pool*, some thousands of promising rows held in memory. Only when the pool has nothing
more to offer is a pass made over *all rows*, which either proves the bound or adds to the pool.
"""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array, group_ranks, smallest, uniform_hash
from skaqua.core.errors import InfeasibleError
from skaqua.core.limits import Limits
from skaqua.core.points import Points
from skaqua.core.rows import MemoryRows, as_held
from skaqua.core.streams import Stream
from skaqua.criteria.quadratic import Expansion
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.presolve.subproblem import restrict
from skaqua.solvers.relaxation import newton, tuning
from skaqua.solvers.relaxation.pricing import Pricing, Remainder, grow_pool, price, scores_of
from skaqua.solvers.relaxation.working import Newton, choose_method


@dataclass(frozen=True)
class Relaxation:
    """Fractional weights on a pool, and the certificate that bounds all designs."""

    pool: Points
    weights: Array
    working: Array
    """A mask over the pool."""
    expansion: Expansion
    duals: Array
    """Worth of one more unit of each linear constraint, as a share of the criterion."""
    pricing: Pricing
    score: float
    """The most that any feasible design on the pool can score. The anchor scores 1."""
    broken: float = 0.0
    """By how many units the weights break the linear constraints."""
    penalty: float = tuning.FIRST_PENALTY

    @property
    def size(self) -> float:
        return float(self.weights.sum()) or 1.0

    @property
    def gap(self) -> float:
        """How far the weights may be from the best, penalties included."""
        return self.score - 1 + self.penalty * self.broken / self.size


def _certify(
    problem: Presolved, pool: Points, anchor: Expansion, duals: Array
) -> tuple[Pricing, float]:
    """Price the pool, and bound the score of every feasible design on it."""
    pricing = price(pool, scores_of(pool, anchor.score_matrix, duals), problem.counts)
    worth = problem.linear.loosened(problem.tolerance).max_charge(duals)
    rounding = tuning.SUM_ROUNDING * (abs(pricing.total) + abs(worth))
    score = anchor.score_of(problem.prior) + pricing.total + worth + rounding
    return pricing, score + problem.objective.margin * max(score, 1.0)


def _priced(
    problem: Presolved, pool: Points, weights: Array, working: Array, duals: Array, penalty: float
) -> Relaxation:
    """Anchor at these weights and price the pool."""
    expansion = problem.objective.expand(newton.with_ridge(problem.information(pool, weights)))
    pricing, score = _certify(problem, pool, expansion, duals)
    broken = float(np.sum(problem.linear.excess(pool.usage(weights)) / problem.units))
    return Relaxation(pool, weights, working, expansion, duals, pricing, score, broken, penalty)


def on_pool(problem: Presolved, state: Relaxation, pool: Points) -> Relaxation:
    """Carry a relaxation over to a pool that extends its own."""
    added = (0, len(pool) - len(state.pool))
    if not added[1]:
        return state
    weights, working = np.pad(state.weights, added), np.pad(state.working, added)
    return _priced(problem, pool, weights, working, state.duals, state.penalty)


def _next_working_set(method: Newton, state: Relaxation) -> tuple[Array, Array]:
    """Return a new mask, and the weights with those that leave it moved onto their bounds."""
    pool, weights, pricing = state.pool, state.weights, state.pricing
    distance, capacity = np.abs(pricing.reduced_cost), pool.upper - pool.lower
    distance[capacity == 0] = np.inf
    nearest_bound = np.where(weights - pool.lower <= pool.upper - weights, pool.lower, pool.upper)
    inside = np.abs(weights - nearest_bound) > tuning.ON_BOUND * np.minimum(capacity, 1.0)
    batch, most = method.batch(state.size), method.most(state.size)

    working = state.working.copy()
    # Until the prices settle, a row that is dropped may well be needed again.
    if working.sum() > (most if state.gap > tuning.STEADY_GAP else tuning.STEADY_BATCHES * batch):
        members = np.flatnonzero(working)
        working[:] = False
        working[members[smallest(distance[members], batch)]] = True
    working |= inside
    weights = np.where(working, weights, nearest_bound)

    wrong = np.flatnonzero(~working & (pricing.weights != weights))
    if len(wrong) > most // 2:
        # The same share of each stratum's entries and exits, so that they can trade places.
        groups = 2 * pool.strata[wrong] + (pricing.weights > weights)[wrong]
        allowed = np.bincount(groups) * (most // 2) / len(wrong)
        wrong = wrong[group_ranks(groups, -distance[wrong]) < allowed[groups]]
    working[wrong] = True
    working[smallest(np.where(working, np.inf, distance), batch)] = True
    return working & (capacity > 0), weights


def _solve_working_set(
    method: Newton, state: Relaxation, working: Array, weights: Array, monitor: Monitor
) -> Relaxation | None:
    """Solve on a working set and price the pool. Return None if time runs out."""
    problem, pool, n_strata = method.problem, state.pool, len(method.problem.counts)
    free = working.copy()
    # Where a stratum's count pins all its free points to one bound, there is no interior.
    for bound, limit, sign in (
        (pool.upper, problem.counts.low, 1),
        (pool.lower, problem.counts.high, -1),
    ):
        extreme = np.bincount(pool.strata, np.where(free, bound, weights), n_strata)
        pinned = free & (sign * (extreme - limit) <= tuning.PINNED)[pool.strata]
        weights, free = np.where(pinned, bound, weights), free & ~pinned
    if free.any():
        sub = restrict(problem, pool, np.flatnonzero(free), weights)
        start = weights[sub.free], state.duals * problem.units
        found = method.maximise(sub, state.size, state.penalty, monitor, *start)
        if found is None:
            return None
        weights, duals = sub.lift(found[0]), found[1]
    else:
        used = pool.usage(weights)
        direction = 1.0 * (used > problem.linear.high) - (used < problem.linear.low)
        duals = direction * state.penalty / state.size
    duals = problem.linear.admissible(duals / problem.units)
    return _priced(problem, pool, weights, working, duals, state.penalty)


def _converge_on_pool(
    method: Newton, state: Relaxation, whole: bool, monitor: Monitor
) -> Relaxation:
    """Alternate solving and pricing until the pool has nothing more to offer."""
    for _ in range(tuning.MAX_ROUNDS):
        solved = _solve_working_set(method, state, *_next_working_set(method, state), monitor)
        if solved is None:
            break
        previous, state = state, solved
        if whole and state.score > 0:
            monitor.prove(state.expansion.ceiling(state.score))
        monitor.record("relax", state.expansion.value)
        tol = method.tolerance(state.size)
        is_broken = state.broken > tuning.BROKEN * state.size
        stalled = previous.working.any() and not np.any(state.working & ~previous.working)
        stalled |= method.has_stalled(state.expansion.merit(previous.expansion.value), state.size)
        if state.score < 0:
            break
        if state.gap <= tol or stalled:
            if not is_broken or state.penalty >= tuning.LAST_PENALTY:
                break
            state = replace(state, penalty=tuning.PENALTY_GROWTH * state.penalty)
    return state


def amounts_to_fetch(problem: Presolved, used: Array) -> Array:
    """Return how much weight a pass should fetch from each stratum."""
    return np.ceil(
        2 * used + tuning.SPARE_PER_STRATUM + tuning.SPARE_ROWS * (used + 1) / np.sum(used + 1)
    )


def _on_sample(method: Newton, monitor: Monitor) -> tuple[Relaxation, float] | None:
    """Solve a scale model of a design that is so large that the sample shows its prices.

    Return that with the factor by which the table is larger.
    """
    problem, sample = method.problem, method.problem.start
    factor, counts = len(problem.rows) / max(len(sample), 1), problem.counts
    if (
        not len(problem.linear)
        or len(counts) > 1
        or sample.lower.any()
        or problem.merged
        or np.any(sample.upper > 1)
    ):
        return None
    if (
        counts.high[0] < tuning.SAMPLED_SIZE * factor
        or counts.low[0] >= factor * sample.upper.sum()
    ):
        return None
    counts = Limits(counts.low / factor, np.minimum(counts.high / factor, sample.upper.sum()))
    linear = problem.linear.remaining(np.zeros(len(problem.linear)), factor)
    small = replace(
        problem, rows=MemoryRows(sample), counts=counts, linear=linear, prior=problem.prior / factor
    )
    method, quiet = choose_method(small, tuning.STEADY_GAP), monitor.silent_copy()
    state = _converge_on_pool(method, _start(method, True, quiet)[0], True, quiet)
    is_telling = (
        state.size >= tuning.SAMPLED_SIZE and state.score > 0 and state.gap <= tuning.STEADY_GAP
    )
    return (state, factor) if is_telling else None


def _warm_start(
    method: Newton, model: Relaxation, factor: float, monitor: Monitor
) -> tuple[Relaxation, Remainder]:
    """Start from the rows that are best at the anchor and the prices of a scale model."""
    problem, duals, size = method.problem, model.duals / factor, model.size * factor
    anchor = problem.objective.expand(model.expansion.anchor * factor)
    amounts = np.array([tuning.SAMPLED_MARGIN * size])
    pool, remainder = grow_pool(
        problem, problem.whiten(problem.start), anchor.score_matrix, duals, amounts
    )
    pricing, score = _certify(problem, pool, anchor, duals)
    monitor.prove(anchor.ceiling(score + remainder.surplus))
    working = np.zeros(len(pool), dtype=bool)
    unsure = min(
        int(size * tuning.SAMPLED_ERROR / model.size**0.5), method.most(size) - method.batch(size)
    )
    working[smallest(np.abs(pricing.reduced_cost), unsure)] = True
    state = Relaxation(pool, pricing.weights, working, anchor, duals, pricing, np.inf)
    return state, remainder


def _start(method: Newton, whole: bool, monitor: Monitor) -> tuple[Relaxation, Remainder | None]:
    """Start from the rows of highest score at the uniform design, which gives a first bound."""
    problem, remainder = method.problem, None
    duals, low, surplus = np.zeros(len(problem.linear)), problem.counts.low, 0.0
    uniform = problem.objective.expand(np.eye(problem.whitening.rank))
    pool = problem.all_points() if whole else problem.whiten(problem.start)
    ordinary = pool.ids
    if not whole:
        amounts = amounts_to_fetch(problem, low)
        pool, remainder = grow_pool(problem, pool, uniform.score_matrix, duals, amounts)
        surplus = remainder.surplus
    monitor.prove(uniform.ceiling(_certify(problem, pool, uniform, duals)[1] + surplus))

    # An open count starts low: a budget may allow only a few of the rows.
    first = np.clip(method.batch(low.sum()) / len(low) // 2, low, problem.counts.high)
    first = np.maximum(first, np.bincount(pool.strata, pool.lower, len(low)))
    pricing = price(pool, uniform.scores(pool.F), replace(problem.counts, low=first, high=first))
    working = np.zeros(len(pool), dtype=bool)
    n_ordinary = max(
        method.batch(low.sum()) // 2, tuning.ORDINARY_PER_KIND * as_held(problem.rows)[1].n_kinds
    )
    # Ordinary rows give the first working set rank and, as a rule, feasibility.
    working[smallest(uniform_hash(ordinary, Stream.WORKING_SET.seed(problem.seed)), n_ordinary)] = (
        True
    )
    if len(problem.linear):
        working[smallest(-pricing.weights, min(int(first.sum()), method.most(low.sum()) // 2))] = (
            True
        )
    state = _priced(problem, pool, pricing.weights, working, duals, tuning.FIRST_PENALTY)
    return replace(state, pricing=pricing), remainder


def relax(problem: Presolved, tol: float, monitor: Monitor) -> Relaxation:
    """Solve the relaxation to within `tol`, and give the monitor a proved bound.

    Raises a bare `InfeasibleError` on proof that not even fractional weights are feasible: no
    score is negative, so a negative bound on the score leaves no design.
    """
    whole, method = len(problem.rows) <= tuning.WHOLE_POOL, choose_method(problem, tol)
    model = None if whole else _on_sample(method, monitor)
    state, remainder = (
        _warm_start(method, *model, monitor) if model else _start(method, whole, monitor)
    )
    for _ in range(tuning.MAX_PASSES):
        before, state = state, _converge_on_pool(method, state, whole, monitor)
        if state is before:
            break  # time ran out, and these weights have been priced already
        gain = state.expansion.merit(before.expansion.value)
        pool, surplus, pool_score = state.pool, 0.0, state.score
        matrix, duals = state.expansion.score_matrix, state.duals
        screened = remainder and remainder.is_screened(
            problem, matrix, duals, state.pricing.thresholds
        )
        if not whole and not screened:
            amounts = amounts_to_fetch(
                problem, np.bincount(pool.strata, state.weights, len(problem.counts))
            )
            pool, remainder = grow_pool(problem, pool, matrix, duals, amounts)
            surplus = remainder.surplus
        grew = len(pool) > len(state.pool)
        state = on_pool(problem, state, pool)
        score = state.score + surplus
        if score < 0:
            raise InfeasibleError
        monitor.prove(state.expansion.ceiling(score))
        # New rows are not worth a round if they promise less than the last one left open.
        slack = max(method.tolerance(state.size) / 2, method.left_open(pool_score))
        done = score <= pool_score + slack and pool_score >= 0
        has_stalled = method.has_stalled(gain / tuning.PASS_STALL, state.size)
        if done or not grew or has_stalled or monitor.out_of_time():
            break
    if not whole:
        monitor.record("relax", state.expansion.value)
    return state


def settle(problem: Presolved, state: Relaxation, monitor: Monitor) -> Relaxation:
    """Put weights that are nearly on a bound onto it, and solve for the others again.

    An interior-point method leaves a trace of weight on every point of its working set.
    """
    pool, weights = state.pool, state.weights
    cutoff = tuning.TRACE * np.minimum(pool.upper - pool.lower, weights.max())
    at_lower, at_upper = weights - pool.lower <= cutoff, pool.upper - weights <= cutoff
    weights = np.where(at_lower, pool.lower, np.where(at_upper, pool.upper, weights))
    settled = _solve_working_set(
        choose_method(problem, tuning.SETTLED_GAP), state, ~at_lower & ~at_upper, weights, monitor
    )
    if settled is None or settled.broken > max(state.broken, tuning.SETTLED_BREACH * state.size):
        return state
    # The prices of the larger working set are the ones that hold for all the rows.
    return replace(state, weights=settled.weights, broken=settled.broken)
