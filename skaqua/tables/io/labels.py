"""Columns of labels."""

import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array


@dataclass(frozen=True)
class Labels:
    """A column as codes into `levels`, with −1 for a missing or blank label."""

    codes: Array
    levels: list[Any]

    def counts(self, mask: Array | None) -> Array:
        """Count each level's rows under a mask. None is every row."""
        codes = self.codes if mask is None else self.codes[mask]
        return np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]

    def lookup(self, levels: list[Any]) -> Array:
        """Return a map from the codes to positions in other levels, or to −1."""
        positions = {level: j for j, level in enumerate(levels)}
        return np.array([*(positions.get(level, -1) for level in self.levels), -1])


Column = Array | Labels


def in_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels, so that results do not depend on the order of the rows."""
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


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
                f"Column {name!r} has the labels {twin!r} and {level!r}, which differ only in "
                "case, spaces, a final dot, Unicode form or type. They are kept apart. Clean the "
                "column if they are one.",
                stacklevel=2,
            )
            return
