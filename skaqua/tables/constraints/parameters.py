"""The one place where constraints are built from an estimator's parameters."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from scipy.optimize import LinearConstraint

from skaqua.core.messages import shown
from skaqua.core.options import is_number, require
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.constraints.linear import Linear
from skaqua.tables.constraints.ranges import Mean, Total
from skaqua.tables.constraints.strata import Strata


class NamedConstraint(NamedTuple):
    """A constraint, the parameter that it came from, and a shorthand's name in messages."""

    constraint: Constraint
    parameter: str
    title: str = ""


def _pair(
    kind: type, column: Any, limit: Any, names: tuple[str, str], side: str
) -> list[NamedConstraint]:
    if column is None and limit is None:
        return []
    if column is None or limit is None:
        given, lacking = names if limit is None else names[::-1]
        raise ValueError(f"{given} is set, but {lacking} is not. Give both, or neither.")
    require(is_number(limit), names[1], "a number", limit)
    if not isinstance(column, Hashable):
        raise TypeError(f"{names[0]} must name a column of X. Put the values in X and name them.")
    title = f"{names[1]}={limit:.12g} on {names[0]}={column!r}"
    return [NamedConstraint(kind(column, **{side: limit}), names[0], title)]


def gather_constraints(params: dict[str, Any]) -> tuple[NamedConstraint, ...]:
    """Expand an estimator's three shorthand pairs, and append its `constraints`."""
    named, count = [], params["per_stratum"]
    if params["strata"] is not None:
        named.append(NamedConstraint(Strata(params["strata"], count), "strata"))
    elif not (isinstance(count, str) and count == "proportional"):
        raise ValueError("per_stratum is set, but strata is not. Name the column of the strata.")
    named += _pair(Total, params["cost"], params["budget"], ("cost", "budget"), "max")
    named += _pair(
        Mean, params["quality"], params["min_quality"], ("quality", "min_quality"), "min"
    )
    return (*named, *name_constraints(params["constraints"]))


def name_constraints(more: Any) -> tuple[NamedConstraint, ...]:
    """Accept one constraint or several, each named by its place."""
    named = []
    more = more if isinstance(more, list | tuple) else [] if more is None else [more]
    for number, constraint in enumerate(more):
        if isinstance(constraint, LinearConstraint):
            constraint = Linear(constraint)
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"constraints[{number}] must be a Constraint, such as Strata or Total, or a "
                f"scipy.optimize.LinearConstraint, not {shown(constraint)}."
            )
        named.append(NamedConstraint(constraint, f"constraints[{number}]"))
    return tuple(named)
