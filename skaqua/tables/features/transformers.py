"""A scikit-learn transformer or a function as `features`.

It is given the columns that no other parameter names, as they are. One that picks its own columns
is given all but y. It is fitted by one `fit_transform`, and its errors pass through.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.errors import MAX_COPIED_ENTRIES, check_dense, check_parameter_count
from skaqua.tables.features.columns import Coding, FeatureColumns
from skaqua.tables.features.featurizer import Featurizer, FitContext
from skaqua.tables.features.selection import locate_fitted
from skaqua.tables.features.user_code import UserCode
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.table import Table

# A trial on so many rows shows how wide the output is.
_TRIAL_ROWS = 40
# The output for a table with no more rows fits in memory, so it needs no trial.
_SMALL_TABLE = 1_000
# An output no wider than this is the user's own affair, however long.
_NARROW_OUTPUT = 500


class TransformerFeatures(Featurizer):
    """Takes the output of the user's code as the features."""

    needs_rows = True

    def __init__(self, code: UserCode) -> None:
        self._code = code
        # The "key" and "position" of each column that it is given, or None for all of X.
        self._inputs: list[dict[str, Any]] | None = None

    def fit_transform(self, table: Table, context: FitContext) -> FeatureColumns:
        self._check_width(table, context)
        features = self._features(self._fit(table, context), table.n_rows)
        if not self._code.has_own_fit_transform:
            return features
        recomputed = self._transform_given(self._given(table), context.missing)
        return replace(features, recomputed=recomputed)

    def transform(self, table: Table, coding: Coding, missing: str) -> FeatureColumns:
        output = self._transform_given(self._given(table), missing)
        if output.n_columns != len(coding):
            raise ValueError(f"features gave {output.n_columns} columns, but {len(coding)} in fit.")
        return self._features(output, table.n_rows)

    def input_columns(self, coding: Coding) -> list[Hashable] | None:
        return None if self._inputs is None else [column["key"] for column in self._inputs]

    @property
    def transformer(self) -> Any:
        return self._code.fitted

    def to_state(self) -> dict[str, Any]:
        return {"inputs": self._inputs}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `to_state`. What a state lacks takes its default."""
        self._inputs = state.get("inputs")

    def _hidden_columns(self, table: Table, context: FitContext) -> frozenset[int]:
        """Return the positions of the columns that it is not given."""
        has_free_columns = len(context.reserved) < table.n_columns
        if has_free_columns and not self._code.picks_columns:
            return context.reserved
        return context.target

    def _fit(self, table: Table, context: FitContext) -> Table:
        return self._fit_without(self._hidden_columns(table, context), table, context)

    def _fit_without(self, hidden: frozenset[int], table: Table, context: FitContext) -> Table:
        """Fit to all the columns but some, and return the output."""
        kept = [position for position in range(table.n_columns) if position not in hidden]
        self._inputs = None
        if hidden:
            self._inputs = [{"key": table.key(each), "position": each} for each in kept]
        reserved = [place for place, position in enumerate(kept) if position in context.reserved]
        return self._fit_given(self._given(table), reserved, context)

    def _given(self, table: Table) -> Table:
        if self._inputs is None:
            return table
        fitted = [(column["key"], column["position"]) for column in self._inputs]
        return Table(table.container.select(locate_fitted(table, fitted)))

    def _fit_given(self, given: Table, reserved: list[int], context: FitContext) -> Table:
        return self._code.fit_transform(given.native, reserved, context)

    def _transform_given(self, given: Table, missing: str) -> Table:
        return self._code.transform(given.native)

    def _features(self, output: Table, n_rows: int) -> FeatureColumns:
        if output.n_rows != n_rows:
            raise ValueError(f"features turned {n_rows:,} rows into {output.n_rows:,}.")
        return FeatureColumns.all_of(output, names=self._output_names(output.n_columns))

    def _output_names(self, width: int) -> list[str] | None:
        try:
            names = [str(name) for name in self.transformer.get_feature_names_out()]
        except (AttributeError, TypeError, ValueError):
            return None
        return names if len(names) == width else None

    def _check_width(self, table: Table, context: FitContext) -> None:
        """Try it on a few rows, and refuse an output that would not fit in memory."""
        if table.n_rows <= _SMALL_TABLE:
            return
        rows = np.linspace(0, table.n_rows - 1, _TRIAL_ROWS).astype(int)
        sample = Table(table.container.take(rows))
        trial = replace(context, y=None if context.y is None else take_rows(context.y, rows))
        stages = self._code.stages()
        for stage in stages:
            try:
                with np.errstate(all="ignore"):
                    output = type(self)(stage)._fit(sample, trial)
            except Exception:  # So few rows may be too few, which says nothing of the table.
                return
            width = output.n_columns
            if width <= max(table.n_columns, _NARROW_OUTPUT):
                continue
            if stage is stages[-1]:
                advice = "Let features make fewer columns, or set alpha."
                check_parameter_count(width, advice, context.parameter_limit)
            if not sparse.issparse(output.data):
                check_dense(table.n_rows, width, "The output of features", MAX_COPIED_ENTRIES)
