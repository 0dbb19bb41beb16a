"""What released programs expect of a transformer or a function, beyond the one rule.

Each of these is a second try, made only after the rule has failed the user's code, or else a probe
of the code once it is fitted:

- If it asks for a column that it was not given, it gets all of X.
- A named y stays in place for code that picks its own columns, unless the output depends on it.
- If it refuses text or missing values, or passes those on, it gets them typed and imputed.
- If it hides a missing value that should exclude a row, the row is excluded all the same.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skaqua.core.messages import clipped, shown
from skaqua.core.numerics.arrays import Array
from skaqua.tables.features.columns import ColumnCoding, coding_from_state, coding_to_state
from skaqua.tables.features.decisions import Role, doubts_of, faults_of, warn_of_doubts
from skaqua.tables.features.featurizer import FitContext
from skaqua.tables.features.transformers import TransformerFeatures
from skaqua.tables.features.typed import TypedColumn, incomplete_rows, missing_faults, type_column
from skaqua.tables.features.user_code import UserCode
from skaqua.tables.io.editing import replace_columns
from skaqua.tables.io.faults import MESSAGE_LENGTH, describe, refuse
from skaqua.tables.io.table import Table

# Words by which scikit-learn, NumPy and pandas refuse missing values, and columns of other types.
_MISSING_COMPLAINTS = ("NaN", "infinity")
_TYPE_COMPLAINTS = (
    "could not convert",
    "non-numeric",
    "Unable to parse",
    "bytes/strings",
    "pandas.NA",
)
_QUOTED_LENGTH = 300
# Trials on this many evenly spaced rows, with a column's unusual ones, are quick on any table.
_PROBED_ROWS = 200


class ForgivingFeatures(TransformerFeatures):
    """Follows the rule first, and then tries what the releases did."""

    def __init__(self, code: UserCode) -> None:
        super().__init__(code)
        self._preparation = Preparation()

    def to_state(self) -> dict[str, Any]:
        codings = coding_to_state(self._preparation.codings.values())
        return super().to_state() | {
            "typing": int(self._preparation.typing),
            "imputed": self._preparation.imputed,
            "codings": {column["key"]: column for column in codings},
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        codings = coding_from_state(state.get("codings", {}).values())
        self._preparation = Preparation(
            typing=Typing(state.get("typing", Typing.NONE)),
            imputed=state.get("imputed", frozenset()),
            codings={column.key: column for column in codings},
        )

    def _fit(self, table: Table, context: FitContext) -> Table:
        output = self._fit_to_wanted_columns(table, context)
        self._report_parsed_columns(TransformerInputs(self._given(table), context.missing, {}))
        return output

    def _fit_to_wanted_columns(self, table: Table, context: FitContext) -> Table:
        may_step_around_y = bool(context.target) and self._code.picks_columns
        if not may_step_around_y:
            try:
                return super()._fit(table, context)
            except Exception as error:
                if not _asks_for_column(error, table, self._hidden_columns(table, context)):
                    raise
        if context.target:
            return self._fit_around_y(table, context)
        return self._fit_without(frozenset(), table, context)

    def _fit_around_y(self, table: Table, context: FitContext) -> Table:
        """Leave y in place if it does no harm there, so that positions keep their meaning."""
        with suppress(ValueError, TypeError):
            output = self._fit_without(frozenset(), table, context)
            inputs = TransformerInputs(table, context.missing, self._preparation.codings)
            prepared = Table(inputs.prepare(self._preparation))
            if not any(self._uses(prepared, position) for position in context.target):
                return output
        try:
            return self._fit_without(context.target, table, context)
        except Exception as error:
            if not _asks_for_column(error, table, context.target):
                raise
            name = shown(table.key(min(context.target)))
            raise ValueError(f"features uses {name}, which is y, and so no feature.") from error

    def _fit_given(self, given: Table, reserved: list[int], context: FitContext) -> Table:
        fit = partial(super()._fit_given, reserved=reserved, context=context)
        inputs = TransformerInputs(given, context.missing, codings={})
        output, preparation = inputs.call(fit, Preparation())
        passed_on = _passed_on(inputs, output, preparation)
        if passed_on:
            # The missing values may have spoilt what it learnt, so it learns again without them.
            preparation = replace(preparation, imputed=preparation.imputed | passed_on)
            output, preparation = inputs.call(fit, preparation)
        if preparation.typing is not Typing.NONE:
            codings = {column.key: column.decision.coding for column in inputs.typed.values()}
            preparation = replace(preparation, codings=codings)
        self._preparation = preparation
        return self._with_excluded_rows_blank(output, inputs, preparation)

    def _transform_given(self, given: Table, missing: str) -> Table:
        inputs = TransformerInputs(given, missing, self._preparation.codings)
        transform = partial(super()._transform_given, missing=missing)
        output, preparation = inputs.call(transform, self._preparation)
        return self._with_excluded_rows_blank(output, inputs, preparation)

    def _uses(self, prepared: Table, position: int) -> bool:
        return _uses_column(self._code.transform, prepared, position)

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
            and self._uses(prepared, position)
        ]
        refuse(faults_of(decisions))
        warn_of_doubts(decisions)

    def _with_excluded_rows_blank(
        self, output: Table, inputs: TransformerInputs, preparation: Preparation
    ) -> Table:
        if inputs.missing != "exclude" or output.n_rows != inputs.table.n_rows:
            return output
        prepared = Table(inputs.prepare(preparation))
        used = [
            column
            for position, column in inputs.typed.items()
            if column.has_missing and self._uses(prepared, position)
        ]
        return _blank_rows(output, incomplete_rows(used, output.n_rows))


class Typing(IntEnum):
    """Which columns are replaced by the reader's typed ones. Each level includes those before."""

    NONE = 0
    NULLABLE = 1
    """Those that hold pandas' NA, which becomes NaN or None."""
    NUMERIC = 2
    """Those that the reader takes as numbers: text that it can parse, and dates."""


@dataclass(frozen=True)
class Preparation:
    """What is done to a transformer's columns before it gets them."""

    typing: Typing = Typing.NONE
    imputed: frozenset[Hashable] = frozenset()
    """The keys of the columns that are imputed."""
    codings: dict[Hashable, ColumnCoding] = field(default_factory=dict)
    """How the fitted table's columns were read, so that another table's are read alike."""


class TransformerInputs:
    """The columns that a transformer is given. They are typed only when that is needed."""

    def __init__(self, table: Table, missing: str, codings: dict[Hashable, ColumnCoding]) -> None:
        self.table = table
        self.missing = missing
        self._codings = codings

    @cached_property
    def typed(self) -> dict[int, TypedColumn]:
        """By position: each column that the reader could make a difference to."""
        typed = {}
        for position in self._positions_to_type():
            fitted = self._codings.get(self.table.key(position))
            try:
                typed[position] = type_column(
                    self.table, position, Role.INPUT, self.missing, fitted
                )
            except TypeError:  # Lists and dicts in cells are for the transformer alone to read.
                continue
        return typed

    def _positions_to_type(self) -> list[int]:
        data = self.table.data
        if sparse.issparse(data):
            return np.unique(data.indices[~np.isfinite(data.data)]).tolist()
        if self.table.is_numeric:
            return np.flatnonzero(~np.isfinite(data).all(axis=0)).tolist()
        return list(range(self.table.n_columns))

    def prepare(self, preparation: Preparation) -> Any:
        """Return the table as the transformer is to get it."""
        if preparation.typing is Typing.NONE and not preparation.imputed:
            return self.table.native
        replacements = {}
        for position, column in self.typed.items():
            is_imputed = column.key in preparation.imputed and column.has_missing
            if is_imputed or self._is_retyped(position, preparation.typing):
                replacements[position] = column.to_array(impute=is_imputed)
        return replace_columns(self.table, replacements)

    def _is_retyped(self, position: int, typing: Typing) -> bool:
        """Tell whether a column is replaced by its typed values."""
        column = self.typed[position]
        if typing >= Typing.NUMERIC and column.is_numeric:
            return True
        if typing >= Typing.NULLABLE and column.has_missing:
            return not column.is_numeric or self._holds_numbers(position)
        return False

    def _holds_numbers(self, position: int) -> bool:
        return self.table.kind(position) in ("number", "bool")

    def imputable(self, typing: Typing) -> list[TypedColumn]:
        """Return the columns of numbers that have missing values, if `missing` allows those."""
        if self.missing == "error":
            return []
        return [
            column
            for position, column in self.typed.items()
            if column.is_numeric
            and column.has_missing
            and (typing >= Typing.NUMERIC or self._holds_numbers(position))
        ]

    def call(
        self, transform: Callable[[Table], Table], preparation: Preparation
    ) -> tuple[Table, Preparation]:
        """Call a transformer, preparing its columns further for as long as it refuses them.

        Returns its output, and the preparation that it accepted.
        """
        first_error = None
        while True:
            try:
                return transform(Table(self.prepare(preparation))), preparation
            except (ValueError, TypeError) as error:
                first_error = first_error or error
                further = self._prepare_further(preparation, error)
                if further is None:
                    self._blame_columns(error)
                    raise first_error from first_error.__cause__
                preparation = further

    def _prepare_further(self, preparation: Preparation, error: Exception) -> Preparation | None:
        """Return the next preparation that might mend an error, if there is one."""
        if _mentions(error, _MISSING_COMPLAINTS):
            keys = {column.key for column in self.imputable(preparation.typing)}
            if not keys <= preparation.imputed:
                return replace(preparation, imputed=preparation.imputed | keys)
        elif not isinstance(error, TypeError) and not _mentions(error, _TYPE_COMPLAINTS):
            return None
        for typing in Typing:
            if typing > preparation.typing and self._changes_a_column(preparation.typing, typing):
                return replace(preparation, typing=typing)
        return None

    def _changes_a_column(self, before: Typing, after: Typing) -> bool:
        """Tell whether more typing would replace a column that is not plain numbers already."""
        return any(
            self._is_retyped(position, after)
            and not self._is_retyped(position, before)
            and not self._is_plain(position)
            for position in self.typed
        )

    def _is_plain(self, position: int) -> bool:
        dtype = self.table.series(position).dtype
        is_floats = isinstance(dtype, np.dtype) and dtype.kind == "f"
        return is_floats and not self.typed[position].has_missing

    def _blame_columns(self, error: Exception) -> None:
        """Raise an error that names the columns which may have caused a transformer's, if any."""
        columns = list(self.typed.values())
        decisions = [column.decision for column in columns]
        causes = []
        if _mentions(error, _MISSING_COMPLAINTS) and self.missing == "error":
            causes = missing_faults(columns, self.table.n_rows) + faults_of(decisions)
        elif isinstance(error, TypeError) or _mentions(error, _TYPE_COMPLAINTS):
            causes = faults_of(decisions) + doubts_of(decisions)
        if causes:
            quoted = f"features failed: {clipped(str(error).splitlines()[0], _QUOTED_LENGTH)}\n"
            raise ValueError(quoted + describe(causes, MESSAGE_LENGTH - len(quoted))) from error


def _mentions(error: Exception, complaints: tuple[str, ...]) -> bool:
    return any(complaint in str(error) for complaint in complaints)


def _rows_missing_a_number(output: Table) -> Array:
    """Return a mask of the rows of a transformer's output that hold NaN or inf."""
    data = output.data
    if output.is_numeric:
        return ~np.isfinite(data).all(axis=1)
    missing = np.zeros(output.n_rows, dtype=bool)
    if sparse.issparse(data):
        entries = np.flatnonzero(~np.isfinite(data.data))
        missing[np.searchsorted(data.indptr, entries, side="right") - 1] = True
        return missing
    for position in range(output.n_columns):
        if output.kind(position) == "number":
            missing |= ~np.isfinite(output.numbers(position, "features"))
    return missing


def _asks_for_column(error: Exception, table: Table, hidden: frozenset[int]) -> bool:
    """Tell whether an error may be due to the absence of some columns."""
    if not hidden:
        return False
    if isinstance(error, LookupError) or isinstance(error.__cause__, LookupError):
        return True
    return table.names is not None and any(str(table.key(each)) in str(error) for each in hidden)


def _passed_on(inputs: TransformerInputs, output: Table, preparation: Preparation) -> set[Any]:
    """Return the keys of the columns to impute, since their missing values reach the output."""
    if inputs.missing != "impute" or output.n_rows != inputs.table.n_rows:
        return set()
    is_missing = _rows_missing_a_number(output)
    if not is_missing.any():
        return set()
    columns = inputs.imputable(preparation.typing)
    return {column.key for column in columns if is_missing[column.is_missing].all()}


def _blank_rows(output: Table, rows: Array) -> Table:
    """Make the rows of a mask missing in an output, so that the reader leaves them out."""
    rows = rows & ~_rows_missing_a_number(output)
    if not rows.any():
        return output
    if sparse.issparse(output.data):
        (positions,) = np.nonzero(rows)
        entries = (np.full(len(positions), np.nan), (positions, np.zeros_like(positions)))
        return Table(output.data + sparse.csr_array(entries, shape=output.data.shape))
    frame = output.container.to_pandas()
    return Table(frame.mask(np.broadcast_to(rows[:, None], frame.shape)))


def _uses_column(transform: Callable[[Any], Table], table: Table, position: int) -> bool:
    """Tell whether a transform's output depends on a column.

    It does if the transform fails or gives something else when the column is blanked or shuffled.
    """
    sample = Table(table.container.take(_telling_rows(table, position)))
    expected = _try(transform, sample.native)
    if expected is None:  # Some functions work only on all the rows.
        sample = table
        expected = _try(transform, sample.native)
    if expected is None:
        return True
    values = _cells(sample, position)
    blank = np.full_like(values, None if values.dtype == object else np.nan)
    for altered in (blank, np.roll(values, 1)):
        output = _try(transform, replace_columns(sample, {position: altered}))
        if output is None or not _are_equal(output, expected):
            return True
    return False


def _cells(table: Table, position: int) -> Array:
    if table.kind(position) == "number":
        return np.asarray(table.numbers(position, "features"), dtype=float)
    return table.series(position).to_numpy(dtype=object, na_value=None)


def _telling_rows(table: Table, position: int) -> Array:
    """Return evenly spaced rows, and those with a column's extremes or its rarest categories."""
    spaced = np.linspace(0, table.n_rows - 1, _PROBED_ROWS).astype(int)
    if table.kind(position) in ("text", "category"):
        codes = table.labels(position).codes
        _, first_rows, counts = np.unique(codes, return_index=True, return_counts=True)
        return np.union1d(spaced, first_rows[np.argsort(counts)[:_PROBED_ROWS]])
    numbers = np.nan_to_num(np.asarray(table.numbers(position, "features"), dtype=float))
    return np.union1d(spaced, [numbers.argmin(), numbers.argmax()])


def _try(transform: Callable[[Any], Table], X: Any) -> Table | None:
    try:
        with np.errstate(all="ignore"):
            return transform(X)
    except Exception:  # The user's code may refuse an altered table in any way.
        return None


def _are_equal(first: Table, second: Table) -> bool:
    if first.data.shape != second.data.shape:
        return False
    if sparse.issparse(first.data) and sparse.issparse(second.data):
        return np.array_equal(first.data.indices, second.data.indices) and np.array_equal(
            first.data.data, second.data.data, equal_nan=True
        )
    frames: list[pd.DataFrame] = [output.container.to_pandas() for output in (first, second)]
    return frames[0].equals(frames[1])
