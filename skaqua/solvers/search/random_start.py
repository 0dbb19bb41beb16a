"""Drawing a design that is as random as the constraints allow.

Each row gets a random number as its only regressor, so the usual steps maximise their sum.
"""

from dataclasses import replace

import numpy as np

from skaqua.core.arrays import uniform_hash
from skaqua.core.objectives import KieferObjective
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.whitening import Centring, Whitening
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.bound import relax
from skaqua.solvers.search.state import Incumbent, Search
from skaqua.solvers.search.tuning import FIRST_PATIENCE, LOOSE_TOLERANCE, START_GAP


def draw_feasible(
    problem: Presolved, options: Options, monitor: Monitor
) -> tuple[Search, Incumbent]:
    """Draw a design, feasible unless a limit is reached, or prove that there is none."""
    seed, one, quiet = problem.seed + 2, np.ones((1, 1)), monitor.aside()

    def number(points: Points) -> Points:
        return replace(points, F=np.sqrt(uniform_hash(points.ids, seed))[:, None, None])

    problem = replace(
        problem.mapped(number),
        whitening=Whitening(Centring(np.zeros(1)), one, one, np.zeros((1, 0))),
        objective=KieferObjective(0, one),
        prior=0 * one,
    )
    quiet.bound, options = np.inf, replace(options, tol=LOOSE_TOLERANCE)
    search = Search(
        problem, relax(problem, START_GAP, quiet), options, quiet, np.random.default_rng(seed)
    )
    return search.made_feasible(search.exchanged(search.rounded(), FIRST_PATIENCE))
