"""The small summary of a table from which its encoding and its limits are worked out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.errors import MAX_PARAMETERS
from skaqua.core.whitening import typical_value
from skaqua.tables.frame import Labels
from skaqua.tables.hygiene import check_text_feature
from skaqua.tables.sheet import Feature, Sheet


@dataclass(frozen=True)
class FeatureSummary:
    key: Hashable
    kind: str
    centre: float = 0.0
    levels: frozenset[Any] | None = None


@dataclass(frozen=True)
class Census:
    """Counts over a table. `lengths`, `digests` and `eligible` have an entry for each partition."""

    lengths: list[int]
    digests: list[bytes]
    missing: Counter[Hashable]
    eligible: list[int]
    n_selectable: int
    n_required: int
    features: list[FeatureSummary]
    strata: dict[int, dict[Any, Array]]
    """By rule and label: the numbers of selectable and of required rows."""
    signs: dict[int, Array]
    """By rule: the numbers of negative and of positive values in a numeric column."""

    @property
    def n_eligible(self) -> int:
        return sum(self.eligible)


def in_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels, so that results do not depend on the order of the rows."""
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


def _under(values: Array, mask: Array | None) -> Array:
    return values if mask is None else values[mask]


def _count(mask: Array | None, default: int) -> int:
    return default if mask is None else int(np.count_nonzero(mask))


def _tally(labels: Labels, mask: Array | None) -> Array:
    return np.bincount(_under(labels.codes, mask) + 1, minlength=len(labels.levels) + 1)[1:]


def _summarise(feature: Feature, sheet: Sheet) -> FeatureSummary:
    values = feature.values
    if not isinstance(values, Labels):
        centre = 0.0 if values is None else typical_value(values)
        return FeatureSummary(feature.key, feature.kind, centre)
    levels = [values.levels[j] for j in np.flatnonzero(_tally(values, sheet.complete))]
    if len(levels) > MAX_PARAMETERS:
        check_text_feature(feature.key, levels, sheet.n_rows, feature.kind == "category")
    return FeatureSummary(feature.key, feature.kind, levels=frozenset(levels))


def take_census(sheet: Sheet) -> Census:
    """Summarise one sheet. A label counts only where a complete row has it."""
    selectable, strata, signs = sheet.mask("selectable"), {}, {}
    for number, column in sheet.columns.items():
        if isinstance(column, Labels):
            counts = np.zeros((len(column.levels), 2), dtype=int)
            counts[:, 0] = _tally(column, selectable)
            if sheet.required is not None:
                counts[:, 1] = _tally(column, sheet.required)
            present = np.flatnonzero(_tally(column, sheet.complete))
            strata[number] = {column.levels[j]: counts[j] for j in present}
        else:
            values = _under(column, selectable)
            signs[number] = np.array([np.count_nonzero(values < 0), np.count_nonzero(values > 0)])
    return Census(
        lengths=[sheet.n_rows],
        digests=[sheet.digest],
        missing=sheet.missing,
        eligible=[_count(sheet.mask("eligible"), sheet.n_rows)],
        n_selectable=_count(selectable, sheet.n_rows),
        n_required=_count(sheet.required, 0),
        features=[_summarise(feature, sheet) for feature in sheet.features],
        strata=strata,
        signs=signs,
    )


def _merge_feature(parts: tuple[FeatureSummary, ...]) -> FeatureSummary:
    first = parts[0]
    if any((part.levels is None) != (first.levels is None) for part in parts):
        raise ValueError(
            f"Column {first.key!r} holds numbers in some partitions and text in others."
        )
    if first.levels is None:
        return first
    levels = frozenset().union(*(part.levels or () for part in parts))
    return FeatureSummary(first.key, first.kind, levels=levels)


def merge_censuses(parts: list[Census]) -> Census:
    """Combine the censuses of consecutive partitions."""
    strata: dict[int, dict[Any, Array]] = {number: {} for number in parts[0].strata}
    for part in parts:
        for number, counts in part.strata.items():
            for label, count in counts.items():
                strata[number][label] = strata[number].get(label, 0) + count
    telling = [part for part in parts if part.n_eligible] or parts[:1]
    return Census(
        lengths=[length for part in parts for length in part.lengths],
        digests=[digest for part in parts for digest in part.digests],
        missing=sum((part.missing for part in parts), Counter()),
        eligible=[count for part in parts for count in part.eligible],
        n_selectable=sum(part.n_selectable for part in parts),
        n_required=sum(part.n_required for part in parts),
        features=[*map(_merge_feature, zip(*(part.features for part in telling), strict=True))],
        strata=strata,
        signs={n: np.sum([part.signs[n] for part in parts], axis=0) for n in parts[0].signs},
    )
