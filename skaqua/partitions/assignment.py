"""The one path from what was read to each row's part."""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.partitions.of_groups.group_parts import assign_groups
from skaqua.partitions.of_rows.row_parts import assign_rows
from skaqua.partitions.reading.embedding import embed
from skaqua.partitions.reading.inputs import Inputs
from skaqua.partitions.reading.space import BalancingFeatures
from skaqua.partitions.shares import Shares
from skaqua.solvers.monitor import SERIAL_BLAS


def assign_parts(inputs: Inputs, shares: Shares, seed: int) -> tuple[Array, BalancingFeatures]:
    """Return each row's part, and the features on which the parts are balanced."""
    n_parts = len(shares.sizes)
    if inputs.groups is not None and inputs.groups.max() + 1 < n_parts:
        raise ValueError(
            f"{n_parts} parts need at least {n_parts} groups, but groups has "
            f"{inputs.groups.max() + 1}. Use fewer parts, or smaller groups."
        )
    rng = np.random.default_rng(seed)
    # The products are small, and a seed must give the same parts with any number of threads.
    with SERIAL_BLAS:
        space = embed(inputs.features, inputs.target, rng)
        features = BalancingFeatures.draw(space, rng)
        if inputs.groups is None:
            parts = assign_rows(features, inputs.classes, shares, rng)
        else:
            parts = assign_groups(features, inputs.classes, inputs.groups, shares, rng)
    return parts, features
