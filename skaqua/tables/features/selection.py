"""Features that are columns of X: all the free ones, a list, a mask or a column selector."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from skaqua.core.errors import MAX_COLUMNS, check_parameter_count
from skaqua.core.messages import shown
from skaqua.core.options import require
from skaqua.core.warning import warn
from skaqua.tables.features.columns import Coding, FeatureColumns
from skaqua.tables.features.decisions import Role
from skaqua.tables.features.featurizer import NO_FEATURES, Featurizer, FitContext, NoFeaturesError
from skaqua.tables.io.table import Table, as_keys


class ColumnFeatures(Featurizer):
    """Picks columns. With None, it picks those that no other parameter names."""

    def __init__(self, columns: Any) -> None:
        self.columns = columns
        if columns is None:
            self.role = Role.DEFAULT
        self.needs_rows = callable(columns)

    def fit_transform(self, table: Table, context: FitContext) -> FeatureColumns:
        if self.columns is None:
            positions = _free_positions(table, context.reserved)
        else:
            positions = self._without_target(table, self._named_positions(table), context.target)
        if not positions:
            raise NoFeaturesError(NO_FEATURES)
        return FeatureColumns(positions)

    def transform(self, table: Table, coding: Coding, missing: str) -> FeatureColumns:
        fitted = [(column.key, column.position) for column in coding]
        return FeatureColumns(locate_fitted(table, fitted))

    def input_columns(self, coding: Coding) -> list[Hashable] | None:
        return [column.key for column in coding]

    def _named_positions(self, table: Table) -> list[int]:
        keys = as_keys(
            selected_keys(self.columns, table) if callable(self.columns) else self.columns
        )
        is_mask = bool(keys) and all(isinstance(key, bool | np.bool_) for key in keys)
        if is_mask:
            require(len(keys) == table.n_columns, "A features mask", "as long as a row", keys)
            keys = [table.key(position) for position, is_picked in enumerate(keys) if is_picked]
        is_valid = bool(keys) and all(isinstance(key, Hashable) for key in keys)
        require(is_valid, "features", "columns, a transformer or a function", self.columns)
        return table.locate_all([(key, "features") for key in keys])

    def _without_target(
        self, table: Table, positions: list[int], target: frozenset[int]
    ) -> list[int]:
        # A selector that picks y among all the numbers has not asked for it.
        if not callable(self.columns):
            for position in target.intersection(positions):
                name = shown(table.key(position))
                warn(f"Column {name} is y, so it is left out of the features.")
        return [position for position in positions if position not in target]


def _free_positions(table: Table, reserved: frozenset[int]) -> list[int]:
    check_parameter_count(table.n_columns - len(reserved), limit=MAX_COLUMNS)
    free = [position for position in range(table.n_columns) if position not in reserved]
    if table.names is None:
        return free
    # Looking the names up refuses any that two columns share.
    return table.locate_all([(table.key(position), "features") for position in free])


def selected_keys(selector: Callable[[Any], list[Hashable]], table: Table) -> list[Hashable]:
    """Apply a column selector, which reads the names and dtypes of a pandas table alone."""
    if table.names is None:
        return selector(table.data)
    first_row = Table(table.container.take(np.arange(1)))
    return selector(first_row.container.to_pandas())


def locate_fitted(table: Table, columns: list[tuple[Hashable, int]]) -> list[int]:
    """Find columns of the fitted table by their keys, or by position in a table with no names."""
    wanted = [key if table.names else position for key, position in columns]
    return table.locate_all([(each, "features") for each in wanted])
