"""Stating a dataset and its settings as a design problem."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError
from skaqua.core.feasible import FeasibleSet
from skaqua.core.groups import Groups
from skaqua.core.messages import shown
from skaqua.core.rows import MappedRows, MemoryRows, Rows, all_ids, fetch
from skaqua.criteria import BaseCriterion
from skaqua.criteria.inputs import Columns, TableInputs
from skaqua.solvers.problem import Problem
from skaqua.tables.constraints.base import Context
from skaqua.tables.constraints.system import (
    DEFAULT_SIZE,
    ConstraintSystem,
    StatedBlock,
    build_system,
)
from skaqua.tables.dataset import Dataset
from skaqua.tables.features import glm
from skaqua.tables.features.encoding import NO_REGRESSORS
from skaqua.tables.io.opening import as_source
from skaqua.tables.reading import read_dataset
from skaqua.tables.reference import read_like
from skaqua.tables.ridge.model import Model, penalise
from skaqua.tables.safeguards import Safeguard, keep_classes, keep_groups_typical


def nominal_coefficients(
    data: Dataset, nominal_coef: Any, y: Any, seed: int
) -> tuple[Array | None, Array | None]:
    """Return a GLM's coefficients in the user's units, and the pilot's rows if there is one."""
    family = data.settings.family
    if family == "gaussian":
        if nominal_coef is not None:
            raise ValueError("nominal_coef is set, but family is 'gaussian', which needs none.")
        return None, None
    if nominal_coef is not None:
        return glm.check_coefficients(nominal_coef, data.encoding.names), None
    return _fit_pilot(data, y, seed)


def _fit_pilot(data: Dataset, y: Any, seed: int) -> tuple[Array, Array]:
    """Return the coefficients of a GLM on a sample of the rows, and that sample."""
    family = data.settings.family
    encoding = data.encoding
    data.source.require_memory("A pilot fit", "Give nominal_coef.")
    if y is None:
        raise ValueError(
            f"With family={family!r}, the best rows depend on the coefficients. Give nominal_coef, "
            "or pass y for a pilot fit."
        )
    target = glm.read_target(y, family, data.summary.n_rows)
    rows = data.rows()
    ids = all_ids(rows)
    pilot = glm.draw_pilot(target, ids[np.isfinite(target[ids])], family, encoding.width, seed)
    F = fetch(rows, pilot).F[:, 0]
    centred = glm.fit_pilot(F, target[pilot], family, data.whitening(), encoding.fit_intercept)
    return encoding.centring.centring_matrix() @ centred, pilot


def _encode_table(data: Dataset, table: Any) -> Array:
    """Return the regressors of another table, in the coding of this one."""
    bare = data.settings.for_features_alone()
    other = read_dataset(as_source(table), bare, data.encoding.columns)
    if other.encoding.width > data.encoding.width:
        new = [name for name in other.encoding.names if name not in data.encoding.names]
        raise ValueError(f"It has categories that X lacks, such as {shown(new[0])}.")
    return other.encoding.centring.restore(fetch(other.rows()).F[:, 0])


def _constraint_system(data: Dataset, n_parameters: int) -> ConstraintSystem:
    """State the constraints. A default size is made large enough for `n_parameters`."""
    settings = data.settings
    summary = data.summary
    if not summary.n_selectable:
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
        )
        stated.append((named.constraint, context))
    capacity = summary.n_units * settings.replicates
    unit = "rows" if settings.groups is None else "groups"
    return build_system(
        settings.n_samples, stated, capacity, summary.n_required, n_parameters, unit
    )


@dataclass(frozen=True)
class Statement:
    """A problem, with what is needed to report its solution in the table's terms."""

    problem: Problem
    system: ConstraintSystem
    model: Model | None
    safeguards: list[Safeguard]
    """The constraints that were added to the user's own."""
    reference: Columns | None
    """The other table that the rows should resemble, if there is one."""


def _likely_size(data: Dataset, system: ConstraintSystem) -> float:
    """Guess how many rows will be selected."""
    size = min(system.size.limits.high[0], system.counts[0].limits.high.sum())
    units = size if np.isfinite(size) else DEFAULT_SIZE
    return units * data.summary.n_selectable / data.summary.n_units


def state_problem(
    data: Dataset,
    criterion: BaseCriterion,
    coefficients: Array | None,
    seed: int,
    target: Dataset | None = None,
    is_guarded: bool = False,
) -> Statement:
    """State the problem on a table's eligible rows, with any safeguards if `is_guarded`."""
    settings = data.settings
    model = None
    if "regressors" in criterion.reads:
        system = _constraint_system(data, data.encoding.width if settings.needs_rank else 0)
        model = _model(data, criterion, coefficients, _likely_size(data, system), seed)
        criterion = model.solved_criterion
        rows = model.rows(system)
    else:
        system = _constraint_system(data, 0)
        rows = replace(data, encoding=NO_REGRESSORS).rows(system=system)

    safeguards = _safeguards(data, criterion, target, rows, system) if is_guarded else []
    for safeguard in safeguards:
        rows = safeguard.applied(rows)
        system = replace(system, linear=[StatedBlock(safeguard.block), *system.linear])

    feasible_set = _feasible_set(data, rows, system)
    inputs = TableInputs(
        model=None if model is None else model.regression_model(feasible_set),
        columns=data.columns() if "columns" in criterion.reads else None,
        target=None if target is None else target.columns(),
        reference=_reference(data, criterion.reference_table),
    )
    problem = Problem(feasible_set, criterion.goal(inputs))
    return Statement(problem, system, model, safeguards, inputs.reference)


def _reference(data: Dataset, table: Any) -> Columns | None:
    if table is None:
        return None
    try:
        return read_like(data, table)
    except ValueError as error:
        raise ValueError(f"The reference table cannot be read as X is: {error}") from error


def _safeguards(
    data: Dataset,
    criterion: BaseCriterion,
    target: Dataset | None,
    rows: Rows,
    system: ConstraintSystem,
) -> list[Safeguard]:
    safeguards = []
    if target is not None:
        is_restricted = bool(data.settings.constraints) or data.settings.groups is not None
        size = _likely_size(data, system)
        safeguards.append(keep_classes(target, size, criterion.requires_y and is_restricted))
    if data.settings.groups is not None and "columns" in criterion.reads:
        owner = data.source.scan(attrgetter("owner"), np.concatenate)
        safeguards.append(keep_groups_typical(rows, owner, system))
    return [safeguard for safeguard in safeguards if safeguard is not None]


def state_feasible_set(data: Dataset) -> tuple[FeasibleSet, ConstraintSystem]:
    """State the constraints alone, on rows that carry the table's own centred regressors."""
    system = _constraint_system(data, data.encoding.width)
    return _feasible_set(data, data.rows(system=system), system), system


def _model(
    data: Dataset, criterion: Any, coefficients: Array | None, size: float, seed: int
) -> Model:
    """Return the regressors that the solvers see, which a penalty may scale and reduce."""
    criterion = criterion.encoded(partial(_encode_table, data))
    model = Model(data, data.encoding.centring, criterion, _centred(data, coefficients), size)
    return penalise(model, seed) if data.settings.alpha else model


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
