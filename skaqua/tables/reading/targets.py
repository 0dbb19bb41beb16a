"""The one reader of y, and the one rule for whether it holds numbers or classes."""

from enum import Enum
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn
from skaqua.criteria.preparation.inputs import Target
from skaqua.tables.features.columns import ColumnCoding
from skaqua.tables.features.decisions import ID_ADVICE
from skaqua.tables.features.profiles import FEW_LEVELS, MAX_LEVELS
from skaqua.tables.io.opening import target_columns
from skaqua.tables.io.sources import Source
from skaqua.tables.reading.dataset import Dataset
from skaqua.tables.reading.partition import Partition
from skaqua.tables.reading.reader import read_dataset
from skaqua.tables.reading.settings import Settings

TARGET_TYPES = ("auto", "classes", "numbers")

# More whole numbers than these are too many for a model to learn as classes.
MAX_CODES = 200

# A quantity thins out in its tails, where many of its values occur once. Up to this share of
# values that occur once may still be a set of codes.
MAX_SINGLE_SHARE = 0.1


class Kind(Enum):
    """What a column of y that reads as numbers holds."""

    NUMBERS = "numbers"
    CLASSES = "classes"
    EITHER = "either"
    """Many values that repeat, as ages and codes both do. A split shares each of them out, which
    is right for both. A criterion has to choose, and takes them as numbers."""


def kind_of(counts: pd.Series, is_text: bool) -> Kind:
    """Judge a column by how often each of its numbers occurs, and by whether they came as text."""
    values = np.sort(counts.index.to_numpy(dtype=float))
    is_whole = not np.any(values % 1)
    is_few = len(values) <= FEW_LEVELS
    repeats = 2 * len(values) <= counts.sum()
    if is_text and (is_few or repeats):
        return Kind.CLASSES if is_whole and len(values) <= MAX_CODES else Kind.EITHER
    if not (len(values) and is_whole and repeats):
        return Kind.NUMBERS
    if is_few:
        return Kind.CLASSES
    is_evenly_spaced = np.ptp(np.diff(values)) == 0
    if is_evenly_spaced or np.mean(counts == 1) <= MAX_SINGLE_SHARE:
        return Kind.EITHER
    return Kind.NUMBERS


def count_values(values: Array) -> pd.Series:
    """Count each finite number of a column."""
    return pd.Series(values[np.isfinite(values)]).value_counts(sort=False)


def read_target(table: Source, y: Any, target_type: str) -> tuple[Target, Dataset]:
    """Read y, which may name a column of the table.

    Returns
    -------
    target : Target
    as_table : Dataset
        The same as a table, whose eligible rows are those in which y is known.
    """
    source = table.beside(y, target_columns(y))
    try:
        data = _read_known_rows(source, target_type)
    except ValueError as error:
        # The reader's advice is for a feature.
        reason = str(error).replace(ID_ADVICE, "If they are classes, pass target_type='classes'.")
        raise ValueError(f"y cannot be read: {reason}") from error
    encoding = data.encoding
    classes = [column.levels for column in encoding.columns]
    return Target(data.rows(), encoding.is_number, encoding.origins, encoding.names, classes), data


def unknown_rows(target: Dataset) -> Array:
    """Return a mask of the rows in which y is missing. There must be some."""
    return ~target.source.scan(attrgetter("complete"), np.concatenate)


def _read_known_rows(source: Source, target_type: str) -> Dataset:
    keys = [source.header.key(position) for position in range(source.header.n_columns)]
    settings = Settings(features=keys, as_regressors=False, missing="exclude")
    as_classes = [ColumnCoding(key, position, levels=[]) for position, key in enumerate(keys)]
    if target_type == "classes":
        return read_dataset(source, settings, as_classes)

    data = read_dataset(source, settings)
    coding = list(data.encoding.columns)
    if target_type == "numbers":
        for column in coding:
            if column.levels is not None and not set(column.levels) <= {False, True}:
                raise ValueError(f"It must hold numbers, not {shown(column.levels[0])}.")
        return data
    for position, counts in _count_numbers(data).items():
        kind = kind_of(counts, is_text=coding[position].reading == "numerals")
        if kind is Kind.CLASSES:
            coding[position] = as_classes[position]
        elif kind is Kind.EITHER:
            _warn_if_numbered(counts.index)
    if coding == data.encoding.columns:
        return data
    return read_dataset(source, settings, coding)


def _count_numbers(target: Dataset) -> dict[int, pd.Series]:
    """Count the values of each column of numbers. Past a limit, further values are passed over."""
    numeric = [j for j, column in enumerate(target.encoding.columns) if column.levels is None]

    def scan(partition: Partition) -> dict[int, pd.Series]:
        columns: list[Any] = [feature.values for feature in partition.features]
        return {j: count_values(columns[j]).head(MAX_LEVELS) for j in numeric}

    def merge(parts: list[dict[int, pd.Series]]) -> dict[int, pd.Series]:
        joined = {j: pd.concat([part[j] for part in parts]) for j in numeric}
        return {j: joined[j].groupby(level=0, sort=False).sum().head(MAX_LEVELS) for j in numeric}

    return target.source.scan(scan, merge)


def _warn_if_numbered(values: pd.Index) -> None:
    """Warn of integers that count up from 0 or 1, as the codes of classes do."""
    first = values.min()
    last = values.max()
    is_numbered = first in (0, 1) and last - first == len(values) - 1
    if is_numbered and values.dtype.kind in "iu" and len(values) <= MAX_CODES:
        warn(
            f"y holds every integer from {first} to {last}, and is read as numbers. If they are "
            "classes, pass target_type='classes', so that each keeps a row. If not, pass "
            "target_type='numbers'."
        )
