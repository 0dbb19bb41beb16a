"""Explaining an infeasible problem: which constraints conflict, and what limit would work."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import LinearConstraint, milp

from skaqua.core.messages import clipped, listed
from skaqua.core.problem.feasible import Block
from skaqua.core.problem.limits import Limits
from skaqua.solvers.cheapest import find_cheapest
from skaqua.solvers.loosening import Adjustment, lines_of, loosen, opened
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import PresolvedSet

# Stands for an open count, which pricing needs to be finite.
NO_LIMIT = 1e9

# A message of this length leaves room for a remedy within 1,000 characters.
LONG_MESSAGE = 750

# No more of them fit in a message, and each takes an integer program.
MAX_REMEDIES = 5

Remedy = list[Adjustment]
"""Adjustments that together let a design of full rank meet every constraint."""


@dataclass(frozen=True)
class Diagnosis:
    """Sets of constraints that cannot hold together, and remedies, of which any one is enough."""

    conflicts: list[list[Block]]
    remedies: list[Remedy]


def _keep_only(problem: PresolvedSet, kept: list[Block]) -> PresolvedSet:
    """Lift every constraint but these."""
    counts = problem.counts
    if problem.original.counts not in kept:
        least_count = 1.0 if len(counts) == 1 else 0.0
        counts = Limits(np.full(len(counts), least_count), np.minimum(problem.capacity, NO_LIMIT))
    linear = opened(problem.linear, ~lines_of(problem, kept))
    conflicts = tuple(block.conflicts for block in kept if block.conflicts is not None)
    return clip_coefficients(replace(problem, counts=counts, linear=linear, conflicts=conflicts))


def _without(blocks: list[Block], dropped: list[Block]) -> list[Block]:
    return [block for block in blocks if block not in dropped]


def _is_adjustable(problem: PresolvedSet, block: Block) -> bool:
    """Tell whether a block is a single limit, which can move while the others stay as they are."""
    if block.quantity == "size" and any(each.follows_size for each in _named_blocks(problem)):
        return False
    return block in problem.original.linear and len(block.limits) == 1


def _named_blocks(problem: PresolvedSet) -> list[Block]:
    return [block for block in (problem.original.counts, *problem.original.linear) if block.name]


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


def _fewest_in_all(conflicts: list[list[Block]], movable: list[Block]) -> list[Block] | None:
    """Return the fewest blocks among which each conflict has one. The size is the last resort."""
    if not conflicts:
        return []
    is_in = np.array([[block in conflict for block in movable] for conflict in conflicts])
    if not is_in.any(axis=1).all():
        return None
    prices = [len(movable) if block.quantity == "size" else 1 for block in movable]
    cover = milp(prices, constraints=LinearConstraint(is_in, lb=1), integrality=1)
    return [block for block, taken in zip(movable, cover.x, strict=True) if round(taken)]


def loosen_fewest(
    problem: PresolvedSet, movable: list[Block], conflicts: list[list[Block]], monitor: Monitor
) -> Diagnosis:
    """Lift a limit of each known conflict and look for more, until moving those is enough."""
    while (lifted := _fewest_in_all(conflicts, movable)) is not None:
        remedy = loosen(problem, lifted, monitor)
        if remedy is None:
            kept = _without(_named_blocks(problem), lifted)
            if _is_impossible(problem, kept, monitor):
                conflicts = [*conflicts, _find_conflict(problem, kept, monitor)]
                continue
            # Rows that can estimate the model may break limits that are in no conflict.
            remedy = loosen(problem, movable, monitor) if lifted != movable else None
        return Diagnosis(conflicts, [] if remedy is None else [remedy])
    return Diagnosis(conflicts, [])


def moves_only(remedy: Remedy, blocks: list[Block]) -> bool:
    """Tell whether a remedy leaves all but these blocks as they are."""
    return all(each.block in blocks for each in remedy)


def diagnose(problem: PresolvedSet, movable: list[Block], monitor: Monitor) -> Diagnosis:
    """Find out why a problem is infeasible, and a remedy among the `movable` blocks if any."""
    conflict = _find_conflict(problem, _named_blocks(problem), monitor)
    adjustable = [block for block in conflict if _is_adjustable(problem, block)]
    tried = [loosen(problem, [block], monitor) for block in adjustable[:MAX_REMEDIES]]
    remedies = [remedy for remedy in tried if remedy]
    if any(moves_only(remedy, movable) for remedy in remedies):
        return Diagnosis([conflict], remedies)
    joint = loosen_fewest(problem, movable, [conflict], monitor)
    return Diagnosis(joint.conflicts, [*filter(None, joint.remedies), *remedies])


def _describe_conflict(conflict: list[Block], is_first: bool) -> str:
    opening = "No selection meets" if is_first else "Nor does any meet"
    subject = "this constraint" if len(conflict) == 1 else "these constraints together"
    return f"{opening} {subject}: {listed((block.name for block in conflict), '; ')}."


def _describe_remedy(remedy: Remedy) -> str:
    only, *others = remedy
    if not others:
        return (
            f"For {clipped(only.block.name)}, the {'lowest' if only.is_upper else 'highest'} "
            f"{only.block.quantity} found that meets the others is {only.value}."
        )
    values = (f"{each.value} for {clipped(each.block.name)}" for each in remedy)
    return f"These limits can be met together: {listed(values, '; ')}."


def explain(problem: PresolvedSet, monitor: Monitor) -> str:
    """Describe a problem that is proved infeasible."""
    movable = [block for block in _named_blocks(problem) if _is_adjustable(problem, block)]
    return describe_diagnosis(problem, diagnose(problem, movable, monitor))


def describe_diagnosis(problem: PresolvedSet, diagnosis: Diagnosis) -> str:
    """Put a diagnosis into words."""
    first, *others = diagnosis.conflicts
    message = _describe_conflict(first, is_first=True)
    n_required = np.count_nonzero(problem.start.lower)
    if n_required:
        message += f" ({n_required:,} rows are required.)"
    sentences = [_describe_conflict(conflict, is_first=False) for conflict in others]
    for sentence in [*sentences, *map(_describe_remedy, diagnosis.remedies)]:
        if len(message) + len(sentence) > LONG_MESSAGE:
            break
        message += f" {sentence}"
    return message
