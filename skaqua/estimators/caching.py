"""Selecting once for each table, however many models are then fitted to the rows."""

from typing import Any

import joblib
import numpy as np
import pandas as pd


def _quick_to_hash(data: Any) -> Any:
    """Replace columns of Python objects by codes, since joblib pickles those one cell at a time."""
    if isinstance(data, pd.DataFrame):
        columns = [_quick_to_hash(column.array) for _, column in data.items()]
        return list(data.columns), _quick_to_hash(data.index.array), columns
    if not isinstance(data, pd.Series | pd.api.extensions.ExtensionArray | np.ndarray):
        return data
    if isinstance(data.dtype, pd.CategoricalDtype) or data.dtype.kind != "O":
        return data
    try:
        codes, distinct = pd.factorize(np.ravel(data))
    except TypeError:
        # Cells such as lists cannot be coded.
        return data
    return str(data.dtype), data.shape, codes, distinct


def fingerprint(X: Any, y: Any) -> str:
    """Return a hash of a table and its target."""
    return joblib.hash([_quick_to_hash(X), _quick_to_hash(y)])
