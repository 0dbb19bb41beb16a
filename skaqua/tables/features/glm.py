"""Generalised linear models: the weight of a row, and a pilot fit for the nominal coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.core.whitening import Whitening
from skaqua.tables.io.labels import in_order

_LARGEST_LOG_MEAN = 200.0

PRIOR_SCALE = 2.5
"""The pilot's prior standard deviation for the coefficient of a whitened feature. It keeps the fit
finite when the classes are separated."""


def information_weights(family: str, predictor: Array) -> Array:
    """Return each row's Fisher information, as a multiple of ffᵀ, under the canonical link."""
    if family == "binomial":
        return expit(predictor) * expit(-predictor)
    if predictor.max(initial=0.0) > _LARGEST_LOG_MEAN:
        raise ValueError(
            f"The nominal coefficients give a Poisson mean of exp({predictor.max():.0f}). Check "
            "nominal_coef (the intercept comes first) and the features' outliers."
        )
    return np.exp(predictor)


def check_coefficients(nominal_coef: Any, names: list[str]) -> Array:
    """Check the user's nominal coefficients against the regressors."""
    coefficients = np.array(nominal_coef, dtype=float).ravel()
    if len(coefficients) != len(names) or not np.isfinite(coefficients).all():
        raise ValueError(
            f"nominal_coef must hold {len(names)} finite numbers, for {shown(names)}, not "
            f"{shown(nominal_coef)}."
        )
    return coefficients


def read_target(y: Any, family: str, n_rows: int) -> Array:
    """Return y as numbers, with NaN where a row has no label."""
    values = np.asarray(y)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must hold one value for each of {n_rows:,} rows, not {values.shape}.")
    if family == "binomial":
        codes, classes = pd.factorize(values.ravel())
        if len(classes) != 2:
            raise ValueError(
                f"family='binomial' needs two classes in y for its pilot fit, but y has "
                f"{len(classes)}. Give nominal_coef instead."
            )
        return np.append(1.0 * (classes == in_order(classes)[1]), np.nan)[codes]
    counts = pd.to_numeric(pd.Series(values.ravel())).to_numpy(dtype=float, na_value=np.nan)
    if np.any(counts < 0) or np.isinf(counts).any() or not np.any(counts > 0):
        raise ValueError("family='poisson' needs a y that is finite, never negative and not all 0.")
    return counts


def draw_pilot(target: Array, labelled: Array, family: str, m: int, seed: int) -> Array:
    """Draw max(200, 20m) of the labelled rows, or more until the rarer outcome shows 3m times."""
    drawn = np.random.default_rng(seed).permutation(labelled)
    events = np.cumsum(target[drawn] > 0)
    if family == "binomial":
        events = np.minimum(events, np.arange(1, len(drawn) + 1) - events)
    if not events.any():
        raise ValueError("The usable rows have only one outcome in y, so there is no pilot fit.")
    enough = np.searchsorted(events, max(3 * m, 10)) + 1
    return np.sort(drawn[: max(200, 20 * m, int(enough))])


def fit_pilot(F: Array, target: Array, family: str, whitening: Whitening, intercept: bool) -> Array:
    """Fit a GLM with a weak ridge to centred regressors, and return their coefficients."""
    basis = whitening.forward
    if family == "binomial":
        model = LogisticRegression(C=PRIOR_SCALE**2, fit_intercept=intercept)
    else:
        model = PoissonRegressor(alpha=1 / PRIOR_SCALE**2 / len(F), fit_intercept=intercept)
    model.set_params(solver="newton-cholesky", max_iter=200).fit(F @ basis, target)
    coefficients = basis @ model.coef_.ravel()
    coefficients[0] += np.ravel(model.intercept_)[0]
    return coefficients
