"""A user's transformer or function, behind one interface. It is only ever given a copy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import FunctionTransformer, TargetEncoder
from sklearn.utils.multiclass import type_of_target

from skaqua.core.options import is_integer
from skaqua.tables.features.featurizer import FitContext
from skaqua.tables.features.selection import selected_keys
from skaqua.tables.io.containers import disposable_copy
from skaqua.tables.io.table import Table


class UserCode(ABC):
    """Computes a table of features from a table."""

    fitted: Any = None
    """The fitted scikit-learn transformer, if there is one."""

    @abstractmethod
    def fit_transform(self, X: Any, reserved: list[int], context: FitContext) -> Table:
        """Learn from X and return its features. Other parameters name the `reserved` positions."""

    @abstractmethod
    def transform(self, X: Any) -> Table:
        """Return the features of any table."""

    @property
    @abstractmethod
    def picks_columns(self) -> bool:
        """Whether it may ask for columns by name or by position."""

    @property
    def has_own_fit_transform(self) -> bool:
        """Whether the fitted table may get other features than `transform` would give it."""
        return hasattr(self.fitted, "fit_transform")

    @abstractmethod
    def stages(self) -> list[UserCode]:
        """Return each head of a pipeline, and last the whole, all unfitted."""


class Function(UserCode):
    """A function of X. There is nothing to fit."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def fit_transform(self, X: Any, reserved: list[int], context: FitContext) -> Table:
        return self.transform(X)

    def transform(self, X: Any) -> Table:
        return _as_table(self._function(disposable_copy(X)))

    @property
    def picks_columns(self) -> bool:
        return True

    def stages(self) -> list[UserCode]:
        return [self]


class Transformer(UserCode):
    """A scikit-learn transformer, of which a seeded clone is fitted."""

    def __init__(self, unfitted: Any, fitted: Any = None) -> None:
        self._unfitted = unfitted
        self.fitted = fitted

    def fit_transform(self, X: Any, reserved: list[int], context: FitContext) -> Table:
        self.fitted = _seeded(clone(self._unfitted), context.seed)
        for part in _parts(self.fitted):
            if isinstance(part, TargetEncoder) and context.y is not None:
                _seed_folds(part, context.y, context.seed)
        first = _first_step(self.fitted)
        if isinstance(first, ColumnTransformer):
            _resolve_selectors(first, Table(X))
            _keep_out_of_remainder(first, Table(X), reserved)
        if self.has_own_fit_transform:
            return _as_table(self.fitted.fit_transform(disposable_copy(X), context.y))
        self.fitted.fit(disposable_copy(X), context.y)
        return self.transform(X)

    def transform(self, X: Any) -> Table:
        return _as_table(self.fitted.transform(disposable_copy(X)))

    @property
    def picks_columns(self) -> bool:
        return any(map(_is_column_picker, _parts(self._unfitted)))

    def stages(self) -> list[UserCode]:
        n_steps = len(getattr(self._unfitted, "steps", []))
        heads = [self._unfitted[:length] for length in range(1, n_steps)]
        return [Transformer(stage) for stage in [*heads, self._unfitted]]


def _as_table(output: Any) -> Table:
    if isinstance(output, pd.Series) or (isinstance(output, np.ndarray) and output.ndim == 1):
        output = pd.DataFrame(output)
    return Table(output)


def _parts(transformer: Any) -> list[Any]:
    """Return a transformer and all that is nested in it."""
    nested = transformer.get_params(deep=True) if hasattr(transformer, "get_params") else {}
    return [transformer, *nested.values()]


def _is_column_picker(part: Any) -> bool:
    if isinstance(part, FunctionTransformer):
        return part.func is not None and not isinstance(part.func, np.ufunc)
    return isinstance(part, ColumnTransformer)


def _seeded(transformer: Any, seed: int) -> Any:
    """Give a seed to each part of a transformer that takes one and has none."""
    if not hasattr(transformer, "set_params"):
        return transformer
    unset = [
        name
        for name, value in transformer.get_params(deep=True).items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    if unset:
        transformer.set_params(**dict.fromkeys(unset, seed % 2**32))
    return transformer


def _seed_folds(encoder: TargetEncoder, y: Any, seed: int) -> None:
    """Seed the folds that it would draw. From scikit-learn 1.9, only its `cv` can take a seed."""
    parameters = encoder.get_params()
    has_own_seed = parameters.get("random_state", "deprecated") != "deprecated"
    if has_own_seed or not parameters.get("shuffle", True) or not is_integer(encoder.cv):
        return
    target_type = type_of_target(y) if encoder.target_type == "auto" else encoder.target_type
    folds = KFold if target_type == "continuous" else StratifiedKFold
    encoder.set_params(cv=folds(encoder.cv, shuffle=True, random_state=seed % 2**32))


def _first_step(transformer: Any) -> Any:
    while hasattr(transformer, "steps"):
        transformer = transformer.steps[0][1]
    return transformer


def _resolve_selectors(transformer: ColumnTransformer, table: Table) -> None:
    """Replace each column selector by its columns, since it can read only a pandas table."""
    if isinstance(table.data, pd.DataFrame):
        return
    steps = []
    for name, step, columns in transformer.transformers:
        is_selector = isinstance(columns, make_column_selector)
        steps.append((name, step, selected_keys(columns, table) if is_selector else columns))
    transformer.set_params(transformers=steps)


def _keep_out_of_remainder(
    transformer: ColumnTransformer, table: Table, reserved: list[int]
) -> None:
    """Make it drop the reserved columns that it does not ask for."""
    if not reserved or transformer.remainder == "drop":
        return
    keys = [table.key(position) for position in reserved]
    dropped = keys if all(isinstance(key, str) for key in keys) else reserved
    dropping = ("skaqua_reserved", "drop", dropped)
    transformer.set_params(transformers=[*transformer.transformers, dropping])
