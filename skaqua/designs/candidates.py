"""Candidate sets, and the paper's constraints on how a design may use them."""

from collections.abc import Hashable, Mapping, Sequence
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.errors import InfeasibleError, check_dense
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_whole, require
from skaqua.designs.factors import is_list_of_levels
from skaqua.designs.tolerances import LEVEL_DECIMALS
from skaqua.solvers.tolerances import SUM_ROUNDING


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
    is_valid = (
        isinstance(levels, Mapping)
        and len(levels) > 0
        and all(is_list_of_levels(values, "This grid") for values in levels.values())
    )
    require(is_valid, "levels", "a dict from each factor's name to a list of its levels", levels)
    n_points = prod(len(values) for values in levels.values())
    check_dense(n_points, len(levels), "This grid")
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def _list_lattice(low: Array, high: Array, total: int) -> Array:
    """List the integer vectors within bounds that add up to a total.

    The vectors grow by a component at a time. Each gets only the values from which the later
    components can still reach the total, so none is listed in vain.

    Parameters
    ----------
    low, high : integer ndarray of shape (n_components,)
    total : int

    Returns
    -------
    integer ndarray of shape (n_points, n_components)
    """
    points = np.zeros((1, 0), dtype=int)
    remaining = np.array([total])
    for j in range(len(low)):
        least = np.maximum(low[j], remaining - high[j + 1 :].sum())
        most = np.minimum(high[j], remaining - low[j + 1 :].sum())
        n_values = np.maximum(most - least + 1, 0)
        n_points = int(n_values.sum())
        check_dense(n_points, len(low), "This simplex")
        # Each vector is repeated, and its copies count up from its least value.
        first_copies = np.cumsum(n_values) - n_values
        values = np.arange(n_points) + np.repeat(least - first_copies, n_values)
        points = np.column_stack([np.repeat(points, n_values, axis=0), values])
        remaining = np.repeat(remaining, n_values) - values
    return points


def _list_vertices(low: Array, high: Array) -> Array:
    """List the mixtures in which every share but one is at a bound. Some may be repeated.

    Parameters
    ----------
    low, high : ndarray of shape (n_components,)

    Returns
    -------
    ndarray of shape (n_vertices, n_components)
    """
    n_components = len(low)
    vertices = []
    for free in range(n_components):
        # From all shares at their lower bounds, raise each other share wherever there is room.
        points = low[None].copy()
        for j in range(n_components):
            if j == free or high[j] == low[j]:
                continue
            raised = points[points.sum(axis=1) + high[j] - low[j] <= 1 + SUM_ROUNDING]
            raised[:, j] = high[j]
            check_dense(len(points) + len(raised), n_components, "Listing the region's vertices")
            points = np.vstack([points, raised])
        free_share = low[free] + (1 - points.sum(axis=1))
        points[:, free] = np.clip(free_share, low[free], high[free])
        vertices.append(points[free_share <= high[free] + SUM_ROUNDING])
    return np.vstack(vertices)


def _component_names(components: Any) -> list[Hashable]:
    if is_whole(components):
        count = max(round(components), 0)
        check_dense(count, count, "This simplex")
        return [f"x{number}" for number in range(1, count + 1)]
    return list(components)


def _read_bounds(bounds: Any, n_components: int) -> tuple[Array, Array]:
    """Check the bounds of a mixture, and return the least and the greatest shares."""
    pairs = np.array(bounds, dtype=float)
    expected = f"{n_components} pairs (low, high) within 0 and 1"
    require(pairs.shape == (n_components, 2), "bounds", expected, bounds)
    low, high = pairs.T
    require(np.all((low >= 0) & (low <= high) & (high <= 1)), "bounds", expected, bounds)
    if not low.sum() - SUM_ROUNDING <= 1 <= high.sum() + SUM_ROUNDING:
        raise InfeasibleError(
            f"No mixture is within the bounds, which add up to {low.sum():g} and {high.sum():g}."
        )
    return low, high


def mixture_simplex(
    components: int | Sequence[Hashable], steps: float, bounds: Any = None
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
    names = _component_names(components)
    n_components = len(names)
    require(n_components >= 2, "components", "2 or more", components)
    require(is_whole(steps) and steps >= 1, "steps", "an integer, 1 or more", steps)
    steps = round(steps)
    if bounds is None:
        check_dense(comb(steps + n_components - 1, steps), n_components, "This simplex")
        bounds = [(0, 1)] * n_components
    low, high = _read_bounds(bounds, n_components)

    least_steps = np.ceil(low * steps - SUM_ROUNDING).astype(int)
    most_steps = np.floor(high * steps + SUM_ROUNDING).astype(int)
    lattice = _list_lattice(least_steps, most_steps, steps) / steps
    mixtures = pd.DataFrame(np.vstack([lattice, _list_vertices(low, high)]), columns=names)
    is_repeat = mixtures.round(LEVEL_DECIMALS).duplicated()
    return mixtures[~is_repeat].reset_index(drop=True)


def _select_factors(candidates: Any, columns: Sequence[Hashable] | None) -> pd.DataFrame:
    """Return some columns of the candidates, or with None all of them."""
    frame = pd.DataFrame(candidates)
    known = list(frame.columns)
    names = known if columns is None else list(np.atleast_1d(np.array(columns, object)))
    for name in names:
        if name not in frame.columns:
            raise ValueError(f"The candidates have no column {shown(name)}: {shown(known)}.")
    if frame[names].isna().any(axis=None):
        raise ValueError("The candidates hold missing values.")
    return frame[names]


def _code_levels(levels: pd.Series | pd.DataFrame) -> Array:
    """Number the distinct levels, in the same shape. Floating-point noise is rounded away."""
    values = np.asarray(levels)
    if values.dtype.kind == "f" and values.any():
        values = np.round(values / np.abs(values).max(), LEVEL_DECIMALS)
        values += 0.0  # turns −0 into 0
    codes, _ = pd.factorize(values.ravel())
    return codes.reshape(values.shape)


def marginal_constraint(
    candidates: Any, columns: Sequence[Hashable] | None = None, *, min: int = 0, max: float = 1
) -> LinearConstraint:
    """Limit how many trials use each level of each factor.

    The default, each level at most once, makes a design non-collapsing, as a Latin hypercube is.
    """
    factors = _select_factors(candidates, columns)
    n_points = len(factors)
    indicators = [
        sparse.csr_array((np.ones(n_points), (_code_levels(factor), np.arange(n_points))))
        for _, factor in factors.items()
    ]
    # Weights are never negative, so a lower limit of 0 need not be stated.
    low = min if min else -np.inf
    return LinearConstraint(sparse.csr_array(sparse.vstack(indicators)), low, max)


def _find_orbit_leaders(shifted_codes: Array, fixed_codes: list[Array]) -> Array:
    """Find the first point among each point's cyclic shifts.

    Parameters
    ----------
    shifted_codes : integer ndarray of shape (n_points, n_shifted)
    fixed_codes : list of integer ndarray of shape (n_points,)

    Returns
    -------
    integer ndarray of shape (n_points,)
        It is −1 where some shift is no candidate.
    """
    points = pd.MultiIndex.from_arrays([*shifted_codes.T, *fixed_codes])
    if points.has_duplicates:
        raise ValueError("The candidates hold duplicate points, so their symmetry is ambiguous.")
    orbits = []
    for shift in range(shifted_codes.shape[1]):
        rolled = np.roll(shifted_codes, shift, axis=1)
        orbits.append(points.get_indexer(pd.MultiIndex.from_arrays([*rolled.T, *fixed_codes])))
    return np.min(orbits, axis=0)


def symmetry_constraint(
    candidates: Any, columns: Sequence[Hashable] | None = None
) -> LinearConstraint:
    """Give equal weight to the points that a cyclic shift of `columns` turns into each other.

    For three columns, ξ(x₁, x₂, x₃) = ξ(x₂, x₃, x₁) = ξ(x₃, x₁, x₂). Other columns stay in place.
    A point whose shifts are not all candidates gets no weight.
    """
    factors = _select_factors(candidates, None)
    shifted = _select_factors(candidates, columns)
    require(shifted.shape[1] >= 2, "columns", "2 or more", list(shifted.columns))
    fixed_codes = [
        _code_levels(factor) for name, factor in factors.items() if name not in shifted.columns
    ]
    leaders = _find_orbit_leaders(_code_levels(shifted), fixed_codes)

    # Each follower i gets a row that says ξᵢ = ξ of its leader, or ξᵢ = 0 if it has none.
    followers = np.flatnonzero(leaders != np.arange(len(factors)))
    has_leader = leaders[followers] >= 0
    identity = sparse.eye_array(len(factors), format="csr")
    leader_terms = sparse.diags_array(has_leader.astype(float)) @ identity[leaders[followers]]
    return LinearConstraint(sparse.csr_array(identity[followers] - leader_terms), 0, 0)
