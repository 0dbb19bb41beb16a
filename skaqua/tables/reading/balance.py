"""How far a selection's means lie from those of a reference table."""

import numpy as np

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix
from skaqua.criteria.preparation.inputs import Columns
from skaqua.tables.features.encoding import Encoding
from skaqua.tables.reading.dataset import Dataset

# So many rows of a larger reference give its means to under a hundredth of a standard deviation.
REFERENCE_ROWS = 50_000

# A sum of shares is exact to so many decimals. What it lacks of 1 beyond them is rounding.
SHARE_DECIMALS = 9


def describe_balance(data: Dataset, ids: Array, reference: Columns, seed: int) -> str:
    """Name the regressor, or the categories that X lacks, in which the two differ the most."""
    mean, variance = _moments(data.columns().matrix(ids))
    due, due_variance = _moments(reference.matrix(reference.sample(REFERENCE_ROWS, seed)))
    differences = _standardised(mean, variance, due, due_variance)
    worst = np.abs(differences).argmax()
    found = {shown(data.encoding.names[worst]): float(differences[worst])}
    found |= _differences_in_new_categories(data.encoding, due)
    place = max(found, key=lambda place: abs(found[place]))
    return f"Largest standardised difference from the reference: {found[place]:+.3f}, in {place}."


def _differences_in_new_categories(encoding: Encoding, due: Array) -> dict[str, float]:
    """Count each column's categories that X lacks as one. Their rows set none of its dummies."""
    found = {}
    widths = [1 if column.levels is None else len(column.levels) for column in encoding.columns]
    by_column = np.split(due, np.cumsum(widths)[:-1])
    for column, shares in zip(encoding.columns, by_column, strict=True):
        if column.levels is None:
            continue
        share = np.round(1 - shares.sum(), SHARE_DECIMALS)
        difference = _standardised(np.zeros(()), np.zeros(()), share, share * (1 - share))
        found[f"the categories of {shown(column.key)} that X lacks"] = float(difference)
    return found


def _moments(rows: Matrix) -> tuple[Array, Array]:
    """Return each column's mean and variance, without making a sparse matrix dense."""
    mean = np.asarray(rows.mean(axis=0))
    if isinstance(rows, np.ndarray):
        return mean, rows.var(axis=0)
    return mean, np.maximum(rows.power(2).mean(axis=0) - mean**2, 0)


def _standardised(mean: Array, variance: Array, due: Array, due_variance: Array) -> Array:
    """Return the selected rows' means less the reference's, in pooled standard deviations."""
    spread = np.sqrt((variance + due_variance) / 2)
    is_equal = np.isclose(mean, due, rtol=1e-12, atol=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_equal, 0.0, (mean - due) / spread)
