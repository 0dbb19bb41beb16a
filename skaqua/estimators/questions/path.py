"""`subsample_path`: what a selection gives and spends, over a grid of sizes or other parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils.parallel import Parallel, delayed

from skaqua.core.errors import InfeasibleError, SingularDesignError, SolverError
from skaqua.core.options import require
from skaqua.criteria import as_criterion
from skaqua.tables.io.table import nearest

_FIGURES = ("criterion_value", "efficiency_bound", "prediction_variance", "uniform_equivalent")

# Points of a grid that differ in these parameters alone can borrow each other's selections.
_COUNT_LIMITS = frozenset({"per_stratum", "constraints"})
_LIMITS = _COUNT_LIMITS | {"n_samples", "budget", "min_quality"}

# How the lines of totals and means begin in a constraint report.
_AMOUNTS = ("total ", "mean ")


@dataclass(frozen=True)
class _Point:
    """One point of a grid: its parameters, its line of the path, and its fit if that succeeded."""

    params: dict[str, Any]
    line: dict[str, Any]
    fitted: Any = None

    @cached_property
    def report(self) -> dict[str, dict[str, float]]:
        """The fit's constraint report, by line. Each pair of points is compared by these."""
        frame = self.fitted.constraint_report_
        return dict(zip(frame.index, frame.to_dict("records"), strict=True))


def subsample_path(
    subsampler: Any, X: Any, sizes: Any, n_jobs: int | None = None, *, y: Any = None
) -> pd.DataFrame:
    """Fit a subsampler at several sizes or budgets, to answer "what would more of it buy?".

    A selection that meets the limits at another point of the grid is tried there too, so a looser
    limit never gives a worse value. But where no limit is left to free the size, as with a budget
    of None, the size is the default one.

    Parameters
    ----------
    subsampler : OptimalSubsampler or OptimalSampler
        Is cloned for each point.
    X : table
    sizes : iterable of int or float, or dict
        Values for `n_samples`, or a grid of any parameters as in `GridSearchCV`, such as
        `{"budget": [3000, 5000], "min_quality": [80, 90]}`.
    n_jobs : int, optional
        Points to fit at once, through joblib.
    y : array-like or column name, optional
        As in `fit`.

    Returns
    -------
    DataFrame
        A row for each point. It has the grid's keys, then n_samples, criterion_value,
        efficiency_bound, prediction_variance, uniform_equivalent, status and message, and then
        what each total and mean uses, named as in `constraint_report_`. A point that fails has
        NaN figures, the status "infeasible", "singular" or "not found", and the reason as its
        message.

    Examples
    --------
    >>> from skaqua import OptimalSubsampler
    >>> X = np.linspace(-1, 1, 101)[:, None]
    >>> subsample_path(OptimalSubsampler(), X, [2, 200])[["uniform_equivalent", "status"]].round(1)
       uniform_equivalent      status
    0                 3.4     optimal
    1                 NaN  infeasible
    """
    listed = list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, Mapping) else []
    is_grid = isinstance(sizes, Mapping) or any(isinstance(each, Mapping) for each in listed)
    if is_grid:
        grid = _read_grid(subsampler, listed or [sizes])
    else:
        require(len(listed) > 0, "sizes", "a list of at least one size, or a dict of lists", sizes)
        grid = [{"n_samples": size} for size in listed]

    points = Parallel(n_jobs)(delayed(_fit)(subsampler, X, y, params) for params in grid)
    # Workers return copies, and parameters are compared by identity.
    points = [replace(point, params=params) for point, params in zip(points, grid, strict=True)]
    lines = [_best_line(point, points, X, y) for point in points]
    fixed = subsampler.get_params()
    if is_grid:
        keys = list(dict.fromkeys(key for params in grid for key in params))
        settings = [{key: params.get(key, fixed.get(key)) for key in keys} for params in grid]
        lines = [own | line | own for own, line in zip(settings, lines, strict=True)]
    path = pd.DataFrame(lines)
    path.attrs["unit"] = "rows" if fixed.get("groups") is None else "groups"
    return path


def _read_grid(subsampler: Any, grids: list[Any]) -> list[dict[str, Any]]:
    """List the points of some grids, and refuse a key that is no parameter."""
    known = list(subsampler.get_params())
    points = []
    for grid in grids:
        require(isinstance(grid, Mapping) and grid, "A grid", "a dict of lists of values", grid)
        for key in grid:
            # What follows "__" is checked by the parameter that it belongs to.
            if str(key).split("__")[0] not in known:
                raise ValueError(
                    f"The grid has the key {key!r}, which is no parameter of "
                    f"{type(subsampler).__name__}. {nearest(key, known)}"
                )
        lists = {key: _as_list(values) for key, values in grid.items()}
        points += [{key: point[key] for key in grid} for point in ParameterGrid(lists)]
    return points


def _as_list(values: Any) -> Any:
    """List values, so that each is one object. ParameterGrid refuses whatever is left as it is."""
    is_listable = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    return list(values) if is_listable else values


def _fit(subsampler: Any, X: Any, y: Any, params: dict[str, Any]) -> _Point:
    try:
        fitted = clone(subsampler).set_params(**params).fit(X, y)
    except SolverError:  # It says nothing of this point, so it is no row of the path.
        raise
    except InfeasibleError as error:
        return _failure(params, "infeasible", error)
    except SingularDesignError as error:
        return _failure(params, "singular", error)
    except RuntimeError as error:
        return _failure(params, "not found", error)
    line = {
        "n_samples": fitted.n_samples_ if fitted.n_groups_ is None else fitted.n_groups_,
        **{name: getattr(fitted, f"{name}_") for name in _FIGURES},
        "status": fitted.status_,
        "message": "",
        **_amounts(fitted.constraint_report_),
    }
    return _Point(params, line, fitted)


def _failure(params: dict[str, Any], status: str, error: Exception) -> _Point:
    size = {"n_samples": params.get("n_samples", np.nan)}
    figures = dict.fromkeys(_FIGURES, np.nan)
    return _Point(params, {**size, **figures, "status": status, "message": str(error)})


def _amounts(report: pd.DataFrame) -> dict[str, float]:
    return report["used"][report.index.str.startswith(_AMOUNTS)].to_dict()


def _best_line(point: _Point, points: list[_Point], X: Any, y: Any) -> dict[str, Any]:
    """Return a point's line, for its own selection or for a better one from another point."""
    if point.fitted is None:
        return point.line
    sign = -1 if as_criterion(point.fitted.criterion).is_lower_better else 1

    def merit(each: _Point) -> float:
        return sign * each.line["criterion_value"]

    better = [other for other in points if merit(other) > merit(point)]
    for other in sorted(better, key=merit, reverse=True):
        if not _may_lend(other, point):
            continue
        scored = point.fitted.evaluate(X, other.fitted.sample_indices_, y)
        if scored.feasible and sign * scored.criterion_value > merit(point):
            is_optimal = scored.efficiency_bound >= 1 - point.fitted.tol
            return {
                **point.line,
                **{name: other.line[name] for name in ("n_samples", *_FIGURES)},
                "criterion_value": scored.criterion_value,
                "efficiency_bound": scored.efficiency_bound,
                "status": "optimal" if is_optimal else point.line["status"],
                **_amounts(scored.constraint_report),
            }
    return point.line


def _may_lend(other: _Point, point: _Point) -> bool:
    """Tell from two reports alone whether one point's selection may be feasible at the other."""
    keys = other.params.keys() | point.params.keys()
    changed = {key for key in keys if other.params.get(key) is not point.params.get(key)}
    if not changed <= _LIMITS:
        return False
    for name, limits in point.report.items():
        # Proportional counts depend on the size, so their limits in a report would mislead.
        is_comparable = changed & _COUNT_LIMITS or name.startswith(("n_samples", *_AMOUNTS))
        if is_comparable and name in other.report:
            used = other.report[name]["used"]
            nearest_allowed = min(max(used, limits["min"]), limits["max"])
            if not isclose(used, nearest_allowed, rel_tol=1e-5, abs_tol=1e-8):
                return False
    return True
