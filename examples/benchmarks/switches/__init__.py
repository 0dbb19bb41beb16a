"""The cases of the ablation, and a switch for each optional mechanism, in a module for each area.

A module has a list `CASES` and a list `MECHANISMS`. A case uses the public interface alone, so it
also runs on another version of the package.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from math import nan
from typing import NamedTuple


class Result(NamedTuple):
    """What one run gives: a positive information value or loss, and any proved efficiency."""

    value: float
    efficiency: float = nan


@dataclass(frozen=True)
class Case:
    """One request of a benchmark.

    `name` starts with that benchmark's script. `prepare` loads the data, which is not timed, and
    returns the function that runs the request with a seed.
    """

    name: str
    prepare: Callable[[], Callable[[int], Result]]
    is_loss: bool = False


@dataclass(frozen=True)
class Mechanism:
    """Something that the package could do without.

    Attributes
    ----------
    name : str
    runs_in : str
        The file and the function, such as "exchange.py:run", whose call shows that a case uses it.
    switched_off : callable
        Returns a context in which the package does without it.
    """

    name: str
    runs_in: str
    switched_off: Callable[[], AbstractContextManager]
