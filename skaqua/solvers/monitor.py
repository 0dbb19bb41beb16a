"""The clock, the history and the progress bar of one search, and its use of BLAS threads."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import ThreadpoolController

from skaqua.core.design import Step
from skaqua.core.options import Options

if TYPE_CHECKING:
    from tqdm import tqdm


def _open_bar(description: str, total: int | None = None) -> tqdm:
    # Imported here, so that a silent search does not pay for the import.
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=" steps", mininterval=0)


class Monitor:
    """Keeps the time, the least upper bound proved so far, and the steps taken.

    Attributes
    ----------
    bound : float
        The least upper bound on the criterion value that has been proved.
    history : list of Step
        The steps recorded so far.
    limit_reached : str or None
        The name of the option that cut the search short, if any did.
    """

    def __init__(self, options: Options) -> None:
        self.bound = np.inf
        self.history: list[Step] = []
        self.limit_reached: str | None = None
        self._deadline = np.inf
        if options.time_limit:
            self._deadline = options.started + options.time_limit
        self._bar = _open_bar("skaqua") if options.verbose else None

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def seconds_late(self) -> float:
        return max(time.monotonic() - self._deadline, 0.0)

    def out_of_time(self, grace: float = 0.0) -> bool:
        """Tell whether the deadline is `grace` seconds past, and note that it cut a step short."""
        is_late = time.monotonic() >= self._deadline + grace
        if is_late:
            self.limit_reached = "time_limit"
        return is_late

    def silent_copy(self, timed: bool = True) -> Monitor:
        """Return a silent monitor for an auxiliary search, with the same bound."""
        other = copy(self)
        other._bar = None
        other.history = []
        if not timed:
            other._deadline = np.inf
        return other

    def prove(self, bound: float) -> None:
        """Note a proved upper bound on the criterion value."""
        self.bound = min(self.bound, bound)

    def record(self, stage: str, value: float) -> None:
        """Add a step to the history."""
        self.history.append(Step(stage, float(value), float(self.bound)))
        if self._bar is not None:
            self._bar.set_postfix_str(f"{stage}, gap {self._describe_gap(value)}", refresh=False)
            self._bar.update()

    @contextmanager
    def progress(self, total: int, description: str) -> Iterator[Callable[..., None]]:
        """Show a bar for one long step, if the search is verbose.

        Parameters
        ----------
        total : int
            The units of work in the step. It may end before they are all done.
        description : str
            The text in front of the bar.

        Yields
        ------
        advance : callable
            `advance(n=1)` reports n more units as done.
        """
        bar = None if self._bar is None else _open_bar(description, total)

        def advance(n: int = 1) -> None:
            if bar is not None:
                bar.update(n)

        try:
            yield advance
        finally:
            if bar is not None:
                bar.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _describe_gap(self, value: float) -> str:
        """Return the relative optimality gap of a value, as text."""
        if not np.isfinite(value) or not np.isfinite(self.bound) or self.bound == 0:
            return "unknown"
        return f"{max(self.bound - value, 0) / abs(self.bound):.1e}"


class _SerialBlas:
    """Holds BLAS at one thread while any search in this process is running.

    The products are small, so threads cost more than they give. One thread also makes rounding
    errors, and so the selection, the same inside and outside a parallel grid search.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limits.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


SERIAL_BLAS = _SerialBlas()


@contextmanager
def monitored(options: Options) -> Iterator[Monitor]:
    """Start the clock for one search, and clean up however it ends."""
    monitor = Monitor(options)
    try:
        with SERIAL_BLAS:
            yield monitor
    finally:
        monitor.close()
