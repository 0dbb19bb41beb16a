"""What the plots need to know of a fitted subsampler: its rows, its features and its reference."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from skaqua.estimators.fitted import Fitted
from skaqua.plot.quantities import is_quantity
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.opening import as_source
from skaqua.tables.io.table import Table

# Text is an ID or free text, with no distribution worth a panel, if over this share is distinct.
_ID_SHARE = 0.5

# Up to this many categories are never taken for IDs, however few the rows are.
_FEW_CATEGORIES = 20


def read_tables(subsampler: Any, X: Any, plot_name: str) -> tuple[Table, Table]:
    """Return the table and its optimal rows."""
    advice = "Compute the columns that are used, and pass those."
    as_source(X).require_memory(plot_name, advice, TypeError)
    return Table(X), Table(Fitted(subsampler).optimal_rows(X))


def read_rows_in_hand(subsampler: Any, table: Table) -> Table | None:
    """Return the table's rows in hand, if it has any."""
    key = Fitted(subsampler).request.settings.existing
    if key is None:
        return None
    positions = np.flatnonzero(table.flags(table.locate(key, "existing"), "existing") == 1)
    return Table(take_rows(table.native, positions)) if len(positions) else None


def read_reference(subsampler: Any, table: Table) -> tuple[Table, dict[int, int]]:
    """Return the table that the selection is meant to resemble.

    Returns
    -------
    reference : Table
    positions : dict
        Maps a column's position in `table` to that in the reference. With no reference it is empty.
    """
    rows = Fitted(subsampler).request.criterion.reference_table
    if rows is None:
        return table, {}
    as_source(rows).require_memory(
        "A plot of the reference", "Compute it, and fit again.", TypeError
    )
    reference = Table(rows)
    if table.names is not None and reference.names is not None:
        return reference, _match_names(table.names, reference.names)
    # Without names, the reference has either all the table's columns or its features, in order.
    if reference.n_columns == table.n_columns:
        shared = list(range(table.n_columns))
    else:
        shared = feature_positions(subsampler, table)
    return reference, dict(zip(shared, range(reference.n_columns), strict=False))


def _match_names(names: list[Hashable], other_names: list[Hashable]) -> dict[int, int]:
    """Map the position of each name to its position among the other names, if it is there."""
    others = {name: position for position, name in enumerate(other_names)}
    return {position: others[name] for position, name in enumerate(names) if name in others}


def feature_positions(subsampler: Any, table: Table) -> list[int]:
    """Return the positions of the table's columns that the features are made from.

    Where a function or a transformer hides which those are, all are taken but IDs and free text.
    """
    all_positions = range(table.n_columns)
    position_of_key = {table.key(position): position for position in all_positions}
    keys = _feature_keys(subsampler)
    if keys and all(key in position_of_key for key in keys):
        positions = [position_of_key[key] for key in keys]
    else:
        positions = list(all_positions)
    return [position for position in positions if not _is_id(table, position)] or positions


def _feature_keys(subsampler: Any) -> list[Hashable]:
    """Return the keys of the columns that were read, or no keys if those are not known."""
    keys = Fitted(subsampler).feature_columns()
    if keys is not None:
        return keys
    return _picked_keys(subsampler.feature_transformer_)


def _picked_keys(transformer: Any) -> list[Hashable]:
    """Return the columns that a ColumnTransformer keeps, alone or at the head of a pipeline."""
    while isinstance(transformer, Pipeline):
        transformer = transformer[0]
    if not isinstance(transformer, ColumnTransformer):
        return []
    all_keys = getattr(transformer, "feature_names_in_", np.arange(transformer.n_features_in_))
    # A Series of the keys can be indexed in every way in which the transformer picks columns.
    keys = pd.Series(all_keys, index=all_keys)
    picked: list[Hashable] = []
    for _, step, columns in transformer.transformers_:
        if step != "drop":
            picked += np.atleast_1d(_index(keys, columns)).tolist()
    return list(dict.fromkeys(picked))


def _index(keys: pd.Series, columns: Any) -> Any:
    """Index by name if the columns are given as text, and otherwise by position or by mask."""
    given = [columns.start, columns.stop] if isinstance(columns, slice) else np.atleast_1d(columns)
    if any(isinstance(column, str) for column in given):
        return keys.loc[columns]
    return keys.iloc[columns]


def _is_id(table: Table, position: int) -> bool:
    if table.kind(position) != "text":
        return False
    try:
        n_categories = len(table.labels(position).levels)
    except TypeError:  # lists and the like, which only the user's own function can read
        return True
    is_mostly_distinct = n_categories > max(_FEW_CATEGORIES, _ID_SHARE * table.n_rows)
    return is_mostly_distinct and not is_quantity(table, position)
