"""The AQuA loop behind method="auto": from the relaxation to an integer design."""

from __future__ import annotations

import numpy as np

from skaqua.solvers.ascent import Ascent, Candidate

FIRST_PATIENCE = 10


def _conic_effort(ascent: Ascent, best: Candidate) -> tuple[int, int]:
    """Return the core's size and the node limit, which grows with what is left to gain.

    The size is 0 where the gap is too small for the time that SCIP would take. That time grows
    quickly with the model's t columns. Under counts alone, exchange is as good as SCIP and faster,
    as the paper also finds, so SCIP then gets less. A solver that the user names is always called.
    """
    m, gap = ascent.task.whitening.rank, ascent.gap(best)
    t, n_sides = m * (m + 1) // 2, len(ascent.task.sides)
    is_worthwhile = gap > 5e-7 * t**2 if n_sides else gap > 1e-3 and t <= 30
    if ascent.options.solver is None and not (is_worthwhile and t <= 250):
        return 0, 0
    nodes = np.clip(gap * 1e5, 200, 2_000) * min(1, 21 / t) if n_sides else 30
    return 100 + 2 * n_sides, int(nodes)


def _patience(ascent: Ascent, best: Candidate) -> float:
    """Return how many fruitless exchanges to try: more for a wide gap, fewer if few are possible.

    Designs with replicates get more. Their candidates are, as a rule, a symmetric grid, on which
    the optimum is a rare combinatorial pattern.
    """
    pool = ascent.relaxation.pool
    possible = int(np.sum(best.weights > pool.lower) * np.sum(best.weights < pool.upper))
    rate, most = (4e5, 3_000) if pool.upper.min() > 1 else (1e5, 500)
    return float(np.clip(ascent.gap(best) * rate, 30, min(most, 30 + 5 * possible)))


def auto(ascent: Ascent) -> tuple[Ascent, Candidate]:
    """Round, then re-anchor the MICQP while the true criterion improves, then exchange."""
    best = ascent.exchanged(ascent.rounded(), FIRST_PATIENCE)
    ascent, best = ascent.made_feasible(best)
    if not best.feasible:
        return ascent, best

    anchor = ascent.first_anchor()
    for _ in range(ascent.options.max_iter):
        size, nodes = _conic_effort(ascent, best)
        if ascent.is_done(best) or not size:
            break
        found = ascent.solved(best, ascent.core(best, size), anchor, nodes)
        if not found.beats(best):
            break
        best = ascent.exchanged(found, FIRST_PATIENCE)
        anchor = ascent.anchor_at(best)
    else:
        if not ascent.is_done(best):
            ascent.monitor.limit_reached = "iteration_limit"

    return ascent, ascent.exchanged(best, _patience(ascent, best))
