"""The rule of `where=`, which says of each setting whether it may be run."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.messages import clipped, shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import require
from skaqua.core.warning import warn
from skaqua.tables.features.formulas.expressions import Expression
from skaqua.tables.io.table import nearest

# The names that a rule may use beside those of the factors.
_CONSTANTS = ("inf", "Inf")

# A formula writes np.sqrt(a) where pandas wants sqrt(a), so a rule may be written either way.
_NUMPY_FUNCTION = re.compile(r"\bnp\.(?=\w+\()")
_NUMPY_PI = re.compile(r"\bnp\.pi\b")

# A label between quotes, or a name between backticks.
_QUOTED = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`)""")

_NUMBER = re.compile(r"(?<![\w.])(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

_REASON_LENGTH = 300


def _without_quoted(code: str) -> str:
    return " ".join(_QUOTED.split(code)[::2])


def written_numbers(code: str) -> list[float]:
    """Return the numbers in some code, without their signs."""
    return [float(text) for text in _NUMBER.findall(_without_quoted(code))]


def _in_pandas_spelling(condition: str) -> str:
    pieces = _QUOTED.split(condition)
    pieces[::2] = [
        _NUMPY_FUNCTION.sub("", _NUMPY_PI.sub(repr(np.pi), each)) for each in pieces[::2]
    ]
    return "".join(pieces)


@dataclass(frozen=True)
class Rule:
    """A condition on the factors of one run.

    Attributes
    ----------
    condition : str or callable
        An expression for `DataFrame.eval`, or a function from a DataFrame to a mask.
    reads : frozenset
        The factors that it may depend on. For a function, those are all of them.
    """

    condition: str | Callable[[pd.DataFrame], Any]
    reads: frozenset[Hashable]

    def __str__(self) -> str:
        if isinstance(self.condition, str):
            return f"where={clipped(repr(self.condition), _REASON_LENGTH)}"
        return f"where={getattr(self.condition, '__name__', type(self.condition).__name__)}"

    @property
    def numbers(self) -> list[float]:
        """The numbers that are written in it, without their signs. A function shows none."""
        return written_numbers(self.condition) if isinstance(self.condition, str) else []

    def allows(self, settings: pd.DataFrame) -> Array:
        """Return a mask of the rows that meet the condition."""
        if len(settings) == 0:
            return np.zeros(0, dtype=bool)
        with np.errstate(all="ignore"):
            result = self._evaluate(settings)
        if isinstance(result, pd.Series) and isinstance(result.dtype, pd.BooleanDtype):
            result = result.to_numpy(dtype=bool, na_value=False)
        mask = np.asarray(result)
        if mask.dtype != bool or mask.shape != (len(settings),):
            raise ValueError(
                f"The rule {self} must give True or False for each setting, as 'a + b <= 1' does. "
                f"For {len(settings):,} settings it gave {mask.dtype} of shape {mask.shape}."
            )
        return mask

    def warn_of_unknown_levels(self, settings: pd.DataFrame) -> None:
        """Warn if a factor is compared with a text that is none of its levels."""
        if not isinstance(self.condition, str):
            return
        for name, constant in Expression(self.condition).comparisons():
            if not isinstance(constant, str) or name not in self.reads:
                continue
            levels = settings[name].dropna().unique().tolist()
            if all(isinstance(level, str) for level in levels) and constant not in levels:
                warn(
                    f"The rule {self} compares {shown(name)} with {shown(constant)}, which is none "
                    f"of its levels. {nearest(constant, levels)}"
                )

    def _evaluate(self, settings: pd.DataFrame) -> Any:
        if not isinstance(self.condition, str):
            return self.condition(settings.copy())
        used = settings[[name for name in settings if name in self.reads]]
        code = _in_pandas_spelling(self.condition)
        try:
            return used.eval(code, engine="python", local_dict={}, global_dict={})
        except (SyntaxError, NameError, TypeError, ValueError, NotImplementedError) as error:
            raise _unusable(self.condition, error) from error


def as_rule(where: Any, names: Sequence[Hashable]) -> Rule | None:
    """Check the argument `where` against the names of the factors."""
    if where is None:
        return None
    if callable(where):
        return Rule(where, frozenset(names))
    require(isinstance(where, str), "where", "a condition as text, or a function", where)
    try:
        variables = Expression(where).variables() - set(_CONSTANTS).difference(names)
    except SyntaxError as error:
        raise _unusable(where, error) from error
    rule = Rule(where, frozenset(variables))
    for name in sorted(variables):
        if name not in names:
            advice = nearest(name, list(names))
            raise ValueError(f"The rule {rule} names {shown(name)}, which is no factor. {advice}")
    if "^" in _without_quoted(where):
        raise ValueError(f"In the rule {rule}, ^ is no power. Write ** in its place.")
    return rule


def _unusable(condition: str, error: Exception) -> ValueError:
    return ValueError(
        f"The rule where={shown(condition)} cannot be used: {clipped(str(error), _REASON_LENGTH)}. "
        "Write it as for DataFrame.query, as in 'a + sqrt(b) <= 1', or pass a function."
    )
