"""Selecting once for each table, however many models are then fitted to the rows."""

from types import CodeType, FunctionType
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator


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


def _code_of(name: str, function: FunctionType) -> Any:
    """Return what a function does, since joblib knows it by its name alone."""
    if "<" in function.__qualname__:
        raise ValueError(
            f"memory cannot store a selection whose {name} is a lambda or a local function. "
            "Define it with def at the top level of a file, or set memory=None."
        )
    return _instructions(function.__code__), function.__defaults__


def _instructions(code: CodeType) -> Any:
    constants = [
        _instructions(each) if isinstance(each, CodeType) else repr(each) for each in code.co_consts
    ]
    return code.co_code, code.co_names, constants


def fingerprint(subsampler: BaseEstimator, X: Any, y: Any) -> str:
    """Return a hash of a table, its target, and the functions among a subsampler's parameters."""
    functions = {
        name: _code_of(name, value)
        for name, value in subsampler.get_params(deep=True).items()
        if isinstance(value, FunctionType)
    }
    return joblib.hash([functions, _quick_to_hash(X), _quick_to_hash(y)])
