"""A scikit-learn transformer or a function as `features`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import FunctionTransformer

from skaqua.core.arrays import Array
from skaqua.core.errors import MAX_COPIED_ENTRIES, check_dense, check_parameter_count
from skaqua.core.messages import shown
from skaqua.tables.features.columns import (
    Coding,
    FeatureColumns,
    coding_from_state,
    coding_to_state,
)
from skaqua.tables.features.decisions import faults_of, warn_of_doubts
from skaqua.tables.features.featurizer import Featurizer, FitContext
from skaqua.tables.features.preparation import (
    Preparation,
    TransformerInputs,
    Typing,
    rows_missing_a_number,
)
from skaqua.tables.features.probing import uses_column
from skaqua.tables.features.selection import locate_fitted
from skaqua.tables.features.typed import incomplete_rows
from skaqua.tables.io.containers import disposable_copy, take_rows
from skaqua.tables.io.faults import refuse
from skaqua.tables.io.table import Table

# A trial on so many rows shows how wide the output is.
_TRIAL_ROWS = 40
# The output for a table with no more rows fits in memory, so it needs no trial.
_SMALL_TABLE = 1_000
# An output no wider than this is the user's own affair, however long.
_NARROW_OUTPUT = 500


class TransformerFeatures(Featurizer):
    """Fits a seeded clone of a transformer, and takes its output as the features."""

    memory_need = "A transformer or function as features"

    def __init__(self, features: Any) -> None:
        self.features = features
        self._fitted: Any = None
        # The "key" and "position" of each column that it is given, or None for all of X.
        self._inputs: list[dict[str, Any]] | None = None
        self._preparation = Preparation()

    def fit_transform(self, table: Table, context: FitContext) -> FeatureColumns:
        self._check_width(table, context)
        inputs, output = self._fit_to_wanted_columns(table, context)
        self._report_parsed_columns(inputs)
        return self._features(inputs, output, self._preparation)

    def transform(self, table: Table, coding: Coding, missing: str) -> FeatureColumns:
        inputs = TransformerInputs(self._given(table), missing, self._preparation.codings)
        output, preparation = inputs.call(self._apply, self._preparation)
        if output.n_columns != len(coding):
            raise ValueError(f"features gave {output.n_columns} columns, but {len(coding)} in fit.")
        return self._features(inputs, output, preparation)

    def input_columns(self, coding: Coding) -> list[Hashable] | None:
        return None if self._inputs is None else [column["key"] for column in self._inputs]

    @property
    def transformer(self) -> Any:
        return self._fitted

    def to_state(self) -> dict[str, Any]:
        codings = self._preparation.codings
        return {
            "inputs": self._inputs,
            "typing": int(self._preparation.typing),
            "imputed": self._preparation.imputed,
            "codings": dict(zip(codings, coding_to_state(codings.values()), strict=True)),
        }

    def restore(self, state: dict[str, Any], transformer: Any) -> None:
        """Undo `to_state`, given the fitted transformer. What a state lacks takes its default."""
        self._fitted = transformer
        self._inputs = state.get("inputs")
        self._preparation = Preparation(
            typing=Typing(state.get("typing", Typing.NONE)),
            imputed=state.get("imputed", frozenset()),
            codings={
                column.key: column
                for column in coding_from_state(state.get("codings", {}).values())
            },
        )

    def _fit(self, X: Any, reserved: list[int], context: FitContext) -> None:
        transformer = _seeded(clone(self.features), context.seed)
        _keep_out_of_remainder(transformer, Table(X), reserved)
        self._fitted = transformer.fit(disposable_copy(X), context.y)

    def _compute(self, X: Any) -> Any:
        return self._fitted.transform(X)

    def _picks_columns(self) -> bool:
        """Tell whether it may ask for columns by position, which must then not move."""
        nested = self.features.get_params(deep=True) if hasattr(self.features, "get_params") else {}
        return any(map(_is_column_picker, [self.features, *nested.values()]))

    def _stages(self) -> list[TransformerFeatures]:
        """Return an unfitted featurizer for each head of a pipeline, and last for the whole."""
        n_steps = len(getattr(self.features, "steps", []))
        heads = [self.features[:length] for length in range(1, n_steps)]
        return [type(self)(stage) for stage in [*heads, self.features]]

    def _apply(self, X: Any) -> Table:
        output = self._compute(disposable_copy(X))
        if isinstance(output, pd.Series) or (isinstance(output, np.ndarray) and output.ndim == 1):
            output = pd.DataFrame(output)
        return Table(output)

    def _given(self, table: Table) -> Table:
        if self._inputs is None:
            return table
        return Table(table.container.select(locate_fitted(table, self._inputs)))

    def _fit_to_wanted_columns(
        self, table: Table, context: FitContext
    ) -> tuple[TransformerInputs, Table]:
        """Hide the columns that other parameters name, unless it asks for them. Always hide y."""
        can_hide_reserved = 0 < len(context.reserved) < table.n_columns
        if can_hide_reserved and not self._picks_columns():
            try:
                return self._fit_without(context.reserved, table, context)
            except Exception as error:
                if not _asks_for_column(error, table, context.reserved):
                    raise
        if not context.target:
            return self._fit_without(frozenset(), table, context)

        # y stays in place if it does no harm there, so that positions keep their meaning.
        with suppress(ValueError, TypeError):
            inputs, output = self._fit_without(frozenset(), table, context)
            prepared = Table(inputs.prepare(self._preparation))
            if not any(uses_column(self._apply, prepared, each) for each in context.target):
                return inputs, output
        try:
            return self._fit_without(context.target, table, context)
        except Exception as error:
            if not _asks_for_column(error, table, context.target):
                raise
            name = shown(table.key(min(context.target)))
            raise ValueError(f"features uses {name}, which is y, and so no feature.") from error

    def _fit_without(
        self, hidden: frozenset[int], table: Table, context: FitContext
    ) -> tuple[TransformerInputs, Table]:
        """Fit to all the columns but some, and return those columns and their output."""
        kept = [position for position in range(table.n_columns) if position not in hidden]
        self._inputs = None
        if hidden:
            self._inputs = [{"key": table.key(each), "position": each} for each in kept]
        reserved = [place for place, position in enumerate(kept) if position in context.reserved]

        def fit_and_apply(X: Any) -> Table:
            self._fit(X, reserved, context)
            return self._apply(X)

        inputs = TransformerInputs(self._given(table), context.missing, codings={})
        output, preparation = inputs.call(fit_and_apply, Preparation())
        passed_on = _passed_on(inputs, output, preparation)
        if passed_on:
            preparation = replace(preparation, imputed=preparation.imputed | passed_on)
            output, preparation = inputs.call(self._apply, preparation)
            # The missing values have spoilt what it learnt, such as a mean, so it learns again.
            if rows_missing_a_number(output).all():
                output, preparation = inputs.call(fit_and_apply, preparation)
        if preparation.typing is not Typing.NONE:
            codings = {column.key: column.decision.coding for column in inputs.typed.values()}
            preparation = replace(preparation, codings=codings)
        self._preparation = preparation
        return inputs, output

    def _report_parsed_columns(self, inputs: TransformerInputs) -> None:
        """Say of the columns that were parsed for it what would be said of them in a list."""
        if self._preparation.typing is not Typing.NUMERIC:
            return
        prepared = Table(inputs.prepare(self._preparation))
        decisions = [
            column.decision
            for position, column in inputs.typed.items()
            if column.is_numeric
            and (column.decision.fault or column.decision.doubt)
            and uses_column(self._apply, prepared, position)
        ]
        refuse(faults_of(decisions))
        warn_of_doubts(decisions)

    def _features(
        self, inputs: TransformerInputs, output: Table, preparation: Preparation
    ) -> FeatureColumns:
        n_rows = inputs.table.n_rows
        if output.n_rows != n_rows:
            raise ValueError(f"features turned {n_rows:,} rows into {output.n_rows:,}.")
        if inputs.missing == "exclude":
            prepared = Table(inputs.prepare(preparation))
            used = [
                column
                for position, column in inputs.typed.items()
                if column.has_missing and uses_column(self._apply, prepared, position)
            ]
            output = _blank_rows(output, incomplete_rows(used, n_rows))
        return FeatureColumns.all_of(output, names=self._output_names(output.n_columns))

    def _output_names(self, width: int) -> list[str] | None:
        try:
            names = [str(name) for name in self._fitted.get_feature_names_out()]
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
        stages = self._stages()
        for stage in stages:
            try:
                with warnings.catch_warnings(action="ignore"):
                    _, output = stage._fit_to_wanted_columns(sample, trial)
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


class FunctionFeatures(TransformerFeatures):
    """Takes the output of a function of X as the features. There is nothing to fit."""

    features: Callable[[Any], Any]

    def _fit(self, X: Any, reserved: list[int], context: FitContext) -> None:
        return

    def _compute(self, X: Any) -> Any:
        return self.features(X)

    def _picks_columns(self) -> bool:
        return True


def _is_column_picker(part: Any) -> bool:
    if isinstance(part, FunctionTransformer):
        return part.func is not None and not isinstance(part.func, np.ufunc)
    return isinstance(part, ColumnTransformer)


def _seeded(transformer: Any, seed: int) -> Any:
    """Give a seed to each part of a transformer that takes one and has none."""
    if not hasattr(transformer, "set_params"):
        return transformer
    unset = [
        name
        for name, value in transformer.get_params(deep=True).items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    if unset:
        transformer.set_params(**dict.fromkeys(unset, seed % 2**32))
    return transformer


def _keep_out_of_remainder(transformer: Any, table: Table, reserved: list[int]) -> None:
    """Make a leading ColumnTransformer drop the reserved columns that it does not ask for."""
    first = transformer
    while hasattr(first, "steps"):
        first = first.steps[0][1]
    if not reserved or not isinstance(first, ColumnTransformer) or first.remainder == "drop":
        return
    keys = [table.key(position) for position in reserved]
    dropped = keys if all(isinstance(key, str) for key in keys) else reserved
    first.set_params(transformers=[*first.transformers, ("skaqua_reserved", "drop", dropped)])


def _asks_for_column(error: Exception, table: Table, hidden: frozenset[int]) -> bool:
    """Tell whether an error may be due to the absence of some columns."""
    if isinstance(error, LookupError) or isinstance(error.__cause__, LookupError):
        return True
    return table.names is not None and any(str(table.key(each)) in str(error) for each in hidden)


def _passed_on(inputs: TransformerInputs, output: Table, preparation: Preparation) -> set[Any]:
    """Return the keys of the columns to impute, since their missing values reach the output."""
    if inputs.missing != "impute" or output.n_rows != inputs.table.n_rows:
        return set()
    is_missing = rows_missing_a_number(output)
    if not is_missing.any():
        return set()
    columns = inputs.imputable(preparation.typing)
    return {column.key for column in columns if is_missing[column.is_missing].all()}


def _blank_rows(output: Table, rows: Array) -> Table:
    """Make the rows of a mask missing in an output, so that the reader leaves them out."""
    rows = rows & ~rows_missing_a_number(output)
    if not rows.any():
        return output
    if sparse.issparse(output.data):
        (positions,) = np.nonzero(rows)
        entries = (np.full(len(positions), np.nan), (positions, np.zeros_like(positions)))
        return Table(output.data + sparse.csr_array(entries, shape=output.data.shape))
    frame = output.container.to_pandas()
    return Table(frame.mask(np.broadcast_to(rows[:, None], frame.shape)))
