"""Candidate sets, and the paper's constraints on how a design may use them."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua.core.errors import check_dense
from skaqua.core.messages import shown
from skaqua.core.options import is_integer, require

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


def mixture_simplex(components: int | Sequence[Hashable], steps: int) -> pd.DataFrame:
    """Return every mixture whose shares are multiples of 1 / steps.

    `components` is their names, or their number, which names them x1, x2 and so on.

    Examples
    --------
    >>> mixture_simplex(3, 40).shape
    (861, 3)
    """
    given: Any = components
    names = [f"x{j + 1}" for j in range(given)] if is_integer(given) else list(given)
    require(len(names) >= 2, "components", "2 or more", components)
    require(is_integer(steps) and steps >= 1, "steps", "an integer, 1 or more", steps)
    slots, walls = steps + len(names) - 1, len(names) - 1
    check_dense(comb(slots, walls), len(names), "This simplex")
    cuts = np.array(list(combinations(range(slots), walls)))
    return pd.DataFrame((np.diff(cuts, prepend=-1, append=slots) - 1) / steps, columns=names)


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
