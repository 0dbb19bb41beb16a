"""What is known of a feature column, from one partition or from the whole table."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.whitening import typical_value
from skaqua.tables.features.columns import Feature
from skaqua.tables.io.labels import Labels
from skaqua.tables.io.near_numbers import CellCensus
from skaqua.tables.io.parsing import READINGS, TextProfile, as_texts

# No more categories are kept, so that a column of IDs does not fill the driver.
MAX_LEVELS = 100_000
# So few values are categories even if most occur once, as in a small table.
FEW_LEVELS = 20
# So many of a partition's lowest IDs are kept, to notice that another has them too.
_KEPT_SERIALS = 256
_ID_NAME = re.compile(
    r"""
      (?i: (.*[-_. ])? (id|index|idx) | id[-_. ].* )     # user_id, ID_user
    | .*[a-z0-9](ID|Idx) | .+Id | (id|Id|ID)[A-Z][a-z].* # CustomerID, userId, idUser
    # What pandas, Arrow and R call an index that was saved. Polars gives it no name.
    | (?i: unnamed:\ [0-9.]+ ) | __index_level_\d+__ | rownames |
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class ColumnProfile:
    """A summary of a column that is small, and that can be merged across partitions."""

    key: Hashable
    centre: float | None = None
    """A typical number, or None if there are categories or no values."""
    levels: frozenset[Any] | None = None
    """The categories of the complete rows, with None for the blank. It is None for numbers."""
    distinct: frozenset[Any] = frozenset()
    """The categories of all the rows, up to a limit."""
    n_values: int = 0
    """The cells that are not missing. It is counted only for categories and serial numbers."""
    text: TextProfile | None = None
    census: CellCensus | None = None
    serials: Array | None = field(default=None, repr=False)
    """The lowest numbers, while they may be IDs: named so, whole and all different."""

    @property
    def reading(self) -> str | None:
        """How its text is read as numbers. With as many markers as values, it is not."""
        if self.text is None or 2 * len(self.text.markers) >= len(self.distinct):
            return None
        return self.text.reading


def profile_column(feature: Feature, complete: Array | None) -> ColumnProfile:
    """Profile a column of one partition, given a mask of the complete rows or None for all."""
    values = feature.values
    assert values is not None
    if isinstance(values, Labels):
        return _profile_categories(feature, values, complete)
    centre = typical_value(values, None)
    serials = _serial_numbers(feature, values)
    if serials is None:
        return ColumnProfile(feature.key, centre)
    return ColumnProfile(
        feature.key, centre, n_values=len(serials), serials=serials[:_KEPT_SERIALS]
    )


def profile_sparse_columns(
    features: list[Feature], matrix: sparse.csr_array
) -> list[ColumnProfile]:
    """Profile the columns of a sparse matrix.

    One that is stored in every row, such as a timestamp, gets a centre as a dense one does, which
    adds no entries. Uncentred, it could pass for a multiple of the intercept.
    """
    n_rows, n_columns = matrix.shape
    centres = np.zeros(n_columns)
    full = np.flatnonzero(np.bincount(matrix.indices, minlength=n_columns) == n_rows)
    if len(full):
        columns = matrix[:, full].tocsc()
        columns.sum_duplicates()
        for position, values in zip(
            full, np.split(columns.data, columns.indptr[1:-1]), strict=True
        ):
            if len(values) == n_rows:
                centres[position] = typical_value(values)
    return [
        ColumnProfile(feature.key, centre)
        for feature, centre in zip(features, centres.tolist(), strict=True)
    ]


def _profile_categories(feature: Feature, labels: Labels, complete: Array | None) -> ColumnProfile:
    counts = labels.counts(None)
    distinct = [labels.levels[code] for code in np.flatnonzero(counts)]
    used_codes = np.flatnonzero(labels.counts(complete))[: MAX_LEVELS + 1]
    levels = [labels.levels[code] for code in used_codes]
    complete_codes = labels.codes if complete is None else labels.codes[complete]
    if np.any(complete_codes < 0):
        levels.append(None)
    text = TextProfile.of(distinct) if feature.kind == "text" else None
    return ColumnProfile(
        feature.key,
        levels=frozenset(levels),
        distinct=frozenset(distinct[: MAX_LEVELS + 1]),
        n_values=int(counts.sum()),
        text=text,
        census=None if text is None else CellCensus.of(labels),
        serials=None if text is None else _serial_numerals(feature, labels, text),
    )


def _serial_numerals(feature: Feature, labels: Labels, text: TextProfile) -> Array | None:
    """Return the lowest numbers that a column of text spells, if they may be IDs."""
    reading = "numerals" if "numerals" in text.fits else text.reading
    if reading is None or not _is_named_as_id(feature.key):
        return None
    numbers = np.append(READINGS[reading](as_texts(labels.levels)), np.nan)
    serials = _serial_numbers(feature, numbers[labels.codes])
    return None if serials is None else serials[:_KEPT_SERIALS]


def _is_named_as_id(key: Hashable) -> bool:
    return isinstance(key, str) and _ID_NAME.fullmatch(key.strip()) is not None


def _serial_numbers(feature: Feature, values: Array) -> Array | None:
    """Return a column's sorted values if they may be IDs."""
    if not _is_named_as_id(feature.key) or feature.kind not in ("number", "text"):
        return None
    present = values[np.isfinite(values)]
    ordered = np.unique(present)
    if len(ordered) < len(present) or np.any(ordered % 1):
        return None
    return ordered


def merge_profiles(parts: Sequence[ColumnProfile]) -> ColumnProfile:
    """Combine partitions. One that has no value at all says nothing of the column's kind."""
    key = parts[0].key
    n_values = sum(part.n_values for part in parts)
    centres = [part.centre for part in parts if part.centre is not None]
    level_sets = [part.levels for part in parts if part.levels is not None]
    if not level_sets:
        centre = centres[0] if centres else None
        return ColumnProfile(key, centre, n_values=n_values, serials=_merge_serials(parts))
    if centres:
        raise ValueError(
            f"Column {shown(key)} holds numbers in some partitions and text in others."
        )
    texts = [part.text for part in parts if part.text is not None]
    censuses = [part.census for part in parts if part.census is not None]
    return ColumnProfile(
        key,
        levels=_limited_union(level_sets),
        distinct=_limited_union(part.distinct for part in parts),
        n_values=n_values,
        text=reduce(TextProfile.merge, texts) if texts else None,
        census=reduce(CellCensus.merge, censuses) if censuses else None,
        serials=_merge_serials(parts),
    )


def _limited_union(sets: Iterable[frozenset[Any]]) -> frozenset[Any]:
    union: frozenset[Any] = frozenset()
    for members in sets:
        if len(union) <= MAX_LEVELS:
            union |= members
    return union


def _merge_serials(parts: Sequence[ColumnProfile]) -> Array | None:
    kept = [part.serials for part in parts if part.serials is not None]
    if len(kept) < len(parts):
        return None
    serials = np.concatenate(kept)
    if len(np.unique(serials)) < len(serials):
        return None
    return np.sort(serials)[:_KEPT_SERIALS]
