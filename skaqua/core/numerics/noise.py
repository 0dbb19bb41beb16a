"""Telling a column that varies from one that holds only rounding errors."""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import Centring

EPSILON = float(np.finfo(float).eps)

# A constant that was computed in a few steps is off by a few units in the last place.
CONSTANT_NOISE = 8 * EPSILON

# A zero that was computed from numbers near 1, as sin(kπ) is, lies in this range. Smaller numbers
# cannot arise in that way, so they are measurements in small units.
ZERO_NOISE = (EPSILON / 16, 64 * EPSILON)

# Beside a column of at least this size, a number in that range is lost in any sum.
ORDINARY_MAGNITUDE = 0.1

# A column below this is in small units, and its square or its cube may well lie in that range.
SMALL_MAGNITUDE = 1e-4

# A column is a combination of the others if what is left of it is within this many rounding errors
# of its entries. A computed column, such as a sum or a product, carries several.
ROUNDING_ERRORS = 64

# The same for a table in single precision, whose rounding errors leave less room.
SINGLE_PRECISION_NOISE = 4 * float(np.finfo(np.float32).eps)

# Centring and weighting leave a number far closer than this to what it was, and one of 53 bits is
# seldom as close to one of 24.
SHORT_MANTISSA_ERROR = 1e-11


def is_rounding_noise(spreads: Array, magnitudes: Array) -> Array:
    """Find the columns whose variation is no more than rounding errors.

    Parameters
    ----------
    spreads : ndarray of shape (m,)
        How far each column's values lie from its centre, or from 0 if it is not centred.
    magnitudes : ndarray of shape (m,)
        How far they lie from 0.

    Returns
    -------
    ndarray of bool, of shape (m,)
    """
    is_noise = spreads <= CONSTANT_NOISE * magnitudes
    is_in_range = (ZERO_NOISE[0] <= magnitudes) & (magnitudes <= ZERO_NOISE[1])
    others = magnitudes[~is_in_range & (magnitudes > 0)]
    if len(others) and others.max() >= ORDINARY_MAGNITUDE and others.min() >= SMALL_MAGNITUDE:
        return is_noise | is_in_range
    return is_noise


def relative_precisions(rows: Array, centring: Centring) -> Array:
    """Return the relative rounding error of each column, which may be in single precision."""
    numbers = centring.restore(rows)
    is_single = _is_in_single_precision(numbers)
    # The intercept's regressor is the root of a row's weight, which hides the row's own numbers.
    root_weights = numbers[:, [centring.constant]]
    if root_weights.all():
        is_single |= _is_in_single_precision(numbers / root_weights)
    return np.where(is_single, SINGLE_PRECISION_NOISE, ROUNDING_ERRORS * EPSILON)


def _is_in_single_precision(numbers: Array) -> Array:
    """Find the columns whose numbers have 24 bits, other than whole ones, which are exact."""
    mantissas = np.frexp(numbers)[0]
    is_short = np.abs(mantissas - mantissas.astype(np.float32)) < SHORT_MANTISSA_ERROR
    is_whole = np.abs(numbers - np.round(numbers)) <= SHORT_MANTISSA_ERROR * np.abs(numbers)
    return is_short.all(axis=0) & ~is_whole.all(axis=0)
