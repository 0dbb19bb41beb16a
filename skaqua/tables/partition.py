"""The used columns of one partition, read once and checked. A table in memory is one partition."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import xxhash
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.tables.features.columns import Feature, FeatureReader
from skaqua.tables.io.faults import ColumnError, Fault
from skaqua.tables.io.labels import Column, Labels, crossed
from skaqua.tables.io.table import Table
from skaqua.tables.settings import Settings

_HASHED_ENTRIES = 100_000
"""Numbers in a block of the fingerprint. A change would alter those that pickles hold."""


@dataclass(frozen=True)
class Partition:
    """Columns as views where that is possible. A mask of None means every row, or no row."""

    n_rows: int
    features: list[Feature]
    matrix: Any
    """The features as they came, if that is as one array or sparse matrix."""
    values: list[Any]
    """What each constraint made of its columns."""
    variances: Array | None
    owner: Array | None
    """The first row of each row's group, if there are groups."""
    required: Array | None
    barred: Array | None
    complete: Array | None
    feature_gaps: Counter[int]
    """By the number of the feature."""
    other_gaps: Counter[Hashable]
    faults: list[Fault]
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


@cache
def _spelt(dtype: np.dtype) -> bytes:
    return repr(dtype).encode()


def _inspect(used: list[Column], n_rows: int, digest: Any) -> dict[int, Array]:
    """Fingerprint the columns, and return the rows with a gap for each column that has any."""
    gaps: dict[int, list[Array]] = {}
    # Block by block, so that a row-major array is read from memory once and not once a column.
    step = max(_HASHED_ENTRIES // max(len(used), 1), 1024)
    for start in range(0, n_rows, step):
        for j, column in enumerate(used):
            is_labels = isinstance(column, Labels)
            values = column.codes if isinstance(column, Labels) else column
            block = np.ascontiguousarray(values[start : start + step])
            digest.update(block.data)
            present = block >= 0 if is_labels else np.isfinite(block)
            if not present.all():
                gaps.setdefault(j, []).append(start + np.flatnonzero(~present))
    for column in used:
        digest.update(
            repr(column.levels).encode() if isinstance(column, Labels) else _spelt(column.dtype)
        )
    return {j: np.concatenate(gaps[j]) for j in sorted(gaps)}


def _inspect_matrix(matrix: sparse.csr_array, digest: Any) -> dict[int, Array]:
    for array in (matrix.data, matrix.indices, matrix.indptr):
        digest.update(np.ascontiguousarray(array).data)
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    rows, columns = np.searchsorted(matrix.indptr, bad, side="right") - 1, matrix.indices[bad]
    return {j: rows[columns == j] for j in np.unique(columns).tolist()}


def _owners(labels: Labels) -> Array:
    """Return the first row with each row's label. A row with none is on its own."""
    rows, first = np.arange(len(labels.codes)), np.zeros(len(labels.levels) + 1, dtype=np.intp)
    first[labels.codes[::-1]] = rows[::-1]
    return np.where(labels.codes < 0, rows, first[labels.codes])


def whole_groups(mask: Array | None, owner: Array | None) -> Array | None:
    """Extend a mask to every row of the groups that it touches."""
    return mask if mask is None or owner is None else np.isin(owner, owner[mask])


@dataclass(frozen=True)
class PartitionReader:
    """Reads the columns that the settings use, and no others."""

    settings: Settings
    features: FeatureReader

    def positions(self, table: Table) -> list[int]:
        return sorted(self.features.reserved.union(self.features.positions(table)))

    def __call__(self, table: Table) -> Partition:
        settings, (features, matrix, faults) = self.settings, self.features(table)
        named: list[tuple[Hashable, Column]] = []

        def read(keys: list[Hashable], parameter: str, how: Callable[[int], Column]) -> list[Any]:
            positions = [table.locate(key, parameter) for key in keys]
            named.extend((table.key(j), how(j)) for j in positions)
            return [column for _, column in named[len(named) - len(keys) :]]

        owner = None
        if settings.groups is not None:
            owner = _owners(crossed(read(settings.group_keys, "groups", table.labels)))
        values, forced_in, forced_out = [], [], []
        for constraint, parameter, _ in settings.constraints:
            try:
                how = partial(constraint.read, table, parameter=parameter)
                values.append(constraint.combine(read(constraint.reads(), parameter, how), owner))
                forced_in.append(constraint.required(values[-1]))
                forced_out.append(constraint.barred(values[-1]))
            except ColumnError as error:
                faults.append(error.fault)
        variances = None
        if settings.noise_variance is not None:
            try:
                (variances,) = read(
                    [settings.noise_variance], "noise_variance", partial(_variances, table)
                )
            except ColumnError as error:
                faults.append(error.fault)

        dense, digest = [f.values for f in features if f.values is not None], xxhash.xxh3_128()
        gaps = _inspect([*dense, *(column for _, column in named)], table.n_rows, digest)
        in_named = {named[j - len(dense)][0]: gaps.pop(j) for j in list(gaps) if j >= len(dense)}
        gaps |= _inspect_matrix(matrix, digest) if sparse.issparse(matrix) else {}
        incomplete = None
        if lacking := [
            *in_named.values(),
            *([] if settings.missing == "impute" else gaps.values()),
        ]:
            incomplete = np.zeros(table.n_rows, dtype=bool)
            incomplete[np.concatenate(lacking)] = True
        return Partition(
            n_rows=table.n_rows,
            features=features,
            matrix=matrix,
            values=values,
            variances=variances,
            owner=owner,
            required=whole_groups(_union(forced_in), owner),
            barred=whole_groups(_union(forced_out), owner),
            complete=_without(None, whole_groups(incomplete, owner)),
            feature_gaps=Counter({j: len(rows) for j, rows in gaps.items()}),
            other_gaps=Counter({key: len(rows) for key, rows in in_named.items()}),
            faults=faults,
            digest=digest.digest(),
        )


def _variances(table: Table, position: int) -> Array:
    variances, key = table.numbers(position, "noise_variance"), table.key(position)
    if bad := np.count_nonzero(variances <= 0):
        detail = f"noise_variance must be positive, but column {shown(key)} is not in {bad:,} rows."
        raise ColumnError(Fault(key, detail, "Correct or drop those rows."))
    return variances
