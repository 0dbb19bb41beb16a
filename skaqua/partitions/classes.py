"""Telling whether y is a set of classes, however they are coded."""

import numpy as np

from skaqua.core.arrays import Array
from skaqua.tables.io.faults import ColumnError
from skaqua.tables.io.table import Table

# So few whole numbers are classes, whatever they are.
FEW_CLASSES = 20

# A quantity thins out in its tails, where many of its values occur once. Up to this share of
# values that occur once is still taken for a set of codes.
MAX_SINGLE_SHARE = 0.1


def holds_classes(target: Table) -> bool:
    """Tell whether y is one column of categories, bools, names or numbers that are codes."""
    if target.n_columns > 1:
        return False
    kind = target.kind(0)
    if kind == "number":
        return _are_class_codes(target.numbers(0, "y"))
    if kind == "text":
        return not _is_quantity_as_text(target)
    return kind in ("category", "bool")


def _is_quantity_as_text(target: Table) -> bool:
    """Tell whether text is mostly distinct and reads as numbers, as "$1,250.50" does."""
    if len(target.labels(0).levels) <= max(FEW_CLASSES, target.n_rows / 2):
        return False
    try:
        target.numbers(0, "y")
    except ColumnError:
        return False
    return True


def _are_class_codes(values: Array) -> bool:
    """Tell whether numbers name classes, and are no quantity such as a price. NaN is ignored."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if np.any(distinct % 1) or 2 * len(distinct) > counts.sum():
        return False
    if len(distinct) <= FEW_CLASSES:
        return True
    is_evenly_spaced = np.ptp(np.diff(distinct)) == 0
    return bool(is_evenly_spaced or np.mean(counts == 1) <= MAX_SINGLE_SHARE)
