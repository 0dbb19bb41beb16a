"""Telling whether a split should share out each value of y."""

from skaqua.tables.io.faults import ColumnError
from skaqua.tables.io.table import Table
from skaqua.tables.reading.targets import Kind, count_values, kind_of


def holds_classes(target: Table) -> bool:
    """Tell whether y is one column of categories, bools, names or numbers that may be codes."""
    if target.n_columns > 1:
        return False
    kind = target.kind(0)
    if kind not in ("number", "text"):
        return kind in ("category", "bool")
    try:
        numbers = target.numbers(0, "y")
    except ColumnError:
        return True
    return kind_of(count_values(numbers), is_text=kind == "text") is not Kind.NUMBERS
