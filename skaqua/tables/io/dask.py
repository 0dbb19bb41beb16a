"""A Dask DataFrame as a source: passes run on the workers, and only their results come back."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from dask import compute, delayed
from dask.array import Array as DaskArray
from dask.dataframe import DataFrame, Series, from_dask_array
from dask.delayed import Delayed
from pandas.util import hash_pandas_object

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.rows import Chunk, Rows
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.dask_pool import Pool
from skaqua.tables.io.sources import Reader, Source
from skaqua.tables.io.table import Table

T = TypeVar("T")

FrameReader = Callable[[pd.DataFrame], Any]
"""Turns one pandas frame of a Dask DataFrame into a partition, as a `Reader` returns it."""

# Results that one task combines: few enough for a worker's memory.
_FAN_IN = 8

_CHANGED = (
    "A partition of X changed between two passes, as happens after a shuffle or a random step. "
    "Write X to Parquet, or persist it, first."
)


class _PartitionChangedError(RuntimeError):
    """A partition holds other values than it did in the first pass."""


class _FirstPass(NamedTuple):
    """The merged summary of consecutive partitions, and each one's length and digest."""

    summary: Any
    lengths: list[int]
    digests: list[bytes]


@dataclass(frozen=True)
class _LazyPartition:
    """One partition, which is computed anew in each pass."""

    frame: Delayed
    offset: int
    """The position of its first row in the table."""
    read: FrameReader
    """Reads the frame, and checks that it has not changed."""


# The functions from here to `_take` run on the workers. The frame is their last argument.


def _read(read: Reader, names: list[Hashable], digest: bytes | None, frame: pd.DataFrame) -> Any:
    # Unused columns are absent, but positions must still count them.
    partition = read(Table(frame, names=names))
    if digest is not None and digest != partition.digest:
        raise _PartitionChangedError(_CHANGED)
    return partition


def _summarise(
    read: FrameReader, summarise: Callable[[Any], Any], frame: pd.DataFrame
) -> _FirstPass:
    partition = read(frame)
    return _FirstPass(summarise(partition), [partition.n_rows], [partition.digest])


def _apply(read: FrameReader, function: Callable[[Any], T], frame: pd.DataFrame) -> T:
    return function(read(frame))


def _scan(
    read: FrameReader,
    as_chunk: Callable[[Any, int], Chunk],
    offset: int,
    scan: Callable[[Chunk], T],
    frame: pd.DataFrame,
) -> T:
    return scan(as_chunk(read(frame), offset))


def _take(check: FrameReader, positions: Array, frame: pd.DataFrame) -> pd.DataFrame:
    check(frame)
    return take_rows(frame, positions)


def _merge_first_passes(merge: Callable[[list[Any]], Any], parts: list[_FirstPass]) -> _FirstPass:
    return _FirstPass(
        summary=merge([part.summary for part in parts]),
        lengths=[length for part in parts for length in part.lengths],
        digests=[digest for part in parts for digest in part.digests],
    )


def _task(function: Callable[..., Any], *fixed: Any) -> Callable[[Any], Delayed]:
    """Delay a function. Dask takes the fixed arguments as they are, and does not search them."""
    return delayed(partial(function, *fixed), pure=False)


def _fold(results: list[Delayed], combine: Callable[[list[T]], T]) -> T:
    """Combine delayed results in a tree, in order, so that only one reaches the driver."""
    while len(results) > 1:
        starts = range(0, len(results), _FAN_IN)
        results = [_task(combine)(results[start : start + _FAN_IN]) for start in starts]
    return results[0].compute()


def _offsets(lengths: Sequence[int]) -> list[int]:
    """Return where each partition starts, given the lengths of all but the last."""
    return list(accumulate(lengths, initial=0))


@dataclass(frozen=True)
class _DaskRows(Rows):
    partitions: list[_LazyPartition]
    """Those that have at least one point."""
    as_chunk: Callable[[Any, int], Chunk]
    length: int

    def __len__(self) -> int:
        return self.length

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        results = [
            _task(_scan, partition.read, self.as_chunk, partition.offset, scan)(partition.frame)
            for partition in self.partitions
        ]
        return _fold(results, combine)


class DaskSource(Source):
    """Each pass reads the used columns afresh, a partition at a time."""

    def __init__(self, X: Any) -> None:
        self._is_array = isinstance(X, DaskArray) and X.ndim == 2
        if self._is_array:
            X = from_dask_array(X)
        if not isinstance(X, DataFrame):
            raise TypeError(
                "Of Dask's collections, X can be a DataFrame or an array of two dimensions, not "
                f"this {type(X).__name__}."
            )
        self._X = X
        self._partitions: list[_LazyPartition] = []
        self._n_rows = 0
        self.header = Table(pd.DataFrame(columns=X.columns))

    def __str__(self) -> str:
        return "Dask"

    def open(self, read: Reader, summarise: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        names = list(self._X.columns)
        used_names = [names[position] for position in read.positions(self.header)]
        frames = self._X[used_names].to_delayed()

        read_unchecked = partial(_read, read, names, None)
        summarise_frame = _task(_summarise, read_unchecked, summarise)
        results = [summarise_frame(frame) for frame in frames]
        first_pass = _fold(results, partial(_merge_first_passes, merge))

        self._n_rows = sum(first_pass.lengths)
        offsets = _offsets(first_pass.lengths[:-1])
        self._partitions = [
            _LazyPartition(frame, offset, partial(_read, read, names, digest))
            for frame, offset, digest in zip(frames, offsets, first_pass.digests, strict=True)
        ]
        return first_pass.summary

    def rows(self, as_chunk: Callable[[Any, int], Chunk], counts: list[int]) -> Rows:
        pairs = zip(self._partitions, counts, strict=True)
        nonempty = [partition for partition, count in pairs if count > 0]
        return _DaskRows(nonempty, as_chunk, sum(counts))

    def scan(self, function: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        results = [
            _task(_apply, partition.read, function)(partition.frame)
            for partition in self._partitions
        ]
        return _fold(results, merge)

    def beside(self, y: Any, names: list[Hashable]) -> Source:
        if names:
            return DaskSource(self._X[names])
        if isinstance(y, DaskArray):
            y = from_dask_array(y)
        if not isinstance(y, Series):
            raise TypeError("On Dask, y must be a Dask Series, or the name of a column of X.")
        if self._X.known_divisions and y.known_divisions:
            # Assigning lines the labels up, and leaves the rows of X in their order.
            return DaskSource(self._X.assign(y=y)[["y"]])
        # Without divisions it would shuffle the rows, so they are matched by position instead.
        n_values = len(y)
        if n_values == self._n_rows:
            return DaskSource(y.to_frame("y"))
        # Columns of one frame are not shuffled, even if X has since been filtered.
        assigned = self._X.assign(y=y)[["y"]]
        if not _has_same_rows(assigned, self._X):
            raise ValueError(
                f"X has {self._n_rows:,} rows, but y has {n_values:,}. Make y a column of X, and "
                "pass its name."
            )
        return DaskSource(assigned)

    def pool(self, seed: int) -> Table:
        frames = enumerate(self._X.to_delayed())
        pools = [_task(Pool.of, seed, number)(frame) for number, frame in frames]
        return Table(_fold(pools, Pool.merge).frame)

    def take(self, positions: Array) -> Any:
        rows = (
            self._take_frame(positions) if self._partitions else take_lazy_rows(self._X, positions)
        )
        return rows.to_numpy() if self._is_array else rows

    def _take_frame(self, positions: Array) -> pd.DataFrame:
        # Dask fuses partitions when few columns are read, so those of the whole of X may be cut
        # elsewhere than those that the passes read.
        frames = self._X.to_delayed()
        if len(frames) == len(self._partitions):
            alike = [
                _LazyPartition(frame, partition.offset, partition.read)
                for frame, partition in zip(frames, self._partitions, strict=True)
            ]
            with suppress(_PartitionChangedError):
                return _gather(alike, positions)
        return self._take_across_cuts(frames, positions)

    def _take_across_cuts(self, frames: list[Delayed], positions: Array) -> pd.DataFrame:
        """Take rows from frames that no digest fits, and compare them with the rows as read."""
        rows = _take_unchecked(frames, positions)
        as_read = _gather(self._partitions, positions)
        hashes = hash_pandas_object(rows[as_read.columns], index=False)
        if not np.array_equal(hashes, hash_pandas_object(as_read, index=False)):
            raise _PartitionChangedError(_CHANGED)
        return rows


def take_lazy_rows(values: Any, positions: Array) -> Any:
    """Return the rows at sorted positions of a Dask frame, series or array."""
    if isinstance(values, DaskArray):
        return take_lazy_rows(from_dask_array(values), positions).to_numpy()
    return _take_unchecked(values.to_delayed(), positions)


def count_lazy_rows(values: Any) -> int:
    """Count the rows of a Dask frame, series or array. It may take a pass."""
    return len(from_dask_array(values) if isinstance(values, DaskArray) else values)


def _take_unchecked(frames: list[Delayed], positions: Array) -> Any:
    lengths = compute(*[_task(len)(frame) for frame in frames[:-1]])
    unchecked = [
        _LazyPartition(frame, offset, read=len)
        for frame, offset in zip(frames, _offsets(lengths), strict=True)
    ]
    return _gather(unchecked, positions)


def _has_same_rows(assigned: DataFrame, X: DataFrame) -> bool:
    """Tell whether assigning a column has left the rows of X as they were."""
    try:
        labels = assigned.reset_index().compute().iloc[:, 0]
    except ValueError:  # Labels that repeat cannot be aligned.
        return False
    return np.array_equal(labels, X.index.compute())


def _gather(partitions: list[_LazyPartition], positions: Array) -> pd.DataFrame:
    """Take the rows at sorted positions. Only the partitions that hold some are computed."""
    cuts = np.searchsorted(positions, [partition.offset for partition in partitions[1:]])
    pieces = []
    for partition, wanted in zip(partitions, np.split(positions, cuts), strict=True):
        if len(wanted) > 0:
            take = _task(_take, partition.read, wanted - partition.offset)
            pieces.append(take(partition.frame))
    return _concatenate(list(compute(*pieces)))


def _concatenate(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Join partitions' rows. A categorical stays one where the partitions know different levels."""
    rows = pd.concat(pieces)
    if rows.ndim == 1:
        return rows
    lost_categoricals = [
        name
        for name, dtype in pieces[0].dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and rows[name].dtype != dtype
    ]
    return rows.astype(dict.fromkeys(lost_categoricals, "category"))
