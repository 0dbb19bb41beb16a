"""Telling a column that varies from one that holds only rounding errors."""

import numpy as np

from skaqua.core.arrays import Array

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
