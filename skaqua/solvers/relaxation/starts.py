"""The first pool, weights and working set of a relaxation. They prove a first bound."""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.numerics.arrays import Array, smallest, uniform_hash
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MemoryRows
from skaqua.criteria.algebra.quadratic import Expansion
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.certificate import FIRST_PENALTY, Relaxation, anchor_at, certify
from skaqua.solvers.relaxation.inner_solver import InnerSolver
from skaqua.solvers.relaxation.pricing import SPARE_PER_STRATUM, amounts_to_fetch, grow_pool, price
from skaqua.solvers.relaxation.screening import Remainder
from skaqua.solvers.relaxation.working_set import Steps, converge_on_pool
from skaqua.solvers.tolerances import ROUGH_GAP

# A scale model on the sample shows the dual variables only if it selects this many rows.
MIN_SCALE_MODEL_SIZE = 30

# This multiple of the size that it predicts is fetched, which covers its error at that least size.
SCALE_MODEL_MARGIN = 1.4


def start_with_pass(
    solver: InnerSolver, steps: Steps, monitor: Monitor
) -> tuple[Relaxation, Remainder]:
    """Start with a pool of the sample and the best rows of one pass.

    The pass scores the rows at the optimum of a scale model, if the design is large enough to have
    one, and otherwise at the uniform design.
    """
    model = _solve_scale_model(solver.problem, steps, monitor)
    if model is not None:
        return _start_from_scale_model(solver, model, monitor)

    problem = solver.problem
    uniform = _uniform_anchor(problem)
    duals = np.zeros(len(problem.linear))
    sample = problem.prepare(problem.start)
    amounts = amounts_to_fetch(problem.counts.low)
    pool, remainder = grow_pool(problem, sample, uniform.score_matrix, duals, amounts)
    _, score = certify(problem, pool, uniform, duals)
    monitor.prove(uniform.ceiling(score + remainder.surplus))
    return _first_state(solver, pool, uniform, n_ordinary=len(sample)), remainder


def _uniform_anchor(problem: Presolved) -> Expansion:
    """Expand the criterion at equal weights, whose whitened information matrix is I."""
    return problem.objective.expand(np.eye(problem.whitening.rank))


def _first_state(
    solver: InnerSolver, pool: Points, uniform: Expansion, n_ordinary: int
) -> Relaxation:
    """Put the weight on the highest scores. The pool begins with `n_ordinary` typical rows."""
    problem = solver.problem
    counts = problem.counts
    least_size = counts.low.sum()
    batch_size = solver.batch_size(least_size)

    # An open count starts low, since a budget may allow only a few of the rows.
    first_counts = np.clip(batch_size / len(counts) // 2, counts.low, counts.high)
    first_counts = np.maximum(first_counts, np.bincount(pool.strata, pool.lower, len(counts)))
    pricing = price(pool, uniform.scores(pool.F), Limits(first_counts, first_counts))

    working = np.zeros(len(pool), dtype=bool)
    working[_draw_ordinary_rows(problem, pool.ids[:n_ordinary], batch_size // 2)] = True
    if len(problem.linear) > 0:
        # The highest scores may violate a constraint, so their weights must be free to fall.
        n_selected = min(int(first_counts.sum()), solver.max_working_rows(least_size) // 2)
        working[smallest(-pricing.weights, n_selected)] = True

    duals = np.zeros(len(problem.linear))
    state = anchor_at(problem, pool, pricing.weights, working, duals, FIRST_PENALTY)
    return replace(state, pricing=pricing)


def _draw_ordinary_rows(problem: Presolved, ids: Array, least_count: int) -> Array:
    """Return random positions in `ids`, which give a working set rank and often feasibility."""
    _, row_format = problem.rows.as_held()
    count = max(least_count, SPARE_PER_STRATUM * row_format.n_kinds)
    return smallest(uniform_hash(ids, Stream.WORKING_SET.seed(problem.seed)), count)


@dataclass(frozen=True)
class _ScaleModel:
    """The relaxation on the sample, with every limit shrunk in proportion."""

    relaxation: Relaxation
    factor: float
    """How many times larger the table is than the sample."""


def _has_scale_model(problem: Presolved, factor: float) -> bool:
    """Tell whether the design is large and plain enough for the sample to show its duals."""
    sample = problem.start
    counts = problem.counts
    if len(problem.linear) == 0 or len(counts) > 1:
        return False
    if problem.merged or sample.lower.any() or np.any(sample.upper > 1):
        return False
    is_large_enough = counts.high[0] >= MIN_SCALE_MODEL_SIZE * factor
    leaves_a_choice = counts.low[0] < factor * sample.upper.sum()
    return bool(is_large_enough and leaves_a_choice)


def _solve_scale_model(problem: Presolved, steps: Steps, monitor: Monitor) -> _ScaleModel | None:
    """Solve the problem on its sample. Return None if that would tell little about the table."""
    sample = problem.start
    factor = len(problem.rows) / max(len(sample), 1)
    if not _has_scale_model(problem, factor):
        return None
    max_counts = np.minimum(problem.counts.high / factor, sample.upper.sum())
    small_problem = replace(
        problem,
        rows=MemoryRows(sample),
        counts=Limits(problem.counts.low / factor, max_counts),
        linear=Limits(problem.linear.low / factor, problem.linear.high / factor),
        prior=problem.prior / factor,
    )
    solver = steps.solver(small_problem, ROUGH_GAP)
    pool = small_problem.all_points()
    state = _first_state(solver, pool, _uniform_anchor(problem), n_ordinary=len(pool))
    # The model's values are not the table's, so they go to a monitor that is thrown away.
    state = converge_on_pool(solver, state, monitor.silent_copy())
    is_solved = state.score > 0 and state.gap <= ROUGH_GAP
    if is_solved and state.size >= MIN_SCALE_MODEL_SIZE:
        return _ScaleModel(state, factor)
    return None


def _start_from_scale_model(
    solver: InnerSolver, model: _ScaleModel, monitor: Monitor
) -> tuple[Relaxation, Remainder]:
    """Start from the rows that are best at the anchor and the dual variables of a scale model."""
    problem = solver.problem
    small = model.relaxation
    duals = small.duals / model.factor
    size = small.size * model.factor
    anchor = problem.objective.expand(small.expansion.anchor * model.factor)

    sample = problem.prepare(problem.start)
    amounts = np.array([SCALE_MODEL_MARGIN * size])
    pool, remainder = grow_pool(problem, sample, anchor.score_matrix, duals, amounts)
    pricing, score = certify(problem, pool, anchor, duals)
    monitor.prove(anchor.ceiling(score + remainder.surplus))

    # The model's sampling error leaves the rows nearest the threshold in doubt.
    n_doubtful = solver.max_working_rows(size) - solver.batch_size(size)
    working = np.zeros(len(pool), dtype=bool)
    working[smallest(np.abs(pricing.reduced_cost), n_doubtful)] = True
    state = Relaxation(
        pool=pool,
        weights=pricing.weights,
        working=working,
        expansion=anchor,
        duals=duals,
        pricing=pricing,
        # The anchor is not that of these weights, so their optimality gap is unknown.
        score=np.inf,
    )
    return state, remainder
