"""Scoring rows that the user picked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How given rows compare with the best selection that meets the constraints.

    Attributes
    ----------
    criterion_value : float
        0 if the rows are singular.
    efficiency_bound : float
        A proved lower bound on their efficiency against every feasible selection. Rows that break
        the constraints can exceed 1.
    feasible : bool
        Whether they meet every constraint.
    constraint_report : DataFrame
        As `constraint_report_`, for these rows.
    """

    criterion_value: float
    efficiency_bound: float
    feasible: bool
    constraint_report: pd.DataFrame = field(repr=False)


def _positions_of_index_labels(labels: pd.Index, X: Any) -> Array:
    if not isinstance(X, pd.DataFrame) or not X.index.is_unique:
        raise ValueError(
            "rows can be index labels only if X is a pandas DataFrame with a unique index. Give "
            "positions or a mask."
        )
    positions = X.index.get_indexer(labels)
    if np.any(positions < 0):
        raise ValueError(f"rows has the label {labels[positions < 0][0]!r}, which X does not have.")
    return positions


def as_positions(rows: Any, X: Any, n_rows: int) -> Array:
    """Read positions, a mask, a pandas Index of labels, or a DataFrame of rows from X."""
    if isinstance(rows, pd.DataFrame):
        rows = rows.index
    if isinstance(rows, pd.Index):
        rows = _positions_of_index_labels(rows, X)
    positions = np.asarray(rows)
    if positions.dtype == bool and positions.shape == (n_rows,):
        positions = np.flatnonzero(positions)
    if positions.ndim != 1 or positions.dtype.kind not in "iu" or not len(positions):
        raise ValueError(
            f"rows must pick at least one row, by positions, a mask of length {n_rows:,}, a pandas "
            "Index of labels or a DataFrame of rows from X."
        )
    if positions.min() < 0 or positions.max() >= n_rows:
        raise ValueError(f"rows has positions outside 0 to {n_rows - 1:,}.")
    distinct = np.unique(positions)
    if len(distinct) < len(positions):
        raise ValueError("rows names a row more than once.")
    return distinct
