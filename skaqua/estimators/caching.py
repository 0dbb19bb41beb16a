"""Selecting once for each table, however many models are then fitted to the rows."""

import io
import pickle
from importlib.metadata import version
from numbers import Number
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
        index = [data.index.get_level_values(level).array for level in range(data.index.nlevels)]
        return list(data.columns), list(map(_quick_to_hash, index)), columns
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


class _FunctionFinder(pickle.Pickler):
    """Walks an object as pickle does, and lists its functions and the methods of its classes."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.functions: list[FunctionType] = []
        self.methods: list[FunctionType] = []

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, type):
            members = [member for cls in item.__mro__ for member in vars(cls).values()]
            self.methods += [member for member in members if isinstance(member, FunctionType)]
        elif isinstance(item, FunctionType):
            if "<" in item.__qualname__:
                raise ValueError(
                    "memory cannot store a selection that uses a lambda or a local function, such "
                    f"as {item.__qualname__}. Define it with def at the top level of a file, or "
                    "set memory=None."
                )
            self.functions.append(item)
        return NotImplemented


def _instructions(code: CodeType) -> Any:
    constants = [
        _instructions(each) if isinstance(each, CodeType) else repr(each) for each in code.co_consts
    ]
    return code.co_code, code.co_names, constants


def _names_in(code: CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, CodeType)]
    return set(code.co_names).union(*inner)


def _behaviour(function: FunctionType, seen: set[FunctionType]) -> Any:
    """Return what a function does, with the constants and the functions of its module it uses."""
    seen.add(function)
    used = {}
    for name in sorted(_names_in(function.__code__) & function.__globals__.keys()):
        value = function.__globals__[name]
        if isinstance(value, Number | str | tuple | list | dict):
            used[name] = repr(value)
        elif getattr(value, "__globals__", None) is function.__globals__ and value not in seen:
            used[name] = _behaviour(value, seen)
    defaults = repr((function.__defaults__, function.__kwdefaults__))
    return _instructions(function.__code__), defaults, used


def fingerprint(subsampler: BaseEstimator, X: Any, y: Any, weights: Any = None) -> str:
    """Hash the data, our version, and the code that joblib knows by name alone."""
    finder = _FunctionFinder()
    finder.dump(subsampler.get_params(deep=False))
    functions = [_behaviour(function, set()) for function in finder.functions]
    methods = [_instructions(method.__code__) for method in finder.methods]
    code = repr([version("skaqua"), functions, methods])
    return joblib.hash([code, *map(_quick_to_hash, (X, y, weights))])
