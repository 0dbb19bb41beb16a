"""How far a selection's means lie from those of a reference table."""

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.dense_or_sparse import Matrix
from skaqua.core.messages import shown
from skaqua.criteria.inputs import Columns

# So many rows of a larger reference give its means to under a hundredth of a standard deviation.
REFERENCE_ROWS = 50_000


def _moments(rows: Matrix) -> tuple[Array, Array]:
    """Return each column's mean and variance, without making a sparse matrix dense."""
    mean = np.asarray(rows.mean(axis=0))
    if isinstance(rows, np.ndarray):
        return mean, rows.var(axis=0)
    return mean, np.maximum(rows.power(2).mean(axis=0) - mean**2, 0)


def standardised_differences(columns: Columns, ids: Array, reference: Columns, seed: int) -> Array:
    """Return the selected rows' means less the reference's, in pooled standard deviations."""
    mean, variance = _moments(columns.matrix(ids))
    due, due_variance = _moments(reference.matrix(reference.sample(REFERENCE_ROWS, seed)))
    spread = np.sqrt((variance + due_variance) / 2)
    differences = mean - due
    is_equal = np.isclose(mean, due, rtol=1e-12, atol=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_equal, 0.0, differences / spread)


def describe_balance(differences: Array, names: list[str]) -> str:
    """Name the regressor whose mean lies furthest from the reference's."""
    worst = np.abs(differences).argmax()
    return (
        f"Largest standardised difference from the reference: {differences[worst]:+.3f}, in "
        f"{shown(names[worst])}."
    )
