"""Where a table lives. Each source gives a census and the rows, in its own way."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import xxhash

from skaqua.core.arrays import Array, smallest, squared_norms
from skaqua.core.rows import MemoryRows, Part, Rows, blocks
from skaqua.core.whitening import find_whitening, gram
from skaqua.tables.census import Census, take_census
from skaqua.tables.containers import is_dask, take_rows
from skaqua.tables.encoding import Columns, Encoding
from skaqua.tables.frame import Frame
from skaqua.tables.part import Layout, SheetPart
from skaqua.tables.request import Request
from skaqua.tables.sheet import Sheet, read_sheet


class Source(Protocol):
    @property
    def frame(self) -> Frame:
        """The table's columns, and perhaps none of its rows."""

    @property
    def census(self) -> Census: ...

    def rows(self, layout: Layout) -> Rows:
        """Return the eligible rows as points."""

    def take(self, positions: Array) -> Any:
        """Return the rows at these sorted positions, with all their columns."""


@dataclass(frozen=True)
class MemorySource:
    """A table in this process."""

    X: Any
    frame: Frame
    sheet: Sheet
    census: Census
    n_jobs: int | None

    def rows(self, layout: Layout) -> Rows:
        return MemoryRows(SheetPart(self.sheet, layout), self.n_jobs)

    def take(self, positions: Array) -> Any:
        return take_rows(self.frame.data if isinstance(self.X, list | tuple) else self.X, positions)

    def trimmed(self, share: float, encoding: Encoding) -> MemorySource:
        """Make the share of rows with the highest leverage ineligible, unless they are required."""
        rows = self.rows(Layout(encoding))
        basis = find_whitening(rows, gram(rows), encoding.centring).forward

        def scan(part: Part) -> Array:
            return np.concatenate([squared_norms(block.F, basis) for block in blocks(part)])

        highest = smallest(-rows.reduce(scan, np.concatenate), int(share * len(rows) + 1e-9))
        complete, required = self.sheet.complete, self.sheet.required
        trimmed = np.zeros(self.sheet.n_rows, dtype=bool)
        trimmed[highest if complete is None else np.flatnonzero(complete)[highest]] = True
        sheet = replace(self.sheet, trimmed=trimmed if required is None else trimmed & ~required)
        return replace(self, sheet=sheet, census=take_census(sheet))


def fingerprint(source: Source) -> str:
    """Return a hash of the used columns' values, in their order."""
    return xxhash.xxh3_128_hexdigest(b"".join(source.census.digests))


def header(X: Any) -> Frame:
    """Return a frame that knows the columns of X."""
    if is_dask(X):
        from skaqua.tables.dask import empty_like

        return Frame(empty_like(X))
    frame = Frame(X)
    if not frame.n_rows or not frame.n_columns:
        raise ValueError(f"X is empty: it has {frame.n_rows} rows and {frame.n_columns} columns.")
    return frame


def open_source(
    X: Any, frame: Frame, request: Request, fitted: Columns | None, n_jobs: int | None
) -> Source:
    """Read a table, and refuse it if values are missing or no row can be used."""
    source: Source
    if is_dask(X):
        from skaqua.tables.dask import DaskSource

        source = DaskSource(X, frame, request, fitted)
    else:
        sheet = read_sheet(X, frame, request, fitted)
        source = MemorySource(X, frame, sheet, take_census(sheet), n_jobs)
    census = source.census
    gaps = ", ".join(f"{key!r} in {count:,} rows" for key, count in census.missing.items())
    if census.missing and request.missing == "error":
        raise ValueError(
            f"X has missing values (NaN, inf or a blank label) in the column {gaps}. Fill them, or "
            "pass missing='exclude' to leave those rows out."
        )
    if not census.n_eligible:
        raise ValueError(f"X has no complete row. It lacks {gaps}." if gaps else "X is empty.")
    return source
