"""The clock, the history and the progress bar of one search, and its use of BLAS threads."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from skaqua.core.design import Step
from skaqua.core.options import Options


class Monitor:
    """Keeps the time, the least upper bound proved so far, and the steps taken."""

    def __init__(self, options: Options) -> None:
        self._deadline = options.started + (options.time_limit or np.inf)
        self._bar: Any = None
        self.bound = np.inf
        self.history: list[Step] = []
        self.limit_reached: str | None = None
        if options.verbose:
            from tqdm import tqdm

            self._bar = tqdm(desc="skaqua", unit=" steps", mininterval=0)

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def seconds_late(self) -> float:
        return max(time.monotonic() - self._deadline, 0.0)

    def out_of_time(self, grace: float = 0.0) -> bool:
        """Tell whether the deadline is `grace` seconds past, and note that it cut a step short."""
        late = time.monotonic() >= self._deadline + grace
        if late:
            self.limit_reached = "time_limit"
        return late

    def silent_copy(self, timed: bool = True) -> Monitor:
        """Return a silent monitor for an auxiliary search, with the same bound."""
        other = copy(self)
        other._deadline = self._deadline if timed else np.inf
        other._bar, other.history = None, []
        return other

    def prove(self, bound: float) -> None:
        """Note a proved upper bound on the criterion value."""
        self.bound = min(self.bound, bound)

    def record(self, stage: str, value: float) -> None:
        """Add a step to the history."""
        self.history.append(Step(stage, float(value), float(self.bound)))
        if self._bar is not None:
            known = np.isfinite([value, self.bound]).all() and self.bound != 0
            gap = f"{max(self.bound - value, 0) / abs(self.bound):.1e}" if known else "unknown"
            self._bar.set_postfix_str(f"{stage}, gap {gap}", refresh=False)
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _SerialBlas:
    """Holds BLAS at one thread while any search in this process is running.

    The products are small, so threads cost more than they give. One thread also makes rounding
    errors, and so the selection, the same inside and outside a parallel grid search.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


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
