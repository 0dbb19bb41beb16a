"""Columns of categories, held as integer codes into a list of levels."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn

MISSING = -1
"""The code of a missing value. As an index, it picks the last entry of a lookup table."""

_NEVER_BLANK_KINDS = "iubMm"  # NumPy's dtype kinds for integers, bools, dates and durations


def _is_blank(level: object) -> bool:
    if isinstance(level, str):
        return not level.strip()
    return isinstance(level, float | Decimal) and not math.isfinite(level)


def _recode(codes: Array, levels: list[Any]) -> Array:
    """Mark blank levels as missing, and give equal levels one code.

    Arrow tells −0.0 from 0.0, which Python does not.
    """
    first_codes: dict[Any, int] = {}
    new_codes = []
    for code, level in enumerate(levels):
        first_code = first_codes.setdefault(level, code)
        new_codes.append(MISSING if _is_blank(level) else first_code)
    if new_codes == list(range(len(levels))):
        return codes
    return np.array([*new_codes, MISSING])[codes]


@dataclass(frozen=True)
class Labels:
    """A column as codes into `levels`, with `MISSING` for a missing or blank value."""

    codes: Array
    levels: list[Any]

    @staticmethod
    def of(column: pd.Series) -> Labels:
        """Code a column. Blank text, NaN and inf are missing, however the column holds them."""
        codes, uniques = pd.factorize(column)
        levels = uniques.tolist()
        if uniques.dtype.kind not in _NEVER_BLANK_KINDS:
            codes = _recode(codes, levels)
        return Labels(codes, levels)

    def counts(self, mask: Array | None, weights: Array | None = None) -> Array:
        """Count each level's rows under a mask, or add up their weights. None is every row."""
        rows = slice(None) if mask is None else mask
        # The shift puts the missing values in a first bin, which is dropped.
        codes = self.codes[rows] + 1
        amounts = None if weights is None else weights[rows]
        return np.bincount(codes, amounts, minlength=len(self.levels) + 1)[1:]

    def lookup(self, levels: list[Any]) -> Array:
        """Return the table that maps each code to its level's position in other levels.

        A missing value goes to the position of None. What they lack gets `MISSING`.
        """
        positions = {level: position for position, level in enumerate(levels)}
        return np.array([positions.get(level, MISSING) for level in (*self.levels, None)])


Column = Array | Labels


def in_order(labels: Iterable[Any]) -> list[Any]:
    """Sort categories, so that results do not depend on the order of the rows."""
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


def spelling(label: object) -> Hashable:
    """Return a text for a category that is the same in whichever container it is held.

    A date may be a `date`, a `Timestamp` or text, for example. A tuple gives a tuple of texts.
    """
    if isinstance(label, tuple):
        return tuple(map(spelling, label))
    if isinstance(label, datetime.date | np.datetime64):
        instant = pd.Timestamp(label)
        if instant.tz is not None:
            instant = instant.tz_convert(None)
        return str(instant).removesuffix(" 00:00:00")
    if isinstance(label, Decimal):
        label = float(label)
    # A gap turns a column of integers into floats.
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(label))


def crossed(columns: list[Labels]) -> Labels:
    """Combine columns into one whose levels are tuples. It is missing where any of them is."""
    if len(columns) == 1:
        return columns[0]
    is_known = np.logical_and.reduce([column.codes >= 0 for column in columns])
    known_codes = np.zeros(np.count_nonzero(is_known), dtype=np.int64)
    for column in columns:
        # Renumbering after each column keeps the codes from overflowing.
        known_codes, _ = pd.factorize(known_codes * len(column.levels) + column.codes[is_known])

    n_levels = known_codes.max(initial=-1) + 1
    row_of_level = np.empty(n_levels, dtype=np.intp)
    row_of_level[known_codes] = np.flatnonzero(is_known)
    levels = [tuple(column.levels[column.codes[row]] for column in columns) for row in row_of_level]

    codes = np.full(len(is_known), MISSING)
    codes[is_known] = known_codes
    return Labels(codes, levels)


def _appearance(level: object) -> str:
    """Return a level's text without its case, spaces, final dots and Unicode variants."""
    text = unicodedata.normalize("NFKC", str(level)).casefold()
    return "".join(text.split()).rstrip(".")


def warn_of_near_twins(name: Hashable, levels: Iterable[Any]) -> None:
    """Warn of levels that a reader would take for one, such as "US" and "us ", or 1 and "1"."""
    by_appearance: dict[str, Any] = {}
    for level in levels:
        twin = by_appearance.setdefault(_appearance(level), level)
        if twin != level:
            warn(
                f"Column {shown(name)} has the categories {shown(twin)} and {shown(level)}, which "
                "differ only in case, spaces, a final dot, Unicode form or type. They are kept "
                "apart. Clean the column if they are one."
            )
            return


def without_blanks(values: Array) -> pd.Series:
    """Return one column's values with blank text made missing."""
    column = pd.Series(values)
    blanks = [value for value in column.unique() if isinstance(value, str) and not value.strip()]
    return column.mask(column.isin(blanks))
