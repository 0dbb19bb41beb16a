"""Noticing a table whose file was read with the wrong separator or the wrong header row."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.tables.io.margins import describe_margins
from skaqua.tables.io.parsing import DATE_LIKE, MISSING_MARKERS, NUMBER_LIKE
from skaqua.tables.io.table import Table

# A title and notes above a header take fewer rows than half of these.
_ROWS_LOOKED_AT = 60
# A wider table would be slow to look through, and is seldom typed or titled by a person.
_MOST_COLUMNS = 500
# Values under a row that show it to be a header.
_LEAST_VALUES = 3
# Footers and totals spoil a few rows of any file.
_MOST_ROWS = 0.8

_SEPARATORS = (";", "\t", "|")
# These are also usual within a name or a cell, so they count only in a table of one column.
_WEAK_SEPARATORS = (",", " ")
# The names that pandas, Polars and Arrow give to a column whose header cell is empty.
_NO_NAME = re.compile(r"|Unnamed: \d+|_duplicated_\d+")
_VALUE = re.compile(rf"{NUMBER_LIKE}|{DATE_LIKE}|[-+]?[0-9.]+[eE][-+]?[0-9]+")


@dataclass(frozen=True)
class Misreading:
    """What went wrong when a file was read, with the fix."""

    message: str
    is_certain: bool


def diagnose_misreading(table: Table) -> Misreading | None:
    """Look at a table's names and outer rows for a wrong separator, header or footer."""
    if table.names is None or table.n_columns > _MOST_COLUMNS:
        return None
    head = _head(table)
    names = _names(table)
    return (
        _wrong_separator(head, names)
        or _header_among_the_rows(head, names)
        or _title_as_header(names)
        or _values_as_header(head, names)
        or _stray_row(table)
    )


def diagnose_unnoticed(table: Table) -> Misreading | None:
    """Look only for what could spoil named features with no error: a separator or a stray row."""
    if table.names is None or table.n_columns > _MOST_COLUMNS:
        return None
    return _wrong_separator(table, _names(table)) or _stray_row(table)


def _stray_row(table: Table) -> Misreading | None:
    message = describe_margins(table)
    return None if message is None else Misreading(message, is_certain=False)


def _head(table: Table) -> Table:
    if table.n_rows <= _ROWS_LOOKED_AT:
        return table
    return Table(table.container.take(np.arange(_ROWS_LOOKED_AT)))


def _names(table: Table) -> list[str]:
    return [str(name).strip(" ") for name in table.names or ()]


def _is_text(table: Table, position: int) -> bool:
    return table.series(position).dtype.kind in "OU"


def _first_rows(table: Table) -> list[list[str]]:
    """Return the first rows as text, with "" for a missing cell.

    When a line has more fields than the header, pandas puts the first ones in the index. They are
    put back.
    """
    n_rows = min(table.n_rows, _ROWS_LOOKED_AT)
    columns: list[Any] = [table.series(j).array[:n_rows] for j in range(table.n_columns)]
    if isinstance(table.native, pd.DataFrame):
        index = table.native.index[:n_rows]
        if index.dtype.kind not in "iuMm" and not any(index.names):
            columns = [index.get_level_values(j) for j in range(index.nlevels)] + columns
    return [[_as_text(cell) for cell in row] for row in zip(*columns, strict=True)]


def _as_text(cell: Any) -> str:
    # Of a list in a cell, `isna` returns an array.
    is_missing = pd.isna(cell) is True
    return "" if is_missing else str(cell).strip(" ")


def _wrong_separator(table: Table, names: list[str]) -> Misreading | None:
    is_one_column = len(names) == 1
    separators = _SEPARATORS + _WEAK_SEPARATORS if is_one_column else _SEPARATORS
    for separator in separators:
        n_in_header = sum(name.count(separator) for name in names)
        # Some names may hold the separator that was used, but not most of them.
        if not is_one_column and n_in_header < len(names):
            continue
        if _splits_the_rows(table, separator, n_in_header):
            option = r"r'\s+'" if separator == " " else repr(separator)
            example = max(names, key=lambda name: name.count(separator))
            message = (
                f"X seems to have been read with the wrong separator: its column {shown(example)} "
                f"holds several fields. Read the file again with sep={option}"
            )
            if separator != ",":
                message += ", and with decimal=',' if its numbers have decimal commas"
            return Misreading(f"{message}.", is_certain=n_in_header > 0)
    return None


def _splits_the_rows(table: Table, separator: str, n_in_header: int) -> bool:
    """Tell whether a separator cuts most rows into the same number of fields."""
    is_weak = separator in _WEAK_SEPARATORS
    if not table.n_rows:  # Only the names of a lazy table are at hand.
        return n_in_header > 1 and not is_weak
    if is_weak and (not n_in_header or not _is_text(table, 0)):
        return False
    lines = [",".join(filter(None, row)) for row in _first_rows(table)]
    fields = [line.split(None if separator == " " else separator) for line in lines]
    usual_length = np.bincount([len(row) for row in fields]).argmax()
    usual = [row for row in fields if len(row) == usual_length]
    if usual_length < 2 or len(usual) < _MOST_ROWS * len(fields):
        return False
    if n_in_header and not is_weak:
        return True
    # With so little evidence in the header, the fields must look like data.
    n_with_values = sum(any(map(_is_value, row)) for row in usual)
    fits_header = n_in_header in (0, usual_length - 1)
    return fits_header and n_with_values >= _MOST_ROWS * len(usual)


def _is_value(text: str) -> bool:
    return _VALUE.fullmatch(text) is not None


def _is_blank(text: str) -> bool:
    return not text or text.casefold() in MISSING_MARKERS


def _header_among_the_rows(table: Table, names: list[str]) -> Misreading | None:
    """Find a row of names or units with columns of numbers under it."""
    # Such a row makes text of the columns that it heads.
    if not any(_is_text(table, position) for position in range(table.n_columns)):
        return None
    rows = _first_rows(table)
    lacks_names = any(map(_NO_NAME.fullmatch, names)) or len(names) == 1 or names[0] == "0"
    for number, row in enumerate(rows[: _ROWS_LOOKED_AT // 2]):
        cells = [cell for cell in row if not _is_blank(cell)]
        if not cells or any(map(_is_value, cells)):
            continue
        below = zip(*rows[number + 1 :], strict=True)
        numeric = [cell for cell, column in zip(row, below, strict=False) if _holds_values(column)]
        n_headed = sum(not _is_blank(cell) for cell in numeric)
        is_names = len(set(cells)) == len(cells) and len(cells) > max(len(row) / 2, 1)
        # A single column of numbers may just have a stray cell.
        is_header = is_names and n_headed >= (1 if lacks_names else 2)
        is_units = number == 0 and len(numeric) > 1 and n_headed == len(cells)
        if is_header or is_units:
            return Misreading(
                f"X seems to have been read with the wrong header: its row {number} holds "
                f"{shown(cells)}, which look like column names or units. Read the file again with "
                "skiprows= or header=, so that no title or header is among the rows.",
                is_certain=True,
            )
    return None


def _holds_values(column: tuple[str, ...]) -> bool:
    cells = [cell for cell in column if not _is_blank(cell)]
    n_values = sum(map(_is_value, cells))
    return n_values >= max(_LEAST_VALUES, _MOST_ROWS * len(cells))


def _title_as_header(names: list[str]) -> Misreading | None:
    if len(names) < 3 or not all(map(_NO_NAME.fullmatch, names[1:])):
        return None
    return Misreading(
        f"The columns of X have no names, as in {shown(names[:3])}. If its file has a title or "
        "empty rows above the header, read it again with skiprows=.",
        is_certain=False,
    )


def _values_as_header(table: Table, names: list[str]) -> Misreading | None:
    """Notice that the first row of a file with no header has become the names."""
    if not table.n_rows or not all(isinstance(name, str) for name in table.names or ()):
        return None
    numbers = pd.to_numeric(pd.Series(names), errors="coerce").dropna()
    if numbers.empty:
        return None
    words = [j for j in range(len(names)) if j not in numbers.index]
    if any(table.series(j).dtype.kind in "iuf" for j in words):
        return None
    recurs = any(names[j] in map(_as_text, table.series(j)) for j in words)
    # Positions, years and wavelengths are real names, and they come in order.
    is_ordered = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if not recurs and (is_ordered or not np.any(numbers % 1)):
        return None
    return Misreading(
        f"The column names of X, {shown(names)}, look like a row of values. If its file has no "
        "header, read it again with header=None.",
        is_certain=False,
    )
