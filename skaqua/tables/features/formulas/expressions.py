"""What a Python expression in a formula, such as ``I(a**2)``, does with its columns."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

_MODULES = ("np", "contr")
_AFFINE_FUNCTIONS = ("I", "center", "scale", "standardize")
# Each acts on a row alone, or else learns a state once, which is stored with the formula.
_ROW_WISE_FUNCTIONS = (
    *_AFFINE_FUNCTIONS,
    *("C", "Q", "log", "log2", "log10", "exp", "exp2", "poly", "bs", "cc", "cr", "cs"),
)
_ROW_WISE_NODES = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword)
_MATCHING_METHODS = ("eq", "ne", "isin")
_LOGICAL_OPERATORS = (ast.BitAnd, ast.BitOr, ast.BitXor)
_ORDINAL_CONTRASTS = ("poly", "helmert", "diff", "Poly", "Helmert", "Diff")


class Expression:
    """The syntax tree of one computed factor of a formula.

    Parameters
    ----------
    code : str
        Python, in which a column with an odd name stands between backticks.
    """

    def __init__(self, code: str) -> None:
        self.code = code
        self._tree = ast.parse(_replace_backticks(code), mode="eval").body

    def variables(self) -> set[str]:
        """Return the names that are read as values. Functions and modules are not among them."""
        not_values: list[ast.AST] = []
        local_names = set()
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                not_values.append(node.func)
            elif isinstance(node, ast.Attribute) and _variable(node.value) in _MODULES:
                not_values.append(node.value)
            elif isinstance(node, ast.arg):
                local_names.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                local_names.add(node.id)
        names = {_variable(node) for node in ast.walk(self._tree) if node not in not_values}
        return {name for name in names if name is not None} - local_names

    def degree_in(self, column: str) -> float:
        """Return an upper bound on the polynomial degree in a column, which may be infinite."""
        return _degree(self._tree, column)

    def is_surely_row_wise(self) -> bool:
        """Tell whether the syntax alone shows that a row's value needs no other row."""
        return _is_row_wise(self._tree)

    def has_caret_power(self) -> bool:
        """Tell whether ``^``, which is Python's exclusive or, is followed by a number."""
        for node in ast.walk(self._tree):
            is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
            if is_caret and any(_constants(node.right)):  # type: ignore[attr-defined]
                return True
        return False

    def categorised(self) -> str | None:
        """Return the variable x if the expression is ``C(x, ...)``."""
        call = self._tree
        if isinstance(call, ast.Call) and _function_name(call) == "C" and call.args:
            return _variable(call.args[0])
        return None

    def has_ordinal_contrast(self) -> bool:
        """Tell whether it names a contrast whose meaning lies in the order of the categories."""
        names = (getattr(node, "attr", None) or _variable(node) for node in ast.walk(self._tree))
        return any(name in _ORDINAL_CONTRASTS for name in names)

    def conditions(self) -> set[str]:
        """Return the variables that are operands of ``&``, ``|``, ``^`` or ``~``."""
        operands = []
        for node in ast.walk(self._tree):
            if isinstance(node, ast.BinOp) and isinstance(node.op, _LOGICAL_OPERATORS):
                operands += [node.left, node.right]
            elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
                operands.append(node.operand)
        return set(filter(None, map(_variable, operands)))

    def texts(self) -> set[str]:
        """Return the variables that are compared with text, or whose ``.str`` methods are used."""
        names = {name for name, constant in self.comparisons() if isinstance(constant, str)}
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Attribute) and node.attr == "str":
                names.update(filter(None, [_variable(node.value)]))
        return names

    def comparisons(self) -> Iterator[tuple[str, Any]]:
        """Yield each variable that is compared with a constant, and that constant."""
        for node in ast.walk(self._tree):
            operands = _compared_operands(node)
            constants = [value for operand in operands for value in _constants(operand)]
            for name in filter(None, map(_variable, operands)):
                for constant in constants:
                    yield name, constant


def _replace_backticks(code: str) -> str:
    """Rewrite each name between backticks as ``Q("name")``, which is valid Python."""
    pieces = []
    position = 0
    while position < len(code):
        character = code[position]
        end = position
        if character in "`'\"":
            end = _closing_quote(code, position)
        if character == "`":
            pieces.append(f"Q({code[position + 1 : end]!r})")
        else:
            pieces.append(code[position : end + 1])
        position = end + 1
    return "".join(pieces).strip()


def _closing_quote(code: str, opening: int) -> int:
    quote = code[opening]
    position = opening + 1
    while position < len(code) and code[position] != quote:
        is_escape = code[position] == "\\" and quote != "`"
        position += 2 if is_escape else 1
    return position


def _function_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def _variable(node: ast.AST) -> str | None:
    """Return the name that a node looks up, bare or quoted, or None if it is anything else."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _function_name(node) == "Q" and node.args:
        return next(map(str, _constants(node.args[0])), None)
    return None


def _constants(node: ast.AST) -> list[Any]:
    """Return the values of a constant, or of a literal collection of them."""
    if isinstance(node, ast.Constant):
        return [node.value]
    if isinstance(node, ast.List | ast.Tuple | ast.Set):
        return [value for element in node.elts for value in _constants(element)]
    return []


def _compared_operands(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if not isinstance(node, ast.Call):
        return []
    if isinstance(node.func, ast.Attribute) and node.func.attr in _MATCHING_METHODS:
        return [node.func.value, *node.args]
    if _function_name(node) == "C":
        return [*node.args[:1], *(each.value for each in node.keywords if each.arg == "levels")]
    return []


def _degree(node: ast.AST, column: str) -> float:
    if not any(_variable(part) == column for part in ast.walk(node)):
        return 0
    if _variable(node) == column:
        return 1
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
        return _degree(node.operand, column)
    if isinstance(node, ast.Call) and _function_name(node) in _AFFINE_FUNCTIONS and node.args:
        return _degree(node.args[0], column)
    if isinstance(node, ast.BinOp):
        left = _degree(node.left, column)
        right = _degree(node.right, column)
        if isinstance(node.op, ast.Add | ast.Sub):
            return max(left, right)
        if isinstance(node.op, ast.Mult):
            return left + right
        if isinstance(node.op, ast.Div) and right == 0:
            return left
    return math.inf


def _is_element_wise_ufunc(function: ast.AST) -> bool:
    if not isinstance(function, ast.Attribute) or _variable(function.value) != "np":
        return False
    ufunc = getattr(np, function.attr, None)
    return isinstance(ufunc, np.ufunc) and ufunc.signature is None


def _is_row_wise(node: ast.AST) -> bool:
    if isinstance(node, ast.Name | ast.Constant):
        return True
    if isinstance(node, ast.Call):
        is_known = _function_name(node) in _ROW_WISE_FUNCTIONS or _is_element_wise_ufunc(node.func)
        return is_known and all(map(_is_row_wise, [*node.args, *node.keywords]))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
        return False
    if isinstance(node, _ROW_WISE_NODES):
        operands = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        return all(map(_is_row_wise, operands))
    return False
