"""The powers of each factor in a formula, and the factors whose origin does not matter.

From 1549.9 to 1550.1, a cube differs from a parabola in its thirteenth digit. Measured from 1549.9
it keeps all its digits, and a model that has all the lower terms stays the same model.
"""

import ast
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

from skaqua.tables.features.formulas.fitted_formula import FittedFormula
from skaqua.tables.features.formulas.terms import Factor


@dataclass(frozen=True)
class Powers:
    """A formula's terms as products of powers.

    Attributes
    ----------
    terms : list of Counter
        The exponent of each base in each term. A base is a column, or an expression that is no
        product of powers of columns.
    bases : dict
        The base of each numeric column that enters through its powers alone.
    """

    terms: list[Counter[Factor]]
    bases: dict[Hashable, Factor]

    @staticmethod
    def of(formula: FittedFormula) -> "Powers":
        terms = [sum(map(_exponents, factors), Counter[Factor]()) for factors in formula.factors]
        expressions = {base for term in terms for base in term if base.method == "python"}
        in_expressions = {variable for each in expressions for variable in each.variables()}
        bases = {
            name: Factor(variable, "lookup")
            for name, variable in formula.variables.items()
            if name not in formula.categories and variable not in in_expressions
        }
        return Powers(terms, bases)

    def exponents(self, name: Hashable) -> list[int]:
        """Return the powers of a column among `bases` that the terms hold."""
        return sorted({term[self.bases[name]] for term in self.terms})

    def can_shift(self, name: Hashable) -> bool:
        """Tell whether a shift of a column only adds to each term some of the model's lower ones.

        That change of basis has the determinant 1.
        """
        if name not in self.bases:
            return False
        present = {frozenset(term.items()) for term in self.terms}
        own = [term for term in self.terms if self.bases[name] in term]
        lower = [term - Counter([base]) for term in own for base in term]
        return all(frozenset(term.items()) in present for term in lower)


def _exponents(factor: Factor) -> Counter[Factor]:
    """Return one multiplicand of a term as a product of powers."""
    if factor.code == "1":
        return Counter()
    if factor.method != "python":
        return Counter([factor])
    # A name between backticks is no Python, so a plain one stands in for it.
    pieces = factor.code.split("`")
    quoted = {f"_quoted_{number}": name for number, name in enumerate(pieces[1::2])}
    pieces[1::2] = quoted
    try:
        powers = _product_of_powers(ast.parse("".join(pieces), mode="eval").body)
    except (SyntaxError, ValueError):
        return Counter([factor])
    if {quoted.get(name, name) for name in powers} != factor.variables():
        return Counter([factor])
    return Counter({Factor(quoted.get(name, name), "lookup"): k for name, k in powers.items()})


def _product_of_powers(node: ast.expr) -> Counter[str]:
    match node:
        case ast.Name(id=name):
            return Counter([name])
        case ast.Call(func=ast.Name(id="I"), args=[argument]):
            return _product_of_powers(argument)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _product_of_powers(left) + _product_of_powers(right)
        case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int(k))) if k > 0:
            return Counter({name: k * power for name, power in _product_of_powers(left).items()})
    raise ValueError("The expression is no product of powers.")
