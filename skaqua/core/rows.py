"""The one interface through which anything touches all n rows, and its in-memory form."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skaqua.core.arrays import Array, Index, uniform_hash
from skaqua.core.formats import DENSE, Format
from skaqua.core.points import Points

T = TypeVar("T")

BLOCK_ENTRIES = 250_000
"""Numbers in a block: few enough that it stays in the cache from encoding to scoring, and enough
that threads do not spend their time waiting for the GIL."""

CHUNK_ROWS = 500_000
"""Most rows in one thread's task. It must not depend on `n_jobs`, or rounding errors would."""


class Chunk(Protocol):
    """A run of rows that can be turned into points on demand."""

    def __len__(self) -> int: ...

    @property
    def width(self) -> int:
        """Numbers held for each point."""

    def ids_at(self, span: slice) -> Array:
        """Return the ids of some points, at less cost than the points."""

    def take(self, index: Index) -> Points:
        """Return the points at a slice or at positions within this chunk."""


class Rows(Protocol):
    """All the candidate rows, wherever they live."""

    def __len__(self) -> int: ...

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        """Make one pass: `scan` each chunk, then `combine` the results in order.

        `combine` may be applied to its own results.
        """


def blocks(chunk: Chunk) -> Iterator[Points]:
    """Yield a chunk's points in cache-sized blocks. An empty chunk yields one empty block."""
    step = max(BLOCK_ENTRIES // max(chunk.width, 1), 1024)
    for start in range(0, max(len(chunk), 1), step):
        yield chunk.take(slice(start, min(start + step, len(chunk))))


def _where(rows: Rows, is_wanted: Callable[[Array], Array]) -> Points:
    def scan(chunk: Chunk) -> Points:
        return chunk.take(np.flatnonzero(is_wanted(chunk.ids_at(slice(0, len(chunk))))))

    return rows.reduce(scan, Points.join)


def fetch(rows: Rows, ids: Array | None = None) -> Points:
    """Return the points with these ids, or else every point, in the order of `rows`."""
    if ids is None:
        return rows.reduce(lambda chunk: chunk.take(slice(0, len(chunk))), Points.join)
    return _where(rows, lambda found: np.isin(found, ids))


def all_ids(rows: Rows) -> Array:
    """Return the id of every point."""
    return rows.reduce(lambda chunk: chunk.ids_at(slice(0, len(chunk))), np.concatenate)


def draw_ids(rows: Rows, size: int, seed: int) -> Array:
    """Return the ids of a uniform sample of about `size` points."""
    rate = size / len(rows)

    def scan(chunk: Chunk) -> Array:
        ids = chunk.ids_at(slice(0, len(chunk)))
        return ids[uniform_hash(ids, seed) < rate]

    return rows.reduce(scan, np.concatenate)


def draw(rows: Rows, size: int, seed: int) -> Points:
    """Return a uniform sample of about `size` points."""
    rate = size / len(rows)
    return _where(rows, lambda ids: uniform_hash(ids, seed) < rate)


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
class MappedRows:
    """Other rows, with each batch of points changed as it is read."""

    rows: Rows
    change: Callable[[Points], Points]
    added_width: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        change, added = self.change, self.added_width
        return self.rows.reduce(lambda c: scan(_MappedChunk(c, change, c.width + added)), combine)


@dataclass(frozen=True)
class _Run:
    """Consecutive rows of a larger chunk."""

    whole: Chunk
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def width(self) -> int:
        return self.whole.width

    def ids_at(self, span: slice) -> Array:
        return self.whole.ids_at(slice(self.start + span.start, self.start + span.stop))

    def take(self, index: Index) -> Points:
        if isinstance(index, slice):
            return self.whole.take(slice(self.start + index.start, self.start + index.stop))
        return self.whole.take(self.start + index)


@dataclass(frozen=True)
class MemoryRows:
    """Rows in this process, scanned by threads."""

    whole: Chunk
    n_jobs: int | None = None

    def __len__(self) -> int:
        return len(self.whole)

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        edges = np.linspace(0, len(self), max(-(-len(self) // CHUNK_ROWS), 1) + 1).astype(int)
        runs = [_Run(self.whole, start, stop) for start, stop in pairwise(edges.tolist())]
        if len(runs) == 1 or self.n_jobs is None or effective_n_jobs(self.n_jobs) == 1:
            return combine([scan(run) for run in runs])
        parallel = Parallel(self.n_jobs, require="sharedmem")
        return combine(parallel(delayed(scan)(run) for run in runs))


@dataclass(frozen=True)
class HeldRows:
    """Rows that are dense when they are read, but that a pass can also go over as they are held."""

    held: Rows
    format: Format

    def __len__(self) -> int:
        return len(self.held)

    def reduce(self, scan: Callable[[Chunk], T], combine: Callable[[list[T]], T]) -> T:
        return MappedRows(self.held, self.format.unpack, self.format.m).reduce(scan, combine)


def as_held(rows: Rows) -> tuple[Rows, Format]:
    """Return rows in the format in which a pass is cheapest, and that format."""
    return getattr(rows, "held", rows), getattr(rows, "format", DENSE)
