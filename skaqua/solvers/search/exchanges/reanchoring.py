"""Improving a design by exchange on a quadratic model whose anchor follows the design.

This is a trust-region method. The model is expanded at the design, on a shortlist of points, and
exchange maximises it for a limited number of steps. If the true value has improved, the result is
the next anchor. If not, the model was trusted too far, and gets fewer steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.subproblem import Subproblem
from skaqua.solvers.search.exchanges.exchange import StoppingRule, exchange
from skaqua.solvers.search.exchanges.gains import kernel_gains
from skaqua.solvers.search.exchanges.neighbourhood import LISTED_SWAPS

# At first one row in so many may move at one anchor. The model is poor further away.
ROWS_PER_TRUSTED_STEP = 8

# The trusted steps are divided by this after a failure, so that a few failures reach single steps.
SHRINK = 3


class Anchor(Protocol):
    """A design, with whatever its owner has computed there."""

    @property
    def weights(self) -> Array:
        """Integer weights on the whole pool."""


AnchorT = TypeVar("AnchorT", bound=Anchor)


@dataclass(frozen=True)
class LocalModel:
    """The model slopesᵀδ − δᵀ kernel δ, for a change δ in the weights of k shortlisted points."""

    sub: Subproblem
    """The shortlist. Only its constraints are read."""
    slopes: Array
    """Shape (k,), in the order of `sub.free`."""
    kernel: Array
    """Shape (k, k), positive semidefinite."""
    duals: Array
    """The dual variable of one unit of each linear constraint."""
    max_pairs: int = LISTED_SWAPS
    """How many exchanges a step may weigh."""


@dataclass(frozen=True)
class Schedule:
    """How far the model is trusted, and when to give up."""

    max_anchors: int
    """The most models that are built."""
    stop: StoppingRule
    """Ends the exchange on one model. Its `steps` are those that are trusted at first."""
    min_steps: int = 1
    """The trusted steps never shrink below this. At 0 the loop ends."""
    max_failures: float = np.inf
    """The loop ends after more rejected designs in a row than this."""
    stop_when_unmoved: bool = False
    """End when exchange finds no move. That suits a shortlist that would be the same again."""


def trusted_steps(size: float) -> int:
    """Return how many exchanges to trust a model for at first, in a design of this size."""
    return max(int(size) // ROWS_PER_TRUSTED_STEP, 1)


def improve_by_reanchoring(
    anchor: AnchorT,
    *,
    expand: Callable[[AnchorT], LocalModel | None],
    accept: Callable[[AnchorT, Array], AnchorT | None],
    schedule: Schedule,
    rng: np.random.Generator,
    monitor: Monitor,
    fallback: Callable[[AnchorT, LocalModel, Array], Array] | None = None,
) -> AnchorT:
    """Return the last anchor that was accepted, which is the best.

    Parameters
    ----------
    anchor : object with `weights` of shape (n_pool,)
        The start.
    expand : callable
        Shortlists points and returns the model on them at an anchor, or None to end the loop.
    accept : callable
        Given the anchor and proposed weights of shape (n_pool,), returns a new anchor there if
        the true value is better, and otherwise None.
    schedule : Schedule
    rng : Generator
    monitor : Monitor
        Only its clock is read.
    fallback : callable, optional
        Called on the second attempt if the first could not leave the start. Given the anchor, the
        model and exchange's proposal, it returns the weights to propose.
    """
    stop = schedule.stop
    failures = 0
    for attempt in range(schedule.max_anchors):
        model = expand(anchor)
        if model is None or not len(model.sub):
            break
        proposal = _exchange_on_model(model, anchor.weights, stop, rng, monitor)
        if fallback is not None and attempt == 1 and failures == 1:
            proposal = fallback(anchor, model, proposal)
        if schedule.stop_when_unmoved and np.array_equal(proposal, anchor.weights):
            break

        accepted = accept(anchor, proposal)
        if accepted is None:
            failures += 1
            stop = _shrink(stop, schedule.min_steps)
        else:
            failures = 0
            anchor = accepted
        if failures > schedule.max_failures or stop.steps == 0 or monitor.out_of_time():
            break
    return anchor


def _exchange_on_model(
    model: LocalModel,
    weights: Array,
    stop: StoppingRule,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Array:
    """Return the best weights on the pool that exchange finds, or `weights` if it finds none."""
    start = weights[model.sub.free]
    gains = kernel_gains(model.slopes, model.kernel, start)
    found = exchange(model.sub, gains, start, model.duals, stop, rng, monitor, model.max_pairs)
    if found is None:
        return weights
    return model.sub.lift(found)


def _shrink(stop: StoppingRule, min_steps: int) -> StoppingRule:
    if np.isinf(stop.steps):
        return stop
    return replace(stop, steps=max(stop.steps // SHRINK, min_steps))
