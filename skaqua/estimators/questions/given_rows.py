"""Finding in X the rows that a user gives: by position, by label or by their values."""

from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.table import Table

# Floats are compared to so many bits, since a round trip through text may change the last few.
_COMPARED_BITS = 36


def as_positions(rows: Any, X: Any, n_rows: int) -> Array:
    """Read positions, a mask, a pandas Index of labels, or a table of rows from X."""
    if isinstance(rows, pd.Index):
        rows = _by_label(rows, X)
    elif len(getattr(rows, "shape", ())) == 2 and hasattr(rows, "columns"):
        rows = _locate_table(rows, X)
    elif isinstance(rows, pd.Series) and rows.dtype.kind == "b":
        rows = _in_order_of(X, rows)
    positions = np.asarray(rows)
    if positions.dtype == bool and positions.shape == (n_rows,):
        positions = np.flatnonzero(positions)
    if positions.ndim != 1 or positions.dtype.kind not in "iu" or not len(positions):
        raise ValueError(
            f"rows must pick at least one row, by positions, a mask of length {n_rows:,}, a pandas "
            "Index of labels or a DataFrame of rows from X."
        )
    if positions.min() < 0 or positions.max() >= n_rows:
        raise ValueError(f"rows has positions outside 0 to {n_rows - 1:,}.")
    distinct = np.unique(positions)
    if len(distinct) < len(positions):
        advice = " If it is a mask, make it bool." if positions.max() == 1 else ""
        raise ValueError(f"rows names a row more than once.{advice}")
    return distinct


def _has_labels(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) and X.index.is_unique


def _in_order_of(X: Any, mask: pd.Series) -> pd.Series:
    """Align a mask whose labels are those of X. Any other mask is taken by position."""
    has_same_labels = _has_labels(X) and mask.index.is_unique and mask.index.isin(X.index).all()
    return mask.reindex(X.index) if has_same_labels and len(mask) == len(X) else mask


def _by_label(labels: pd.Index, X: Any) -> Array:
    if not _has_labels(X):
        raise ValueError(
            "rows can be index labels only if X is a pandas DataFrame with a unique index. Give "
            "positions or a mask."
        )
    positions = X.index.get_indexer(labels)
    if np.any(positions < 0):
        raise ValueError(f"rows has the label {labels[positions < 0][0]!r}, which X does not have.")
    return positions


def _locate_table(rows: Any, X: Any) -> Array:
    """Go by the labels where the values bear them out, and otherwise by the values."""
    as_source(X).require_memory("A table as rows", "Give positions or a mask.")
    given = Table(rows)
    is_labelled = _has_labels(X) and isinstance(rows, pd.DataFrame)
    labelled = X.index.get_indexer(rows.index) if is_labelled else np.array([-1])
    is_found = bool(np.all(labelled >= 0))
    if is_found:
        own_codes, given_codes = _codes(Table(X.iloc[labelled]), given)
        if np.array_equal(own_codes, given_codes):
            return labelled

    by_value = _by_value(Table(X), given)
    if by_value is not None:
        return by_value
    if is_found and not rows.index.equals(pd.RangeIndex(len(rows))):
        warn("The values of rows differ from those of X. The rows of X with their labels are used.")
        return labelled
    raise ValueError(
        "rows cannot be found in X, by index label or by value. That happens when their index was "
        "reset and their values were changed, or some columns were dropped. Give their positions."
    )


def _by_value(table: Table, given: Table) -> Array | None:
    """Return the position of each given row, or None if one has no match that is beyond doubt."""
    own_codes, given_codes = _codes(table, given)
    matching = np.flatnonzero(np.isin(own_codes, given_codes))
    has_every_column = set(table.names or [None]) <= set(given.names or ())
    if len(matching) > given.n_rows and not has_every_column:
        return None
    # Of rows that are alike in every column, the first copies are taken.
    positions = _numbered(own_codes[matching]).get_indexer(_numbered(given_codes))
    return None if np.any(positions < 0) else matching[positions]


def _numbered(codes: Array) -> pd.MultiIndex:
    """Pair each code with the number of times that it has occurred before."""
    return pd.MultiIndex.from_arrays([codes, pd.Series(codes).groupby(codes).cumcount()])


def _codes(first: Table, second: Table) -> list[Array]:
    """Number the rows of two tables, so that those which agree in their shared columns match."""
    codes = np.zeros(first.n_rows + second.n_rows, dtype=np.intp)
    names = first.names or []
    for position, name in enumerate(second.names or []):
        if names.count(name) != 1:
            continue
        cells = [_comparable(first, names.index(name)), _comparable(second, position)]
        try:
            own, levels = pd.factorize(pd.concat(cells), use_na_sentinel=False)
        except TypeError:  # Cells such as lists cannot be coded.
            continue
        codes, _ = pd.factorize(codes * len(levels) + own)
    return np.split(codes, [first.n_rows])


def _comparable(table: Table, position: int) -> pd.Series:
    column = table.series(position)
    if table.kind(position) != "number":
        return column.astype(object).where(column.notna(), None)
    mantissas, exponents = np.frexp(column.to_numpy(dtype=float, na_value=np.nan))
    rounded = np.round(np.ldexp(mantissas, _COMPARED_BITS))
    numbers = np.ldexp(mantissas, exponents)
    # Whole numbers, such as IDs, are kept as they are.
    is_whole = numbers == np.floor(numbers)
    return pd.Series(np.where(is_whole, numbers, np.ldexp(rounded, exponents - _COMPARED_BITS)))
