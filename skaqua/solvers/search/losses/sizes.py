"""Choosing how many rows a loss gets, where the constraints leave that open.

More rows lower a loss only while they can be of every kind. Beyond the size that random rows can
afford, a budget pushes a selection towards cheap rows. That does no harm if the costs have nothing
to do with the features, and ruins it if they do. Exchanges cannot settle this, as one row more or
fewer spoils any design that has been tuned. So whole designs of several sizes are compared.
"""

from collections.abc import Callable

import numpy as np

from skaqua.solvers.presolve.feasible_set import PresolvedSet

# The ratio of the first two sizes. It changes a loss by more than the luck of a search does.
FIRST_STEP = 1.4

# The search ends when the best size has a neighbour within these ratios. The upper one is finer,
# since a loss falls steadily with the size until the constraints bite, and then rises steeply.
RESOLUTION_BELOW = 1.45
RESOLUTION_ABOVE = 1.2


def size_limits(feasible: PresolvedSet) -> tuple[float, float]:
    """Return the least and the greatest size that the constraints on counts of rows allow."""
    sample = feasible.start
    is_size = (sample.sparse_coefficients() == 1).sum(axis=0) == len(sample)
    least = feasible.linear.low[is_size].max(initial=feasible.counts.low.sum())
    most = feasible.linear.high[is_size].min(initial=feasible.counts.high.sum())
    return float(max(least, sample.lower.sum(), 1)), float(most)


def affordable_size(feasible: PresolvedSet) -> float:
    """Return the size at which the required rows and random others use up the first total."""
    sample = feasible.start
    is_optional = sample.lower < sample.upper
    usual = sample.usage(is_optional / max(is_optional.sum(), 1))
    left = feasible.linear.remaining(sample.usage(sample.lower))
    limit = np.where(usual > 0, left.high, left.low)
    # A limit of 0 is one on a mean, which no size makes easier for random rows.
    is_spent = np.sign(limit) * np.sign(usual) > 0
    n_random = np.min(limit[is_spent] / usual[is_spent], initial=np.inf)
    return float(sample.lower.sum() + n_random)


def best_size(loss_at: Callable[[int], float], first: int, least: int, most: int) -> int:
    """Minimise a loss that falls and then rises with the size, by bracketing and bisection.

    `loss_at` is called once for each size that is tried, and is infinite where there is no design.
    """
    losses: dict[int, float] = {}
    size: int | None = first
    while size is not None:
        losses[size] = loss_at(size)
        # Where no size has a design yet, a larger one is the better hope.
        best = min(losses, key=lambda tried: (losses[tried], -tried))
        size = _next_size(best, list(losses), least, most)
    return best


def _next_size(best: int, tried: list[int], least: int, most: int) -> int | None:
    """Step outwards, ever further, until the best size has two neighbours. Then close in on it."""
    below = max((size for size in tried if size < best), default=None)
    above = min((size for size in tried if size > best), default=None)
    if above is None and best < most:
        step = FIRST_STEP if below is None else (best / below) ** 2
        return min(int(np.ceil(best * step)), most)
    if below is None and best > least:
        step = FIRST_STEP if above is None else (above / best) ** 2
        return max(int(best / step), least)
    if above is not None and above > max(RESOLUTION_ABOVE * best, best + 1):
        return max(round(np.sqrt(best * above)), best + 1)
    if below is not None and best > max(RESOLUTION_BELOW * below, below + 1):
        return max(round(np.sqrt(below * best)), below + 1)
    return None
