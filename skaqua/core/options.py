"""The options of a search, checked once."""

import time
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skaqua.core.arrays import Array
from skaqua.core.messages import shown

METHODS = ("auto", "conic", "iqp", "exchange", "misocp", "rounding")
DEFAULT_MAX_ITER = 20


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer and not a bool."""
    return isinstance(value, int | Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    """Tell whether a value is a real number, and neither a bool nor NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and not np.isnan(float(value))


def require(holds: Any, name: str, expected: str, value: Any) -> None:
    """Raise the standard error for a parameter with a bad value."""
    if not holds:
        raise ValueError(f"{name} must be {expected}, not {shown(value)}.")


def draw_seed(random_state: Any) -> int:
    """Turn any kind of `random_state` into one integer."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**62))
    valid = random_state is None or isinstance(random_state, np.random.RandomState)
    valid = valid or (is_integer(random_state) and 0 <= random_state < 2**32)
    require(
        valid, "random_state", "None, a generator or an integer from 0 to 2³² − 1", random_state
    )
    return int(check_random_state(random_state).randint(2**62, dtype=np.int64))


@dataclass(frozen=True)
class Options:
    """How to search. `exact_design` documents each field."""

    method: str = "auto"
    solver: str | None = None
    anchor: Array | None = None
    gamma: float | str = 1.0
    tol: float = 1e-4
    max_iter: int = DEFAULT_MAX_ITER
    time_limit: float | None = None
    seed: int = 0
    n_jobs: int | None = None
    verbose: int = 0
    started: float = field(default_factory=time.monotonic)
    """When the clock for `time_limit` began."""

    def __post_init__(self) -> None:
        method, solver, limit, jobs = self.method, self.solver, self.time_limit, self.n_jobs
        gamma: Any = self.gamma
        require(isinstance(method, str) and method in METHODS, "method", f"in {METHODS}", method)
        require(solver is None or isinstance(solver, str), "solver", "None or a name", solver)
        valid = abs(gamma) <= 1 if is_number(gamma) else gamma == "logdet"
        require(valid, "gamma", "a number in [-1, 1] or 'logdet'", gamma)
        require(is_number(self.tol) and 0 <= self.tol < 1, "tol", "in [0, 1)", self.tol)
        valid = is_integer(self.max_iter) and self.max_iter >= 1
        require(valid, "max_iter", "an integer, 1 or more", self.max_iter)
        valid = limit is None or (is_number(limit) and limit > 0)
        require(valid, "time_limit", "None or a positive number of seconds", limit)
        valid = jobs is None or (is_integer(jobs) and jobs != 0)
        require(valid, "n_jobs", "None or an integer other than 0", jobs)
        valid = isinstance(self.verbose, Integral) and self.verbose >= 0
        require(valid, "verbose", "an integer, 0 or more", self.verbose)

    def changed(self) -> list[str]:
        """Name the options that only some methods use, and that are not at their defaults."""
        given = {"solver": self.solver is not None, "anchor": self.anchor is not None}
        given |= {"gamma": self.gamma != 1, "max_iter": self.max_iter != DEFAULT_MAX_ITER}
        return [name for name, is_given in given.items() if is_given]
