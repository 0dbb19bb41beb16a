"""Recognising a table whose features have changed by rounding errors alone.

An earlier step of a Pipeline, such as PCA, need not give the same last digits in `transform` as
in `fit_transform`. A sketch holds a random weighted sum of each feature, which any real change
or reordering moves. Categories and the constraints' columns must be the same to the last bit.
"""

from operator import itemgetter
from typing import Any, TypedDict

import numpy as np
import xxhash
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.labels import Labels
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.partition import Partition

# So many evenly spaced rows show the spread of a feature.
_SPREAD_ROWS = 256

# A feature may have lost a third of its digits.
_KEPT_DIGITS = 2 / 3


class Sketch(TypedDict):
    """It is a dict, since it is pickled with the estimator."""

    digest: str
    sums: Array
    tolerances: Array


def sketch_of(data: Dataset) -> Sketch | None:
    """Sketch a table in memory. Elsewhere that would cost a pass."""
    if not data.source.is_in_memory:
        return None
    return data.source.scan(_sketch, itemgetter(0))


def is_alike(stored: Sketch | None, data: Dataset) -> bool:
    """Tell whether a table is the sketched one, but for rounding errors."""
    sketch = None if stored is None else sketch_of(data)
    if stored is None or sketch is None or sketch["digest"] != stored["digest"]:
        return False
    return bool(np.all(np.abs(sketch["sums"] - stored["sums"]) <= stored["tolerances"]))


def _sketch(partition: Partition) -> Sketch:
    exact = list(partition.other_columns)
    matrices = []
    if partition.matrix is not None and not partition.missing_features:
        matrices.append(partition.matrix)
    elif sparse.issparse(partition.matrix):
        exact.append(np.frombuffer(partition.digest))
    else:
        for feature in partition.features:
            values: Any = feature.values
            if isinstance(values, Labels) or values.dtype.kind != "f":
                exact.append(values)
                continue
            is_present = np.isfinite(values)
            if not is_present.all():
                exact.append(is_present)
                values = np.where(is_present, values, 0)
            matrices.append(values[:, None])

    weights = np.random.default_rng(0).random(partition.n_rows) - 0.5
    with np.errstate(all="ignore"):
        sums = np.concatenate([[], *(_weighted_sums(each, weights) for each in matrices)])
        tolerances = np.concatenate([[], *map(_tolerances, matrices)])
    return Sketch(digest=_digest(exact, len(weights), len(sums)), sums=sums, tolerances=tolerances)


def _weighted_sums(matrix: Any, weights: Array) -> Array:
    if sparse.issparse(matrix) or matrix.dtype == float:
        return weights @ matrix
    # This converts to double precision a buffer at a time, where a product would copy the table.
    return np.einsum("i,ij->j", weights, matrix)


def _tolerances(matrix: Any) -> Array:
    """Return how far rounding errors may move the weighted sum of each column."""
    n_rows = matrix.shape[0]
    sample = matrix[:: n_rows // _SPREAD_ROWS + 1].astype(float)
    means = np.abs(sample.mean(axis=0))
    spreads = np.sqrt((sample**2).mean(axis=0)) if sparse.issparse(sample) else sample.std(axis=0)
    epsilon = np.finfo(matrix.dtype if matrix.dtype.kind == "f" else float).eps
    return np.sqrt(n_rows) * (epsilon**_KEPT_DIGITS * spreads + 4 * epsilon * means)


def _digest(columns: list[Any], *shape: int) -> str:
    digest = xxhash.xxh3_128(repr(shape).encode())
    for column in columns:
        if isinstance(column, Labels):
            digest.update(repr(column.levels).encode())
            column = column.codes
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()
