"""The small summary of a table from which its encoding and its limits are worked out."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
from scipy.sparse import issparse

from skaqua.core.arrays import Array
from skaqua.tables.constraints.base import Masks, Tally
from skaqua.tables.features.profiles import FeatureSummary
from skaqua.tables.io.faults import Fault
from skaqua.tables.partition import Partition
from skaqua.tables.settings import Settings

_LOOKED_AT = 128  # rows that show the spread of a column; a table under its square is quick anyway
_MODERATE = 10  # a centre within so many spreads of 0 costs a product two digits at most


@dataclass(frozen=True)
class Summary:
    """Counts over a table. `digests` and `eligible` have an entry for each partition."""

    n_rows: int
    digests: list[bytes]
    feature_gaps: Counter[int]
    other_gaps: Counter[Hashable]
    faults: list[Fault]
    eligible: list[int]
    n_selectable: int
    n_units: int
    """The selectable groups, or rows if there are no groups. `n_required` counts the same."""
    n_required: int
    n_barred_required: int
    n_incomplete_required: int
    most_entries: int | None
    """In any row, if the features are a sparse matrix."""
    is_plain: bool
    """Whether they are a row-major array of floats, whose columns vary about moderate centres."""
    features: list[FeatureSummary]
    tallies: list[Tally]
    """One for each constraint."""

    @property
    def n_eligible(self) -> int:
        return sum(self.eligible)

    @property
    def fingerprint(self) -> str:
        """A hash of the used columns' values, in their order."""
        return xxhash.xxh3_128_hexdigest(b"".join(self.digests))


def _count(mask: Array | None, default: int) -> int:
    return default if mask is None else int(np.count_nonzero(mask))


def _is_plain(matrix: Any) -> bool:
    if not isinstance(matrix, np.ndarray) or matrix.dtype != float or not matrix.flags.c_contiguous:
        return False
    if len(matrix) <= _LOOKED_AT**2:
        return False
    with np.errstate(all="ignore"):
        sample = matrix[:: len(matrix) // _LOOKED_AT]
        low, high = np.percentile(sample, [25, 75], axis=0)
        return bool(np.all(np.abs(low) < _MODERATE * (high - low)))


def summarise(settings: Settings, partition: Partition) -> Summary:
    """Summarise one partition."""
    masks = Masks(partition.complete, partition.selectable, partition.required, partition.owner)
    units, required = masks.firsts(), partition.required
    stated = [] if partition.faults else zip(settings.constraints, partition.values, strict=True)
    return Summary(
        n_rows=partition.n_rows,
        digests=[partition.digest],
        feature_gaps=partition.feature_gaps,
        other_gaps=partition.other_gaps,
        faults=partition.faults,
        eligible=[_count(partition.eligible, partition.n_rows)],
        n_selectable=_count(masks.selectable, partition.n_rows),
        n_units=_count(units.selectable, partition.n_rows),
        n_required=_count(units.required, 0),
        n_barred_required=0
        if required is None or partition.barred is None
        else _count(required & partition.barred, 0),
        n_incomplete_required=0
        if required is None or masks.complete is None
        else _count(required & ~masks.complete, 0),
        most_entries=int(np.diff(partition.matrix.indptr).max())
        if issparse(partition.matrix)
        else None,
        is_plain=_is_plain(partition.matrix),
        features=[FeatureSummary.of(each, masks.complete) for each in partition.features],
        tallies=[each.constraint.tally(values, masks) for each, values in stated],
    )


def _add_up(tallies: tuple[Tally, ...]) -> Tally:
    total: Tally = {}
    for tally in tallies:
        total |= {key: total.get(key, 0) + counts for key, counts in tally.items()}
    return total


def merge_summaries(parts: list[Summary]) -> Summary:
    """Combine the summaries of consecutive partitions."""
    return Summary(
        n_rows=sum(part.n_rows for part in parts),
        digests=[digest for part in parts for digest in part.digests],
        feature_gaps=sum((part.feature_gaps for part in parts), Counter()),
        other_gaps=sum((part.other_gaps for part in parts), Counter()),
        faults=list({fault.key: fault for part in parts for fault in part.faults}.values()),
        eligible=[count for part in parts for count in part.eligible],
        n_selectable=sum(part.n_selectable for part in parts),
        n_units=sum(part.n_units for part in parts),
        n_required=sum(part.n_required for part in parts),
        n_barred_required=sum(part.n_barred_required for part in parts),
        n_incomplete_required=sum(part.n_incomplete_required for part in parts),
        most_entries=parts[0].most_entries,
        is_plain=all(part.is_plain for part in parts),
        features=[*map(FeatureSummary.merge, zip(*(p.features for p in parts), strict=True))],
        tallies=[*map(_add_up, zip(*(part.tallies for part in parts), strict=False))],
    )
