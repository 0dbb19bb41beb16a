"""The options of a search, checked once."""

import time
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array

METHODS = ("auto", "conic", "iqp", "exchange", "misocp", "rounding")
DEFAULT_MAX_ITER = 20
DEFAULT_TOL = 1e-4

# Seeds are drawn below this, which leaves room for the offsets of their streams.
_SEED_RANGE = 2**62

# `np.linspace` and `np.geomspace` miss a whole number by less than this share of it.
_WHOLE_ROUNDING = 1e-12


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer and not a bool."""
    return isinstance(value, int | Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    """Tell whether a value is a real number, and neither a bool nor NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and not np.isnan(float(value))


def is_whole(value: Any) -> bool:
    """Tell whether a value is an integer, or a float that stands for one. `round` then gives it."""
    if is_integer(value):
        return True
    if not is_number(value) or np.isinf(float(value)):
        return False
    return bool(abs(value - round(value)) <= _WHOLE_ROUNDING * abs(value))


def require(holds: Any, name: str, expected: str, value: Any) -> None:
    """Raise the standard error for a parameter with a bad value."""
    if not holds:
        raise ValueError(f"{name} must be {expected}, not {shown(value)}.")


def draw_seed(random_state: Any) -> int:
    """Turn any kind of `random_state` into one integer."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(_SEED_RANGE))
    is_state = random_state is None or isinstance(random_state, np.random.RandomState)
    is_seed = is_integer(random_state) and 0 <= random_state < 2**32
    expected = "None, a generator or an integer from 0 to 2³² − 1"
    require(is_state or is_seed, "random_state", expected, random_state)
    return int(check_random_state(random_state).randint(_SEED_RANGE, dtype=np.int64))


@dataclass(frozen=True)
class Options:
    """How to search. `exact_design` documents each field."""

    method: str = "auto"
    solver: str | None = None
    anchor: Array | None = None
    gamma: float | str = 1.0
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    time_limit: float | None = None
    seed: int = 0
    n_jobs: int | None = None
    verbose: int = 0
    started: float = field(default_factory=time.monotonic)
    """When the clock for `time_limit` began."""

    def __post_init__(self) -> None:
        is_valid = isinstance(self.method, str) and self.method in METHODS
        require(is_valid, "method", f"in {METHODS}", self.method)

        is_valid = self.solver is None or isinstance(self.solver, str)
        require(is_valid, "solver", "None or a name", self.solver)

        gamma: Any = self.gamma
        is_valid = abs(gamma) <= 1 if is_number(gamma) else gamma == "logdet"
        require(is_valid, "gamma", "a number in [-1, 1] or 'logdet'", gamma)

        is_valid = is_number(self.tol) and 0 <= self.tol < 1
        require(is_valid, "tol", "in [0, 1)", self.tol)

        is_valid = is_whole(self.max_iter) and self.max_iter >= 1
        require(is_valid, "max_iter", "an integer, 1 or more", self.max_iter)
        object.__setattr__(self, "max_iter", round(self.max_iter))

        is_valid = self.time_limit is None or (is_number(self.time_limit) and self.time_limit > 0)
        require(is_valid, "time_limit", "None or a positive number of seconds", self.time_limit)

        is_valid = self.n_jobs is None or (is_integer(self.n_jobs) and self.n_jobs != 0)
        require(is_valid, "n_jobs", "None or an integer other than 0", self.n_jobs)

        is_valid = isinstance(self.verbose, Integral) and self.verbose >= 0
        require(is_valid, "verbose", "an integer, 0 or more", self.verbose)

    def changed(self) -> list[str]:
        """Name the options that only some searches use, and that are not at their defaults."""
        is_changed = {
            "method": self.method != "auto",
            "solver": self.solver is not None,
            "anchor": self.anchor is not None,
            "gamma": self.gamma != 1,
            "tol": self.tol != DEFAULT_TOL,
            "max_iter": self.max_iter != DEFAULT_MAX_ITER,
        }
        return [name for name in is_changed if is_changed[name]]
