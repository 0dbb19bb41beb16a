"""Explaining an infeasible problem: which constraints conflict, and what limit would work."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skaqua.core.messages import clipped, listed
from skaqua.core.numerics.arrays import Array, is_singular
from skaqua.core.problem.feasible import Block, spans
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.rows import fetch
from skaqua.solvers.cheapest import Finding, find_cheapest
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

# No more of them fit in a message, and each takes an integer program.
MAX_REMEDIES = 5


@dataclass(frozen=True)
class Adjustment:
    """A new value, in the user's terms, for the upper or the lower limit of a block."""

    block: Block
    is_upper: bool
    value: float

    @property
    def shown_value(self) -> str:
        return repr(self.value).removesuffix(".0")


@dataclass(frozen=True)
class Remedy:
    """Adjustments that together let a design that was found meet every constraint."""

    adjustments: list[Adjustment]
    lacks_rank: bool
    """Whether that design cannot estimate the model."""


@dataclass(frozen=True)
class Diagnosis:
    """Sets of constraints that cannot hold together, and remedies, of which any one is enough."""

    conflicts: list[list[Block]]
    remedies: list[Remedy]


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


def _with_rows_for_model(problem: PresolvedSet) -> PresolvedSet:
    """Raise an open size to the least that can estimate the model, if there is one."""
    pool = problem.prepare(problem.start)
    prior = problem.information(pool, np.zeros(len(pool)))
    if len(prior) == 0:
        return problem
    least = np.ceil((len(prior) - np.linalg.matrix_rank(prior, hermitian=True)) / pool.F.shape[1])

    def raised(limits: Limits, is_size: Array | bool) -> Limits:
        low = np.maximum(limits.low, np.minimum(least, limits.high))
        return Limits(np.where(is_size, low, limits.low), limits.high)

    blocks = problem.original.linear
    is_size = np.array([block.quantity == "size" for block in blocks for _ in block.limits.low])
    counts = raised(problem.counts, len(problem.counts) == 1)
    return replace(problem, counts=counts, linear=raised(problem.linear, is_size))


def _round_outwards(amount: float, sign: float, slack: float) -> float:
    """Round an upper limit (sign 1) or a lower one that works, to be at most `slack` too loose."""
    for digits in SHOWN_DIGITS:
        last_place = 10.0 ** (np.floor(np.log10(abs(amount) or 1.0)) + 1 - digits)
        for candidate in (amount, amount + sign * last_place):
            rounded = float(f"{candidate:.{digits}g}")
            if -SHOWN_ROUNDING * abs(amount) <= sign * (rounded - amount) <= slack:
                return rounded
    return amount


def _without(blocks: list[Block], dropped: list[Block]) -> list[Block]:
    return [block for block in blocks if block not in dropped]


def _is_adjustable(problem: PresolvedSet, block: Block) -> bool:
    """Tell whether a block is a single limit, which can move while the others stay as they are."""
    if block.quantity == "size" and any(each.follows_size for each in _named_blocks(problem)):
        return False
    return _span(problem, block) is not None and len(block.limits) == 1


def _named_blocks(problem: PresolvedSet) -> list[Block]:
    return [block for block in (problem.original.counts, *problem.original.linear) if block.name]


def _adjustments(problem: PresolvedSet, found: Finding, targets: list[Block]) -> Remedy:
    """Move each of these limits that a design breaks to what the design uses."""
    assert found.ids is not None
    assert found.weights is not None
    points = fetch(problem.rows, found.ids)
    weights = found.weights[pd.Index(found.ids).get_indexer(points.ids)]
    n_rows = problem.original.observed(found.ids, found.weights)[1].sum()
    usage = points.usage(weights)
    adjustments = []
    for target in targets:
        (used,) = usage[_span(problem, target)]
        limit = np.clip(used, target.limits.low[0], target.limits.high[0])
        if used != limit:
            amount = float(target.in_user_terms(used, n_rows))
            shortfall = abs(amount - target.in_user_terms(limit, n_rows))
            value = _round_outwards(amount, np.sign(used - limit), shortfall / 10)
            adjustments.append(Adjustment(target, bool(used > limit), value))
    information = problem.information(problem.prepare(points), weights)
    return Remedy(adjustments, lacks_rank=len(information) > 0 and is_singular(information))


def _loosen(problem: PresolvedSet, targets: list[Block], monitor: Monitor) -> Remedy | None:
    """Move some limits as little as was found to let all the other constraints hold."""
    lifted = _with_rows_for_model(_keep_only(problem, _without(_named_blocks(problem), targets)))
    is_target = np.array(
        [each in targets for each in problem.original.linear for _ in each.limits.low]
    )
    has_high = np.isfinite(problem.linear.high)
    has_low = np.isfinite(problem.linear.low)
    # A limit with two sides is pushed down first, and then up.
    directions = [np.where(has_high, 1.0, -1.0)]
    if np.any(is_target & has_high & has_low):
        directions.append(np.where(has_low, -1.0, 1.0))
    for signs in directions:
        found = find_cheapest(lifted, is_target * signs / lifted.units, monitor)
        if found.ids is None:
            continue
        remedy = _adjustments(problem, found, targets)
        pushed = [signs[_span(problem, each.block)] > 0 for each in remedy.adjustments]
        if pushed and pushed == [each.is_upper for each in remedy.adjustments]:
            return remedy
    return None


def _is_impossible(problem: PresolvedSet, blocks: list[Block], monitor: Monitor) -> bool:
    no_cost = np.zeros(len(problem.linear))
    return (
        bool(blocks) and find_cheapest(_keep_only(problem, blocks), no_cost, monitor).is_impossible
    )


def _find_conflict(problem: PresolvedSet, blocks: list[Block], monitor: Monitor) -> list[Block]:
    """Drop each block in turn, for good if the rest are still proved infeasible."""
    conflict = blocks
    for block in blocks:
        others = _without(conflict, [block])
        if _is_impossible(problem, others, monitor):
            conflict = others
    return conflict


def _diagnose_jointly(problem: PresolvedSet, first: list[Block], monitor: Monitor) -> Diagnosis:
    """Lift one limit of each conflict until none is left, and then move them all together."""
    conflicts = [first]
    lifted: list[Block] = []
    while adjustable := [block for block in conflicts[-1] if _is_adjustable(problem, block)]:
        # Totals and means give way before the size does.
        lifted.append(min(adjustable, key=lambda block: block.quantity == "size"))
        kept = _without(_named_blocks(problem), lifted)
        if not _is_impossible(problem, kept, monitor):
            remedy = _loosen(problem, lifted, monitor) if len(lifted) > 1 else None
            return Diagnosis(conflicts, [] if remedy is None else [remedy])
        conflicts.append(_find_conflict(problem, kept, monitor))
    return Diagnosis(conflicts, [])


def diagnose(problem: PresolvedSet, monitor: Monitor) -> Diagnosis:
    """Find out why a problem that is proved infeasible is so."""
    conflict = _find_conflict(problem, _named_blocks(problem), monitor)
    adjustable = [block for block in conflict if _is_adjustable(problem, block)]
    tried = [_loosen(problem, [block], monitor) for block in adjustable[:MAX_REMEDIES]]
    remedies = [remedy for remedy in tried if remedy is not None]
    if remedies:
        return Diagnosis([conflict], remedies)
    return _diagnose_jointly(problem, conflict, monitor)


def _describe_conflict(conflict: list[Block], is_first: bool) -> str:
    opening = "No selection meets" if is_first else "Nor does any meet"
    subject = "this constraint" if len(conflict) == 1 else "these constraints together"
    return f"{opening} {subject}: {listed((block.name for block in conflict), '; ')}."


def _describe_remedy(remedy: Remedy) -> str:
    if len(remedy.adjustments) == 1:
        (only,) = remedy.adjustments
        text = (
            f"For {clipped(only.block.name)}, the {'lowest' if only.is_upper else 'highest'} "
            f"{only.block.quantity} found that meets the others is {only.shown_value}."
        )
    else:
        values = (
            f"{each.shown_value} for {clipped(each.block.name)}" for each in remedy.adjustments
        )
        text = f"These limits can be met together: {'; '.join(values)}."
    if remedy.lacks_rank:
        text += " Rows that can estimate the model may need a looser limit."
    return text


def explain(problem: PresolvedSet, monitor: Monitor) -> str:
    """Describe a problem that is proved infeasible."""
    diagnosis = diagnose(problem, monitor)
    first, *others = diagnosis.conflicts
    message = _describe_conflict(first, is_first=True)
    n_required = np.count_nonzero(problem.start.lower)
    if n_required:
        message += f" ({n_required:,} rows are required.)"
    sentences = [_describe_conflict(conflict, is_first=False) for conflict in others]
    for sentence in [*sentences, *map(_describe_remedy, diagnosis.remedies)]:
        message += f" {sentence}"
        if len(message) > LONG_MESSAGE:
            break
    return message
