"""Naming the limits that given rows break, by the rule that decides whether they are feasible."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import spans
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.rows import fetch
from skaqua.solvers.loosening import opened
from skaqua.solvers.presolve.rule import Rule
from skaqua.solvers.verification.selections import Selection
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.partition import Partition, whole_groups
from skaqua.tables.stating.statement import Statement


def broken_limits(statement: Statement, ids: Array) -> tuple[str, ...]:
    """Name what the rows at these positions break. None of them is in hand."""
    feasible_set = statement.preparation.feasible_set
    selection = Selection.of_rows(feasible_set, fetch(feasible_set.observations, ids))
    names = [*_broken_lines(statement, selection), *_broken_row_rules(statement.data, ids)]
    groups = feasible_set.groups
    if groups is not None and len(groups.members(selection.units.ids)[0]) > len(ids):
        names.append("groups")
    return tuple(dict.fromkeys(names))


def _broken_lines(statement: Statement, selection: Selection) -> Iterator[str]:
    system = statement.system
    units = replace(selection.units, F=selection.units.F[:, :, :0])
    if system.size.limits.excess(np.array([len(units)])).any():
        yield from system.size.lines

    blocks = [block for block, _ in system.linear]
    limits = Limits.join([block.limits for block in blocks])
    rule = Rule.of(statement.preparation.feasible_set)
    for block, span in zip(blocks, spans(blocks), strict=True):
        if block.conflicts is not None and block.conflicts.between(units.ids, units.ids).nnz:
            yield from block.lines
        for line in range(span.start, span.stop):
            alone = opened(limits, np.arange(len(limits)) != line)
            if not rule.is_met(alone, units, selection.weights):
                yield block.lines[line - span.start]

    strata = system.counts.block
    counts = np.bincount(units.strata, minlength=len(strata.limits))
    for stratum in np.flatnonzero(strata.limits.excess(counts)):
        yield strata.lines[int(stratum)]


def _broken_row_rules(data: Dataset, ids: Array) -> Iterator[str]:
    """Name the constraints that require a row that is not given, or bar one that is."""
    is_given = np.zeros(data.summary.n_rows, dtype=bool)
    is_given[ids] = True
    constraints = [named.constraint for named in data.settings.constraints]
    if not constraints:
        return
    masks = data.source.scan(partial(_row_rules, constraints), partial(np.concatenate, axis=2))
    for constraint, (required, barred) in zip(constraints, masks, strict=True):
        if np.any(required & ~is_given) or np.any(barred & is_given):
            yield f"{type(constraint).__name__.lower()} {', '.join(map(str, constraint.reads()))}"


def _row_rules(constraints: list[Constraint], partition: Partition) -> Array:
    """Mark the rows that each constraint requires and bars, in shape (n_constraints, 2, n_rows)."""
    masks = np.zeros((len(constraints), 2, partition.n_rows), dtype=bool)
    in_hand = partition.in_hand
    for (required, barred), constraint, values in zip(
        masks, constraints, partition.values, strict=True
    ):
        near = None if in_hand is None else constraint.barred_by(values, in_hand)
        found = [
            (required, constraint.required(values)),
            (barred, constraint.barred(values)),
            (barred, near),
        ]
        for mask, rows in found:
            if rows is not None:
                mask |= whole_groups(rows, partition.owner)
        if in_hand is not None:
            required &= ~in_hand
    return masks
