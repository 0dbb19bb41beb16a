"""Drawing a design that is as random as the constraints allow.

Each row gets a lottery number as its only regressor, so the usual steps maximise their sum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skaqua.core.arrays import lottery
from skaqua.core.objectives import KieferObjective
from skaqua.core.options import Options
from skaqua.core.points import Points
from skaqua.core.whitening import Centring, Whitening
from skaqua.solvers.ascent import Ascent, Candidate
from skaqua.solvers.auto import FIRST_PATIENCE
from skaqua.solvers.monitor import Monitor
from skaqua.solvers.relaxation import relax
from skaqua.solvers.task import Task

LOOSE_TOLERANCE = 0.05
"""For designs that are only starts."""


def draw_feasible(task: Task, options: Options, monitor: Monitor) -> tuple[Ascent, Candidate]:
    """Draw a design, feasible unless a limit is reached, or prove that there is none."""
    seed, one, quiet = task.seed + 2, np.ones((1, 1)), monitor.aside()

    def number(points: Points) -> Points:
        return replace(points, F=np.sqrt(lottery(points.ids, seed))[:, None, None])

    task = replace(
        task.mapped(number),
        whitening=Whitening(Centring(np.zeros(1)), one, one, np.zeros((1, 0))),
        objective=KieferObjective(0, one),
        prior=0 * one,
    )
    quiet.bound, options = np.inf, replace(options, tol=LOOSE_TOLERANCE)
    ascent = Ascent(task, relax(task, 1e-3, quiet), options, quiet, np.random.default_rng(seed))
    return ascent.made_feasible(ascent.exchanged(ascent.rounded(), FIRST_PATIENCE))
