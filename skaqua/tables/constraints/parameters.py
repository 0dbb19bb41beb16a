"""The one place where constraints are built from an estimator's parameters."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from scipy.optimize import LinearConstraint

from skaqua.core.messages import shown
from skaqua.core.options import is_number, require
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.constraints.linear import Linear
from skaqua.tables.constraints.ranges import Mean, Total
from skaqua.tables.constraints.strata import Strata, is_proportional


class NamedConstraint(NamedTuple):
    """A constraint, the parameter that it came from, and a shorthand's name in messages."""

    constraint: Constraint
    parameter: str
    title: str = ""


def gather_constraints(params: Mapping[str, Any]) -> tuple[NamedConstraint, ...]:
    """Expand an estimator's three shorthand pairs, and append its `constraints`."""
    named = []
    if params["strata"] is not None:
        named.append(NamedConstraint(Strata(params["strata"], params["per_stratum"]), "strata"))
    elif not is_proportional(params["per_stratum"]):
        raise ValueError("per_stratum is set, but strata is not. Name the column of the strata.")

    if params["cost"] is not None or params["budget"] is not None:
        title = _check_shorthand(params, "cost", "budget")
        total = Total(params["cost"], max=params["budget"])
        named.append(NamedConstraint(total, "cost", title))

    if params["quality"] is not None or params["min_quality"] is not None:
        title = _check_shorthand(params, "quality", "min_quality")
        mean = Mean(params["quality"], min=params["min_quality"])
        named.append(NamedConstraint(mean, "quality", title))

    return (*named, *name_constraints(params["constraints"]))


def _check_shorthand(params: Mapping[str, Any], column_name: str, limit_name: str) -> str:
    """Check the two parameters that give a column and its limit, and return their title."""
    column = params[column_name]
    limit = params[limit_name]
    if limit is None:
        raise ValueError(f"{column_name} is set, but {limit_name} is not. Give both, or neither.")
    if column is None:
        raise ValueError(f"{limit_name} is set, but {column_name} is not. Give both, or neither.")
    require(is_number(limit), limit_name, "a number", limit)
    if not isinstance(column, Hashable):
        raise TypeError(
            f"{column_name} must name a column of X. Put the values in X and name them."
        )
    return f"{limit_name}={limit:.12g} on {column_name}={column!r}"


def name_constraints(constraints: object) -> tuple[NamedConstraint, ...]:
    """Accept no constraint, one or several, and name each by its position."""
    if constraints is None:
        return ()
    if not isinstance(constraints, list | tuple):
        constraints = [constraints]
    named = []
    for number, constraint in enumerate(constraints):
        parameter = f"constraints[{number}]"
        if isinstance(constraint, LinearConstraint):
            constraint = Linear(constraint, parameter)
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"{parameter} must be a Constraint, such as Strata or Total, or a "
                f"scipy.optimize.LinearConstraint, not {shown(constraint)}."
            )
        named.append(NamedConstraint(constraint, parameter))
    return tuple(named)
