"""Columns of labels."""

from __future__ import annotations

import datetime
import math
import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import shown


def _is_blank(level: Any) -> bool:
    if isinstance(level, str):
        return not level.strip()
    return isinstance(level, float | Decimal) and not math.isfinite(level)


@dataclass(frozen=True)
class Labels:
    """A column as codes into `levels`, with −1 for a missing or blank label."""

    codes: Array
    levels: list[Any]

    @staticmethod
    def of(column: pd.Series) -> Labels:
        """Code a column. Blank text, NaN and inf are no labels, however the column holds them."""
        codes, uniques = pd.factorize(column)
        levels = uniques.tolist()
        if uniques.dtype.kind in "iubMm":
            return Labels(codes, levels)
        # Arrow tells −0.0 from 0.0, which Python does not.
        first = {level: j for j, level in reversed(list(enumerate(levels)))}
        places = np.array([*(-1 if _is_blank(level) else first[level] for level in levels), -1])
        return Labels(
            codes if np.array_equal(places[:-1], range(len(levels))) else places[codes], levels
        )

    def counts(self, mask: Array | None) -> Array:
        """Count each level's rows under a mask. None is every row."""
        codes = self.codes if mask is None else self.codes[mask]
        return np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]

    def lookup(self, levels: list[Any]) -> Array:
        """Return a map from the codes to positions in other levels, where None is the blank."""
        positions = {level: j for j, level in enumerate(levels)}
        return np.array([positions.get(level, -1) for level in (*self.levels, None)])


Column = Array | Labels


def in_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels, so that results do not depend on the order of the rows."""
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


def spelling(label: Any) -> Any:
    """Return what a label has in common with itself as another container would hold it."""
    if isinstance(label, tuple):
        return tuple(map(spelling, label))
    if isinstance(label, datetime.date | np.datetime64):
        instant = pd.Timestamp(label)
        return str(instant.tz_convert(None) if instant.tz else instant).removesuffix(" 00:00:00")
    return str(float(label) if isinstance(label, Decimal) else label)


def crossed(columns: list[Labels]) -> Labels:
    """Combine label columns into one whose labels are tuples."""
    if len(columns) == 1:
        return columns[0]
    known = np.logical_and.reduce([column.codes >= 0 for column in columns])
    codes = np.zeros(np.count_nonzero(known), dtype=np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.levels) + column.codes[known])[0]
    example = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    example[codes] = np.flatnonzero(known)
    combined = np.full(len(known), -1)
    combined[known] = codes
    return Labels(combined, [tuple(c.levels[c.codes[row]] for c in columns) for row in example])


def warn_of_near_twins(name: Hashable, levels: Iterable[Any]) -> None:
    """Warn of labels that a reader would take for one, such as "US" and "us ", or 1 and "1"."""
    seen: dict[str, Any] = {}
    for level in levels:
        plain = unicodedata.normalize("NFKC", str(level)).casefold()
        twin = seen.setdefault("".join(plain.split()).rstrip("."), level)
        if twin != level:
            warnings.warn(
                f"Column {shown(name)} has the labels {shown(twin)} and {shown(level)}, which "
                "differ only in "
                "case, spaces, a final dot, Unicode form or type. They are kept apart. Clean the "
                "column if they are one.",
                stacklevel=2,
            )
            return
