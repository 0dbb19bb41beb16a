"""Stating a dataset and its settings as a design problem."""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.criteria import Criterion
from skaqua.core.errors import InfeasibleError
from skaqua.core.groups import Groups
from skaqua.core.messages import shown
from skaqua.core.problem import Problem
from skaqua.core.rows import MemoryRows, blocks, fetch
from skaqua.solvers.presolve.whitening import gram
from skaqua.tables.constraints.base import Context
from skaqua.tables.constraints.system import ConstraintSystem, build_system
from skaqua.tables.dataset import Dataset
from skaqua.tables.features import glm
from skaqua.tables.io.opening import as_source
from skaqua.tables.reading import read_dataset


def nominal_coefficients(
    data: Dataset, nominal_coef: Any, y: Any, seed: int
) -> tuple[Array | None, Array | None]:
    """Return a GLM's coefficients in the user's units, and the pilot's rows if there is one."""
    family, encoding = data.settings.family, data.encoding
    if family == "gaussian":
        if nominal_coef is not None:
            raise ValueError("nominal_coef is set, but family is 'gaussian', which needs none.")
        return None, None
    if nominal_coef is not None:
        return glm.check_coefficients(nominal_coef, encoding.names), None
    data.source.require_memory("A pilot fit", "Give nominal_coef.")
    if y is None:
        raise ValueError(
            f"With family={family!r}, the best rows depend on the coefficients. Give nominal_coef, "
            "or pass y for a pilot fit."
        )
    target, rows = glm.read_target(y, family, data.summary.n_rows), data.rows()
    ids = rows.reduce(lambda chunk: np.hstack([block.ids for block in blocks(chunk)]), np.hstack)
    pilot = glm.draw_pilot(target, ids[np.isfinite(target[ids])], family, encoding.width, seed)
    F = fetch(rows, pilot).F[:, 0]
    centred = glm.fit_pilot(F, target[pilot], family, data.whitening(), encoding.fit_intercept)
    return encoding.centring.matrix(-1) @ centred, pilot


def _regressors(data: Dataset, table: Any) -> Array:
    """Code another table as this one is coded."""
    bare = replace(data.settings, constraints=(), noise_variance=None, trim=0.0, groups=None)
    other = read_dataset(as_source(table), bare, data.encoding.columns)
    if other.encoding.width > data.encoding.width:
        new = [name for name in other.encoding.names if name not in data.encoding.names]
        raise ValueError(f"It has labels that X lacks, such as {shown(new[0])}.")
    return fetch(other.rows()).F[:, 0] @ other.encoding.centring.matrix(+1)


def state_problem(
    data: Dataset, criterion: Criterion, coefficients: Array | None
) -> tuple[Problem, ConstraintSystem]:
    """State the problem on a table's eligible rows."""
    data = data.trimmed() if data.settings.trim else data
    settings, summary, centring = data.settings, data.summary, data.encoding.centring
    if not (n := summary.n_selectable):
        raise InfeasibleError(
            "Exclude leaves no row of X to select."
            if settings.groups is None
            else "Exclude and Spacing leave no group of X to select."
        )
    stated = [
        (each.constraint, Context(each.parameter, each.title, tally, summary.n_rows, n))
        for each, tally in zip(settings.constraints, summary.tallies, strict=True)
    ]
    m, unit = data.encoding.width, "rows" if settings.groups is None else "groups"
    system = build_system(settings.n_samples, stated, summary.n_units, summary.n_required, m, unit)
    model = None if coefficients is None else (settings.family, centring.matrix(+1) @ coefficients)
    is_weighted = model is not None or settings.noise_variance is not None
    rows, groups = data.rows(system=system, glm=model), None
    if settings.groups is not None:
        groups = Groups(rows, data.source.scan(attrgetter("owner"), np.concatenate))
        rows = MemoryRows(groups.points())
    problem = Problem(
        rows=rows,
        groups=groups,
        centring=centring,
        criterion=criterion.encoded(partial(_regressors, data)),
        counts=system.counts[0],
        sides=tuple(block for block, _ in system.sides),
        moments=gram(data.rows()) if is_weighted else None,
        reduce_rank=True,
    )
    return problem, system
