"""The one place where constraints are built from an estimator's parameters."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from scipy.optimize import LinearConstraint

from skaqua.core.messages import shown
from skaqua.core.options import is_number, require
from skaqua.tables.constraints.base import Constraint
from skaqua.tables.constraints.linear import Linear
from skaqua.tables.constraints.ranges import Budget, Mean, ReportedMean, ReportedTotal
from skaqua.tables.constraints.strata import Strata, is_proportional

# For each shorthand, the parameter that holds its limit, and the constraint's field for that.
_SHORTHANDS = {
    "strata": ("per_stratum", "count"),
    "cost": ("budget", "max"),
    "quality": ("min_quality", "min"),
}


class NamedConstraint(NamedTuple):
    """A constraint, the parameter that it came from, and a shorthand's name in messages."""

    constraint: Constraint
    parameter: str
    title: str = ""
    may_be_scaled: bool = True


def gather_constraints(params: Mapping[str, Any]) -> tuple[NamedConstraint, ...]:
    """Expand an estimator's three shorthand pairs, and append its `constraints`."""
    named = []
    if params["strata"] is not None:
        named.append(NamedConstraint(Strata(params["strata"], params["per_stratum"]), "strata"))
    elif not is_proportional(params["per_stratum"]):
        raise ValueError("per_stratum is set, but strata is not. Name the column of the strata.")

    if _is_given(params, "cost", "budget"):
        column, budget = params["cost"], params["budget"]
        total = ReportedTotal(column) if budget is None else Budget(column, max=budget)
        named.append(NamedConstraint(total, "cost", _title(params, "cost", "budget")))

    if _is_given(params, "quality", "min_quality"):
        column, floor = params["quality"], params["min_quality"]
        mean = ReportedMean(column) if floor is None else Mean(column, min=floor)
        named.append(NamedConstraint(mean, "quality", _title(params, "quality", "min_quality")))

    return (*named, *name_constraints(params["constraints"]))


def _is_given(params: Mapping[str, Any], column_name: str, limit_name: str) -> bool:
    """Check the two parameters that give a column and its limit, and tell if there is a column."""
    column = params[column_name]
    limit = params[limit_name]
    if column is None and limit is not None:
        raise ValueError(f"{limit_name} is set, but {column_name} is not. Name its column.")
    require(limit is None or is_number(limit), limit_name, "a number or None", limit)
    if not isinstance(column, Hashable):
        raise TypeError(
            f"{column_name} must name a column of X. Put the values in X and name them."
        )
    return column is not None


def _title(params: Mapping[str, Any], column_name: str, limit_name: str) -> str:
    """Return a shorthand's name in messages."""
    column = f"{column_name}={params[column_name]!r}"
    limit = params[limit_name]
    return column if limit is None else f"{limit_name}={limit:.12g} on {column}"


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


def changed_parameters(
    before: Sequence[NamedConstraint], after: Sequence[NamedConstraint]
) -> dict[str, Any]:
    """Return the estimator's parameters that turn some constraints into others of their kinds."""
    changes: dict[str, Any] = {}
    own = [each.constraint for each in after if each.parameter not in _SHORTHANDS]
    for old, new in zip(before, after, strict=True):
        if new.constraint is old.constraint:
            continue
        if new.parameter in _SHORTHANDS:
            name, field = _SHORTHANDS[new.parameter]
            changes[name] = getattr(new.constraint, field)
        else:
            changes["constraints"] = [
                each.constraint if isinstance(each, Linear) else each for each in own
            ]
    return changes
