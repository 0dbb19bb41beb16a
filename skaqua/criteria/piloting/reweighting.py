"""Tilting a table's distribution, and the weights that undo the tilt in a selection."""

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.limits import Limits
from skaqua.core.warning import warn

# No row is wanted with a greater chance than this, or than the share that is selected, so that
# the search keeps a choice.
MAX_CHANCE = 0.7

# Every class is due at least so many of the selected rows, or its share if that is less.
LEAST_CLASS_ROWS = 3

# Capping raises the other masses, some of them past the cap. So many rounds leave next to none.
_CAPPING_ROUNDS = 20

# The selected rows in a band of like mass, whose weights are scaled together.
BAND_ROWS = 100

# A constraint may move its column's mean by so many standard deviations, or standard errors.
MAX_SHIFT = 0.1
MAX_SHIFT_IN_ERRORS = 2.0


def cap_masses(chances: Array, classes: Array, size: float) -> Array:
    """Return masses that sum to 1, follow `chances`, and can be met by a selection of this size.

    Parameters
    ----------
    chances, classes : ndarray of shape (n,)
        How often each row should be drawn, up to a factor, and its class from 0.
    size : float
    """
    masses = chances / chances.sum()
    class_masses = np.bincount(classes, masses)[classes]
    shares = np.bincount(classes)[classes] / len(classes)
    masses *= np.maximum(np.minimum(LEAST_CLASS_ROWS / size, shares) / class_masses, 1.0)
    cap = max(MAX_CHANCE / size, 1 / len(masses))
    for _ in range(_CAPPING_ROUNDS):
        masses = np.minimum(masses / masses.sum(), cap)
    return masses / masses.sum()


def stratum_factors(masses: Array, strata: Array, counts: Limits, size: float) -> Array:
    """Return what to multiply each stratum's masses by, so that they agree with its counts.

    A search for masses that the counts forbid makes up for one stratum with unusual rows of
    another, which no weights can undo.

    Parameters
    ----------
    masses, strata : ndarray of shape (n,)
    counts : Limits of n_strata
    size : float
    """
    wanted = np.bincount(strata, masses, len(counts))
    allowed = wanted
    for _ in range(_CAPPING_ROUNDS):
        allowed = np.clip(size * allowed / allowed.sum(), counts.low, counts.high)
    # A stratum that gives no row has no weight to restore.
    is_used = (wanted > 0) & (allowed > 0)
    return np.divide(allowed / size, wanted, out=np.ones(len(counts)), where=is_used)


def restoring_weights(
    table_masses: Array, table_classes: Array, population: Array, masses: Array, classes: Array
) -> Array:
    """Return weights, with mean 1, under which the selected rows stand for the untilted table.

    Constraints and groups may keep a selection from following the masses. So the rows of each
    class are cut into bands of like mass, and each band gets the weight that it has in the table.

    Parameters
    ----------
    table_masses, table_classes, population : ndarray of shape (n,)
        The last holds the user's weights, with mean 1, and the masses are for each unit of those.
    masses, classes : ndarray of shape (N,)
        Those of the selected rows.
    """
    weights = 1 / masses
    for number in np.unique(classes):
        rows = np.flatnonzero(classes == number)
        n_bands = max(len(rows) // BAND_ROWS, 1)
        levels = np.arange(1, n_bands) / n_bands
        edges = np.unique(np.quantile(masses[rows], levels, method="higher"))
        edges = edges[edges > masses[rows].min()]
        band = np.searchsorted(edges, masses[rows], side="right")
        in_class = table_classes == number
        table_band = np.searchsorted(edges, table_masses[in_class], side="right")
        due = np.bincount(table_band, population[in_class], len(edges) + 1)
        # A selected row that is not in the table's sample stands at least for itself.
        due[due == 0] = 1
        weights[rows] *= (due / np.bincount(band, weights[rows]))[band]
    return weights / weights.mean()


def warn_if_constrained_away(
    table: sparse.csr_array, masses: Array, selected: sparse.csr_array
) -> None:
    """Warn if linear constraints have kept a selection from the masses that its weights assume.

    Parameters
    ----------
    table, selected : sparse arrays of shapes (n, n_linear) and (N, n_linear)
        The rows' coefficients in those constraints.
    masses : ndarray of shape (n,)
    """
    due = masses @ table
    mean = selected.mean(axis=0)
    variances = (masses @ table.power(2) - due**2) + (selected.power(2).mean(axis=0) - mean**2)
    allowed_shift = max(MAX_SHIFT, MAX_SHIFT_IN_ERRORS / np.sqrt(selected.shape[0]))
    is_shifted = (mean - due) ** 2 > allowed_shift**2 * variances / 2
    if np.any(is_shifted & ~np.isclose(mean, due, atol=0)):
        warn(
            "The constraints have moved the selection further than its weights can undo, so "
            "predicted probabilities may be off. The weights allow for the largest stratification "
            "alone. Loosen the other constraints, or calibrate the model on other rows."
        )
