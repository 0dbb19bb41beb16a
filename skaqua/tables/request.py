"""What a user asks of a table, with the shorthands expanded and the columns found."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint
from sklearn.compose import make_column_selector

from skaqua.core.options import is_integer, is_number, require
from skaqua.tables.constraints import Exclude, Include, Mean, Strata, Total, as_keys
from skaqua.tables.frame import Frame

FAMILIES = ("gaussian", "binomial", "poisson")

Constraint = Strata | Total | Mean | Include | Exclude | LinearConstraint


@dataclass(frozen=True)
class Rule:
    """A constraint, and the parameter that it came from."""

    constraint: Any
    parameter: str
    title: str = ""
    """How to name it in a message, if that is not by its own fields."""

    @property
    def keys(self) -> list[Hashable]:
        if isinstance(self.constraint, LinearConstraint):
            return []
        is_strata = isinstance(self.constraint, Strata)
        return as_keys(self.constraint.by) if is_strata else [self.constraint.column]


@dataclass(frozen=True)
class Request:
    """The parameters that say which selections are allowed and what the model is."""

    n_samples: Any
    features: Any
    """None, a list of columns, a column selector, or a function from X to a table of features."""
    fit_intercept: bool
    rules: tuple[Rule, ...]
    missing: str
    trim: float
    family: str
    noise_variance: Hashable | None

    def __post_init__(self) -> None:
        size = self.n_samples
        valid = (
            size >= 1 if is_integer(size) else 0 < size <= 1 if is_number(size) else size == "auto"
        )
        require(
            valid, "n_samples", "'auto', an integer of 1 or more, or a fraction in (0, 1]", size
        )
        valid = isinstance(self.fit_intercept, bool | np.bool_)
        require(valid, "fit_intercept", "True or False", self.fit_intercept)
        require(
            self.missing in ("error", "exclude"), "missing", "'error' or 'exclude'", self.missing
        )
        require(is_number(self.trim) and 0 <= self.trim < 1, "trim", "in [0, 1)", self.trim)
        require(self.family in FAMILIES, "family", f"one of {FAMILIES}", self.family)

    @property
    def make_features(self) -> Callable[[Any], Any] | None:
        computes = callable(self.features) and not isinstance(self.features, make_column_selector)
        return self.features if computes else None

    def named_columns(self, frame: Frame) -> set[int]:
        """Return the positions of the columns that the constraints and the noise name."""
        named = {frame.locate(key, rule.parameter) for rule in self.rules for key in rule.keys}
        if self.noise_variance is not None:
            named.add(frame.locate(self.noise_variance, "noise_variance"))
        return named

    def feature_columns(self, frame: Frame, fitted: list[dict[str, Any]] | None) -> list[int]:
        """Return the positions of the feature columns, where features are not computed."""
        if fitted is not None:
            keys = [column["key" if frame.names else "position"] for column in fitted]
        elif self.features is None:
            named = self.named_columns(frame)
            keys = [frame.key(j) for j in range(frame.n_columns) if j not in named]
            if not keys:
                raise ValueError(
                    "No column of X is left to be a feature: by default, those that a constraint "
                    "names are not. Name the features with features=[...]."
                )
        else:
            keys = as_keys(self.features(frame.data) if callable(self.features) else self.features)
            if keys and all(isinstance(key, bool | np.bool_) for key in keys):
                require(len(keys) == frame.n_columns, "A features mask", "as long as a row", keys)
                keys = [frame.key(j) for j in range(len(keys)) if keys[j]]
            valid = keys and all(isinstance(key, Hashable) for key in keys)
            require(valid, "features", "columns, a transformer or a function", self.features)
        return [frame.locate(key, "features") for key in keys]


def _pair(kind: type, column: Any, limit: Any, names: tuple[str, str], side: str) -> list[Rule]:
    if column is None and limit is None:
        return []
    if column is None or limit is None:
        given, lacking = names if limit is None else names[::-1]
        raise ValueError(f"{given} is set, but {lacking} is not. Give both, or neither.")
    require(is_number(limit), names[1], "a number", limit)
    if not isinstance(column, Hashable):
        raise TypeError(f"{names[0]} must name a column of X. Put the values in X and name them.")
    title = f"{names[1]}={limit:.12g} on {names[0]}={column!r}"
    return [Rule(kind(column, **{side: limit}), names[0], title)]


def gather_rules(params: dict[str, Any]) -> tuple[Rule, ...]:
    """Expand an estimator's three shorthand pairs, and append its `constraints`."""
    rules, count = [], params["per_stratum"]
    if params["strata"] is not None:
        rules.append(Rule(Strata(params["strata"], count), "strata"))
    elif not (isinstance(count, str) and count == "proportional"):
        raise ValueError("per_stratum is set, but strata is not. Name the column of the strata.")
    rules += _pair(Total, params["cost"], params["budget"], ("cost", "budget"), "max")
    rules += _pair(
        Mean, params["quality"], params["min_quality"], ("quality", "min_quality"), "min"
    )
    more = params["constraints"]
    more = more if isinstance(more, list | tuple) else [] if more is None else [more]
    for number, constraint in enumerate(more):
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints[{number}] must be a Strata, Total, Mean, Include, Exclude or "
                f"scipy.optimize.LinearConstraint, not {constraint!r}."
            )
        rules.append(Rule(constraint, f"constraints[{number}]"))
    return tuple(rules)
