"""A user's function of the information matrix as a criterion."""

from collections.abc import Callable
from dataclasses import dataclass

from skaqua.core.numerics.arrays import Array
from skaqua.criteria.information import Criterion


@dataclass(frozen=True)
class CustomCriterion(Criterion):
    """A criterion of your own. Its quadratic model is found by finite differences.

    Parameters
    ----------
    function : callable
        Maps an information matrix to a number that is to be maximised. It must be smooth, concave
        and increasing on positive definite matrices. The bound rests on that; it is checked at
        each anchor, but cannot be checked everywhere.
    """

    function: Callable[[Array], float]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"CustomCriterion takes a function of M, not {self.function!r}.")

    def value(self, M: Array) -> float:
        return self.function(M)
