"""Tilting a table's distribution, and the weights that undo the tilt in a selection."""

import numpy as np

from skaqua.core.arrays import Array

# No row is wanted with a greater chance than this, or than the share that is selected, so that
# the search keeps a choice.
MAX_CHANCE = 0.7

# Every class is due at least so many of the selected rows, or its share if that is less.
LEAST_CLASS_ROWS = 3

# Capping raises the other masses, some of them past the cap. So many rounds leave next to none.
_CAPPING_ROUNDS = 20

# The selected rows in a band of like mass, whose weights are scaled together.
BAND_ROWS = 100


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


def restoring_weights(
    table_masses: Array, table_classes: Array, masses: Array, classes: Array
) -> Array:
    """Return weights, with mean 1, under which the selected rows stand for the untilted table.

    Constraints and groups may keep a selection from following the masses. So the rows of each
    class are cut into bands of like mass, and each band gets the weight that it has in the table.

    Parameters
    ----------
    table_masses, table_classes : ndarray of shape (n,)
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
        table_band = np.searchsorted(edges, table_masses[table_classes == number], side="right")
        # A selected row that is not in the table's sample stands at least for itself.
        due = np.maximum(np.bincount(table_band, minlength=len(edges) + 1), 1)
        weights[rows] *= (due / np.bincount(band, weights[rows]))[band]
    return weights / weights.mean()
