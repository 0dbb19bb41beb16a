"""Model formulas, through formulaic. A formula is code; the names and labels in data are not."""

import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import clipped, shown
from skaqua.tables.io.faults import refuse
from skaqua.tables.io.labels import in_order
from skaqua.tables.io.parsing import TextProfile
from skaqua.tables.io.table import Table, nearest

_BLANK = "(blank)"


def is_formula(features: Any, table: Table) -> bool:
    """Tell whether `features` is a formula, and not the name of a column."""
    return isinstance(features, str) and "~" in features and features not in (table.names or ())


@contextmanager
def _explained(formula: Any) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaicError, SyntaxError) as error:
        why = clipped(re.sub(r"\x1b\[[\d;]*m", "", str(error)), 400)
        raise ValueError(f"The formula {shown(str(formula))} cannot be used: {why}") from error


def parse(formula: str, names: list[Hashable], free: list[Hashable]) -> tuple[Any, list[str]]:
    """Return a formula's terms, and the columns among `names` that it uses. A dot is the `free`."""
    from formulaic import Formula, SimpleFormula

    context = {
        "__formulaic_variables_available__": [name for name in free if isinstance(name, str)]
    }
    with _explained(formula):
        terms = Formula.from_spec(formula, context=context)
    if not isinstance(terms, SimpleFormula):
        raise ValueError(f"The formula {shown(formula)} must have one side only, as in '~ a + b'.")
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup" and factor.expr not in names:
            advice = nearest(factor.expr, names)
            raise ValueError(
                f"The formula names {shown(factor.expr)}, which is no column. {advice}"
            )
    return terms, used_names(terms, names)


def mentions(code: str, name: str) -> bool:
    """Tell whether a piece of a formula may use a name as a variable."""
    return re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", code) is not None


def used_names(terms: Any, names: list[Any]) -> list[str]:
    """Return the names that some terms use."""
    parts = [(f.eval_method.value, f.expr) for term in terms for f in term.factors]
    return [
        name
        for name in names
        if isinstance(name, str)
        and any(
            (how == "python" and mentions(text, name)) or (how, text) == ("lookup", name)
            for how, text in parts
        )
    ]


def fit_spec(terms: Any, frame: pd.DataFrame) -> Any:
    """Return formulaic's `ModelSpec`, which holds the levels and the state of any transform."""
    with _explained(terms):
        return terms.get_model_matrix(frame, context={}, na_action="ignore").model_spec


def evaluate(spec: Any, frame: pd.DataFrame) -> Array:
    """Return the regressors of a table's rows."""
    with _explained(spec.formula):
        return np.asarray(spec.get_model_matrix(frame, context={}, output="numpy"), dtype=float)


def has_intercept(spec: Any) -> bool:
    """Tell whether the first regressor is the constant."""
    return str(spec.terms[0]) == "1"


def _column(table: Table, position: int, imputes: bool) -> Any:
    """Read a column as the estimators do: as numbers, or as a categorical of sorted labels."""
    kind = table.kind(position)
    if kind == "text":
        profile = TextProfile.of(table.labels(position).levels)
        refuse(filter(None, [profile.fault(table.key(position))]))
        kind = "number" if profile.reading else kind
    if kind in ("text", "category"):
        labels = table.labels(position)
        levels = in_order(labels.levels[j] for j in np.flatnonzero(labels.counts(None)))
        codes = labels.lookup([*levels, None])[labels.codes]
        if imputes and np.any(codes == len(levels)):
            levels.append(_BLANK)
        return pd.Categorical.from_codes(
            np.where(codes < len(levels), codes, -1), pd.Index(levels, dtype=object)
        )
    values = np.array(table.numbers(position, "features"), dtype=float)
    gaps = ~np.isfinite(values)
    values[gaps] = np.median(values[~gaps]) if imputes and not gaps.all() else np.nan
    return values


def read_columns(table: Table, names: list[str], imputes: bool = False) -> pd.DataFrame:
    """Return the columns that a formula uses, with NaN for their gaps."""
    positions = table.locate_all([(name, "features") for name in names])
    columns = {name: _column(table, j, imputes) for name, j in zip(names, positions, strict=True)}
    return pd.DataFrame(columns, index=range(table.n_rows))


def _with_levels(column: pd.Series, levels: list[Any]) -> pd.Categorical:
    known = pd.Index(levels, dtype=object)
    codes = known.get_indexer(column.astype(object))
    if len(new := np.flatnonzero((codes < 0) & column.notna())):
        label = shown(column.iloc[new[0]])
        warnings.warn(
            f"The label {label} of {shown(column.name)} is new, and counts as {shown(levels[0])}.",
            stacklevel=2,
        )
        codes[new] = 0
    return pd.Categorical.from_codes(codes, known)


@dataclass(frozen=True)
class FormulaFeatures:
    """A fitted formula as a function from X to its features, which leave out the intercept."""

    spec: Any
    columns: dict[str, list[Any] | None]
    """The levels of each column that it uses, or None for numbers."""
    imputes: bool

    def __call__(self, X: Any) -> pd.DataFrame:
        frame, first = (
            read_columns(Table(X), list(self.columns), self.imputes),
            has_intercept(self.spec),
        )
        for name, levels in self.columns.items():
            if levels is not None:
                frame[name] = _with_levels(frame[name], levels)
        complete, names = frame.notna().all(axis=1).to_numpy(), self.spec.column_names
        F = np.full((len(frame), len(names)), np.nan)
        F[complete] = evaluate(self.spec, frame[complete].reset_index(drop=True))
        return pd.DataFrame(F[:, first:], columns=names[first:], copy=False)


def fit_formula(
    formula: str, table: Table, reserved: frozenset[int], imputes: bool, intercept: bool
) -> FormulaFeatures:
    """Fit a formula to a table's complete rows."""
    names = list(table.names or [])
    free = [name for j, name in enumerate(names) if j not in reserved]
    terms, columns = parse(formula if intercept else f"{formula} - 1", names, free)
    frame = read_columns(table, columns, imputes).dropna().reset_index(drop=True)
    if not len(frame) or not columns:
        raise ValueError(f"X has no complete row in the columns of the formula: {shown(columns)}.")
    levels = {
        name: list(own.cat.categories) if own.dtype == "category" else None
        for name, own in frame.items()
    }
    return FormulaFeatures(fit_spec(terms, frame), levels, imputes)
