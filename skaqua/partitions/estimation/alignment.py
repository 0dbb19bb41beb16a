"""Pairing measurements that have pandas labels with the rows of a sample."""

from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn

_ADVICE = "Label them as sample.rows is, or pass values.to_numpy() if they are in its order."


def in_sample_order(values: Any, rows: Any, indices: Array, population_size: int) -> Any:
    """Return measurements in the order of the sampled rows, and refuse those of other rows.

    Their labels may be the rows' own, the rows' positions in X, or a key among the rows' columns.
    Labels that only count the measurements say nothing, and the order is then kept.
    """
    if not isinstance(values, pd.Series | pd.DataFrame) or len(values) != len(indices):
        return values
    labels = values.index
    has_labels = isinstance(rows, pd.Series | pd.DataFrame)
    keys = [rows.index, pd.Index(indices)] if has_labels else [pd.Index(indices)]
    order = _order_by(keys, labels)
    if order is None and _only_count(labels):
        return values
    if order is None and isinstance(rows, pd.DataFrame):
        order = _order_by([pd.Index(column) for _, column in rows.items()], labels)
    if order is not None:
        return values.iloc[order]

    if has_labels:
        _refuse_other_rows(labels, rows.index, indices, population_size)
    warn(f"The labels of values do not identify the sampled rows, so its order is used. {_ADVICE}")
    return values


def _order_by(keys: list[pd.Index], labels: pd.Index) -> Array | None:
    """Return where each row is among the labels, by the first key whose values those are."""
    for key in keys:
        if key.equals(labels):
            return np.arange(len(labels))
        if key.inferred_type != labels.inferred_type or not (labels.is_unique and key.is_unique):
            continue
        order = labels.get_indexer(key)
        if np.all(order >= 0):
            return order
    return None


def _only_count(labels: pd.Index) -> bool:
    """Tell whether labels run 0, 1, 2, ... or 1, 2, 3, ..., as those of a new file do."""
    return any(labels.equals(pd.RangeIndex(first, first + len(labels))) for first in (0, 1))


def _refuse_other_rows(
    labels: pd.Index, sampled: pd.Index, indices: Array, population_size: int
) -> None:
    """Raise if the labels are of the kind that X has, and some are of no sampled row."""
    if labels.inferred_type != sampled.inferred_type:
        return
    others = labels[~labels.isin(sampled)]
    if sampled.equals(pd.Index(indices)):
        # X is labelled by position, so a label beyond its length is of something else.
        others = others[others.isin(pd.RangeIndex(population_size))]
    if len(others):
        raise ValueError(
            f"values is labelled with other rows than the sample's: {len(others)} of its "
            f"{len(labels)} labels, such as {shown(others.tolist()[0])}, are not in sample.rows. "
            f"{_ADVICE}"
        )
