"""The statement of a design problem, as the solvers receive it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.arrays import Array
from skaqua.core.feasible import Block
from skaqua.core.groups import Groups
from skaqua.core.rows import Rows
from skaqua.core.whitening import Centring
from skaqua.criteria import Criterion
from skaqua.criteria.placement import Measurements


@dataclass(frozen=True)
class Problem:
    """Maximise criterion(prior + Σ ξᵢ FᵢᵀFᵢ) over weights ξ within all the limits."""

    rows: Rows
    centring: Centring
    """How the regressors in `rows` relate to the user's."""
    criterion: Criterion
    counts: Block
    """Total weight in each stratum. A size constraint alone is a single stratum."""
    linear: tuple[Block, ...]
    prior: Array | None = None
    """Information already in hand, in the user's units."""
    moments: Array | None = None
    """Mean of ffᵀ over the centred rows, where they are weighted and so do not give it."""
    reduce_rank: bool = False
    """Whether collinear regressors are reduced to their column space rather than refused."""
    groups: Groups | None = None
    """The table's own rows, where each of `rows` is a group of them."""
    measured: tuple[Measurements, ...] = ()
    """For a criterion that fits no model. `rows` then hold the constant regressor alone."""

    is_ridged: bool = False
    """Whether the prior is a penalty on every parameter but the intercept."""
    widened: Callable[[float], float] = float
    """Turns a value into the user's, where the rows hold only the directions in which they vary."""
    rank_advice: str = "use fewer features"
    """What else a user can do when there are too few rows for the parameters."""

    @property
    def observations(self) -> Rows:
        """The rows before any grouping."""
        return self.rows if self.groups is None else self.groups.rows

    def observed(self, ids: Array, weights: Array) -> tuple[Array, Array]:
        """Return the sorted ids and the weights of the observations in a design."""
        if self.groups is not None:
            members, group = self.groups.members(ids)
            return members.ids, weights[group]
        order = np.argsort(ids)
        return ids[order], weights[order]
