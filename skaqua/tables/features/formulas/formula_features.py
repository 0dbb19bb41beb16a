"""A formula as `features`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn
from skaqua.tables.features.columns import (
    Coding,
    ColumnCoding,
    FeatureColumns,
    coding_from_state,
    coding_to_state,
)
from skaqua.tables.features.decisions import Decision, Role, faults_of, warn_of_doubts
from skaqua.tables.features.featurizer import Featurizer, FitContext, NoFeaturesError
from skaqua.tables.features.formulas.fitted_formula import FittedFormula
from skaqua.tables.features.formulas.terms import (
    Factor,
    ParsedFormula,
    expressions_of,
    parse_formula,
)
from skaqua.tables.features.typed import (
    BLANK,
    TypedColumn,
    incomplete_rows,
    missing_faults,
    type_column,
)
from skaqua.tables.io.faults import Fault, refuse
from skaqua.tables.io.labels import Labels, in_order, warn_of_near_twins
from skaqua.tables.io.parsing import NAMED_MONTHS
from skaqua.tables.io.table import Table


class FormulaFeatures(Featurizer):
    """Evaluates a formula on typed columns. The features are its regressors but the intercept."""

    needs_rows = True

    _formula: FittedFormula
    _inputs: Coding
    """How each column that the formula uses is read."""

    def __init__(self, text: str) -> None:
        self.text = text

    def fit_transform(self, table: Table, context: FitContext) -> FeatureColumns:
        parsed = self._parse(table, context)
        positions = table.locate_all([(name, "features") for name in parsed.variables])
        if context.target.intersection(positions):
            name = shown(table.key(min(context.target)))
            raise ValueError(f"The formula uses {name}, which is y, and so no feature.")
        columns = [_type_for(parsed, table, position, context.missing) for position in positions]
        usable = _usable_rows(columns, table.n_rows, context.missing)
        warn_of_doubts(column.decision for column in columns)
        if not usable.any():
            names = shown(list(parsed.variables))
            raise ValueError(f"X has no complete row in the columns of the formula: {names}.")

        categories = {
            column.key: _categories(column.key, column.values, usable)
            for column in columns
            if isinstance(column.values, Labels)
        }
        frame = _typed_frame(columns, categories, usable)
        orders = _declared_orders(parsed, table, positions, categories)
        self._formula = FittedFormula.fit(
            parsed, frame, has_baselines=context.has_baselines, orders=orders
        )
        self._inputs = [column.decision.coding for column in columns]
        return self._features(frame, usable)

    def transform(self, table: Table, coding: Coding, missing: str) -> FeatureColumns:
        positions = table.locate_all([(fitted.key, "features") for fitted in self._inputs])
        columns = [
            type_column(table, position, Role.INPUT, missing, fitted)
            for position, fitted in zip(positions, self._inputs, strict=True)
        ]
        usable = _usable_rows(columns, table.n_rows, missing)
        return self._features(_typed_frame(columns, self._formula.categories, usable), usable)

    @property
    def allows_intercept(self) -> bool:
        return self._formula.has_intercept

    def input_columns(self, coding: Coding) -> list[Hashable] | None:
        return self._formula.columns

    def to_state(self) -> dict[str, Any]:
        return {"formula": self._formula.to_state(), "inputs": coding_to_state(self._inputs)}

    @staticmethod
    def from_state(state: dict[str, Any]) -> FormulaFeatures:
        """Undo `to_state`."""
        featurizer = FormulaFeatures(state["formula"]["text"])
        featurizer._formula = FittedFormula.from_state(state["formula"])
        featurizer._inputs = coding_from_state(state["inputs"])
        return featurizer

    def _parse(self, table: Table, context: FitContext) -> ParsedFormula:
        names = [table.key(position) for position in range(table.n_columns)]
        free = [name for position, name in enumerate(names) if position not in context.reserved]
        parsed = parse_formula(self.text, names, dot=free, intercept=context.fit_intercept)
        if not parsed.variables:
            raise NoFeaturesError(f"The formula {shown(self.text)} uses no column of X.")
        return parsed

    def _features(self, frame: pd.DataFrame, usable: Array) -> FeatureColumns:
        """Evaluate the usable rows. The others are all NaN, so that the reader leaves them out."""
        formula = self._formula
        regressors = np.full((len(usable), len(formula.names)), np.nan)
        regressors[usable] = formula.regressors(frame)
        first = 1 if formula.has_intercept else 0
        computed = pd.DataFrame(regressors[:, first:], columns=formula.names[first:], copy=False)
        dummies = {
            position - first: number
            for number, term in enumerate(formula.terms)
            if term.is_categorical
            for position in term.regressors
        }
        return FeatureColumns.all_of(Table(computed), dummies=dummies)


def migrate_formula_state(spec: Any, columns: dict[str, list[Any] | None]) -> dict[str, Any]:
    """Convert what earlier releases stored: a `ModelSpec`, and the columns' categories."""
    formula = FittedFormula.from_model_spec(spec, columns)
    inputs = [
        ColumnCoding(key=name, position=position, levels=formula.categories.get(name))
        for position, name in enumerate(formula.columns)
    ]
    return {"formula": formula.to_state(), "inputs": coding_to_state(inputs)}


def _type_for(parsed: ParsedFormula, table: Table, position: int, missing: str) -> TypedColumn:
    """Read a column as a list would, unless the formula needs its text and not its numbers."""
    key = table.key(position)
    variable = parsed.variables[key]
    # A column that stands alone in a term is a feature. An expression may parse one.
    stands_alone = any(Factor(variable, "lookup") in term for term in parsed.terms)
    column = type_column(table, position, Role.NAMED if stands_alone else Role.INPUT, missing)
    if table.kind(position) != "text":
        return column

    expressions = expressions_of(parsed.terms)
    is_categorised = any(each.categorised() == variable for each in expressions)
    labels = table.labels(position)
    as_text = ColumnCoding(key, position, levels=[])
    is_used_as_text = is_categorised or any(variable in each.texts() for each in expressions)
    if is_used_as_text and column.decision.coding.reading == NAMED_MONTHS:
        return TypedColumn(labels, Decision(as_text))
    if not is_categorised:
        return column
    if not column.is_numeric:
        return column if stands_alone else TypedColumn(labels, Decision(as_text))
    merged = _merged_codes(labels, column)
    if not merged:
        return column
    detail = f"Column {shown(key)} holds {shown(merged)}, which are two codes but one number."
    fault = Fault(key, detail, "Use it in C() alone, or convert it with pandas.to_numeric.")
    return TypedColumn(labels, Decision(as_text, fault=fault if stands_alone else None))


def _merged_codes(labels: Labels, parsed: TypedColumn) -> list[str]:
    """Return two texts that were read as one number, as "4.2" and "4.20" are, if there are any."""
    numbers = parsed.to_array(impute=False)
    codes, rows = np.unique(labels.codes, return_index=True)
    spellings: dict[float, str] = {}
    for code, row in zip(codes, rows, strict=True):
        if parsed.is_missing[row]:
            continue
        text = str(labels.levels[code]).strip()
        first = spellings.setdefault(numbers[row], text)
        if first != text:
            return [first, text]
    return []


def _declared_orders(
    parsed: ParsedFormula, table: Table, positions: list[int], categories: dict[Hashable, list[Any]]
) -> dict[Hashable, list[Any]]:
    """Return the categories of each ordered categorical in their order, with the blank last.

    One that no row has is kept only for an expression, which may count it or compare with it.
    """
    computed = [each for each in expressions_of(parsed.terms) if each.categorised() is None]
    orders = {}
    for position in positions:
        dtype = table.series(position).dtype
        if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
            continue
        key = table.key(position)
        order = list(dict.fromkeys([*dtype.categories.tolist(), *categories[key]]))
        is_computed_with = any(parsed.variables[key] in each.variables() for each in computed)
        orders[key] = [level for level in order if is_computed_with or level in categories[key]]
    return orders


def _usable_rows(columns: list[TypedColumn], n_rows: int, missing: str) -> Array:
    """Refuse columns that cannot be used, and return a mask of the rows to evaluate."""
    faults = faults_of(column.decision for column in columns)
    if missing == "error":
        faults = missing_faults(columns, n_rows) + faults
    refuse(faults)
    if missing == "impute":
        return np.ones(n_rows, dtype=bool)
    return ~incomplete_rows(columns, n_rows)


def _categories(key: Hashable, labels: Labels, usable: Array) -> list[Any]:
    """Return the categories of the usable rows in order, with the blank last."""
    categories = in_order([labels.levels[code] for code in np.flatnonzero(labels.counts(usable))])
    warn_of_near_twins(key, categories)
    if np.any(labels.codes[usable] < 0) and BLANK not in categories:
        categories.append(BLANK)
    return categories


def _typed_frame(
    columns: list[TypedColumn], categories: dict[Hashable, list[Any]], usable: Array
) -> pd.DataFrame:
    typed: dict[Hashable, Any] = {}
    for column in columns:
        values = column.to_array(impute=True)[usable]
        if column.is_numeric:
            typed[column.key] = values
        else:
            typed[column.key] = _as_categorical(column.key, values, categories[column.key])
    return pd.DataFrame(typed)


def _as_categorical(key: Hashable, values: Array, categories: list[Any]) -> pd.Categorical:
    known = pd.Index(categories, dtype=object, tupleize_cols=False)
    codes = known.get_indexer(pd.Index(values, dtype=object, tupleize_cols=False))
    is_new = codes < 0
    if is_new.any():
        warn(
            f"The category {shown(values[is_new][0])} of {shown(key)} is new, and counts as "
            f"{shown(categories[0])}."
        )
        codes[is_new] = 0
    return pd.Categorical.from_codes(codes, known)
