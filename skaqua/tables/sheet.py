"""The used columns of one in-memory table or partition, read once and checked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xxhash
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError, check_parameter_count
from skaqua.tables.constraints import Exclude, Include, Mean, Strata, Total
from skaqua.tables.frame import Frame, Labels
from skaqua.tables.request import Request

_HASHED_ENTRIES = 100_000
"""Numbers in a block of the fingerprint. A change would alter those that pickles hold."""


@dataclass(frozen=True)
class Feature:
    """One feature column. Its values are numbers or labels, or None in a sparse matrix."""

    key: Hashable
    kind: str
    values: Array | Labels | None


@dataclass(frozen=True)
class Sheet:
    """Columns as views where that is possible. A mask of None means every row, or no row."""

    n_rows: int
    features: list[Feature]
    matrix: sparse.csr_array | None
    """The features, where they are sparse."""
    columns: dict[int, Any]
    """By the rule's number: the labels of a stratification, or the numbers of a total or mean."""
    variances: Array | None
    required: Array | None
    barred: Array | None
    complete: Array | None
    missing: Counter[Hashable]
    digest: bytes
    trimmed: Array | None = None

    def mask(self, which: str) -> Array | None:
        """Return the "complete", "eligible" (and not trimmed) or "selectable" (not barred) rows."""
        mask, depth = self.complete, ("complete", "eligible", "selectable").index(which)
        for dropped in (self.trimmed, self.barred)[:depth]:
            if dropped is not None:
                mask = ~dropped if mask is None else mask & ~dropped
        return mask


def _crossed(columns: list[Labels]) -> Labels:
    """Combine label columns into one whose labels are tuples."""
    if len(columns) == 1:
        return columns[0]
    known = np.logical_and.reduce([column.codes >= 0 for column in columns])
    codes = np.zeros(np.count_nonzero(known), dtype=np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.levels) + column.codes[known])[0]
    example = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    example[codes] = np.flatnonzero(known)
    crossed = np.full(len(known), -1)
    crossed[known] = codes
    return Labels(crossed, [tuple(c.levels[c.codes[row]] for c in columns) for row in example])


def _inspect(
    used: list[tuple[Hashable, Array | Labels]], matrix: Any, n_rows: int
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


def read_features(
    X: Any, frame: Frame, request: Request, fitted: list[dict[str, Any]] | None
) -> tuple[list[Feature], sparse.csr_array | None]:
    """Read the features. Given a fitted encoding, read its columns, each as the same kind."""
    if request.make_features is not None:
        made = request.make_features(X)
        if isinstance(made, pd.Series) or (isinstance(made, np.ndarray) and made.ndim == 1):
            made = pd.DataFrame(made)
        n_rows, frame = frame.n_rows, Frame(made)
        if frame.n_rows != n_rows:
            raise ValueError(f"features turned {n_rows:,} rows into {frame.n_rows:,}.")
        positions = list(range(frame.n_columns))
        if fitted is not None and len(fitted) != len(positions):
            raise ValueError(f"features gave {len(positions)} columns, but {len(fitted)} in fit.")
    else:
        positions = request.feature_columns(frame, fitted)
    check_parameter_count(len(positions))

    if sparse.issparse(frame.data):
        matrix = sparse.csr_array(frame.data)
        matrix = matrix if positions == list(range(frame.n_columns)) else matrix[:, positions]
        return [Feature(j, "number", None) for j in positions], matrix
    features = []
    for number, j in enumerate(positions):
        kind = frame.kind(j)
        numeric = kind not in ("text", "category")
        if fitted is not None:
            numeric = fitted[number]["levels"] is None
        values = frame.numbers(j, "The fitted encoding") if numeric else frame.labels(j)
        features.append(Feature(frame.key(j), kind, values))
    return features, None


def read_sheet(
    X: Any, frame: Frame, request: Request, fitted: list[dict[str, Any]] | None
) -> Sheet:
    """Read the columns that a request uses, and no others."""
    features, matrix = read_features(X, frame, request, fitted)
    used = [(f.key, f.values) for f in features if f.values is not None]
    columns: dict[int, Any] = {}
    flags: dict[type, Any] = {Include: None, Exclude: None}
    for number, rule in enumerate(request.rules):
        positions = [frame.locate(key, rule.parameter) for key in rule.keys]
        read: list[Any] = []
        if isinstance(rule.constraint, Strata):
            read = [frame.labels(j) for j in positions]
            columns[number] = _crossed(read)
        elif isinstance(rule.constraint, Total | Mean):
            read = [frame.numbers(positions[0], rule.parameter)]
            columns[number] = read[0]
        elif positions:
            kind = Include if isinstance(rule.constraint, Include) else Exclude
            read = [frame.flags(positions[0], kind.__name__)]
            flags[kind] = (read[0] == 1) | (False if flags[kind] is None else flags[kind])
        used += zip(map(frame.key, positions), read, strict=True)

    variances = None
    if request.noise_variance is not None:
        position = frame.locate(request.noise_variance, "noise_variance")
        variances = frame.numbers(position, "noise_variance")
        used.append((frame.key(position), variances))
        if bad := np.count_nonzero(variances <= 0):
            raise ValueError(
                f"noise_variance must be positive, but column {frame.key(position)!r} is not in "
                f"{bad:,} rows."
            )

    complete, missing, digest = _inspect(used, matrix, frame.n_rows)
    required, barred = flags[Include], flags[Exclude]
    if required is not None and barred is not None and (both := np.sum(required & barred)):
        raise InfeasibleError(f"Include and Exclude both name the same {both:,} rows.")
    lost = 0 if required is None or complete is None else np.sum(required & ~complete)
    if lost and request.missing == "exclude":
        raise InfeasibleError(f"Include names {lost:,} rows that have missing values.")
    return Sheet(
        frame.n_rows,
        features,
        matrix,
        columns,
        variances,
        required,
        barred,
        complete,
        missing,
        digest,
    )
