"""Stating a request on a table as a design problem."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.criteria import Criterion, IOptimal
from skaqua.core.errors import InfeasibleError, SingularDesignError
from skaqua.core.problem import Limits, Problem
from skaqua.core.rows import fetch
from skaqua.core.whitening import find_whitening, gram
from skaqua.tables import glm
from skaqua.tables.encoding import Columns, Encoding, fit_columns
from skaqua.tables.hygiene import warn_of_row_numbers
from skaqua.tables.part import Layout
from skaqua.tables.request import Request
from skaqua.tables.restrictions import Restrictions, restrict
from skaqua.tables.sources import MemorySource, Source, header, open_source


@dataclass(frozen=True)
class Posed:
    problem: Problem
    restrictions: Restrictions


def encode(source: Source, request: Request, fitted: Columns | None, strict: bool) -> Encoding:
    """Fit an encoding to a table or apply a fitted one.

    A table with fewer rows than parameters is an error if `strict`, and otherwise draws a warning.
    """
    census, columns = source.census, fitted
    if columns is None:
        frame = source.frame if request.make_features is None else None
        columns = fit_columns(census, frame, request.fit_intercept)
        if request.features is None and isinstance(source, MemorySource):
            for feature in source.sheet.features:
                if isinstance(feature.values, np.ndarray):
                    warn_of_row_numbers(feature.key, feature.values)
    encoding = Encoding.of(columns, request.fit_intercept, census)
    if (n := census.n_eligible) < encoding.width:
        message = (
            f"X has {n} sample{'s' * (n != 1)} to choose from, which is fewer rows than the "
            f"model's {encoding.width} parameters, so any selection is singular."
        )
        if strict:
            raise SingularDesignError(f"{message} Use fewer features than {encoding.names}.")
        warnings.warn(message, stacklevel=4)
    return encoding


def nominal_coefficients(
    source: Source, request: Request, encoding: Encoding, nominal_coef: Any, y: Any, seed: int
) -> tuple[Array | None, Array | None]:
    """Return a GLM's coefficients in the user's units, and the pilot's rows if there is one."""
    family = request.family
    if family == "gaussian":
        if nominal_coef is not None:
            raise ValueError("nominal_coef is set, but family is 'gaussian', which needs none.")
        return None, None
    if nominal_coef is not None:
        return glm.check_coefficients(nominal_coef, encoding.names), None
    if not isinstance(source, MemorySource):
        raise ValueError("A pilot fit cannot be made on a Dask DataFrame. Give nominal_coef.")
    if y is None:
        raise ValueError(
            f"With family={family!r}, the best rows depend on the coefficients. Give nominal_coef, "
            "or pass y for a pilot fit."
        )
    target = glm.read_target(y, family, source.sheet.n_rows)
    complete = source.sheet.complete
    labelled = np.isfinite(target) & (True if complete is None else complete)
    pilot = glm.draw_pilot(target, np.flatnonzero(labelled), family, encoding.width, seed)
    rows = source.rows(Layout(encoding))
    whitening = find_whitening(rows, gram(rows), encoding.centring)
    F = fetch(rows, pilot).F[:, 0]
    centred = glm.fit_pilot(F, target[pilot], family, whitening, request.fit_intercept)
    return encoding.centring.matrix(-1) @ centred, pilot


def _with_encoded_region(criterion: Criterion, request: Request, encoding: Encoding) -> Criterion:
    """Turn a region given as a table into regressors, coded as those of X are."""
    if not isinstance(criterion, IOptimal) or criterion.region is None:
        return criterion
    bare = replace(request, rules=(), noise_variance=None, trim=0.0)
    try:
        source = open_source(
            criterion.region, header(criterion.region), bare, encoding.columns, None
        )
        own = Encoding.of(encoding.columns, encoding.fit_intercept, source.census)
    except ValueError as error:
        raise ValueError(f"IOptimal's region cannot be read as X is: {error}") from error
    return IOptimal(region=fetch(source.rows(Layout(own))).F[:, 0] @ own.centring.matrix(+1))


def pose(
    source: Source,
    request: Request,
    encoding: Encoding,
    criterion: Criterion,
    coefficients: Array | None,
) -> Posed:
    """State the problem on a table's eligible rows."""
    if request.trim and isinstance(source, MemorySource):
        source = source.trimmed(request.trim, encoding)
    if not source.census.n_selectable:
        raise InfeasibleError("Exclude leaves no row of X to select.")
    restrictions = restrict(request, source.census, encoding.width)
    centred = None if coefficients is None else encoding.centring.matrix(+1) @ coefficients
    is_weighted = centred is not None or request.noise_variance is not None
    problem = Problem(
        rows=source.rows(Layout(encoding, restrictions, request.family, centred)),
        centring=encoding.centring,
        criterion=_with_encoded_region(criterion, request, encoding),
        counts=restrictions.counts,
        sides=Limits.join([side.limits for side in restrictions.sides]),
        requirements=restrictions.requirements(),
        moments=gram(source.rows(Layout(encoding))) if is_weighted else None,
        reduce_rank=True,
    )
    return Posed(problem, restrictions)
