"""Drawing a design that is as random as the constraints allow.

Each row gets a random number as its only regressor, so the usual steps maximise their sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from skaqua.core.arrays import Array, uniform_hash
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.streams import Stream
from skaqua.core.whitening import Centring, Whitening
from skaqua.criteria.objectives import KieferObjective
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.relaxation.cliques import relax_with_cuts
from skaqua.solvers.search.feasibility import make_feasible
from skaqua.solvers.search.state import Search
from skaqua.solvers.search.tuning import FIRST_PATIENCE, LOOSE_TOLERANCE, START_GAP


@dataclass(frozen=True)
class RandomStart:
    """A design that is feasible unless a node limit was reached, and rivals to its points."""

    ids: Array
    """Its support, sorted."""
    weights: Array
    is_feasible: bool
    rivals: Array
    """The ids of the pool, those that came nearest to being drawn first."""


def draw_feasible(problem: Presolved, options: Options, monitor: Monitor) -> RandomStart:
    """Draw a design, or prove that there is none. The deadline does not stop it."""
    seed, one, quiet = (
        Stream.RANDOM_START.seed(problem.seed),
        np.ones((1, 1)),
        monitor.silent_copy(timed=False),
    )

    def number(points: Points) -> Points:
        return replace(points, F=np.sqrt(uniform_hash(points.ids, seed))[:, None, None])

    problem = replace(
        problem.mapped(number),
        whitening=Whitening(Centring(np.zeros(1)), one, one, np.zeros((1, 0))),
        objective=KieferObjective(0, one),
        prior=0 * one,
    )
    quiet.bound, options = np.inf, replace(options, tol=LOOSE_TOLERANCE)
    state = relax_with_cuts(problem, START_GAP, quiet, rounds=0)
    search = Search(problem, state, options, quiet, np.random.default_rng(seed))
    search, best = make_feasible(
        search, search.run_exchange(search.round_relaxation(), FIRST_PATIENCE)
    )
    state, used = search.relaxation, np.flatnonzero(best.weights)
    used = used[np.argsort(state.pool.ids[used])]
    rivals = state.pool.ids[np.argsort(-state.pricing.reduced_cost)]
    return RandomStart(state.pool.ids[used], best.weights[used], best.feasible, rivals)
