"""Explaining an infeasible problem: which constraints conflict, and what limit would work."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from skaqua.core.arrays import Array, smallest
from skaqua.core.feasible import Block, spans
from skaqua.core.limits import Limits
from skaqua.core.messages import clipped, listed
from skaqua.core.points import Points
from skaqua.core.rows import fetch
from skaqua.criteria.quadratic import QuadraticModel
from skaqua.solvers import tuning
from skaqua.solvers.mip import integer
from skaqua.solvers.mip.scip import MipSettings
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.subproblem import restrict
from skaqua.solvers.relaxation.pricing import grow_pool, price


@dataclass(frozen=True)
class _Finding:
    """A feasible design, or a proof that there is none, or neither."""

    ids: Array | None = None
    weights: Array | None = None
    impossible: bool = False


def _span(problem: PresolvedSet, block: Block) -> slice | None:
    """Return a block's positions among the linear constraints, or None for the counts."""
    linear = problem.original.linear
    return next((rows for b, rows in zip(linear, spans(linear), strict=True) if b is block), None)


def _keeping(problem: PresolvedSet, kept: list[Block]) -> PresolvedSet:
    """Lift every constraint but these."""
    low, high = np.full(len(problem.linear), -np.inf), np.full(len(problem.linear), np.inf)
    least = 1.0 if len(problem.counts) == 1 else 0.0
    counts = Limits(
        np.full(len(problem.counts), least), np.minimum(problem.capacity, tuning.NO_LIMIT)
    )
    for block in kept:
        if (rows := _span(problem, block)) is None:
            counts = problem.counts
        else:
            low[rows], high[rows] = problem.linear.low[rows], problem.linear.high[rows]
    conflicts = tuple(block.conflicts for block in kept if block.conflicts is not None)
    return clip_coefficients(
        replace(problem, counts=counts, linear=Limits(low, high), conflicts=conflicts)
    )


def _elastic_program(
    problem: PresolvedSet, pool: Points, cost: Array
) -> tuple[Array, Array, float] | None:
    """Minimise the cost plus penalties. Return the weights, the prices and the units broken."""
    k, n_strata, d = len(pool), len(problem.counts), len(problem.linear)
    members = sparse.csr_array((np.ones(k), (pool.strata, np.arange(k))), shape=(n_strata, k))
    A = sparse.vstack(
        [members, sparse.diags_array(1 / problem.units) @ pool.sparse_coefficients().T]
    )
    identity = sparse.eye_array(n_strata + d, format="csc")
    linear = problem.linear.remaining(np.zeros(d), problem.units)
    lower = np.concatenate([pool.lower, problem.counts.low, linear.low, np.zeros(2 * d)])
    upper = np.concatenate([pool.upper, problem.counts.high, linear.high, np.full(2 * d, np.inf)])
    result = linprog(
        np.concatenate(
            [pool.charges(cost), np.zeros(n_strata + d), np.full(2 * d, tuning.PENALTY)]
        ),
        A_eq=sparse.hstack([A, -identity, identity[:, n_strata:], -identity[:, n_strata:]]),
        b_eq=np.zeros(n_strata + d),
        bounds=np.column_stack([lower, upper]),
    )
    if not result.success:
        return None
    duals = cost - result.eqlin.marginals[n_strata:] / problem.units
    return result.x[:k], duals, float(result.x[k + n_strata + d :].sum())


def _cheapest(problem: PresolvedSet, cost: Array, monitor: Monitor) -> _Finding:
    """Minimise `cost @ usage` over integer designs, by column generation and then SCIP."""
    pool, duals = problem.prepare(problem.start), cost
    used, found = problem.counts.low, None
    for _ in range(tuning.ROUNDS):
        amounts = 2 * used + tuning.SPARE_PER_STRATUM + tuning.CORE // len(used)
        grown, _ = grow_pool(problem, pool, None, duals, amounts)
        if found is not None and (
            len(grown) == len(pool) or not (cost.any() or found[2] > tuning.BROKEN)
        ):
            break
        pool, found = grown, _elastic_program(problem, grown, cost)
        if found is None or monitor.out_of_time():
            return _Finding()
        duals, used = found[1], np.bincount(pool.strata, found[0], len(used))
    assert found is not None
    if found[2] > tuning.BROKEN:
        return _Finding(impossible=True)

    weights = np.round(found[0])
    sureness = np.abs(price(pool, -pool.charges(duals), problem.counts).reduced_cost)
    sureness[np.abs(weights - found[0]) > tuning.APPROXIMATE_TOLERANCE] = -1.0
    sub = restrict(problem, pool, smallest(sureness, tuning.CORE), weights)
    if not problem.can_state(pool.ids[sub.free]):
        return _Finding()
    model = QuadraticModel.linear(-sub.A @ (cost * problem.units))
    outcome = integer.maximise(sub, model, MipSettings(tuning.NODES, tuning.GAP), None, monitor)
    for design in map(sub.lift, outcome.designs):
        if problem.is_feasible(pool, design):
            return _Finding(pool.ids[design > 0], design[design > 0])
    return _Finding(impossible=outcome.infeasible and len(problem.rows) <= tuning.CORE)


def _advice(problem: PresolvedSet, target: Block, others: list[Block], monitor: Monitor) -> str:
    """Say how far a single limit would have to move for the other constraints to hold."""
    rows = _span(problem, target)
    if rows is None or rows.stop - rows.start != 1:
        return ""
    row, relaxed = rows.start, _keeping(problem, others)
    for sign, limit in ((1.0, problem.linear.high[row]), (-1.0, problem.linear.low[row])):
        cost = sign * (np.arange(len(problem.linear)) == row) / relaxed.units
        found = _cheapest(relaxed, cost, monitor) if np.isfinite(limit) else _Finding()
        if found.ids is None or found.weights is None:
            continue
        points = fetch(problem.rows, found.ids)
        used = points.usage(found.weights[pd.Index(found.ids).get_indexer(points.ids)])[row]
        if sign * (used - limit) <= 0:
            continue
        n_rows = problem.original.observed(found.ids, found.weights)[1].sum()
        amount = target.in_user_terms(used, n_rows)
        extreme = "lowest" if sign > 0 else "highest"
        return (
            f" For {clipped(target.name)}, the {extreme} {target.quantity} found that meets "
            "the others is "
            f"{_rounded_outwards(amount, sign)}."
        )
    return ""


def _rounded_outwards(amount: float, sign: float) -> str:
    """Print a limit with few digits, such that the printed value works."""
    for digits in tuning.SHOWN_DIGITS:
        step = 10.0 ** (np.floor(np.log10(abs(amount) or 1.0)) + 1 - digits)
        for printed in (f"{amount:.{digits}g}", f"{amount + sign * step:.{digits}g}"):
            if sign * (float(printed) - amount) >= -tuning.SHOWN_ROUNDING * abs(amount):
                return printed
    return repr(amount)


def explain(problem: PresolvedSet, monitor: Monitor) -> str:
    """Describe a problem that is proved infeasible."""
    everything = [b for b in (problem.original.counts, *problem.original.linear) if b.name]
    conflict, no_cost = everything, np.zeros(len(problem.linear))
    for block in everything:
        others = [other for other in conflict if other is not block]
        if others and _cheapest(_keeping(problem, others), no_cost, monitor).impossible:
            conflict = others
    names = listed((block.name for block in conflict), "; ")
    message = f"No selection meets these constraints together: {names}."
    if len(conflict) == 1:
        message = f"No selection meets this constraint: {names}."
    if np.any(problem.start.lower):
        message += f" ({np.count_nonzero(problem.start.lower):,} rows are required.)"
    for target in conflict:
        advice = _advice(problem, target, [r for r in everything if r is not target], monitor)
        if not advice and len(conflict) < len(everything):
            advice = _advice(problem, target, [r for r in conflict if r is not target], monitor)
            advice = advice.replace("the others", "the others named here")
        message += advice
        if len(message) > tuning.LONG_MESSAGE:
            break
    return message
