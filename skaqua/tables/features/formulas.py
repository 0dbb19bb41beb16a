"""Model formulas, through formulaic. A formula is code; the names and labels in data are not."""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.messages import clipped, shown
from skaqua.tables.io.table import nearest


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
