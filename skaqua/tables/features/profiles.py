"""What is known of a feature column over the whole table, and how it is then to be read."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.messages import listed, shown
from skaqua.core.whitening import typical_value
from skaqua.tables.features.columns import Coding, Feature
from skaqua.tables.io.faults import Fault
from skaqua.tables.io.labels import Labels
from skaqua.tables.io.parsing import TextProfile

MAX_LEVELS = 100_000  # no more are counted, so that a column of IDs does not fill the driver
DEFAULT_LEVELS = 500  # a column with more is an ID or free text, unless the user names it
FEW_LEVELS = 20  # so few are labels even if most occur once, as in a small table
_KEPT_NUMBERS = 256  # of each partition's IDs, to notice that another has them too
_ID_NAME = re.compile(r"(?:.*[_ ])?(?:id|index|idx)|rownames|unnamed: \d+", re.IGNORECASE)


@dataclass(frozen=True)
class FeatureSummary:
    key: Hashable
    centre: float | None = None
    """A typical number, or None if there are labels or no values."""
    levels: frozenset[Any] | None = None
    """The labels of the complete rows. The blank is None."""
    distinct: frozenset[Any] = frozenset()
    """Those of all the rows, up to a limit."""
    n_values: int = 0
    text: TextProfile | None = None
    serials: Array | None = field(default=None, repr=False)
    """The lowest numbers, while they may be IDs: named so, whole and all different."""

    @staticmethod
    def of(feature: Feature, complete: Array | None) -> FeatureSummary:
        """Summarise one partition."""
        key, values = feature.key, feature.values
        if values is None:
            return FeatureSummary(key, 0.0)
        if isinstance(values, Labels):
            counts, levels = values.counts(None), values.levels
            distinct = [levels[j] for j in np.flatnonzero(counts)]
            used = [levels[j] for j in np.flatnonzero(values.counts(complete))[: MAX_LEVELS + 1]]
            has_blank = np.any((values.codes if complete is None else values.codes[complete]) < 0)
            text = TextProfile.of(distinct) if feature.kind == "text" else None
            used += [None] * bool(has_blank)
            kept = frozenset(distinct[: MAX_LEVELS + 1])
            return FeatureSummary(key, None, frozenset(used), kept, int(counts.sum()), text)
        centre, serials, n_values = typical_value(values, None), None, 0
        if isinstance(key, str) and _ID_NAME.fullmatch(key) and feature.kind in ("number", "text"):
            present = values[np.isfinite(values)]
            if len(ordered := np.unique(present)) == len(present) and not np.any(ordered % 1):
                serials, n_values = ordered[:_KEPT_NUMBERS], len(present)
        return FeatureSummary(key, centre, n_values=n_values, serials=serials)

    @staticmethod
    def merge(parts: tuple[FeatureSummary, ...]) -> FeatureSummary:
        """Combine partitions. One that has no value at all says nothing of the column's kind."""
        key, n_values = parts[0].key, sum(part.n_values for part in parts)
        centres = [part.centre for part in parts if part.centre is not None]
        if labelled := [part for part in parts if part.levels is not None]:
            if centres:
                raise ValueError(
                    f"Column {shown(key)} holds numbers in some partitions and text in others."
                )
            texts = [part.text for part in labelled if part.text is not None]
            levels, distinct = (
                reduce(lambda a, b: a if len(a) > MAX_LEVELS else a | b, sets)
                for sets in zip(*((part.levels, part.distinct) for part in labelled), strict=True)
            )
            text = reduce(TextProfile.__and__, texts) if texts else None
            return FeatureSummary(key, None, levels, distinct, n_values, text)
        serials = None
        if all(part.serials is not None for part in parts):
            every = np.concatenate([part.serials for part in parts])
            serials = None if len(np.unique(every)) < len(every) else np.sort(every)[:_KEPT_NUMBERS]
        return FeatureSummary(key, [*centres, None][0], n_values=n_values, serials=serials)

    @property
    def reading(self) -> str | None:
        """How its text is read as numbers. With as many markers of a gap as values, it is not."""
        if self.text is None or 2 * len(self.text.markers) >= len(self.distinct):
            return None
        return self.text.reading

    def is_id(self, is_named: bool) -> bool:
        """Tell whether it is an ID or free text. More is believed of a column that is named."""
        if self.serials is not None:
            return not is_named and self.n_values > FEW_LEVELS
        count, most = len(self.distinct), MAX_LEVELS if is_named else DEFAULT_LEVELS
        return not self.reading and (count > most or count > max(FEW_LEVELS, self.n_values / 2))


def plan_reading(
    features: list[FeatureSummary], positions: list[int], is_named: bool, missing: str
) -> tuple[Coding, list[Fault], list[Hashable]]:
    """Return how to read each feature, what is wrong with them, and the IDs that are left out."""
    plan, faults, left_out, marked = [], [], [], []
    for feature, position in zip(features, positions, strict=True):
        key, text = feature.key, feature.text
        if text is not None and (fault := text.fault(key)):
            faults.append(fault)
        elif feature.is_id(is_named) and not is_named:
            left_out.append(key)
            continue
        elif feature.is_id(is_named):
            count = f"{len(feature.distinct):,}{' or more' * (len(feature.distinct) > MAX_LEVELS)}"
            detail = (
                f"Column {shown(key)} has {count} distinct values in {feature.n_values:,} rows, "
                "like an ID or free text."
            )
            faults.append(Fault(key, detail, "Leave it out of features."))
        elif text is not None and text.reading and text.markers:
            detail = (
                f"Column {shown(key)} holds {text.reading} and also "
                f"{shown(sorted(text.markers)[:3])}, which look like gaps."
            )
            if missing == "error" and feature.reading:
                faults.append(
                    Fault(key, detail, "Pass missing='impute' or 'exclude' to read them so.")
                )
            else:
                marked.append(
                    f"{detail} They are read as {'gaps' if feature.reading else 'labels'}."
                )
        levels: list[Any] | None = None if feature.reading or feature.levels is None else []
        plan.append(
            {"key": key, "position": position, "levels": levels, "reading": feature.reading}
        )
    if marked and not faults:
        warnings.warn(listed(marked, " ", most=3), stacklevel=5)
    return plan, faults, left_out
