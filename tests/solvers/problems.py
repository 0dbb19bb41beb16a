"""Small problems stated on arrays, for tests that call a solver's steps directly."""

import numpy as np

from skaqua import Kiefer
from skaqua.core.numerics.whitening import Centring
from skaqua.core.options import Options
from skaqua.core.problem.feasible import Block, FeasibleSet
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MemoryRows
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.preparation.inputs import RegressionModel
from skaqua.solvers.presolve.presolved import presolve


def points_of(F, upper=1.0, strata=0, costs=None):
    """Rows with the regressors F, of shape (n, m), and perhaps one linear constraint."""
    n = len(F)
    return Points(
        ids=np.arange(n),
        F=F[:, None],
        lower=np.zeros(n),
        upper=np.full(n, upper, dtype=float),
        strata=np.full(n, strata, dtype=np.intp),
        dense=np.zeros((n, 0)) if costs is None else costs[:, None],
    )


def feasible_set_of(points, counts, cost_limits=None):
    """`counts` and `cost_limits` are pairs (low, high), of numbers or of one for each stratum."""
    low, high = np.array(counts, dtype=float).reshape(2, -1)
    linear = () if cost_limits is None else (Block("cost", Limits.single(*cost_limits)),)
    return FeasibleSet(MemoryRows(points), Block("counts", Limits(low, high)), linear)


def d_optimal(points, counts, cost_limits=None, prior=None):
    """The presolved problem of D-optimality."""
    model = RegressionModel(centring=Centring(np.zeros(points.F.shape[2])), prior=prior)
    goal = InformationGoal(Kiefer(0), model)
    return presolve(feasible_set_of(points, counts, cost_limits), goal, Options())
