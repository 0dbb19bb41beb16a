"""Candidate sets, and the paper's constraints on how a design may use them."""

from collections.abc import Hashable, Mapping, Sequence
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.arrays import Array
from skaqua.core.errors import InfeasibleError, check_dense
from skaqua.core.messages import shown
from skaqua.core.options import is_integer, require

_ROUNDING = 1e-12  # shares that add up to 1 within this do so
_DECIMALS = 9
"""Levels that agree to this many decimals, relative to the largest, are the same level."""


def factorial_grid(levels: Mapping[Hashable, Sequence[Any]]) -> pd.DataFrame:
    """Return every combination of the factors' levels, a column for each factor.

    Examples
    --------
    >>> factorial_grid({"heat": [150, 200], "flour": ["rye", "wheat"]})
       heat  flour
    0   150    rye
    1   150  wheat
    2   200    rye
    3   200  wheat
    """
    valid = isinstance(levels, Mapping) and len(levels) > 0
    valid = valid and all(np.ndim(values) == 1 and len(values) for values in levels.values())
    require(valid, "levels", "a dict from each factor's name to a list of its levels", levels)
    check_dense(prod(map(len, levels.values())), len(levels), "This grid")
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def _lattice(low: Array, high: Array, steps: int) -> Array:
    """List the integer vectors within bounds that add up to `steps`, without any that do not."""
    points, left = np.zeros((1, 0), dtype=int), np.array([steps])
    for j in range(len(low)):
        least = np.maximum(low[j], left - high[j + 1 :].sum())
        counts = np.maximum(np.minimum(high[j], left - low[j + 1 :].sum()) - least + 1, 0)
        check_dense(int(counts.sum()), len(low), "This simplex")
        shares = np.arange(counts.sum()) + np.repeat(least - np.cumsum(counts) + counts, counts)
        points = np.column_stack([np.repeat(points, counts, axis=0), shares])
        left = np.repeat(left, counts) - shares
    return points


def _vertices(low: Array, high: Array) -> Array:
    """List the mixtures in which every share but one is at a bound."""
    found = []
    for j in range(len(low)):
        points = low[None].copy()
        for k in np.flatnonzero((np.arange(len(low)) != j) & (high > low)):
            raised = points[points.sum(axis=1) + high[k] - low[k] <= 1 + _ROUNDING]
            raised[:, k] = high[k]
            check_dense(len(points) + len(raised), len(low), "Listing the region's vertices")
            points = np.vstack([points, raised])
        spare = 1 - points.sum(axis=1)
        points[:, j] = np.clip(low[j] + spare, low[j], high[j])
        found.append(points[low[j] + spare <= high[j] + _ROUNDING])
    return np.vstack(found)


def mixture_simplex(
    components: int | Sequence[Hashable], steps: int, bounds: Any = None
) -> pd.DataFrame:
    """Return every mixture whose shares are multiples of 1 / steps.

    Parameters
    ----------
    components : int or sequence
        Their names, or their number, which names them x1, x2 and so on.
    steps : int
    bounds : sequence of (low, high), optional
        One for each component. Only the mixtures within them are listed, and then the vertices of
        that region which are not among those.

    Examples
    --------
    >>> mixture_simplex(3, 40).shape
    (861, 3)
    """
    given: Any = components
    names = [f"x{j + 1}" for j in range(given)] if is_integer(given) else list(given)
    require(len(names) >= 2, "components", "2 or more", components)
    require(is_integer(steps) and steps >= 1, "steps", "an integer, 1 or more", steps)
    if bounds is None:
        check_dense(comb(steps + len(names) - 1, steps), len(names), "This simplex")
    ends = np.array([(0, 1)] * len(names) if bounds is None else bounds, dtype=float)
    valid = ends.shape == (len(names), 2) and np.all(
        (ends[:, 0] >= 0) & (ends[:, 0] <= ends[:, 1]) & (ends[:, 1] <= 1)
    )
    require(valid, "bounds", f"{len(names)} pairs (low, high) within 0 and 1", bounds)
    low, high = ends.T
    if not low.sum() - _ROUNDING <= 1 <= high.sum() + _ROUNDING:
        raise InfeasibleError(
            f"No mixture is within the bounds, which add up to {low.sum():g} and {high.sum():g}."
        )
    whole = (
        np.ceil(low * steps - _ROUNDING).astype(int),
        np.floor(high * steps + _ROUNDING).astype(int),
    )
    mixtures = pd.DataFrame(
        np.vstack([_lattice(*whole, steps) / steps, _vertices(low, high)]), columns=names
    )
    return mixtures[~mixtures.round(_DECIMALS).duplicated()].reset_index(drop=True)


def _levels(candidates: Any, columns: Sequence[Hashable] | None) -> pd.DataFrame:
    """Return the chosen columns, with floating-point noise rounded away."""
    frame = pd.DataFrame(candidates)
    chosen = list(frame.columns if columns is None else np.atleast_1d(np.array(columns, object)))
    if unknown := [name for name in chosen if name not in frame.columns]:
        raise ValueError(
            f"The candidates have no column {shown(unknown[0])}: {shown(list(frame.columns))}."
        )
    if frame[chosen].isna().any(axis=None):
        raise ValueError("The candidates hold missing values.")
    return frame[chosen]


def _codes(values: Any) -> Any:
    """Number the distinct levels."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        values = np.round(values / (np.abs(values).max() or 1.0), _DECIMALS) + 0.0
    return pd.factorize(values.ravel())[0].reshape(values.shape)


def marginal_constraint(
    candidates: Any, columns: Sequence[Hashable] | None = None, *, min: int = 0, max: float = 1
) -> LinearConstraint:
    """Limit how many trials use each level of each factor.

    The default, each level at most once, makes a design non-collapsing, as a Latin hypercube is.
    """
    frame = _levels(candidates, columns)
    ones, points = np.ones(len(frame)), np.arange(len(frame))
    blocks = [sparse.csr_array((ones, (_codes(column), points))) for _, column in frame.items()]
    return LinearConstraint(sparse.csr_array(sparse.vstack(blocks)), min or -np.inf, max)


def symmetry_constraint(
    candidates: Any, columns: Sequence[Hashable] | None = None
) -> LinearConstraint:
    """Give equal weight to the points that a cyclic shift of `columns` turns into each other.

    For three columns, ξ(x₁, x₂, x₃) = ξ(x₂, x₃, x₁) = ξ(x₃, x₁, x₂). Other columns stay in place.
    A point whose shifts are not all candidates gets no weight.
    """
    frame, shifted = _levels(candidates, None), _levels(candidates, columns)
    require(shifted.shape[1] >= 2, "columns", "2 or more", list(shifted.columns))
    codes = _codes(shifted)
    fixed = [_codes(column) for name, column in frame.items() if name not in shifted.columns]
    index = pd.MultiIndex.from_arrays([*codes.T, *fixed])
    if index.has_duplicates:
        raise ValueError("The candidates hold duplicate points, so their symmetry is ambiguous.")
    images = (np.roll(codes, shift, axis=1).T for shift in range(codes.shape[1]))
    orbits = np.array([index.get_indexer(pd.MultiIndex.from_arrays([*i, *fixed])) for i in images])
    leaders = orbits.min(axis=0)
    # Row i says ξᵢ = ξ of its orbit's first point, or ξᵢ = 0 where the orbit is incomplete.
    identity = sparse.eye_array(len(frame), format="csr")
    tied = np.flatnonzero(leaders != np.arange(len(frame)))
    partners = sparse.diags_array(1.0 * (leaders[tied] >= 0)) @ identity[leaders[tied]]
    return LinearConstraint(sparse.csr_array(identity[tied] - partners), 0, 0)
