"""Parsing a formula into terms. A formula is code; the names and categories in data are not."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skaqua.core.messages import clipped, shown
from skaqua.core.warning import warn
from skaqua.tables.features.formulas.expressions import Expression
from skaqua.tables.io.table import nearest

_POWERS = ("**", "^")
_PRODUCTS = (":", "*", "/", "in")
_TERMINAL_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_REASON_LENGTH = 400


class Factor(NamedTuple):
    """One multiplicand of a term."""

    code: str
    method: str
    """How it is evaluated: "lookup" for a column, "python" or "literal"."""

    def variables(self) -> set[str]:
        """Return the names that it reads."""
        if self.method == "python":
            return Expression(self.code).variables()
        return {self.code} if self.method == "lookup" else set()

    def degree_in(self, variable: str) -> float:
        """Return an upper bound on its polynomial degree in a variable."""
        if self.method == "python":
            return Expression(self.code).degree_in(variable)
        return 1 if variable in self.variables() else 0


@dataclass(frozen=True)
class ParsedFormula:
    """A formula's terms, before it has seen any values."""

    text: str
    terms: list[list[Factor]]
    variables: dict[Hashable, str]
    """For each column that is used, in the table's order: what the factors call it."""


@contextmanager
def explaining_errors(formula: str) -> Iterator[None]:
    """Turn formulaic's errors into a short ValueError that quotes the formula."""
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaicError, SyntaxError) as error:
        reason = clipped(_TERMINAL_COLOURS.sub("", str(error)), _REASON_LENGTH)
        raise ValueError(f"The formula {shown(formula)} cannot be used: {reason}") from error


def parse_formula(
    formula: str,
    columns: Sequence[Hashable],
    dot: Sequence[Hashable] | None = None,
    intercept: bool = True,
) -> ParsedFormula:
    """Parse a one-sided formula, and refuse one whose terms are not what it seems to say.

    Parameters
    ----------
    formula : str
    columns : sequence
        The names of all the table's columns.
    dot : sequence, optional
        The columns that a dot stands for. By default, all of them.
    intercept : bool
        If False, the intercept is dropped whatever the formula says.
    """
    from formulaic import Formula, SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    variables = {name: _variable_name(name, position) for position, name in enumerate(columns)}
    available = [variables[name] for name in (columns if dot is None else dot)]
    with explaining_errors(formula):
        parsed = Formula.from_spec(
            formula, context={"__formulaic_variables_available__": available}
        )
        if not isinstance(parsed, SimpleFormula):
            raise ValueError(
                f"The formula {shown(formula)} must have one side only, as in '~ a + b'."
            )
        _check_syntax(DefaultFormulaParser().get_ast(formula))
        terms = factors_of(parsed)
        used = _used_variables(terms, list(variables.values()))
    if not intercept:
        terms = [term for term in terms if not is_constant(term)]
    if not terms:
        raise ValueError(f"The formula {shown(formula)} has no terms.")
    used_columns = {name: variable for name, variable in variables.items() if variable in used}
    return ParsedFormula(formula, terms, used_columns)


def factors_of(terms: Any) -> list[list[Factor]]:
    """Return formulaic's terms as lists of factors."""
    return [[Factor(each.expr, each.eval_method.value) for each in term.factors] for term in terms]


def expressions_of(terms: list[list[Factor]]) -> list[Expression]:
    """Return each distinct factor that is computed."""
    codes = (each.code for term in terms for each in term if each.method == "python")
    return [Expression(code) for code in dict.fromkeys(codes)]


def is_constant(term: list[Factor]) -> bool:
    """Tell whether a term is the intercept."""
    return all(factor.method == "literal" for factor in term)


def _variable_name(name: Hashable, position: int) -> str:
    # formulaic takes only text as a name, and cannot tell a column "1" from the intercept.
    if isinstance(name, str) and name not in ("", "1"):
        return name
    return f"_column_{position}_"


def _used_variables(terms: list[list[Factor]], known: list[str]) -> set[str]:
    used = set()
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        if factor.method == "lookup" and factor.code not in known:
            advice = nearest(factor.code, known)
            raise ValueError(
                f"The formula names {shown(factor.code)}, which is no column. {advice}"
            )
        if factor.method == "python" and Expression(factor.code).has_caret_power():
            raise ValueError(
                f"In the formula's term {shown(factor.code)}, ^ is no power. Write "
                f"{shown(factor.code.replace('^', '**'))}."
            )
        used |= factor.variables()
    return used


def _check_syntax(node: Any) -> None:
    """Look through formulaic's syntax tree for terms that its algebra would drop in silence."""
    if not hasattr(node, "operator"):
        if node is not None and node.token == "1" and node.kind.value == "name":
            raise ValueError("A formula cannot tell the column '1' from the intercept. Rename it.")
        return
    for operand in node.args:
        _check_syntax(operand)
    symbol = node.operator.symbol
    if len(node.args) != 2 or symbol not in (*_POWERS, *_PRODUCTS, "-") or _has_dot(node):
        return
    left = _variable_terms(node.args[0])
    if symbol in _POWERS:
        _check_power(left, exponent=str(node.args[1]))
    elif symbol in _PRODUCTS:
        _check_product(left, _variable_terms(node.args[1]))
    else:
        _check_difference(left, _variable_terms(node.args[1]))


def _has_dot(node: Any) -> bool:
    if not hasattr(node, "operator"):
        return False
    return node.operator.symbol == "." or any(map(_has_dot, node.args))


def _variable_terms(node: Any) -> list[list[str]]:
    """Return the terms under a node but the intercept, each as the Python code of its factors."""
    terms = [term for term in factors_of(node.to_terms()) if not is_constant(term)]
    return [[_as_python(each) for each in term if each.method != "literal"] for term in terms]


def _as_python(factor: Factor) -> str:
    if factor.method == "lookup" and not factor.code.isidentifier():
        return f"`{factor.code}`"
    return factor.code


def _check_power(terms: list[list[str]], exponent: str) -> None:
    if len(terms) != 1 or exponent == "1":
        return
    (factors,) = terms
    base = factors[0] if len(factors) == 1 else f"({' * '.join(factors)})"
    raise ValueError(
        f"In a formula, a power crosses terms with each other, so {clipped(base)} to the power "
        f"{exponent} would vanish. Write I({clipped(base)}**{exponent})."
    )


def _check_product(left: list[list[str]], right: list[list[str]]) -> None:
    on_the_right = {factor for term in right for factor in term}
    repeated = [factor for term in left for factor in term if factor in on_the_right]
    if not repeated:
        return
    name = clipped(repeated[0])
    message = (
        f"In a formula, {name} crossed with itself is just {name}, so its square would vanish. "
        f"Write I({name}**2) for the square"
    )
    if len(left) == 1 and len(right) == 1:
        raise ValueError(f"{message}.")
    # A product of sums is also a usual way to ask for the interactions alone.
    warn(f"{message}, or (a + b)**2 for the interactions alone.")


def _check_difference(left: list[list[str]], right: list[list[str]]) -> None:
    present = [set(term) for term in left]
    if left and right and not any(set(term) in present for term in right):
        name = clipped(":".join(right[0]))
        warn(
            f"In a formula, a minus removes a term, and there is no {name} to remove. For a "
            "difference, write it as in I(a - b)."
        )
