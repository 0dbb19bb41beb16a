"""The check of a selection under a ridge penalty, on the user's unreduced regressors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.errors import MAX_PARAMETERS
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import as_dense
from skaqua.criteria import Criterion, IOptimal, Kiefer
from skaqua.criteria.preparation.reduction import RidgeModel, WideTable
from skaqua.solvers.verification.penalised import (
    MAX_RANK,
    PenalisedFactor,
    PenalisedRows,
    factorise_penalised,
)
from skaqua.solvers.verification.values import own_region
from skaqua.solvers.verification.verdict import Recomputed


def _split(ridge: RidgeModel, centred: Array) -> PenalisedRows:
    """Split centred regressors into the intercept's and the scaled features."""
    constants = centred[:, 0] if ridge.has_intercept else None
    return PenalisedRows(constants, centred[:, ridge.penalised] / ridge.scales)


def _kiefer(ridge: RidgeModel, factor: PenalisedFactor, variance: float) -> float:
    return factor.kiefer_value(ridge.criterion.p, ridge.origin)


def _i_optimal(ridge: RidgeModel, factor: PenalisedFactor, variance: float) -> float:
    region = own_region(ridge.criterion, ridge.centring)
    if region is not None:
        variance = factor.prediction_variance(_split(ridge, region))
    return factor.n_parameters / variance


# Each formula gets the mean variance of prediction over the table's rows.
_FORMULAS: dict[Any, Callable[[RidgeModel, PenalisedFactor, float], float]] = {
    Kiefer.objective: _kiefer,
    IOptimal.objective: _i_optimal,
}


def has_ridge_formula(criterion: Criterion) -> bool:
    """Tell whether a criterion can be computed without forming the information matrix."""
    return type(criterion).objective in _FORMULAS


def recompute_narrow(ridge: RidgeModel, rows: Array, candidates_root: Array) -> Recomputed:
    """Compute the value from centred, weighted regressors, and a root of the table's moments."""
    design = _split(ridge, rows)
    factor = factorise_penalised(design, ridge.alpha)
    variance = factor.prediction_variance(_split(ridge, candidates_root))
    return _describe(ridge, design, factor, variance)


def recompute_wide(ridge: RidgeModel, table: WideTable, ids: Array, estimate: float) -> Recomputed:
    """Compute the value of the rows with these ids. `estimate` stands in if they are too many."""
    positions = np.searchsorted(table.ids, ids)
    root_weights = table.root_weights[positions]
    features = sparse.diags_array(root_weights) @ table.features[positions]
    design = PenalisedRows(root_weights if ridge.has_intercept else None, features)
    if not design.can_be_factorised():
        objection = (
            f"{len(ids):,} rows of so many columns are too many to check (at most {MAX_RANK:,} "
            "are). Its value is that of the leading directions, which overrates it"
        )
        return Recomputed(estimate, objection=objection, advice="Select fewer rows.")

    factor = factorise_penalised(design, ridge.alpha)
    n_rows = len(table.ids)
    targets = PenalisedRows(np.ones(n_rows) if ridge.has_intercept else None, table.features)
    recomputed = _describe(ridge, design, factor, factor.prediction_variance(targets) / n_rows)
    # The search's value passes through `full_value`, so this one does, with every direction kept.
    m = factor.n_parameters
    value = ridge.criterion.full_value(recomputed.value, m, m, ridge.alpha)
    return replace(recomputed, value=value)


def _describe(
    ridge: RidgeModel, design: PenalisedRows, factor: PenalisedFactor, variance: float
) -> Recomputed:
    value = _FORMULAS[type(ridge.criterion).objective](ridge, factor, variance)
    recomputed = Recomputed(value, prediction_variance=variance)
    if factor.n_parameters > MAX_PARAMETERS:
        return recomputed
    regressors = as_dense(design.features)
    if design.constants is not None:
        uncentred = regressors - np.outer(design.constants, ridge.origin)
        regressors = np.column_stack([design.constants, uncentred])
    return replace(recomputed, information=regressors.T @ regressors + np.diag(ridge.penalties))
