"""What `solve` needs of the search for any goal."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from skaqua.core.design import Step
from skaqua.core.numerics.arrays import Array
from skaqua.core.options import Options
from skaqua.core.problem.points import Points
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.search.route import Route
from skaqua.solvers.substitutes.vacancies import Substitutes
from skaqua.solvers.verification.selections import Selection
from skaqua.solvers.verification.verdict import VALUE_TOLERANCE, Recomputed


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """A design as its search sees it, in the user's units. What a goal lacks is NaN or None.

    Attributes
    ----------
    value, bound : float
        The criterion value, and the upper bound on it that the search proved.
    in_hand : float
        The value of the rows in hand alone, or an overestimate of it. NaN if there are none.
    tol : float
        An efficiency of at least 1 − tol is called optimal.
    rounding, is_optimistic
        As in `Claim`.
    uniform_size : float
        The number of random rows that would be expected to reach the same value.
    history : tuple of Step
    count_duals, linear_duals : ndarray
        The rate at which the relaxation's value rises with each limit.
    sample_weights : ndarray of shape (n_observations,)
        The weights that a model should give to the selected rows.
    information : ndarray of shape (m, m)
    prediction_variance : float
        tr(M⁻¹L), with L the mean of ffᵀ over the rows.
    """

    value: float
    bound: float = np.nan
    in_hand: float = np.nan
    tol: float
    rounding: float = VALUE_TOLERANCE
    is_optimistic: bool = False
    uniform_size: float
    history: tuple[Step, ...]
    count_duals: Array
    linear_duals: Array
    sample_weights: Array
    information: Array | None = None
    prediction_variance: float = np.nan


class Optimiser(ABC):
    """Finds and assesses designs for one problem. Building it runs the presolve."""

    presolved: PresolvedSet
    """The problem with its coefficients as they were stated."""
    problem: PresolvedSet
    """The same with huge coefficients clipped, as it is searched."""
    options: Options
    monitor: Monitor

    @property
    @abstractmethod
    def route(self) -> Route:
        """The steps that this problem gets."""

    def announce(self, route: Route) -> None:
        """Print the steps that a verbose search is about to take."""
        if self.options.verbose:
            from tqdm import tqdm

            tqdm.write(f"skaqua route: {route}", file=sys.stderr)

    @abstractmethod
    def run(self) -> tuple[Points, Array]:
        """Return a prepared pool, and the best integer weights that were found on it."""

    @abstractmethod
    def check_rank(self, points: Points, weights: Array) -> None:
        """Refuse a design from which the goal's model, if it has one, cannot be estimated."""

    @abstractmethod
    def assess(self, points: Points, weights: Array, observed: tuple[Array, Array]) -> Assessment:
        """Assess weights on prepared points. `observed` holds their rows' ids and weights."""

    @abstractmethod
    def recompute(self, selection: Selection, assessment: Assessment) -> Recomputed:
        """Compute the value again, from the table's own rows."""

    @abstractmethod
    def substitutes(self, selected: Points, fixed: Array) -> Substitutes:
        """Find a substitute for each point of a feasible selection, but for the `fixed` ids."""
