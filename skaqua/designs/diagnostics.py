"""How well a plan estimates each term: standard error, variance inflation and power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import solve_triangular

from skaqua.core.numerics.arrays import Array
from skaqua.designs.coding import CodedTerm
from skaqua.solvers.tolerances import SUM_ROUNDING

TermSummary = dict[str, list[Any]]
"""A table of the terms by column, in built-in types only, since it is pickled with a plan."""

# The settings of a term with several columns among which the worst difference is looked for.
MAX_COMPARED_SETTINGS = 2_000

# The noncentral F distribution fails far beyond this, where the power is 1 at any usual level.
MAX_NONCENTRALITY = 1e8


def summarise_terms(terms: Sequence[CodedTerm], has_intercept: bool) -> TermSummary:
    """Return all that `diagnose` needs to know of each term."""
    summary: TermSummary = {
        "term": [],
        "n_columns": [],
        "standard_error": [],
        "vif": [],
        "change_error": [],
    }
    if not terms:
        return summary
    X = np.hstack([term.runs for term in terms])
    if has_intercept:
        X = X - X.mean(axis=0)
    # The covariance of the coefficients is root @ root.T.
    root = solve_triangular(np.linalg.qr(X, mode="r"), np.eye(X.shape[1]))

    start = 0
    for term in terms:
        n_columns = term.runs.shape[1]
        own = slice(start, start + n_columns)
        start += n_columns
        own_root = np.transpose(np.linalg.qr(root[own].T, mode="r"))
        change_error = _greatest_distance(term.table @ own_root)
        summary["term"].append(term.name)
        summary["n_columns"].append(n_columns)
        summary["change_error"].append(change_error)
        if n_columns == 1:
            summary["standard_error"].append(abs(own_root.item()))
        else:
            summary["standard_error"].append(change_error / 2)
        # Fox and Monette's generalised factor, which for one column is 1 / (1 − R²).
        whitened = X[:, own] @ own_root
        summary["vif"].append(float(np.linalg.det(whitened.T @ whitened)))
    return summary


def _greatest_distance(points: Array) -> float:
    """Return the greatest distance between two rows."""
    if points.shape[1] == 1:
        return float(np.ptp(points))
    if len(points) > MAX_COMPARED_SETTINGS:
        norms = np.linalg.norm(points - points.mean(axis=0), axis=1)
        points = points[np.argsort(-norms)[:MAX_COMPARED_SETTINGS]]
    gram = points @ points.T
    squares = gram.diagonal()
    return float(np.sqrt(np.max(squares[:, None] + squares - 2 * gram)))


def diagnose(summary: TermSummary, residual_df: int, effect: float, alpha: float) -> pd.DataFrame:
    """Tabulate the terms, with the power of each one's F test.

    Of all the coefficients under which a term moves the response by `effect` from its low end to
    its high end, the power is that of the hardest to detect. Their noncentrality is the square of
    `effect` over the greatest standard error of a change between two of the term's settings.
    """
    table = pd.DataFrame(summary).set_index("term").astype(float)
    table["power"] = np.nan
    if residual_df > 0 and len(table):
        n_columns = table["n_columns"].to_numpy()
        noncentrality = ((effect / table["change_error"]) ** 2).clip(upper=MAX_NONCENTRALITY)
        critical = stats.f.isf(alpha, n_columns, residual_df)
        table["power"] = stats.ncf.sf(critical, n_columns, residual_df, noncentrality.to_numpy())
    return table[["standard_error", "vif", "power"]]


def correlate(regressors: Array) -> Array:
    """Return the correlations between coded columns. A constant has none with any other."""
    centred = regressors - regressors.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    scaled = centred / np.where(norms > SUM_ROUNDING, norms, np.inf)
    correlations = np.clip(scaled.T @ scaled, -1, 1)
    np.fill_diagonal(correlations, 1.0)
    return correlations


def predict_variances(runs: Array, points: Array, has_intercept: bool) -> Array:
    """Return fᵀM⁻¹f for each row f of `points`, where M is the information of `runs`."""
    if has_intercept:
        # A shift keeps the digits of a factor that is far from 0, and changes no variance.
        shift = np.append(0.0, runs[:, 1:].mean(axis=0))
        runs = runs - shift
        points = points - shift
    whitened = solve_triangular(np.linalg.qr(runs, mode="r"), points.T, trans="T")
    return np.sum(whitened**2, axis=0)
