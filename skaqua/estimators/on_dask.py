"""Using an estimator that was fitted in memory on a Dask frame or array, a partition at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import accuracy_score, r2_score

from skaqua.tables.io.opening import is_on_dask


def call_lazily(method: Callable[[Any], Any], X: Any) -> Any:
    """Return a method's result for every row of X, as a collection of the same kind."""
    example = _first_row(X)
    result = np.asarray(method(example))
    empty = result[:0].astype(object) if result.dtype.kind in "US" else result[:0]
    if not hasattr(X, "columns"):
        whole_rows = X.rechunk({1: -1})
        chunks = (whole_rows.chunks[0], *empty.shape[1:])
        dropped = [1] if empty.ndim == 1 else []
        call = partial(_on_block, method, empty)
        return whole_rows.map_blocks(call, chunks=chunks, drop_axis=dropped, meta=empty)
    meta = _labelled(empty, example.index[:0])
    return X.map_partitions(partial(_on_frame, method, empty), meta=meta)


def _first_row(X: Any) -> Any:
    """Compute one row, from which the type of a result is learnt."""
    blocks = X.partitions if hasattr(X, "columns") else X.rechunk({1: -1}).blocks
    for number in range(X.npartitions if hasattr(X, "columns") else X.numblocks[0]):
        rows = blocks[number].compute()
        if len(rows):
            return rows[:1]
    raise ValueError("X is empty.")


def _on_block(method: Callable[[Any], Any], empty: np.ndarray, rows: Any) -> np.ndarray:
    return np.asarray(method(rows), dtype=empty.dtype) if len(rows) else empty


def _on_frame(method: Callable[[Any], Any], empty: np.ndarray, rows: pd.DataFrame) -> Any:
    return _labelled(_on_block(method, empty, rows), rows.index)


def _labelled(values: np.ndarray, index: pd.Index) -> Any:
    kind = pd.Series if values.ndim == 1 else pd.DataFrame
    return kind(values, index=index, dtype=values.dtype)


def score_lazily(estimator: Any, predictions: Any, y: Any, sample_weight: Any) -> float:
    """Return R² or the accuracy. Only the predictions, y and the weights are brought to memory."""
    if not (is_classifier(estimator) or is_regressor(estimator)):
        raise TypeError("On Dask, only a regressor or a classifier can be scored.")
    # Computed apart, each keeps the order of its own rows, however its files are cut.
    found, truth, weights = map(computed, (predictions, y, sample_weight))
    metric = accuracy_score if is_classifier(estimator) else r2_score
    return float(metric(truth, found, sample_weight=weights))


def computed(values: Any) -> Any:
    """Bring a Dask collection to memory, and leave anything else as it is."""
    return values.compute() if is_on_dask(values) else values


def distinct_values(y: Any) -> Any:
    """Return the distinct values of a lazy y in memory, and any other y as it is."""
    if not is_on_dask(y):
        return y
    column = y if hasattr(y, "drop_duplicates") else y.to_dask_dataframe()
    return column.drop_duplicates().compute()
