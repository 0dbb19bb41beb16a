"""Generalised linear models: the weight of a row, and a pilot fit for the nominal coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Whitening

# Sums of weights with a larger logarithm come near to overflow.
_LARGEST_LOG_MEAN = 200.0
# The pilot's prior standard deviation for the coefficient of a whitened feature. It keeps the fit
# finite when the classes are separated.
PRIOR_SCALE = 2.5
# The design changes little with the coefficients, so a pilot of this size places it well enough.
_LEAST_PILOT_ROWS = 200
_PILOT_ROWS_PER_PARAMETER = 20
# The rarer outcome limits the pilot's precision, however many rows it has.
_LEAST_EVENTS = 10
_EVENTS_PER_PARAMETER = 3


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


def _in_order_of(names: list[str], coefficients: Any) -> Any:
    """Match a Series to the regressors by its index. One other name may stand for the intercept."""
    if not isinstance(coefficients, pd.Series) or not coefficients.index.is_unique:
        return coefficients
    strangers = [name for name in coefficients.index if name not in names]
    if len(strangers) == 1 and "intercept" not in coefficients.index:
        coefficients = coefficients.rename({strangers[0]: "intercept"})
    return coefficients[names] if set(coefficients.index) == set(names) else coefficients


def check_coefficients(nominal_coef: Any, names: list[str]) -> Array:
    """Check the user's nominal coefficients against the regressors."""
    coefficients = np.array(_in_order_of(names, nominal_coef), dtype=float).ravel()
    if len(coefficients) != len(names) or not np.isfinite(coefficients).all():
        raise ValueError(
            f"nominal_coef must hold {len(names)} finite numbers, for {shown(names)}, not "
            f"{shown(nominal_coef)}."
        )
    return coefficients


def draw_pilot(target: Array, labelled: Array, family: str, n_params: int, seed: int) -> Array:
    """Draw the rows of a pilot fit, and go on until the rarer outcome has shown often enough.

    Parameters
    ----------
    target : ndarray of shape (n_rows,)
    labelled : ndarray of shape (n_labelled,)
        The positions of the rows to draw from.
    family : {"binomial", "poisson"}
    n_params : int
    seed : int

    Returns
    -------
    ndarray of shape (n_pilot,)
        Sorted positions.
    """
    drawn = np.random.default_rng(seed).permutation(labelled)
    n_events = np.cumsum(target[drawn] > 0)
    if family == "binomial":
        n_non_events = np.arange(1, len(drawn) + 1) - n_events
        n_events = np.minimum(n_events, n_non_events)
    if not n_events.any():
        raise ValueError("The usable rows have only one outcome in y, so there is no pilot fit.")
    wanted_events = max(_EVENTS_PER_PARAMETER * n_params, _LEAST_EVENTS)
    rows_for_events = int(np.searchsorted(n_events, wanted_events)) + 1
    n_pilot = max(_LEAST_PILOT_ROWS, _PILOT_ROWS_PER_PARAMETER * n_params, rows_for_events)
    return np.sort(drawn[:n_pilot])


def fit_pilot(F: Array, target: Array, family: str, whitening: Whitening, intercept: bool) -> Array:
    """Fit a GLM with a weak ridge.

    Parameters
    ----------
    F : ndarray of shape (n_pilot, m)
        Centred regressors.
    target : ndarray of shape (n_pilot,)
    family : {"binomial", "poisson"}
    whitening : Whitening
        Of the whole table. The ridge acts on the whitened coefficients.
    intercept : bool
        Whether the first regressor is the constant.

    Returns
    -------
    ndarray of shape (m,)
        The coefficients of the centred regressors.
    """
    basis = whitening.forward
    if family == "binomial":
        model = LogisticRegression(C=PRIOR_SCALE**2, fit_intercept=intercept)
    else:
        model = PoissonRegressor(alpha=1 / PRIOR_SCALE**2 / len(F), fit_intercept=intercept)
    model.set_params(solver="newton-cholesky", max_iter=200).fit(F @ basis, target)
    coefficients = basis @ model.coef_.ravel()
    coefficients[0] += np.ravel(model.intercept_)[0]
    return coefficients
