"""The small summary of a table from which its encoding and its limits are worked out."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
from scipy.sparse import issparse

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.in_hand import no_rows
from skaqua.tables.constraints.base import Masks, Tally
from skaqua.tables.features.profiles import (
    ColumnProfile,
    merge_profiles,
    profile_column,
    profile_sparse_columns,
)
from skaqua.tables.io.faults import Fault
from skaqua.tables.reading.partition import Partition
from skaqua.tables.reading.settings import Settings

# So many rows show the spread of a column. A table of under its square is quick in any format.
_SPREAD_ROWS = 128
# A centre within so many spreads of 0 costs a product two digits at most.
_MODERATE = 10


@dataclass(frozen=True)
class Summary:
    """Counts over a table. `digests` and `eligible` have an entry for each partition."""

    n_rows: int
    digests: list[bytes]
    missing_features: Counter[int]
    """The count of missing values, by the number of the feature."""
    missing_others: Counter[Hashable]
    """The same for the columns that other parameters name, by their keys."""
    faults: list[Fault]
    eligible: list[int]
    in_hand: Array
    """The sorted positions of the eligible rows that the user has already."""
    labelled: Array
    """Those of all the rows that are in hand because they have a y."""
    total_weight: float
    """That of the eligible rows, or their number if they have no weights."""
    has_weight: bool
    """Whether any row has a weight above 0."""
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
    features: list[ColumnProfile]
    tallies: list[Tally]
    """One for each constraint."""

    @property
    def n_eligible(self) -> int:
        return sum(self.eligible)

    @property
    def fingerprint(self) -> str:
        """A hash of the used columns' values, in their order."""
        return xxhash.xxh3_128_hexdigest(b"".join(self.digests))


def summarise(settings: Settings, partition: Partition) -> Summary:
    """Summarise one partition."""
    n_rows = partition.n_rows
    masks = Masks(
        partition.constrained,
        partition.selectable,
        partition.required,
        partition.owner,
        partition.weights,
    )
    units = masks.firsts()
    incomplete = None if partition.complete is None else ~partition.complete

    if issparse(partition.matrix):
        most_entries = int(np.diff(partition.matrix.indptr).max())
        profiles = profile_sparse_columns(partition.features, partition.matrix)
    else:
        most_entries = None
        profiles = [profile_column(feature, partition.complete) for feature in partition.features]
    tallies = []
    if not partition.faults:
        for named, values in zip(settings.constraints, partition.values, strict=True):
            tallies.append(named.constraint.tally(values, masks))

    return Summary(
        n_rows=n_rows,
        digests=[partition.digest],
        missing_features=partition.missing_features,
        missing_others=partition.missing_others,
        faults=partition.faults,
        eligible=[_count(partition.eligible, if_none=n_rows)],
        in_hand=_eligible_in_hand(partition),
        labelled=no_rows() if partition.labelled is None else np.flatnonzero(partition.labelled),
        total_weight=_total_weight(partition),
        has_weight=partition.weights is None or bool(partition.weights.any()),
        n_selectable=_count(masks.selectable, if_none=n_rows),
        n_units=_count(units.selectable, if_none=n_rows),
        n_required=_count(units.required, if_none=0),
        n_barred_required=_count_in_both(partition.required, partition.barred),
        n_incomplete_required=_count_in_both(partition.required, incomplete),
        most_entries=most_entries,
        is_plain=_is_plain(partition.matrix),
        features=profiles,
        tallies=tallies,
    )


def merge_summaries(parts: list[Summary]) -> Summary:
    """Combine the summaries of consecutive partitions."""
    faults = {fault.key: fault for part in parts for fault in part.faults}
    profiles_by_feature = zip(*(part.features for part in parts), strict=True)
    # A partition with a fault has no tallies, and then neither has the whole.
    tallies_by_constraint = zip(*(part.tallies for part in parts), strict=False)
    offsets = np.cumsum([0, *(part.n_rows for part in parts[:-1])])
    placed = list(zip(parts, offsets, strict=True))
    return Summary(
        n_rows=sum(part.n_rows for part in parts),
        digests=[digest for part in parts for digest in part.digests],
        missing_features=sum((part.missing_features for part in parts), Counter()),
        missing_others=sum((part.missing_others for part in parts), Counter()),
        faults=list(faults.values()),
        eligible=[count for part in parts for count in part.eligible],
        in_hand=np.concatenate([part.in_hand + offset for part, offset in placed]),
        labelled=np.concatenate([part.labelled + offset for part, offset in placed]),
        total_weight=sum(part.total_weight for part in parts),
        has_weight=any(part.has_weight for part in parts),
        n_selectable=sum(part.n_selectable for part in parts),
        n_units=sum(part.n_units for part in parts),
        n_required=sum(part.n_required for part in parts),
        n_barred_required=sum(part.n_barred_required for part in parts),
        n_incomplete_required=sum(part.n_incomplete_required for part in parts),
        most_entries=parts[0].most_entries,
        is_plain=all(part.is_plain for part in parts),
        features=[merge_profiles(profiles) for profiles in profiles_by_feature],
        tallies=[_add_up(tallies) for tallies in tallies_by_constraint],
    )


def _total_weight(partition: Partition) -> float:
    eligible = partition.eligible
    if partition.weights is None:
        return _count(eligible, if_none=partition.n_rows)
    return float(partition.weights.sum(where=True if eligible is None else eligible))


def _eligible_in_hand(partition: Partition) -> Array:
    if partition.in_hand is None:
        return no_rows()
    eligible = partition.eligible
    return np.flatnonzero(partition.in_hand if eligible is None else partition.in_hand & eligible)


def _count(mask: Array | None, if_none: int) -> int:
    return if_none if mask is None else int(np.count_nonzero(mask))


def _count_in_both(first: Array | None, second: Array | None) -> int:
    if first is None or second is None:
        return 0
    return int(np.count_nonzero(first & second))


def _is_plain(matrix: Any) -> bool:
    if not isinstance(matrix, np.ndarray) or matrix.dtype != float or not matrix.flags.c_contiguous:
        return False
    if len(matrix) <= _SPREAD_ROWS**2:
        return False
    sample = matrix[:: len(matrix) // _SPREAD_ROWS]
    with np.errstate(all="ignore"):
        low, high = np.percentile(sample, [25, 75], axis=0)
        return bool(np.all(np.abs(low) < _MODERATE * (high - low)))


def _add_up(tallies: tuple[Tally, ...]) -> Tally:
    total: Tally = {}
    for tally in tallies:
        for key, counts in tally.items():
            total[key] = total.get(key, 0) + counts
    return total
