"""The driver of a tabu search among designs that are all feasible.

Each step takes the best move that is not taboo, even if it loses. What the move changed is then
taboo for some steps, its *tenure*, so that the walk cannot fall straight back. (`exchange` has a
loop of its own, since it also walks through infeasible designs.)
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.tolerances import UPDATE_ROUNDING

MoveT = TypeVar("MoveT")


class Walk(Protocol[MoveT]):
    """A design that moves. Its *attributes* are the things that can be taboo."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of attributes."""

    @property
    def merit(self) -> float:
        """What the walk maximises, at the present design. It is −inf at an unusable one."""

    def best_move(self, taboo: Array, record: float) -> MoveT | None:
        """Choose a move, given a mask of the taboo attributes and the best merit so far."""

    def apply(self, move: MoveT) -> int | tuple[int | Array, ...]:
        """Make the move, and return the index of the attributes that become taboo."""

    def tenure(self) -> int:
        """Return for how many more steps the last move stays taboo."""

    def snapshot(self) -> Array:
        """Return a copy of the present design."""


def tabu_search(
    walk: Walk[MoveT],
    *,
    max_steps: int,
    keep: Callable[[Array], bool],
    monitor: Monitor,
    margin: float = 0.0,
) -> bool:
    """Walk, and report the design at the top of each climb that set a record.

    Parameters
    ----------
    walk : Walk
        Its start is not reported.
    max_steps : int
    keep : callable
        Takes a snapshot, judges it on the true criterion, and returns whether it is good enough.
    monitor : Monitor
        The deadline ends the walk once it has met a usable design.
    margin : float
        By how much a merit must beat the record, beyond rounding errors.

    Returns
    -------
    is_finished : bool
        Whether a design was good enough or time ran out, so that no other walk should follow.
    """
    taboo_until = np.zeros(walk.shape)
    record = -np.inf
    unreported: Array | None = None
    is_late = False
    for step in range(1, max_steps + 1):
        move = walk.best_move(taboo_until >= step, record)
        if move is None:
            break
        changed = walk.apply(move)
        taboo_until[changed] = step + walk.tenure()

        if _sets_record(walk.merit, record + margin):
            record = walk.merit
            unreported = walk.snapshot()
        elif unreported is not None:
            # The true criterion is costly, so it is asked only when a climb has ended.
            if keep(unreported):
                return True
            unreported = None
        is_late = record > -np.inf and monitor.out_of_time()
        if is_late:
            break
    if unreported is not None and keep(unreported):
        return True
    return is_late


def _sets_record(merit: float, record: float) -> bool:
    return merit > -np.inf and merit > record + UPDATE_ROUNDING * (1 + abs(merit))
