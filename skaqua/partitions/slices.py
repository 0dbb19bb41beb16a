"""Making parts of any shares out of equal slices.

Equal slices can be numbered at random after the search, which gives every row the same chance of
each, whatever the search did. A part is a union of slices. The slices that no part can take whole
are pooled, and cut again in the next round.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.tolerances import SAME_WEIGHT

UNASSIGNED = -1

# The work for each row grows with the number of slices, so a part that is smaller than one in so
# many waits for a later round.
MAX_SLICES = 32

# Such a round cuts this many slices, and so thins the rows about as many times.
THINNING_SLICES = 5


@dataclass(frozen=True)
class SlicePlan:
    """One round: the number of equal slices, and how many of them each part takes."""

    n_slices: int
    taken: Array

    @staticmethod
    def for_fractions(fractions: Array) -> SlicePlan:
        """Plan slices as large as the smallest part can take. A fraction may be 0."""
        wanted = fractions[fractions > 0]
        n_slices = math.ceil(1 / wanted.min() - SAME_WEIGHT)
        if n_slices > _most_slices(len(wanted)):
            # With twice as many slices as parts, at least half of them are taken.
            n_slices = max(THINNING_SLICES, 2 * len(wanted))
        return SlicePlan(n_slices, np.floor(n_slices * fractions + SAME_WEIGHT).astype(np.intp))

    @staticmethod
    def for_sizes(sizes: Array) -> SlicePlan:
        """Plan slices of whole rows, which may leave a few rows out. A size may be 0."""
        wanted = sizes[sizes > 0]
        total = int(wanted.sum())
        slice_size = int(wanted.min())
        n_slices, n_left_out = divmod(total, slice_size)
        if n_slices > _most_slices(len(wanted)):
            return SlicePlan.for_fractions(sizes / total)
        # The smallest part is best one whole slice. But the rows that are left out are a random
        # draw, and so many would unbalance it more than taking a smaller slice and topping it up.
        if n_left_out > n_slices**2 / 2:
            n_slices += 1
            slice_size = total // n_slices
        taken = sizes // slice_size
        return SlicePlan(max(n_slices, int(taken.sum())), taken)

    def draw_parts(self, rng: np.random.Generator) -> Array:
        """Return each slice's part, or `UNASSIGNED`, in a uniformly random order."""
        parts = np.full(self.n_slices, UNASSIGNED)
        parts[: self.taken.sum()] = np.repeat(np.arange(len(self.taken)), self.taken)
        return rng.permutation(parts)


def _most_slices(n_parts: int) -> int:
    return max(MAX_SLICES, 2 * n_parts)
