"""The used columns of one partition, read once and checked. A table in memory is one partition."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import xxhash
from scipy import sparse

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.tables.features.columns import Feature, FeatureColumns
from skaqua.tables.io.faults import ColumnError, Fault
from skaqua.tables.io.labels import Column, Labels, crossed
from skaqua.tables.io.table import Table
from skaqua.tables.reading.settings import Settings
from skaqua.tables.reading.weights import Weights

# The size of a block of the fingerprint. A change would alter the fingerprints that pickles hold.
_HASHED_ENTRIES = 100_000
_LEAST_HASHED_ROWS = 1024


@dataclass(frozen=True)
class Partition:
    """Columns as views where that is possible, and masks of the rows."""

    n_rows: int
    features: list[Feature]
    matrix: Any
    """The features as they came, if that is as one array or sparse matrix."""
    values: list[Any]
    """What each constraint made of its columns."""
    other_columns: list[Column]
    """The columns that parameters other than `features` name, as they were read."""
    variances: Array | None
    weights: Array | None
    """How much of the population each row stands for. A row of weight 0 is not complete."""
    owner: Array | None
    """The first row of each row's group, if there are groups."""
    required: Array | None
    """The rows that must be selected. None is no row."""
    barred: Array | None
    """The rows that must not be selected. None is no row."""
    in_hand: Array | None
    """The rows that the user has already. They are barred. None is no row."""
    labelled: Array | None
    """Those of them that are in hand because they have a y."""
    complete: Array | None
    """The rows with no missing value, other than those that are imputed. None is every row."""
    missing_features: Counter[int]
    """The count of missing values, by the number of the feature."""
    missing_others: Counter[Hashable]
    """The same for the columns that other parameters name, by their keys."""
    faults: list[Fault]
    digest: bytes
    trimmed: Array | None = None

    @property
    def eligible(self) -> Array | None:
        """The rows that count as the table. None is every row."""
        return _without(self.complete, self.trimmed)

    @property
    def constrained(self) -> Array | None:
        """The complete rows that are not in hand, which are all that a constraint knows of."""
        return _without(self.complete, self.in_hand)

    @property
    def selectable(self) -> Array | None:
        """The eligible rows that are not barred. None is every row."""
        return _without(self.eligible, self.barred)


def whole_groups(mask: Array | None, owner: Array | None) -> Array | None:
    """Extend a mask to every row of the groups that it touches."""
    if mask is None or owner is None:
        return mask
    return np.isin(owner, owner[mask])


@dataclass(frozen=True)
class PartitionReader:
    """Reads the columns that the settings use, and no others."""

    settings: Settings
    features: FeatureColumns
    reserved: frozenset[int]
    """The positions of the columns that other parameters name."""

    def positions(self, table: Table) -> list[int]:
        """Return the positions of the columns that it reads."""
        return sorted(self.reserved.union(self.features.positions_in_x))

    def __call__(self, table: Table) -> Partition:
        partition = self._read(table, self.features)
        if self.features.recomputed is None:
            return partition
        # The digest must recognise the table later, when cross-fitted features cannot be had again.
        later = replace(self.features, computed=self.features.recomputed)
        return replace(partition, digest=self._read(table, later).digest)

    def _read(self, table: Table, features: FeatureColumns) -> Partition:
        read = features.read(table)
        others = _OtherColumns(table, self.settings)

        digest = xxhash.xxh3_128()
        dense = [feature.values for feature in read.features if feature.values is not None]
        missing = _hash_and_find_missing([*dense, *others.columns], table.n_rows, digest)
        in_features = {number: rows for number, rows in missing.items() if number < len(dense)}
        in_others = others.needed({n - len(dense): missing[n] for n in missing if n >= len(dense)})
        if sparse.issparse(read.matrix):
            in_features = _hash_and_find_missing_in_sparse(read.matrix, digest)

        lost_rows = list(in_others.values())
        if self.settings.missing != "impute":
            lost_rows += in_features.values()
        if others.weights is not None and not others.weights.all():
            lost_rows.append(np.flatnonzero(others.weights == 0))
        incomplete = whole_groups(_as_mask(lost_rows, table.n_rows), others.owner)
        return Partition(
            n_rows=table.n_rows,
            features=read.features,
            matrix=read.matrix,
            values=others.constraint_values,
            other_columns=others.columns,
            variances=others.variances,
            weights=others.weights,
            owner=others.owner,
            required=others.required_rows(),
            barred=whole_groups(_union([*others.barred, others.in_hand]), others.owner),
            in_hand=others.in_hand,
            labelled=others.labelled,
            complete=_without(None, incomplete),
            missing_features=Counter({number: len(rows) for number, rows in in_features.items()}),
            missing_others=Counter({key: len(rows) for key, rows in in_others.items()}),
            faults=read.faults + others.faults,
            digest=digest.digest(),
        )


class _OtherColumns:
    """The columns that parameters other than `features` name, in the order of their reading."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self._table = table
        self.keys: list[Hashable] = []
        self.columns: list[Column] = []
        self.faults: list[Fault] = []
        self.constraint_values: list[Any] = []
        self.required: list[Array | None] = []
        self.barred: list[Array | None] = []

        self.labelled = None if settings.labelled is None else settings.labelled(table)
        if self.labelled is not None:
            self.keys.append("y")
            self.columns.append(self.labelled)
        self.in_hand = _union([self._read_in_hand(settings.existing), self.labelled])
        first = len(self.columns)
        self.owner = self._read_groups(settings.group_keys)
        for named in settings.constraints:
            self._read_constraint(named.constraint, named.parameter)
        self._of_constraints = range(first, len(self.columns))
        self.variances = self._read_variances(settings.noise_variance)
        self.weights = self._read_weights(settings.weights)

    def _read_weights(self, source: Weights | None) -> Array | None:
        if source is None:
            return None
        weights = source.read(self._table)
        # Only a column is a part of the table, by which that is recognised.
        if source.column is not None:
            self.keys.append(source.column)
            self.columns.append(weights)
        return weights

    def needed(self, missing: dict[int, Array]) -> dict[Hashable, Array]:
        """Given each column's rows with no value, return by key those that do need one."""
        needed = {}
        for number, rows in missing.items():
            if self.in_hand is not None and number in self._of_constraints:
                rows = rows[~self.in_hand[rows]]
            if len(rows):
                needed[self.keys[number]] = rows
        return needed

    def required_rows(self) -> Array | None:
        """Return the rows that must be selected. One that is in hand need not be."""
        required = whole_groups(_union(self.required), self.owner)
        return None if required is None else _without(required, self.in_hand)

    def _read_in_hand(self, key: Hashable | None) -> Array | None:
        if key is None:
            return None
        try:
            (flags,) = self._read(
                [key], "existing", partial(self._table.flags, parameter="existing")
            )
        except ColumnError as error:
            self.faults.append(error.fault)
            return None
        return flags == 1

    def _read(
        self, keys: list[Hashable], parameter: str, read: Callable[[int], Column]
    ) -> list[Any]:
        columns = []
        for position in [self._table.locate(key, parameter) for key in keys]:
            columns.append(read(position))
            self.keys.append(self._table.key(position))
            self.columns.append(columns[-1])
        return columns

    def _read_groups(self, keys: list[Hashable]) -> Array | None:
        if not keys:
            return None
        labels = crossed(self._read(keys, "groups", self._table.labels))
        if self.in_hand is not None:
            # What is left of a group is still taken together.
            labels = Labels(np.where(self.in_hand, -1, labels.codes), labels.levels)
        return _first_rows_of_groups(labels)

    def _read_constraint(self, constraint: Any, parameter: str) -> None:
        read = partial(constraint.read, self._table, parameter=parameter)
        try:
            values = constraint.combine(self._read(constraint.reads(), parameter, read), self.owner)
            self.constraint_values.append(values)
            self.required.append(constraint.required(values))
            self.barred.append(constraint.barred(values))
            if self.in_hand is not None:
                self.barred.append(constraint.barred_by(values, self.in_hand))
        except ColumnError as error:
            self.faults.append(error.fault)

    def _read_variances(self, key: Hashable | None) -> Array | None:
        if key is None:
            return None
        try:
            return self._read([key], "noise_variance", self._positive_numbers)[0]
        except ColumnError as error:
            self.faults.append(error.fault)
            return None

    def _positive_numbers(self, position: int) -> Array:
        variances = self._table.numbers(position, "noise_variance")
        n_bad = np.count_nonzero(variances <= 0)
        if n_bad:
            key = self._table.key(position)
            detail = (
                f"noise_variance must be positive, but column {shown(key)} is not in "
                f"{n_bad:,} rows."
            )
            raise ColumnError(Fault(key, detail, "Correct or drop those rows."))
        return variances


def _without(mask: Array | None, dropped: Array | None) -> Array | None:
    if dropped is None:
        return mask
    if mask is None:
        return ~dropped
    return mask & ~dropped


def _union(masks: list[Array | None]) -> Array | None:
    given = [mask for mask in masks if mask is not None]
    return reduce(np.logical_or, given) if given else None


def _as_mask(row_lists: list[Array], n_rows: int) -> Array | None:
    if not row_lists:
        return None
    mask = np.zeros(n_rows, dtype=bool)
    mask[np.concatenate(row_lists)] = True
    return mask


def _first_rows_of_groups(labels: Labels) -> Array:
    """Return the first row with each row's category. A row with none is on its own."""
    rows = np.arange(len(labels.codes))
    first = np.zeros(len(labels.levels) + 1, dtype=np.intp)
    # Of several writes to one place the last wins, so the rows go in backwards.
    first[labels.codes[::-1]] = rows[::-1]
    return np.where(labels.codes < 0, rows, first[labels.codes])


@cache
def _dtype_bytes(dtype: np.dtype) -> bytes:
    return repr(dtype).encode()


def _hash_and_find_missing(columns: list[Column], n_rows: int, digest: Any) -> dict[int, Array]:
    """Add columns to a hash, and return the rows with a missing value for each that has any."""
    missing: dict[int, list[Array]] = {}
    # Block by block, so that a row-major array is read from memory once and not once a column.
    block_rows = max(_HASHED_ENTRIES // max(len(columns), 1), _LEAST_HASHED_ROWS)
    for start in range(0, n_rows, block_rows):
        rows = slice(start, start + block_rows)
        for number, column in enumerate(columns):
            if isinstance(column, Labels):
                block = np.ascontiguousarray(column.codes[rows])
                is_present = block >= 0
            else:
                block = np.ascontiguousarray(column[rows])
                is_present = np.isfinite(block)
            digest.update(block.data)
            if not is_present.all():
                missing.setdefault(number, []).append(start + np.flatnonzero(~is_present))
    for column in columns:
        if isinstance(column, Labels):
            digest.update(repr(column.levels).encode())
        else:
            digest.update(_dtype_bytes(column.dtype))
    return {number: np.concatenate(missing[number]) for number in sorted(missing)}


def _hash_and_find_missing_in_sparse(matrix: sparse.csr_array, digest: Any) -> dict[int, Array]:
    for array in (matrix.data, matrix.indices, matrix.indptr):
        digest.update(np.ascontiguousarray(array).data)
    entries = np.flatnonzero(~np.isfinite(matrix.data))
    rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
    columns = matrix.indices[entries]
    return {column: rows[columns == column] for column in np.unique(columns).tolist()}
