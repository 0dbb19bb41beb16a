"""Reading y, as numbers or as classes, for a criterion that uses it."""

from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.core.warning import warn
from skaqua.criteria import BaseCriterion
from skaqua.tables.dataset import Dataset
from skaqua.tables.features.columns import ColumnCoding
from skaqua.tables.features.profiles import FEW_LEVELS
from skaqua.tables.io.labels import Labels
from skaqua.tables.io.opening import target_columns
from skaqua.tables.io.sources import Source
from skaqua.tables.partition import Partition
from skaqua.tables.reading import read_dataset
from skaqua.tables.settings import Settings

# More whole numbers than these are never taken for the codes of classes.
MAX_CODES = 200


def _distinct_numbers(target: Dataset) -> list[Array]:
    """Return each column's distinct numbers, up to one more than can be codes."""

    def first_distinct(values: Array | Labels | None) -> Array:
        if not isinstance(values, np.ndarray):
            return np.zeros(0)
        return pd.unique(values[np.isfinite(values)])[: MAX_CODES + 1]

    def scan(partition: Partition) -> list[Array]:
        return [first_distinct(feature.values) for feature in partition.features]

    def merge(parts: list[list[Array]]) -> list[Array]:
        return [first_distinct(np.concatenate(column)) for column in zip(*parts, strict=True)]

    return target.source.scan(scan, merge)


def _holds_classes(column: ColumnCoding, values: Array) -> bool:
    """Tell whether a column that reads as numbers has so few whole ones that they are classes."""
    if not len(values) or len(values) > MAX_CODES or np.any(values % 1):
        return False
    if len(values) <= FEW_LEVELS or column.reading == "numerals":
        return True
    is_numbered = values.min() in (0, 1) and np.ptp(values) == len(values) - 1
    if is_numbered and values.dtype.kind in "iu":
        warn(
            f"y holds every integer from {values.min()} to {values.max()}, and is read as numbers. "
            "If they are classes, pass target_type='classes', so that each keeps a row. If not, "
            "pass target_type='numbers'."
        )
    return False


def _as_classes(key: Any, position: int) -> ColumnCoding:
    """Return the coding under which every value of a column is a class."""
    return ColumnCoding(key, position, levels=[])


def _read_known_rows(source: Source, target_type: str) -> Dataset:
    """Read y as a table, whose eligible rows are those in which it is known."""
    keys = [source.header.key(position) for position in range(source.header.n_columns)]
    settings = Settings(features=keys, reads=frozenset({"columns"}), missing="exclude")
    if target_type == "classes":
        return read_dataset(source, settings, [_as_classes(key, j) for j, key in enumerate(keys)])
    target = read_dataset(source, settings)
    coding = list(target.encoding.columns)
    if target_type == "numbers":
        for column in coding:
            if column.levels is not None and not set(column.levels) <= {False, True}:
                raise ValueError(f"It must hold numbers, not {shown(column.levels[0])}.")
        return target
    for position, values in enumerate(_distinct_numbers(target)):
        if _holds_classes(coding[position], values):
            coding[position] = _as_classes(keys[position], position)
    if coding == target.encoding.columns:
        return target
    return read_dataset(source, settings, coding)


def read_target(
    data: Dataset, y: Any, target_type: str, criterion: BaseCriterion
) -> tuple[Dataset, Dataset]:
    """Return the table, less any rows that are left out for a missing y, and y itself."""
    source = data.source.beside(y, target_columns(y))
    try:
        target = _read_known_rows(source, target_type)
    except ValueError as error:
        raise ValueError(f"y cannot be read: {error}") from error
    n_missing = target.summary.n_rows - target.summary.n_eligible
    missing = data.settings.missing
    if n_missing and missing == "error":
        raise ValueError(f"y has {n_missing:,} missing values. Pass missing='exclude' or 'impute'.")
    if n_missing and (missing == "exclude" or criterion.requires_y):
        data.source.require_memory("Leaving out rows with no y", "Drop them from X.")
        data = data.without(~target.source.scan(attrgetter("complete"), np.concatenate))
    return data, target
