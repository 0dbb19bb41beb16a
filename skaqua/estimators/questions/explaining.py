"""What each selected row is worth and what could replace it, under the table's own labels."""

from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.substitutes.vacancies import NOBODY, Substitutes
from skaqua.tables.io.table import Table
from skaqua.tables.reading.dataset import Dataset


def as_explanation(found: Substitutes, data: Dataset, is_lower_better: bool) -> pd.DataFrame:
    """Return the table that `explain` gives."""
    named = np.union1d(found.leavers, found.ids[found.ids != NOBODY])
    labels = _labels(data, named)
    places = np.where(found.ids == NOBODY, NOBODY, np.searchsorted(named, found.ids))
    columns = {
        "loss": _worsening(found.value, found.values_without, is_lower_better),
        "substitute": _nullable(labels).take(places, allow_fill=True),
        "loss_with_substitute": _worsening(found.value, found.values_with, is_lower_better),
    }
    return pd.DataFrame(columns, index=labels[np.searchsorted(named, found.leavers)])


def _worsening(value: float, others: Array, is_lower_better: bool) -> Array:
    """Return the share of a value by which others are worse."""
    change = others - value if is_lower_better else value - others
    # Any rise from a perfect 0 is an infinite share.
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(change == 0, 0.0, change / abs(value))
    # This is a custom criterion's value for a singular design.
    return np.where(others == -np.inf, 1.0, shares)


def _labels(data: Dataset, positions: Array) -> pd.Index:
    """Return the groups of the rows at some sorted positions, their labels, or the positions."""
    rows = data.source.take(positions)
    keys = data.settings.group_keys
    if keys:
        table = Table(rows)
        columns = [table.series(data.source.header.locate(key, "groups")) for key in keys]
        if len(keys) == 1:
            return pd.Index(columns[0], name=keys[0])
        return pd.MultiIndex.from_arrays(columns, names=keys)
    if isinstance(rows, pd.DataFrame | pd.Series):
        return rows.index
    return pd.Index(positions)


def _nullable(labels: pd.Index) -> Any:
    """Return labels as an array that keeps their type beside a missing one."""
    flat = labels.to_flat_index()
    if isinstance(flat.dtype, np.dtype) and flat.dtype.kind in "iub":
        return pd.array(flat.to_numpy())
    return flat.array
