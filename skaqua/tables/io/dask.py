"""A Dask DataFrame as a source: passes run on the workers, and only their results come back."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from dask import compute, delayed
from dask.dataframe import DataFrame, Series
from pandas.util import hash_pandas_object

from skaqua.core.arrays import Array
from skaqua.core.rows import Chunk, Rows
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.sources import Reader, Source
from skaqua.tables.io.table import Table

T = TypeVar("T")

_FAN_IN = 8  # results that one task combines: few enough for a worker's memory


_CHANGED = (
    "A partition of X changed between two passes, as happens after a shuffle or a random step. "
    "Write X to Parquet, or persist it, first."
)


class _PartitionChanged(RuntimeError):
    pass


def _read(read: Reader, names: list[Any], digest: bytes | None, frame: pd.DataFrame) -> Any:
    # Unused columns are absent, but positions must still count them.
    partition = read(Table(frame, names=names))
    if digest not in (None, partition.digest):
        raise _PartitionChanged(_CHANGED)
    return partition


def _summarise(read: Any, summarise: Any, frame: pd.DataFrame) -> Any:
    partition = read(frame)
    return summarise(partition), [(partition.n_rows, partition.digest)]


def _merge(merge: Any, found: list[Any]) -> Any:
    return merge([summary for summary, _ in found]), [each for _, seen in found for each in seen]


def _scan(read: Any, as_chunk: Any, offset: int, scan: Any, frame: pd.DataFrame) -> Any:
    return scan(as_chunk(read(frame), offset))


def _apply(read: Any, function: Any, frame: pd.DataFrame) -> Any:
    return function(read(frame))


def _take(read: Any, positions: Array, frame: pd.DataFrame) -> pd.DataFrame:
    read(frame)
    return take_rows(frame, positions)


def _task(function: Callable[..., Any], *fixed: Any) -> Any:
    """Wrap a call so that Dask treats its fixed arguments as opaque."""
    return delayed(partial(function, *fixed), pure=False)


def _fold(results: list[Any], combine: Callable[[list[T]], T]) -> T:
    """Combine delayed results in a tree, in order, so that only one reaches the driver."""
    while len(results) > 1:
        groups = (results[start : start + _FAN_IN] for start in range(0, len(results), _FAN_IN))
        results = [_task(combine)(group) for group in groups]
    return results[0].compute()


@dataclass(frozen=True)
class _DaskRows(Rows):
    scans: list[tuple[Any, Any]]
    """For each partition with a point: `_scan` with its first arguments, and the partition."""
    length: int

    def __len__(self) -> int:
        return self.length

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        return _fold([_task(function, scan)(frame) for function, frame in self.scans], combine)


class DaskSource(Source):
    """Each pass reads the used columns afresh, a partition at a time."""

    def __init__(self, X: Any) -> None:
        if not isinstance(X, DataFrame):
            raise TypeError(
                f"Of Dask's collections, X can be a DataFrame only, not {type(X).__name__}."
            )
        self._X, self.header = X, Table(pd.DataFrame(columns=X.columns))

    def __str__(self) -> str:
        return "Dask"

    def open(self, read: Reader, summarise: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        names = list(self._X.columns)
        self._frames = self._X[[names[j] for j in read.positions(self.header)]].to_delayed()
        first = _task(_summarise, partial(_read, read, names, None), summarise)
        summary, seen = _fold([*map(first, self._frames)], partial(_merge, merge))
        self._offsets = np.cumsum([0, *(length for length, _ in seen[:-1])]).tolist()
        self._readers = [partial(_read, read, names, digest) for _, digest in seen]
        return summary

    def rows(self, as_chunk: Callable[[Any, int], Chunk], counts: list[int]) -> Rows:
        each = zip(self._readers, self._offsets, self._frames, counts, strict=True)
        scans = [(partial(_scan, read, as_chunk, at), frame) for read, at, frame, n in each if n]
        return _DaskRows(scans, sum(counts))

    def scan(self, function: Callable[[Any], T], merge: Callable[[list[T]], T]) -> T:
        each = zip(self._readers, self._frames, strict=True)
        return _fold([_task(_apply, read, function)(frame) for read, frame in each], merge)

    def beside(self, y: Any, names: list[Hashable]) -> Source:
        if not names and not isinstance(y, Series):
            raise TypeError("On Dask, y must be a column of X, or the name of one.")
        # Assigning lines the target up with the rows of X.
        return DaskSource(self._X[names] if names else self._X.assign(y=y)[["y"]])

    def take(self, positions: Array) -> pd.DataFrame:
        # Dask fuses partitions when few columns are read, so those of X itself may be others.
        frames = self._X.to_delayed()
        if len(frames) == len(self._frames):
            with suppress(_PartitionChanged):
                return _gather(frames, self._readers, self._offsets, positions)
        offsets = np.cumsum([0, *compute(*map(_task(len), frames[:-1]))]).tolist()
        rows = _gather(frames, [len] * len(frames), offsets, positions)
        used = _gather(self._frames, self._readers, self._offsets, positions)
        if not np.array_equal(
            *(hash_pandas_object(each[used.columns], index=False) for each in (rows, used))
        ):
            raise _PartitionChanged(_CHANGED)
        return rows


def _gather(
    frames: list[Any], checks: list[Any], offsets: list[int], positions: Array
) -> pd.DataFrame:
    """Take rows out of delayed partitions, each of which first passes its check."""
    shares = np.split(positions, np.searchsorted(positions, offsets[1:]))
    each = zip(checks, shares, offsets, frames, strict=True)
    pieces = [_task(_take, check, own - at)(frame) for check, own, at, frame in each if len(own)]
    return _concatenate(list(compute(*pieces)))


def _concatenate(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Join partitions' rows. A categorical stays one where the partitions know different levels."""
    rows = pd.concat(pieces)
    lost = [
        name
        for name, dtype in pieces[0].dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and rows[name].dtype != dtype
    ]
    return rows.astype(dict.fromkeys(lost, "category"))
