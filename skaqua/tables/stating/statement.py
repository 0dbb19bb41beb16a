"""Stating a dataset and its settings as a design problem."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from skaqua.core.errors import InfeasibleError
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.groups import Groups
from skaqua.core.problem.in_hand import with_fixed_rows
from skaqua.core.problem.rows import MappedRows, MemoryRows, Rows, all_ids, fetch
from skaqua.criteria import BaseCriterion
from skaqua.criteria.base import Preparation
from skaqua.criteria.preparation.inputs import Columns, Reference, Regression
from skaqua.solvers.pooling import draw_pool
from skaqua.solvers.problem import Problem
from skaqua.tables.constraints.base import ColumnBlock, Context
from skaqua.tables.constraints.size import DEFAULT_SIZE
from skaqua.tables.constraints.system import (
    ConstraintSystem,
    StatedBlock,
    build_system,
)
from skaqua.tables.features.encoding import NO_REGRESSORS
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.table import Table
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.reader import read_dataset
from skaqua.tables.reading.reference import read_reference
from skaqua.tables.stating.ridge.model import Model, penalise


def _encode_table(data: Dataset, table: Any) -> Array:
    """Return the regressors of another table, in the coding of this one."""
    bare = data.settings.for_features_alone()
    other = read_dataset(as_source(table), bare, data.encoding.columns, data.featurizer)
    if other.encoding.width > data.encoding.width:
        new = [name for name in other.encoding.names if name not in data.encoding.names]
        raise ValueError(f"It has categories that X lacks, such as {shown(new[0])}.")
    return other.encoding.centring.restore(fetch(other.rows()).F[:, 0])


def _constraint_system(
    data: Dataset, n_parameters: int, reference: Table | None = None
) -> ConstraintSystem:
    """State the constraints.

    A default size is made large enough for `n_parameters`. Proportional strata follow the shares
    of a `reference`, if there is one.
    """
    settings = data.settings
    summary = data.summary
    if len(summary.in_hand) == summary.n_eligible and settings.labelled is not None:
        raise InfeasibleError(
            "No unlabelled row is left: y has a value in every usable row of X. Make y missing "
            "where a row has no label yet. To pick labelled rows, use criterion='training'."
        )
    if len(summary.in_hand) == summary.n_eligible:
        raise InfeasibleError(
            f"Every usable row of X is in hand, by existing={shown(settings.existing)}, so none is "
            "left to select."
        )
    if not summary.n_selectable:
        if len(summary.in_hand):
            raise InfeasibleError("Every row that is not in hand is excluded, or breaks Spacing.")
        if settings.groups is None:
            raise InfeasibleError("Exclude leaves no row of X to select.")
        raise InfeasibleError("Exclude and Spacing leave no group of X to select.")

    stated = []
    for named, tally in zip(settings.constraints, summary.tallies, strict=True):
        context = Context(
            named.parameter,
            named.title,
            tally,
            summary.n_rows,
            summary.n_selectable,
            settings.replicates,
            population=None if reference is None else named.constraint.population(reference),
            may_be_scaled=named.may_be_scaled,
        )
        stated.append((named.constraint, context))
    capacity = summary.n_units * settings.replicates
    unit = "rows" if settings.groups is None else "groups"
    if len(summary.in_hand):
        unit = f"new {unit}" if settings.labelled is None else f"unlabelled {unit}"
    return build_system(
        settings.n_samples, stated, capacity, summary.n_required, n_parameters, unit
    )


@dataclass(frozen=True)
class TableCandidates:
    """The `Candidates` of a table's eligible rows."""

    data: Dataset
    system: ConstraintSystem
    coefficients: Array | None
    """A GLM's nominal coefficients, in the user's units."""
    seed: int
    given: Array | None = None
    """The ids of rows that are to be scored, which any pool must hold."""

    @property
    def likely_size(self) -> float:
        size = min(self.system.size.limits.high[0], self.system.counts.block.limits.high.sum())
        units = size if np.isfinite(size) else DEFAULT_SIZE
        return units * self.data.summary.n_selectable / self.data.summary.n_units

    @property
    def fixed_size(self) -> int | None:
        size = self.system.size.limits.high[0]
        return int(size) if np.isfinite(size) else None

    @property
    def is_restricted(self) -> bool:
        settings = self.data.settings
        return bool(settings.constraints) or settings.groups is not None

    @property
    def is_weighted(self) -> bool:
        return self.data.settings.weights is not None

    @property
    def in_hand(self) -> Array:
        return self.data.summary.in_hand

    def regression(self, criterion: Any) -> Regression:
        data = self.data
        encoded = criterion.encoded(partial(_encode_table, data))
        coefficients = _centred(data, self.coefficients)
        size = self.likely_size + len(self.in_hand)
        model = Model(data, data.encoding.centring, encoded, coefficients, size)
        if data.settings.alpha:
            model = penalise(model, self.seed)
        feasible_set = _feasible_set(data, model.rows(self.system), self.system)
        described = replace(model.regression_model(feasible_set), n_components=model.n_components)
        return Regression(feasible_set, described, model.solved_criterion)

    def feasible_set(self) -> FeasibleSet:
        rows = replace(self.data, encoding=NO_REGRESSORS).rows(system=self.system)
        return _feasible_set(self.data, rows, self.system)

    def pool(self, size: int, seed: int, also: Array | None = None) -> FeasibleSet:
        whole = self.feasible_set()
        summary = self.data.summary
        if summary.n_eligible - len(self.in_hand) <= size:
            ids = all_ids(whole.observations)
        else:
            n_units = size * summary.n_units // summary.n_selectable
            ids = draw_pool(whole, max(n_units, 2), seed)
        for more in (also, self.given):
            if more is not None:
                ids = np.union1d(ids, more)
        ids = np.setdiff1d(ids, self.in_hand)
        if whole.groups is None:
            return whole.on(fetch(whole.rows, ids))
        return whole.on(whole.groups.members(np.unique(whole.groups.owner[ids]))[0])

    def columns(self) -> Columns:
        return self.data.columns()

    def reference(self, table: Any) -> Reference:
        return read_reference(self.data, table, self.seed)


@dataclass(frozen=True)
class Statement:
    """A problem, with what is needed to report its solution in the table's terms."""

    data: Dataset
    system: ConstraintSystem
    preparation: Preparation

    @property
    def problem(self) -> Problem:
        preparation = self.preparation
        feasible_set = with_fixed_rows(preparation.feasible_set, preparation.fixed_rows)
        return Problem(feasible_set, preparation.goal)

    def guarded(self) -> "Statement":
        """Return the problem with the criterion's safeguards among its constraints."""
        preparation = self.preparation
        if not preparation.safeguards:
            return self
        rows = preparation.feasible_set.observations
        system = self.system
        for safeguard in preparation.safeguards:
            rows = safeguard.applied(rows)
            block = ColumnBlock(safeguard.name, safeguard.limits, lines=safeguard.lines)
            system = replace(system, linear=[StatedBlock(block), *system.linear])
        feasible_set = _feasible_set(self.data, rows, system)
        guarded = replace(preparation, feasible_set=feasible_set, safeguards=())
        return Statement(self.data, system, guarded)


def state_system(data: Dataset, criterion: BaseCriterion) -> ConstraintSystem:
    """State the constraints as a fit does. It makes no pass over X."""
    n_parameters = data.encoding.width if data.settings.needs_rank else 0
    return _constraint_system(data, n_parameters, _open_reference(data, criterion))


def _open_reference(data: Dataset, criterion: BaseCriterion) -> Table | None:
    """Return the columns of a criterion's reference that the constraints read, in memory."""
    if criterion.reference_table is None or not data.settings.constraints:
        return None
    source = as_source(criterion.reference_table)
    if source.is_in_memory:
        return source.header
    names = source.header.names or []
    keys = {key for named in data.settings.constraints for key in named.constraint.reads()}
    shared = [name for name in names if name in keys]
    return Table(criterion.reference_table[shared].compute()) if shared else None


def state_feasible_set(data: Dataset) -> tuple[FeasibleSet, ConstraintSystem]:
    """State the constraints alone, on rows that carry the table's own centred regressors."""
    system = _constraint_system(data, data.encoding.width)
    return _feasible_set(data, data.rows(system=system), system), system


def _feasible_set(data: Dataset, rows: Rows, system: ConstraintSystem) -> FeasibleSet:
    """Allow the settings' replicates, and join the rows of each group."""
    replicates = data.settings.replicates
    linear = tuple(block for block, _ in system.linear)
    # A row conflicts with its own replicate.
    if replicates > 1 and not any(block.conflicts for block in linear):
        rows = MappedRows(rows, lambda points: replace(points, upper=points.upper * replicates))
    if data.settings.groups is None:
        return FeasibleSet(rows, system.counts[0], linear)
    groups = Groups(rows, data.source.scan(attrgetter("owner"), np.concatenate))
    return FeasibleSet(MemoryRows(groups.points()), system.counts[0], linear, groups)


def _centred(data: Dataset, coefficients: Array | None) -> Array | None:
    """Restate a GLM's coefficients for the centred regressors."""
    if coefficients is None:
        return None
    centred = coefficients.astype(float)
    centred[0] += data.encoding.centring.offsets @ coefficients
    return centred
