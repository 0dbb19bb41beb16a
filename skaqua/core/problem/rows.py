"""The one interface through which anything touches all n rows, and its in-memory form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skaqua.core.numerics.arrays import Array, Index, uniform_hash
from skaqua.core.problem.formats import DENSE, Format
from skaqua.core.problem.points import Points

T = TypeVar("T")

IdFilter = Callable[[Array], Array]
"""Maps ids to a mask of those that are wanted."""

# Numbers in a block: few enough that it stays in the cache from encoding to scoring, and enough
# that threads do not spend their time waiting for the GIL.
BLOCK_ENTRIES = 250_000

# Even a block of wide points has this many, so that its matrix products are efficient.
MIN_BLOCK_ROWS = 1024

# Most rows in one thread's task. It must not depend on `n_jobs`, or rounding errors would.
CHUNK_ROWS = 500_000


class Chunk(Protocol):
    """Consecutive rows that can be turned into points on demand."""

    def __len__(self) -> int: ...

    @property
    def width(self) -> int:
        """How many numbers are held for each point."""

    def ids_at(self, span: slice) -> Array:
        """Return the ids of some points, at less cost than the points."""

    def take(self, index: Index) -> Points:
        """Return the points at a slice or at positions within this chunk."""


class Rows(ABC):
    """All the candidate rows, wherever they live."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        """Make one pass: `scan` each chunk, then `combine` the results in order.

        `combine` may be applied to its own results.
        """

    def as_held(self) -> tuple[Rows, Format]:
        """Return these rows in the format in which a pass is cheapest, and that format."""
        return self, DENSE


def blocks(chunk: Chunk) -> Iterator[Points]:
    """Yield a chunk's points in cache-sized blocks. An empty chunk yields one empty block."""
    block_rows = max(BLOCK_ENTRIES // max(chunk.width, 1), MIN_BLOCK_ROWS)
    for start in range(0, max(len(chunk), 1), block_rows):
        stop = min(start + block_rows, len(chunk))
        yield chunk.take(slice(start, stop))


def _chunk_ids(chunk: Chunk) -> Array:
    return chunk.ids_at(slice(0, len(chunk)))


def _chunk_points(chunk: Chunk) -> Points:
    return chunk.take(slice(0, len(chunk)))


def _filter_points(rows: Rows, is_wanted: IdFilter) -> Points:
    def scan(chunk: Chunk) -> Points:
        return chunk.take(np.flatnonzero(is_wanted(_chunk_ids(chunk))))

    return rows.reduce(scan, Points.join)


def _filter_ids(rows: Rows, is_wanted: IdFilter) -> Array:
    def scan(chunk: Chunk) -> Array:
        ids = _chunk_ids(chunk)
        return ids[is_wanted(ids)]

    return rows.reduce(scan, np.concatenate)


def fetch(rows: Rows, ids: Array | None = None) -> Points:
    """Return the points with these ids, or else every point, in the order of `rows`."""
    if ids is None:
        return rows.reduce(_chunk_points, Points.join)
    return _filter_points(rows, partial(np.isin, test_elements=ids))


def all_ids(rows: Rows) -> Array:
    """Return the id of every point."""
    return rows.reduce(_chunk_ids, np.concatenate)


def _uniform_sample(rows: Rows, size: int, seed: int) -> IdFilter:
    """Return a filter that keeps each row with the same chance, and `size` rows on average."""
    rate = size / len(rows)

    def is_drawn(ids: Array) -> Array:
        return uniform_hash(ids, seed) < rate

    return is_drawn


def draw(rows: Rows, size: int, seed: int) -> Points:
    """Return a uniform sample of about `size` points."""
    return _filter_points(rows, _uniform_sample(rows, size, seed))


def draw_ids(rows: Rows, size: int, seed: int) -> Array:
    """Return the ids of the points that `draw` gives, without encoding those points."""
    return _filter_ids(rows, _uniform_sample(rows, size, seed))


@dataclass(frozen=True)
class _MappedChunk:
    chunk: Chunk
    change: Callable[[Points], Points]
    width: int

    def __len__(self) -> int:
        return len(self.chunk)

    def ids_at(self, span: slice) -> Array:
        return self.chunk.ids_at(span)

    def take(self, index: Index) -> Points:
        return self.change(self.chunk.take(index))


@dataclass(frozen=True)
class MappedRows(Rows):
    """Other rows, with each batch of points changed as it is read."""

    rows: Rows
    change: Callable[[Points], Points]
    added_width: int = 0
    """How many numbers the change adds to each point."""

    def __len__(self) -> int:
        return len(self.rows)

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        # The scan may be sent to a worker, so it must not refer to `self` and all its rows.
        change = self.change
        added_width = self.added_width

        def scan_changed(chunk: Chunk) -> T:
            return scan(_MappedChunk(chunk, change, chunk.width + added_width))

        return self.rows.reduce(scan_changed, combine)


@dataclass(frozen=True)
class _ChunkSlice:
    """The rows of a larger chunk from `start` to `stop`."""

    whole: Chunk
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def width(self) -> int:
        return self.whole.width

    def _within_whole(self, span: slice) -> slice:
        return slice(self.start + span.start, self.start + span.stop)

    def ids_at(self, span: slice) -> Array:
        return self.whole.ids_at(self._within_whole(span))

    def take(self, index: Index) -> Points:
        if isinstance(index, slice):
            return self.whole.take(self._within_whole(index))
        return self.whole.take(self.start + index)


@dataclass(frozen=True)
class MemoryRows(Rows):
    """Rows in this process, scanned by threads."""

    whole: Chunk
    n_jobs: int | None = None

    def __len__(self) -> int:
        return len(self.whole)

    def _split(self) -> list[Chunk]:
        """Cut the rows into one or more chunks of about equal length."""
        n_chunks = max(math.ceil(len(self) / CHUNK_ROWS), 1)
        edges = np.linspace(0, len(self), n_chunks + 1).astype(int).tolist()
        return [_ChunkSlice(self.whole, start, stop) for start, stop in pairwise(edges)]

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        chunks = self._split()
        if len(chunks) == 1 or self.n_jobs is None or effective_n_jobs(self.n_jobs) == 1:
            return combine([scan(chunk) for chunk in chunks])
        parallel = Parallel(self.n_jobs, require="sharedmem")
        return combine(parallel(delayed(scan)(chunk) for chunk in chunks))


@dataclass(frozen=True)
class HeldRows(Rows):
    """Rows that are held in another format. They are made dense as they are read."""

    held: Rows
    format: Format

    def __len__(self) -> int:
        return len(self.held)

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        unpacked = MappedRows(self.held, self.format.unpack, added_width=self.format.m)
        return unpacked.reduce(scan, combine)

    def as_held(self) -> tuple[Rows, Format]:
        return self.held, self.format
