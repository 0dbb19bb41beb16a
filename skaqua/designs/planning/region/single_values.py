"""Values of a continuous factor that a rule allows, though it allows nothing around them.

No sample meets such a value, so the search does not either. The user is told so.
"""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.warning import warn
from skaqua.designs.factors import FactorSpace, Grid
from skaqua.designs.tolerances import RESOLUTION

SINGLE_VALUE_ADVICE = (
    "A single value of a continuous factor is not searched. To use one, give that factor as a "
    "list of levels."
)


# The other factors are held at so many allowed settings, and at as many with other levels.
CONTEXTS = 64


def warn_of_single_values(space: FactorSpace, uniform: Array, plan: Array) -> None:
    """Warn of a single value that is written in the rule, unless the plan has it.

    `uniform` is a sample of the allowed points. It and `plan` have n_factors + 1 columns.
    """
    if space.rule is None:
        return
    numbers = np.array(space.rule.numbers)
    written = np.union1d(numbers, -numbers) + 0.0
    for j in np.flatnonzero(space.is_continuous & space.is_ruled).tolist():
        unused = np.setdiff1d(written, plan[:, j])
        values = unused[(space.low[j] <= unused) & (unused <= space.high[j])]
        single = values[_are_single(space, _contexts(space, uniform), j, values)]
        if len(single):
            name = list(space.factors)[j]
            warn(
                f"The rule {space.rule} allows {name} == {single[0]:.12g} and nothing near it, "
                f"and the plan has no run there. {SINGLE_VALUE_ADVICE}"
            )


def _contexts(space: FactorSpace, uniform: Array) -> Array:
    """Return allowed points, and the same at other levels, which may have no allowed volume."""
    sample = np.resize(uniform, (CONTEXTS, uniform.shape[1]))
    rng = np.random.default_rng(0)
    plain = np.column_stack([rng.choice(each, CONTEXTS) for each in Grid.over(space, {}).values])
    return np.vstack([sample, np.where(space.is_continuous, sample, plain)])


def _are_single(space: FactorSpace, contexts: Array, coordinate: int, values: Array) -> Array:
    """Return a mask of the values that some context allows without their two neighbours."""
    low, high = space.axes[coordinate].bounds
    steps = np.maximum(RESOLUTION * (high - low), np.spacing(np.abs(values)))
    tried = np.array([values - steps, values, values + steps])
    points = np.tile(contexts, (3, len(values), 1, 1))
    points[..., coordinate] = np.clip(tried, low, high)[..., None]
    is_in_range = (low <= tried) & (tried <= high)
    below, at, above = space.allows(points) & is_in_range[..., None]
    return np.any(at & ~below & ~above, axis=1)
