"""Explaining an infeasible problem: which constraints conflict, and what limit would work."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skaqua.core.feasible import Block, spans
from skaqua.core.limits import Limits
from skaqua.core.messages import clipped, listed
from skaqua.core.rows import fetch
from skaqua.solvers.cheapest import find_cheapest
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import PresolvedSet

# Stands for an open count, which pricing needs to be finite.
NO_LIMIT = 1e9

# A limit is printed with the fewest of these digits that give one that works.
SHOWN_DIGITS = range(7, 17)

# It may fall short by this share, which is well within the tolerance of a constraint.
SHOWN_ROUNDING = 1e-13

# One more piece of advice would take a message of this length past 1,000 characters.
LONG_MESSAGE = 750


def _span(problem: PresolvedSet, block: Block) -> slice | None:
    """Return a block's positions among the linear constraints, or None for the counts."""
    blocks = problem.original.linear
    for other, span in zip(blocks, spans(blocks), strict=True):
        if other is block:
            return span
    return None


def _keep_only(problem: PresolvedSet, kept: list[Block]) -> PresolvedSet:
    """Lift every constraint but these."""
    n_strata = len(problem.counts)
    least_count = 1.0 if n_strata == 1 else 0.0
    counts = Limits(np.full(n_strata, least_count), np.minimum(problem.capacity, NO_LIMIT))
    low = np.full(len(problem.linear), -np.inf)
    high = np.full(len(problem.linear), np.inf)
    for block in kept:
        span = _span(problem, block)
        if span is None:
            counts = problem.counts
        else:
            low[span] = problem.linear.low[span]
            high[span] = problem.linear.high[span]
    conflicts = tuple(block.conflicts for block in kept if block.conflicts is not None)
    lifted = replace(problem, counts=counts, linear=Limits(low, high), conflicts=conflicts)
    return clip_coefficients(lifted)


def _round_outwards(amount: float, sign: float, slack: float) -> str:
    """Print an upper limit (sign 1) or a lower one that works, and is at most `slack` too loose."""
    for digits in SHOWN_DIGITS:
        last_place = 10.0 ** (np.floor(np.log10(abs(amount) or 1.0)) + 1 - digits)
        for candidate in (amount, amount + sign * last_place):
            printed = f"{candidate:.{digits}g}"
            looseness = sign * (float(printed) - amount)
            if -SHOWN_ROUNDING * abs(amount) <= looseness <= slack:
                return printed
    return repr(amount)


def _advise(problem: PresolvedSet, target: Block, others: list[Block], monitor: Monitor) -> str:
    """Say how far a single limit would have to move for the other constraints to hold."""
    span = _span(problem, target)
    if span is None or len(target.limits) != 1:
        return ""
    constraint = span.start
    lifted = _keep_only(problem, others)
    directions = [
        (1.0, "lowest", problem.linear.high[constraint]),
        (-1.0, "highest", problem.linear.low[constraint]),
    ]
    for sign, extreme, limit in directions:
        if not np.isfinite(limit):
            continue
        cost = np.zeros(len(problem.linear))
        cost[constraint] = sign / lifted.units[constraint]
        found = find_cheapest(lifted, cost, monitor)
        if found.ids is None or found.weights is None:
            continue
        points = fetch(problem.rows, found.ids)
        weights = found.weights[pd.Index(found.ids).get_indexer(points.ids)]
        used = points.usage(weights)[constraint]
        if sign * (used - limit) <= 0:
            continue
        _, row_weights = problem.original.observed(found.ids, found.weights)
        amount = target.in_user_terms(used, row_weights.sum())
        shortfall = abs(amount - target.in_user_terms(limit, row_weights.sum()))
        return (
            f" For {clipped(target.name)}, the {extreme} {target.quantity} found that meets "
            f"the others is {_round_outwards(amount, sign, shortfall / 10)}."
        )
    return ""


def _without(blocks: list[Block], dropped: Block) -> list[Block]:
    return [block for block in blocks if block is not dropped]


def _find_conflict(problem: PresolvedSet, blocks: list[Block], monitor: Monitor) -> list[Block]:
    """Drop each block in turn, for good if the rest are still proved infeasible."""
    conflict = blocks
    no_cost = np.zeros(len(problem.linear))
    for block in blocks:
        others = _without(conflict, block)
        if others and find_cheapest(_keep_only(problem, others), no_cost, monitor).is_impossible:
            conflict = others
    return conflict


def explain(problem: PresolvedSet, monitor: Monitor) -> str:
    """Describe a problem that is proved infeasible."""
    named = [block for block in (problem.original.counts, *problem.original.linear) if block.name]
    conflict = _find_conflict(problem, named, monitor)
    names = listed((block.name for block in conflict), "; ")
    if len(conflict) == 1:
        message = f"No selection meets this constraint: {names}."
    else:
        message = f"No selection meets these constraints together: {names}."
    n_required = np.count_nonzero(problem.start.lower)
    if n_required:
        message += f" ({n_required:,} rows are required.)"

    for target in conflict:
        advice = _advise(problem, target, _without(named, target), monitor)
        if not advice and len(conflict) < len(named):
            advice = _advise(problem, target, _without(conflict, target), monitor)
            advice = advice.replace("the others", "the others named here")
        message += advice
        if len(message) > LONG_MESSAGE:
            break
    return message
