"""Explaining an infeasible problem: which constraints conflict, and what limit would work."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skaqua.core.arrays import Array, smallest
from skaqua.core.points import Points
from skaqua.core.problem import Limits, Requirement
from skaqua.core.quadratic import QuadraticModel
from skaqua.solvers import integer
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.pricing import grow_pool, price
from skaqua.solvers.scip import Search
from skaqua.solvers.subproblem import restrict
from skaqua.solvers.task import Task

_PENALTY = 1e5
_CORE = 1_500
_ROUNDS = 20


@dataclass(frozen=True)
class _Finding:
    """A feasible design's totals, or a proof that there is none, or neither."""

    usage: Array | None = None
    counts: Array | None = None
    impossible: bool = False


def _keeping(task: Task, kept: list[Requirement]) -> Task:
    """Lift every constraint but these."""
    low, high = np.full(len(task.sides), -np.inf), np.full(len(task.sides), np.inf)
    least = 1.0 if len(task.counts) == 1 else 0.0
    counts = Limits(np.full(len(task.counts), least), np.minimum(task.room, 1e9))
    for requirement in kept:
        if (rows := requirement.sides) is None:
            counts = task.counts
        else:
            low[rows], high[rows] = task.sides.low[rows], task.sides.high[rows]
    return replace(task, counts=counts, sides=Limits(low, high))


def _elastic_program(task: Task, pool: Points, cost: Array) -> tuple[Array, Array, float] | None:
    """Minimise the cost plus penalties. Return the weights, the prices and the units broken."""
    k, n_strata, d = len(pool), len(task.counts), len(task.sides)
    members = sparse.csr_array((np.ones(k), (pool.strata, np.arange(k))), shape=(n_strata, k))
    A = sparse.vstack([members, sparse.diags_array(1 / task.units) @ pool.sparse_sides().T])
    identity = sparse.eye_array(n_strata + d, format="csc")
    sides = task.sides.remaining(np.zeros(d), task.units)
    lower = np.concatenate([pool.lower, task.counts.low, sides.low, np.zeros(2 * d)])
    upper = np.concatenate([pool.upper, task.counts.high, sides.high, np.full(2 * d, np.inf)])
    result = linprog(
        np.concatenate([pool.charges(cost), np.zeros(n_strata + d), np.full(2 * d, _PENALTY)]),
        A_eq=sparse.hstack([A, -identity, identity[:, n_strata:], -identity[:, n_strata:]]),
        b_eq=np.zeros(n_strata + d),
        bounds=np.column_stack([lower, upper]),
    )
    if not result.success:
        return None
    prices = cost - result.eqlin.marginals[n_strata:] / task.units
    return result.x[:k], prices, float(result.x[k + n_strata + d :].sum())


def _cheapest(task: Task, cost: Array, monitor: Monitor) -> _Finding:
    """Minimise `cost @ usage` over integer designs, by column generation and then SCIP."""
    pool, prices = task.whiten(task.start), cost
    used, found = task.counts.low, None
    for _ in range(_ROUNDS):
        amounts = 2 * used + 4 + _CORE // len(used)
        grown, _ = grow_pool(task, pool, None, prices, amounts)
        if found is not None and (len(grown) == len(pool) or not (cost.any() or found[2] > 1e-7)):
            break
        pool, found = grown, _elastic_program(task, grown, cost)
        if found is None or monitor.out_of_time():
            return _Finding()
        prices, used = found[1], np.bincount(pool.strata, found[0], len(used))
    assert found is not None
    if found[2] > 1e-7:
        return _Finding(impossible=True)

    weights = np.round(found[0])
    sureness = np.abs(price(pool, -pool.charges(prices), task.counts).reduced_cost)
    sureness[np.abs(weights - found[0]) > 1e-9] = -1.0
    sub = restrict(task, pool, smallest(sureness, _CORE), weights)
    model = QuadraticModel.linear(-sub.A @ (cost * task.units))
    outcome = integer.maximise(sub, model, Search(nodes=300, gap=1e-5), None, monitor)
    for design in map(sub.lift, outcome.designs):
        if task.is_feasible(pool, design):
            return _Finding(pool.usage(design), np.bincount(pool.strata, design))
    return _Finding(impossible=outcome.infeasible and len(task.rows) <= _CORE)


def _advice(task: Task, target: Requirement, others: list[Requirement], monitor: Monitor) -> str:
    """Say how far a single limit would have to move for the other constraints to hold."""
    rows = target.sides
    if rows is None or rows.stop - rows.start != 1:
        return ""
    row, relaxed = rows.start, _keeping(task, others)
    for sign, limit in ((1.0, task.sides.high[row]), (-1.0, task.sides.low[row])):
        cost = sign * (np.arange(len(task.sides)) == row) / task.units
        found = _cheapest(relaxed, cost, monitor) if np.isfinite(limit) else _Finding()
        if found.usage is None or found.counts is None or sign * (found.usage[row] - limit) <= 0:
            continue
        amount = found.usage[row]
        if target.quantity == "mean":
            amount = target.offset + amount / found.counts.sum()
        extreme = "lowest" if sign > 0 else "highest"
        return (
            f" For {target.name}, the {extreme} {target.quantity} found that meets the others is "
            f"{_rounded_outwards(amount, sign)}."
        )
    return ""


def _rounded_outwards(amount: float, sign: float) -> str:
    """Print a limit with few digits, such that the printed value works."""
    for digits in range(7, 17):
        step = 10.0 ** (np.floor(np.log10(abs(amount) or 1.0)) + 1 - digits)
        for printed in (f"{amount:.{digits}g}", f"{amount + sign * step:.{digits}g}"):
            if sign * (float(printed) - amount) >= -1e-13 * abs(amount):
                return printed
    return repr(amount)


def explain(task: Task, monitor: Monitor) -> str:
    """Describe a problem that is proved infeasible."""
    everything = list(task.problem.requirements)
    conflict, no_cost = everything, np.zeros(len(task.sides))
    for requirement in everything:
        others = [other for other in conflict if other is not requirement]
        if others and _cheapest(_keeping(task, others), no_cost, monitor).impossible:
            conflict = others
    names = "; ".join(requirement.name for requirement in conflict)
    message = f"No selection meets these constraints together: {names}."
    if len(conflict) == 1:
        message = f"No selection meets this constraint: {names}."
    if np.any(task.start.lower):
        message += f" ({np.count_nonzero(task.start.lower):,} rows are required.)"
    for target in conflict:
        advice = _advice(task, target, [r for r in everything if r is not target], monitor)
        if not advice and len(conflict) < len(everything):
            advice = _advice(task, target, [r for r in conflict if r is not target], monitor)
            advice = advice.replace("the others", "the others named here")
        message += advice
    return message
