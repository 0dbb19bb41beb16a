"""Noticing a row of totals or a note at the top or the foot of a table, where data should be."""

import re
import sys

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.table import Table

# Totals and notes take no more rows than these at either end.
_MARGIN = 4
# A total is at least so many times any other value. The last of 1, 2, 4, 8, ... is not.
_LEAST_RATIO = 2.5
# A printed total may be that of the values before they were rounded.
_ROUNDING = 1e-4
_TOTAL = re.compile(r"(?:(?:grand |sub-?)?totals?|sum)\s*:?", re.IGNORECASE)
_PROSE = re.compile(r".*\S[ :]+\S.*|#.*", re.DOTALL)
_FIX = "Drop that row, or read the file again with skipfooter= or skiprows=."


def describe_margins(table: Table) -> str | None:
    """Say which of the first or last rows is no observation, if one seems not to be."""
    n_rows = table.n_rows
    if n_rows <= 2 * _MARGIN:
        return None
    rows = np.r_[:_MARGIN, n_rows - _MARGIN : n_rows]
    margins = Table(table.container.take(rows))
    cells = [_cells(margins, position) for position in range(table.n_columns)]

    for position, column in enumerate(cells):
        place = _place_of_label(table, position, column)
        if place is None:
            place = _place_of_sum(table, position, column, rows)
        if place is not None:
            return (
                f"Row {rows[place]:,} of X looks like a row of totals: its "
                f"{shown(table.key(position))} is {shown(column[place])}. {_FIX}"
            )
    place = _place_of_note(table, cells)
    if place is None:
        return None
    return (
        f"Row {rows[place]:,} of X looks like a note or metadata: it holds only "
        f"{shown(cells[0][place])}. {_FIX}"
    )


def _cells(margins: Table, position: int) -> list[object]:
    try:
        return margins.series(position).tolist()
    except (TypeError, ValueError, NotImplementedError):  # An unused column may hold anything.
        return [object()] * margins.n_rows


def _place_of_label(table: Table, position: int, cells: list[object]) -> int | None:
    """Find a cell such as "Total" that is no category, since no other row has it."""
    for place, cell in enumerate(cells):
        if isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()):
            is_alone = table.series(position).isin([cell]).sum() == 1
            return place if is_alone else None
    return None


def _place_of_sum(table: Table, position: int, cells: list[object], rows: Array) -> int | None:
    """Find a number that is the sum of the rest of its column."""
    numbers = np.array([cell if _is_finite_number(cell) else 0 for cell in cells], float)
    sizes = np.abs(numbers)
    place = int(sizes.argmax())
    stands_out = sizes[place] / _LEAST_RATIO > np.delete(sizes, place).max()
    if not stands_out or table.series(position).dtype.kind not in "iuf":
        return None
    column = np.asarray(table.numbers(position, "X"), dtype=float)
    others = np.delete(column, rows[place])
    others = others[np.isfinite(others)]
    is_greatest = sizes[place] / _LEAST_RATIO > np.abs(others).max(initial=0)
    is_sum = np.isclose(others.sum(), numbers[place], rtol=_ROUNDING, atol=0)
    return place if is_greatest and is_sum else None


def _is_finite_number(cell: object) -> bool:
    return isinstance(cell, int | float) and abs(cell) <= sys.float_info.max


def _place_of_note(table: Table, cells: list[list[object]]) -> int | None:
    """Find the first or last row if it has words in its first cell and nothing else."""
    if len(cells) < 2:
        return None
    for place in (-1, 0):
        first, *others = (column[place] for column in cells)
        is_prose = isinstance(first, str) and _PROSE.fullmatch(first) is not None
        if not is_prose or not all(pd.isna(cell) is True for cell in others):
            continue
        # Texts that await their labels look the same, but there are many of them.
        if table.series(1).isna().sum() <= 2 * _MARGIN:
            return place
    return None
