"""Reading X, y and groups for a partition. This is the package's one link to the table reader."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.numerics.arrays import Array
from skaqua.partitions.reading.classes import holds_classes
from skaqua.partitions.reading.embedding import Values
from skaqua.tables.features.featurizer import NoFeaturesError
from skaqua.tables.io.containers import as_table, is_records, row_count
from skaqua.tables.io.labels import crossed, warn_of_near_twins
from skaqua.tables.io.opening import as_source, is_on_dask, target_columns, target_values
from skaqua.tables.io.table import Table
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.reader import read_table
from skaqua.tables.reading.settings import Settings


@dataclass(frozen=True)
class Inputs:
    """What a partition balances and keeps whole."""

    features: Values
    target: Values
    """y. It has no columns if y is a set of classes, or is not given."""
    classes: Array
    """Each row's class, counted from 0. Without classes, all are 0."""
    groups: Array | None
    """Each row's group, counted from 0."""


def refuse_dask(arguments: list[Any], caller: str) -> None:
    """Refuse any lazy collection, before it is computed."""
    if any(map(is_on_dask, arguments)):
        raise TypeError(
            f"{caller} cannot be used on Dask. At that size a random split is balanced already, so "
            "use the frame's own random_split, or compute the columns that should be balanced."
        )


def count_table_rows(X: Any, y: Any, groups: Any, caller: str) -> int:
    """Return the number of rows of X, and refuse what is not in memory."""
    refuse_dask([X, y, groups], caller)
    source = as_source(_as_columns(X))
    return source.header.n_rows


def read_classes(values: Any, n_rows: int) -> Array:
    """Number the classes from 0. With several columns, each combination is one."""
    if row_count(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but stratify has {row_count(values)}.")
    table = Table(as_table(values))
    codes = np.column_stack([table.labels(position).codes for position in range(table.n_columns)])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def number_groups(X: Any, groups: Any) -> Array:
    """Number the groups from 0, given their values or the names of their columns."""
    table = Table(_as_columns(X))
    return _read_groups(table, groups, _group_names(groups, table))


def read_inputs(X: Any, y: Any, groups: Any, features: Any, seed: int) -> Inputs:
    """Read a table in memory. Missing values count as typical ones, or as a category."""
    X = _as_columns(X)
    table = Table(X)
    group_names = _group_names(groups, table)
    group_codes = None if groups is None else _read_groups(table, groups, group_names)

    classes = np.zeros(table.n_rows, dtype=np.intp)
    target = Values.empty(table.n_rows)
    if y is not None:
        target_table = _beside(table, target_values(X, y), "y")
        if holds_classes(target_table):
            _, classes = np.unique(target_table.labels(0).codes, return_inverse=True)
        else:
            target = _read_target(target_table)

    settings = Settings(
        features=features,
        missing="impute",
        as_regressors=False,
        target=tuple(target_columns(y)),
        set_aside=tuple(group_names),
    )
    try:
        values = _as_values(read_table(X, settings, y=y, seed=seed))
    except NoFeaturesError:
        if y is None and groups is None:
            raise
        values = Values.empty(table.n_rows)
    return Inputs(values, target, classes, group_codes)


def _as_columns(X: Any) -> Any:
    """Return a single column, such as the documents of a text pipeline, or images, as a table."""
    if isinstance(X, np.ndarray) and X.ndim > 2:
        return X.reshape(len(X), -1)
    if isinstance(X, list | tuple):
        is_texts = len(X) > 0 and isinstance(X[0], str)
        return pd.DataFrame({0: X}) if is_texts else X
    if len(getattr(X, "shape", ())) == 1 and not is_records(X):
        return as_table(X)
    return X


def _as_values(data: Dataset) -> Values:
    matrix = data.feature_matrix()
    is_number = data.encoding.is_number
    return Values(matrix[:, is_number], sparse.csr_array(matrix[:, ~is_number]))


def _beside(table: Table, values: Any, name: str) -> Table:
    """Return values for each row of a table as a table of their own."""
    if row_count(values) != table.n_rows:
        raise ValueError(f"X has {table.n_rows} rows, but {name} has {row_count(values) or 1}.")
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        # As a NumPy array it would lose its categories.
        values = pd.Series(values)
    return Table(as_table(values))


def _read_target(target: Table) -> Values:
    keys = [target.key(position) for position in range(target.n_columns)]
    settings = Settings(features=keys, missing="impute", as_regressors=False)
    try:
        return _as_values(read_table(target.native, settings))
    except ValueError as error:
        raise ValueError(f"y cannot be read: {error}") from error


def _group_names(groups: Any, table: Table) -> list[Hashable]:
    """Return the columns of X that `groups` names. There are none if it holds each row's group."""
    if groups is None:
        return []
    if row_count(groups) is None:
        return [groups]
    is_short_list = isinstance(groups, list | tuple) and len(groups) != table.n_rows
    if is_short_list and 0 < len(groups) <= table.n_columns:
        return list(groups)
    return []


def _read_groups(table: Table, groups: Any, names: list[Hashable]) -> Array:
    """Number the groups from 0. A row whose group is missing is on its own."""
    if names:
        positions = table.locate_all([(name, "groups") for name in names])
    else:
        table = _beside(table, groups, "groups")
        positions = list(range(table.n_columns))
    for position in positions:
        if table.kind(position) in ("text", "category"):
            # One group under two spellings would reach both sides of a split.
            name = "groups" if table.names is None else table.key(position)
            warn_of_near_twins(name, table.labels(position).levels)
    labels = crossed([table.labels(position) for position in positions])
    codes = np.where(labels.codes < 0, -1 - np.arange(table.n_rows), labels.codes)
    return np.unique(codes, return_inverse=True)[1]


def read_measurements(values: Any, rows: Any) -> Array:
    """Return a finite number for each sampled row, given those or the name of their column.

    Bools stay bools.
    """
    n_rows = row_count(rows)
    if isinstance(values, str):
        table = Table(rows)
        position = table.locate(values, "values")
    elif row_count(values) != n_rows:
        raise ValueError(
            f"values must hold a number for each of the {n_rows} sampled rows, but has "
            f"{row_count(values) or 1}. Take those at sample.indices from a column of the table."
        )
    else:
        table = Table(as_table(values))
        position = 0
        if table.n_columns != 1:
            raise ValueError(f"values has {table.n_columns} columns. Estimate one at a time.")
    numbers = np.asarray(table.numbers(position, "values"), dtype=float)
    n_missing = np.count_nonzero(~np.isfinite(numbers))
    if n_missing:
        raise ValueError(
            f"values is missing or infinite in {n_missing} of the {n_rows} sampled rows. Measure "
            "every one, since leaving rows out would bias the estimate."
        )
    return numbers.astype(bool) if table.kind(position) == "bool" else numbers
