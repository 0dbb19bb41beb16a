"""Reading the table that a selection is to resemble, and naming what no selection can match."""

from dataclasses import replace
from typing import Any

import numpy as np

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense
from skaqua.core.warning import warn
from skaqua.criteria.preparation.inputs import Columns, Reference
from skaqua.tables.io.labels import warn_of_near_twins
from skaqua.tables.io.opening import as_source
from skaqua.tables.reading.balance import describe_balance
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.reader import read_dataset

# The ranges of a larger table's columns are those of so many of its rows.
RANGE_ROWS = 500_000


def read_reference(data: Dataset, table: Any, seed: int) -> Reference:
    """Read the table that a selection from `data` is to resemble."""
    try:
        columns = read_like(data, table)
    except ValueError as error:
        raise ValueError(f"The reference table cannot be read as X is: {error}") from error
    return Reference(columns, lambda ids: describe_balance(data, ids, columns, seed))


def read_like(data: Dataset, table: Any) -> Columns:
    """Read another table's features so that they line up with `data.columns()`.

    A category that `data` lacks sets none of the dummies. Missing values follow `missing`.
    """
    settings = data.settings.for_features_alone()
    other = read_dataset(as_source(table), settings, data.encoding.columns, data.featurizer)
    aligned = replace(data.encoding, fills=other.encoding.fills)
    reference = replace(other, encoding=aligned).columns()
    _warn_of_incomplete_rows(other)
    _warn_of_new_categories(data, other)
    _warn_of_numbers_out_of_reach(data, reference)
    return reference


def _warn_of_incomplete_rows(other: Dataset) -> None:
    summary = other.summary
    n_left_out = summary.n_rows - summary.n_eligible
    if not n_left_out:
        return
    keys = [summary.features[number].key for number in sorted(summary.missing_features)]
    warn(
        f"{n_left_out:,} of the reference's {summary.n_rows:,} rows have missing values in "
        f"{shown(keys)}, so the selection resembles only the others. Fill them, or pass "
        "missing='impute', to match them all."
    )


def _warn_of_new_categories(data: Dataset, other: Dataset) -> None:
    new = []
    for known, column in zip(data.encoding.columns, other.encoding.columns, strict=True):
        if known.levels is None or column.levels is None or column.levels == known.levels:
            continue
        # True beside "True" would otherwise be named as a category that X seems to have.
        warn_of_near_twins(column.key, (level for level in column.levels if level is not None))
        for level in column.levels[len(known.levels) :]:
            new.append(f"{column.key}={'(blank)' if level is None else level}")
    if new:
        warn(f"The reference has categories that X lacks, and that no row can match: {shown(new)}.")


def _warn_of_numbers_out_of_reach(data: Dataset, reference: Columns) -> None:
    """Name the columns that set the reference apart from every row, as a treatment's flag does."""
    low, high = _ranges(data.columns())
    due_low, due_high = _ranges(reference)
    is_apart = (due_low > high) | (due_high < low)
    is_stuck = (low == high) & (due_low < due_high)
    unmatched = np.flatnonzero(reference.is_number & (is_apart | is_stuck))
    if len(unmatched):
        names = data.encoding.names
        warn(
            f"No selection can match the reference in {shown([names[j] for j in unmatched])}, "
            "where X is constant or lies wholly to one side of it. That can spoil the match of the "
            "other columns. Leave such columns out of features."
        )


def _ranges(columns: Columns) -> tuple[Array, Array]:
    """Return each column's least and greatest value."""

    def extremes(rows: Matrix) -> Array:
        return np.vstack([as_dense(rows.min(axis=0)), as_dense(rows.max(axis=0))])

    of_blocks = as_dense(columns.map(extremes, columns.sample(RANGE_ROWS, seed=0)))
    return of_blocks.min(axis=0), of_blocks.max(axis=0)
