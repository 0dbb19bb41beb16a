"""The used columns of one partition, read once and checked. A table in memory is one partition."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xxhash
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError
from skaqua.tables.features.reading import Feature, FeatureReader
from skaqua.tables.io.labels import Column, Labels
from skaqua.tables.io.table import Table
from skaqua.tables.settings import Settings

_HASHED_ENTRIES = 100_000
"""Numbers in a block of the fingerprint. A change would alter those that pickles hold."""


@dataclass(frozen=True)
class Partition:
    """Columns as views where that is possible. A mask of None means every row, or no row."""

    n_rows: int
    features: list[Feature]
    matrix: sparse.csr_array | None
    """The features, where they are sparse."""
    values: list[Any]
    """What each constraint made of its columns."""
    variances: Array | None
    required: Array | None
    barred: Array | None
    complete: Array | None
    missing: Counter[Hashable]
    digest: bytes
    trimmed: Array | None = None

    @property
    def eligible(self) -> Array | None:
        return _without(self.complete, self.trimmed)

    @property
    def selectable(self) -> Array | None:
        return _without(self.eligible, self.barred)


def _without(mask: Array | None, dropped: Array | None) -> Array | None:
    return mask if dropped is None else ~dropped if mask is None else mask & ~dropped


def _union(masks: list[Array | None]) -> Array | None:
    given = [mask for mask in masks if mask is not None]
    return reduce(np.logical_or, given) if given else None


def _inspect(
    used: list[tuple[Hashable, Column]], matrix: Any, n_rows: int
) -> tuple[Array | None, Counter[Hashable], bytes]:
    """Find the complete rows, count each column's gaps, and fingerprint all the values."""
    digest, complete = xxhash.xxh3_128(), np.ones(n_rows, dtype=bool)
    gaps = np.zeros(len(used), dtype=int)
    # Block by block, so that a row-major array is read from memory once and not once a column.
    step = max(_HASHED_ENTRIES // max(len(used), 1), 1024)
    for start in range(0, n_rows, step):
        for j, (_, column) in enumerate(used):
            is_labels = isinstance(column, Labels)
            values = column.codes if isinstance(column, Labels) else column
            block = np.ascontiguousarray(values[start : start + step])
            digest.update(block.data)
            present = block >= 0 if is_labels else np.isfinite(block)
            if not present.all():
                gaps[j] += len(block) - np.count_nonzero(present)
                complete[start : start + step] &= present
    for _, column in used:
        digest.update(repr(column.levels if isinstance(column, Labels) else column.dtype).encode())
    missing = Counter(
        {key: int(count) for (key, _), count in zip(used, gaps, strict=True) if count}
    )
    if matrix is not None:
        for array in (matrix.data, matrix.indices, matrix.indptr):
            digest.update(np.ascontiguousarray(array).data)
        bad = np.flatnonzero(~np.isfinite(matrix.data))
        complete[np.searchsorted(matrix.indptr, bad, side="right") - 1] = False
        missing.update(matrix.indices[bad].tolist())
    return complete if missing else None, missing, digest.digest()


@dataclass(frozen=True)
class PartitionReader:
    """Reads the columns that the settings use, and no others."""

    settings: Settings
    features: FeatureReader

    def positions(self, table: Table) -> list[int]:
        return sorted(self.features.reserved.union(self.features.positions(table)))

    def __call__(self, table: Table) -> Partition:
        settings, (features, matrix) = self.settings, self.features(table)
        used = [(f.key, f.values) for f in features if f.values is not None]
        values, forced_in, forced_out = [], [], []
        for constraint, parameter, _ in settings.constraints:
            positions = [table.locate(key, parameter) for key in constraint.reads()]
            columns = [constraint.read(table, j, parameter) for j in positions]
            used += zip(map(table.key, positions), columns, strict=True)
            values.append(constraint.combine(columns))
            forced_in.append(constraint.required(values[-1]))
            forced_out.append(constraint.barred(values[-1]))

        variances = None
        if settings.noise_variance is not None:
            position = table.locate(settings.noise_variance, "noise_variance")
            variances = table.numbers(position, "noise_variance")
            used.append((table.key(position), variances))
            if bad := np.count_nonzero(variances <= 0):
                raise ValueError(
                    f"noise_variance must be positive, but column {table.key(position)!r} is not "
                    f"in {bad:,} rows."
                )

        complete, missing, digest = _inspect(used, matrix, table.n_rows)
        required, barred = _union(forced_in), _union(forced_out)
        if required is not None and barred is not None and (both := np.sum(required & barred)):
            raise InfeasibleError(f"Include and Exclude both name the same {both:,} rows.")
        lost = 0 if required is None or complete is None else np.sum(required & ~complete)
        if lost and settings.missing == "exclude":
            raise InfeasibleError(f"Include names {lost:,} rows that have missing values.")
        masks = (required, barred, complete)
        return Partition(table.n_rows, features, matrix, values, variances, *masks, missing, digest)
