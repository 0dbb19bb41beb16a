"""A formula that has been fitted to typed columns, for the estimators and for experiments."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.tables.features.formulas.terms import (
    Factor,
    ParsedFormula,
    explaining_errors,
    expressions_of,
    factors_of,
    is_constant,
    parse_formula,
)

# Rows on which an expression of unknown kind is evaluated alone, beside those of its extremes.
_PROBED_ROWS = 5


@dataclass(frozen=True)
class Term:
    """One term of a fitted formula. The intercept is a term with no columns."""

    name: str
    columns: list[Hashable]
    regressors: list[int]
    """The positions of its regressors."""
    is_categorical: bool
    """Whether all its factors are."""


@dataclass
class FittedFormula:
    """A formula with all that it has learnt from a table, held as plain data.

    Its tables are *typed*: a column is a pandas categorical, or else numbers. A row's regressors
    depend on that row alone.

    Examples
    --------
    >>> frame = pd.DataFrame({"a": [1.0, 2.0, 3.0], "s": pd.Categorical(["x", "y", "x"])})
    >>> formula = FittedFormula.fit("~ s + I(a**2)", frame)
    >>> formula.names
    ['intercept', 's[T.y]', 'I(a ** 2)']
    >>> formula.regressors(frame[1:2])
    array([[1., 1., 4.]])
    """

    text: str
    factors: list[list[Factor]]
    """The factors of each term."""
    variables: dict[Hashable, str]
    """What the factors call each column that they use."""
    categories: dict[Hashable, list[Any]]
    """The categories of each categorical column."""
    has_baselines: bool = True
    """Whether dummies that the other regressors imply are left out."""
    names: list[str] = field(default_factory=list)
    """The name of each regressor."""
    widths: list[int] = field(default_factory=list)
    """The number of regressors of each term."""
    transform_state: dict[str, Any] = field(default_factory=dict)
    """What transforms have learnt, such as a mean or the knots of a spline."""
    factor_categories: dict[str, list[Any]] = field(default_factory=dict)
    """The categories of each categorical factor, which may be computed, as ``C(a > 0)`` is."""
    orders: dict[Hashable, list[Any]] = field(default_factory=dict)
    """For each ordered column: its categories from the least to the greatest."""

    def __post_init__(self) -> None:
        # formulaic's own form of this data, which is quicker to reuse and is never stored.
        self._model_spec: Any = None

    @staticmethod
    def fit(
        formula: str | ParsedFormula,
        frame: pd.DataFrame,
        dot: Sequence[Hashable] | None = None,
        has_baselines: bool = True,
        orders: dict[Hashable, list[Any]] | None = None,
    ) -> FittedFormula:
        """Fit a formula to a typed frame with no missing values.

        Parameters
        ----------
        formula : str or ParsedFormula
        frame : DataFrame
        dot : sequence, optional
            The columns that a dot stands for. By default, all of them.
        has_baselines : bool
            If False, every category gets a dummy, as suits a penalty or a distance.
        orders : dict, optional
            For each ordered column, its categories from the least to the greatest.
        """
        if isinstance(formula, str):
            formula = parse_formula(formula, list(frame.columns), dot)
        categories = {
            name: frame[name].cat.categories.tolist()
            for name in formula.variables
            if isinstance(frame[name].dtype, pd.CategoricalDtype)
        }
        unfitted = FittedFormula(
            formula.text,
            formula.terms,
            formula.variables,
            categories,
            has_baselines,
            orders=orders or {},
        )
        unfitted.factor_categories = unfitted._dummies_of_ordered_columns()
        unfitted._check_comparisons()
        fitted = unfitted._with_state_of(unfitted._evaluate(frame).model_spec)
        fitted._check_rows_are_independent(frame)
        return fitted

    @staticmethod
    def from_model_spec(spec: Any, columns: dict[str, list[Any] | None]) -> FittedFormula:
        """Convert formulaic's `ModelSpec`, and each column's categories or None."""
        terms = factors_of(spec.formula)
        used = {name for term in terms for factor in term for name in factor.variables()}
        variables: dict[Hashable, str] = {name: name for name in columns if name in used}
        categories: dict[Hashable, list[Any]] = {
            name: levels for name, levels in columns.items() if name in used and levels is not None
        }
        unfitted = FittedFormula(
            str(spec.formula), terms, variables, categories, spec.ensure_full_rank
        )
        return unfitted._with_state_of(spec)

    def to_state(self) -> dict[str, Any]:
        """Return it as built-in types and arrays, to be stored."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        state["factors"] = [[tuple(factor) for factor in term] for term in self.factors]
        return state

    @staticmethod
    def from_state(state: dict[str, Any]) -> FittedFormula:
        """Undo `to_state`."""
        factors = [[Factor(*factor) for factor in term] for term in state["factors"]]
        return FittedFormula(**{**state, "factors": factors})

    def __reduce__(self) -> tuple[Any, ...]:
        return FittedFormula.from_state, (self.to_state(),)

    @property
    def columns(self) -> list[Hashable]:
        """The columns that it uses, in the order of the fitted table."""
        return list(self.variables)

    @property
    def has_intercept(self) -> bool:
        """Whether the first regressor is the constant."""
        return is_constant(self.factors[0])

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that have regressors, in the order of those."""
        terms = []
        start = 0
        for factors, width in zip(self.factors, self.widths, strict=True):
            used = {name for factor in factors for name in factor.variables()}
            columns = [name for name, variable in self.variables.items() if variable in used]
            name = self._with_column_names(":".join(factor.code for factor in factors))
            if is_constant(factors):
                name = "intercept"
            if width:
                regressors = list(range(start, start + width))
                is_categorical = all(factor.code in self.factor_categories for factor in factors)
                terms.append(Term(name, columns, regressors, is_categorical))
            start += width
        return terms

    def is_linear_in(self, column: Hashable) -> bool:
        """Tell whether every regressor is surely affine in a column, when the others are fixed."""
        if column not in self.variables:
            return True
        variable = self.variables[column]
        degrees = (sum(factor.degree_in(variable) for factor in term) for term in self.factors)
        return max(degrees) <= 1

    def regressors(self, frame: pd.DataFrame) -> Array:
        """Evaluate the formula. A category that it was not fitted to is an error.

        Parameters
        ----------
        frame : DataFrame of n_rows rows
            Holds at least `columns`.

        Returns
        -------
        ndarray of shape (n_rows, n_regressors)
            NaN or inf where a term is not defined.
        """
        if len(frame) == 0:
            return np.zeros((0, len(self.names)))
        return np.asarray(self._evaluate(frame), dtype=float)

    def _evaluate(self, frame: pd.DataFrame) -> Any:
        columns = {
            variable: self._typed(name, frame[name]) for name, variable in self.variables.items()
        }
        data = pd.DataFrame(columns, index=range(len(frame)))
        if self._model_spec is None:
            self._model_spec = self._build_model_spec()
        with explaining_errors(self.text):
            matrix = self._model_spec.get_model_matrix(data, context={})
        self._model_spec = matrix.model_spec
        return matrix

    def _typed(self, name: Hashable, column: pd.Series) -> Array | pd.Categorical:
        if name not in self.categories:
            numbers = np.asarray(column, dtype=float)
            is_flag = self.variables[name] in self._conditions and np.isin(numbers, (0, 1)).all()
            return numbers.astype(bool) if is_flag else numbers
        known = pd.Index(self.categories[name], dtype=object, tupleize_cols=False)
        codes = known.get_indexer(column.astype(object))
        if np.any(codes < 0):
            raise ValueError(f"{shown(column.iloc[codes.argmin()])} is no level of {shown(name)}.")
        typed = pd.Categorical.from_codes(codes, known)
        if name in self.orders:
            return typed.set_categories(pd.Index(self.orders[name], dtype=object), ordered=True)
        return typed

    @cached_property
    def _conditions(self) -> set[str]:
        """The variables that must be bools. Any other bool is a number, so that it can be added."""
        return {name for each in expressions_of(self.factors) for name in each.conditions()}

    def _dummies_of_ordered_columns(self) -> dict[str, list[Any]]:
        """Return the categories of the factors that make dummies of an ordered column.

        They are those that occur, sorted as in a list of features unless a contrast is ordinal.
        """
        dummies = {}
        for name, order in self.orders.items():
            variable = self.variables[name]
            occurring = self.categories[name]
            if any(Factor(variable, "lookup") in term for term in self.factors):
                dummies[variable] = occurring
            ranked = [level for level in order if level in occurring]
            for each in expressions_of(self.factors):
                if each.categorised() == variable:
                    dummies[each.code] = ranked if each.has_ordinal_contrast() else occurring
        return dummies

    def _build_model_spec(self) -> Any:
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.parser import types

        terms = [
            types.Term([types.Factor(each.code, eval_method=each.method) for each in factors])
            for factors in self.factors
        ]
        encoder_state = {
            code: (types.Factor.Kind.CATEGORICAL, {"categories": categories})
            for code, categories in self.factor_categories.items()
        }
        return ModelSpec(
            formula=SimpleFormula(terms),
            ensure_full_rank=self.has_baselines,
            na_action="ignore",
            output="numpy",
            transform_state=deepcopy(self.transform_state),
            encoder_state=encoder_state,
        )

    def _with_state_of(self, spec: Any) -> FittedFormula:
        names = [self._with_column_names(name) for name in spec.column_names]
        if self.has_intercept:
            names[0] = "intercept"
        return replace(
            self,
            names=names,
            widths=[len(term.columns) for term in spec.structure],
            transform_state=deepcopy(dict(spec.transform_state)),
            factor_categories={
                code: list(state["categories"])
                for code, (_, state) in spec.encoder_state.items()
                if "categories" in state
            },
        )

    def _with_column_names(self, text: str) -> str:
        for name, variable in self.variables.items():
            if name != variable:
                text = text.replace(variable, str(name))
        return text

    def _check_comparisons(self) -> None:
        """Refuse to compare numbers with text, which would match no row."""
        for expression in expressions_of(self.factors):
            for name, constant in expression.comparisons():
                if name not in self.variables:
                    continue
                holds_text = [isinstance(each, str) for each in self.categories.get(name, [0.0])]
                if isinstance(constant, str) in holds_text:
                    continue
                if isinstance(constant, str):
                    advice = (
                        "is read as numbers. Compare it with a number, or keep its text with "
                        "astype('category')."
                    )
                else:
                    advice = f"holds text. Compare it with {shown(str(constant))}."
                raise ValueError(
                    f"The formula's term {shown(expression.code)} compares {shown(name)} with "
                    f"{shown(constant)}, but that column {advice}"
                )

    def _check_rows_are_independent(self, frame: pd.DataFrame) -> None:
        """Refuse a factor such as ``x - x.mean()``, whose meaning changes with the rows."""
        for expression in expressions_of(self.factors):
            if expression.is_surely_row_wise():
                continue
            alone = replace(self, factors=[[Factor(expression.code, "python")]])
            if alone._depends_on_other_rows(frame):
                raise ValueError(
                    f"The formula's term {shown(expression.code)} depends on the other rows, so "
                    "it would change with the selection. Write the number itself, as in "
                    "I(x > 3), or use center(x) or scale(x), or compute it first as a column."
                )

    def _depends_on_other_rows(self, frame: pd.DataFrame) -> bool:
        """Tell whether some rows have other values alone than they have in the table."""
        together = self.regressors(frame)
        if not together.size:
            return False
        probed = set(np.linspace(0, len(frame) - 1, _PROBED_ROWS).astype(int))
        for values in (together[:, 0], together[:, -1]):
            finite = np.nan_to_num(values)
            probed |= {finite.argmin(), finite.argmax()}
        every_other_row_reversed = list(range(len(frame) - 1, -1, -2))
        for rows in [*([row] for row in probed), every_other_row_reversed]:
            try:
                apart = self.regressors(frame.iloc[rows])
            except (ValueError, TypeError, IndexError):
                return True
            if not np.allclose(apart, together[rows], rtol=1e-9, atol=0, equal_nan=True):
                return True
        return False
