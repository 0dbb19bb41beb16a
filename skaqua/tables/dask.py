"""A Dask DataFrame as a source: passes run on the workers, and only their results come back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from dask import compute, delayed
from dask.dataframe import DataFrame
from scipy.optimize import LinearConstraint

from skaqua.core.arrays import Array
from skaqua.core.rows import Part, Rows
from skaqua.tables.census import Census, merge_censuses, take_census
from skaqua.tables.encoding import Columns
from skaqua.tables.frame import Frame
from skaqua.tables.part import Layout, SheetPart
from skaqua.tables.request import Request
from skaqua.tables.sheet import Sheet, read_sheet

T = TypeVar("T")

_FAN_IN = 8


def empty_like(X: Any) -> pd.DataFrame:
    """Return a pandas frame with the columns of X and no rows."""
    if not isinstance(X, DataFrame):
        raise TypeError(
            f"Of Dask's collections, X can be a DataFrame only, not {type(X).__name__}."
        )
    return pd.DataFrame(columns=X.columns)


def _refuse_unsupported(request: Request) -> None:
    unsupported = {
        "A transformer or function as features": callable(request.features),
        "trim": request.trim > 0,
        "A LinearConstraint": any(
            isinstance(r.constraint, LinearConstraint) for r in request.rules
        ),
    }
    for name, asked in unsupported.items():
        if asked:
            raise ValueError(
                f"{name} cannot be used on a Dask DataFrame, because it needs the whole table in "
                "one place. Express it through columns of X."
            )


@dataclass(frozen=True)
class _Reader:
    """Reads a partition that holds the used columns only."""

    names: list[Any]
    request: Request
    fitted: Columns | None

    def __call__(self, partition: pd.DataFrame, digest: bytes | None = None) -> Sheet:
        # Unused columns are absent, but positions must still count them.
        frame = Frame(partition, names=self.names)
        sheet = read_sheet(partition, frame, self.request, self.fitted)
        if digest not in (None, sheet.digest):
            raise RuntimeError(
                "A partition of X changed between two passes, as happens after a shuffle or a "
                "random step. Write X to Parquet, or persist it, first."
            )
        return sheet


def _census(read: _Reader, partition: pd.DataFrame) -> Census:
    return take_census(read(partition))


def _scan(
    read: _Reader, layout: Layout, scan: Any, offset: int, digest: bytes, partition: pd.DataFrame
) -> Any:
    return scan(SheetPart(read(partition, digest), layout, offset))


def _take(read: _Reader, positions: Array, digest: bytes, partition: pd.DataFrame) -> pd.DataFrame:
    read(partition, digest)
    return partition.take(positions)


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
class _DaskRows:
    source: DaskSource
    layout: Layout

    def __len__(self) -> int:
        return self.source.census.n_eligible

    def reduce(self, scan: Callable[[Part], T], combine: Callable[[list[T]], T]) -> T:
        source, census = self.source, self.source.census
        scanned = [
            _task(_scan, source.read, self.layout, scan, int(offset), digest)(partition)
            for partition, offset, digest, usable in zip(
                source.partitions, source.offsets, census.digests, census.eligible, strict=True
            )
            if usable
        ]
        return _fold(scanned, combine)


class DaskSource:
    """A Dask DataFrame. Each pass reads the used columns afresh, a partition at a time."""

    def __init__(self, X: Any, frame: Frame, request: Request, fitted: Columns | None) -> None:
        _refuse_unsupported(request)
        self.X, self.frame = X, frame
        used = request.named_columns(frame) | set(request.feature_columns(frame, fitted))
        self.partitions = X[[frame.key(j) for j in sorted(used)]].to_delayed()
        self.read = _Reader(list(X.columns), request, fitted)
        self.census = _fold([_task(_census, self.read)(p) for p in self.partitions], merge_censuses)
        self.offsets = np.cumsum(self.census.lengths) - self.census.lengths

    def rows(self, layout: Layout) -> Rows:
        return _DaskRows(self, layout)

    def take(self, positions: Array) -> pd.DataFrame:
        shares = np.split(positions, np.searchsorted(positions, self.offsets[1:]))
        pieces = [
            _task(_take, self.read, share - offset, digest)(partition)
            for partition, share, offset, digest in zip(
                self.X.to_delayed(), shares, self.offsets, self.census.digests, strict=True
            )
            if len(share)
        ]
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
