"""A formula as `features`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import shown
from skaqua.core.warning import warn
from skaqua.tables.features.columns import (
    Coding,
    ColumnCoding,
    FeatureColumns,
    coding_from_state,
    coding_to_state,
)
from skaqua.tables.features.decisions import Role, faults_of, warn_of_doubts
from skaqua.tables.features.featurizer import Featurizer, FitContext, NoFeaturesError
from skaqua.tables.features.fitted_formula import FittedFormula
from skaqua.tables.features.terms import Factor, ParsedFormula, parse_formula
from skaqua.tables.features.typed import (
    BLANK,
    TypedColumn,
    incomplete_rows,
    missing_faults,
    type_column,
)
from skaqua.tables.io.faults import refuse
from skaqua.tables.io.labels import Labels, in_order, warn_of_near_twins
from skaqua.tables.io.table import Table


class FormulaFeatures(Featurizer):
    """Evaluates a formula on typed columns. The features are its regressors but the intercept."""

    memory_need = "A formula as features"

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
        columns = [
            type_column(table, position, _role(parsed, table.key(position)), context.missing)
            for position in positions
        ]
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
        self._formula = FittedFormula.fit(parsed, frame, has_baselines=context.has_baselines)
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


def _role(parsed: ParsedFormula, name: Hashable) -> Role:
    """A column that stands alone in a term is a feature. An expression may parse one."""
    alone = Factor(parsed.variables[name], "lookup")
    return Role.NAMED if any(alone in term for term in parsed.terms) else Role.INPUT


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
