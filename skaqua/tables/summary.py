"""The small summary of a table from which its encoding and its limits are worked out."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xxhash

from skaqua.core.arrays import Array
from skaqua.tables.constraints.base import Masks, Tally
from skaqua.tables.features.reading import FeatureSummary
from skaqua.tables.partition import Partition
from skaqua.tables.settings import Settings


@dataclass(frozen=True)
class Summary:
    """Counts over a table. `digests` and `eligible` have an entry for each partition."""

    n_rows: int
    digests: list[bytes]
    missing: Counter[Hashable]
    eligible: list[int]
    n_selectable: int
    n_required: int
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


def summarise(settings: Settings, partition: Partition) -> Summary:
    """Summarise one partition."""
    masks = Masks(partition.complete, partition.selectable, partition.required)
    stated = zip(settings.constraints, partition.values, strict=True)
    return Summary(
        n_rows=partition.n_rows,
        digests=[partition.digest],
        missing=partition.missing,
        eligible=[_count(partition.eligible, partition.n_rows)],
        n_selectable=_count(masks.selectable, partition.n_rows),
        n_required=_count(masks.required, 0),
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
    telling = [part for part in parts if part.n_eligible] or parts[:1]
    return Summary(
        n_rows=sum(part.n_rows for part in parts),
        digests=[digest for part in parts for digest in part.digests],
        missing=sum((part.missing for part in parts), Counter()),
        eligible=[count for part in parts for count in part.eligible],
        n_selectable=sum(part.n_selectable for part in parts),
        n_required=sum(part.n_required for part in parts),
        features=[*map(FeatureSummary.merge, zip(*(p.features for p in telling), strict=True))],
        tallies=[*map(_add_up, zip(*(part.tallies for part in parts), strict=True))],
    )
