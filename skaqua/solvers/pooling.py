"""Drawing a pool of candidates that is random, and yet holds what the constraints need."""

import numpy as np

from skaqua.core.numerics.arrays import Array, group_ranks, uniform_hash
from skaqua.core.numerics.streams import Stream
from skaqua.core.options import Options
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, Rows, blocks, fetch
from skaqua.solvers.methods.rank import nothing_found
from skaqua.solvers.monitor import monitored
from skaqua.solvers.presolve.clipping import clip_coefficients
from skaqua.solvers.presolve.feasible_set import presolve_set
from skaqua.solvers.presolve.scanning import scan_rows
from skaqua.solvers.search.feasibility.random_start import draw_feasible

# The candidates for each row of a random feasible selection, in its own stratum.
CHOICES = 4


def draw_pool(feasible_set: FeasibleSet, size: int, seed: int) -> Array:
    """Return the sorted ids of about so many points, among which there is a feasible selection.

    Half are drawn at random. The others are the points that came nearest to being in a random
    feasible selection, and so are cheap, or good, where a limit calls for that.

    Raises
    ------
    InfeasibleError
        If the whole feasible set is empty. The diagnosis is left to whoever catches it.
    """
    options = Options(seed=seed)
    with monitored(options) as monitor:
        presolved = presolve_set(feasible_set, scan_rows(feasible_set, seed), seed)
        drawn = draw_feasible(clip_coefficients(presolved), options, monitor)
        if not drawn.is_feasible:
            raise nothing_found(monitor)

    n_strata = len(feasible_set.counts.limits)
    taken = np.bincount(fetch(feasible_set.rows, drawn.ids).strata, minlength=n_strata)
    uniform = _draw_by_stratum(feasible_set.rows, CHOICES * taken, size // 2, seed)
    return np.unique(np.concatenate([drawn.ids, drawn.candidates[: size // 2], uniform]))


def _draw_by_stratum(rows: Rows, least: Array, size: int, seed: int) -> Array:
    """Return the ids of so many random points that are not barred, and of more in thin strata."""

    def keep_first(batches: list[Points]) -> Points:
        points = Points.join(batches)
        keys = uniform_hash(points.ids, Stream.POOL.seed(seed))
        is_kept = group_ranks(points.strata, keys) < least[points.strata]
        is_kept[np.argsort(keys)[:size]] = True
        return points.take(np.flatnonzero(is_kept))

    def scan(chunk: Chunk) -> Points:
        return keep_first([block.take(np.flatnonzero(block.upper)) for block in blocks(chunk)])

    return rows.reduce(scan, keep_first).ids
