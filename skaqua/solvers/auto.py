"""The AQuA loop behind method="auto": from the relaxation to an integer design."""

from __future__ import annotations

import numpy as np

from skaqua.solvers.ascent import Ascent, Candidate

FIRST_PATIENCE = 10


def _conic_effort(ascent: Ascent, best: Candidate) -> tuple[int, int]:
    """Return the core's size and the node limit. Both grow with what is left to gain.

    They are 0 where SCIP cannot beat exchange for the time it takes: when the model has many
    columns, or when there are only counts and the gap is already small.
    """
    m, gap = ascent.task.whitening.rank, ascent.gap(best)
    t, has_sides = m * (m + 1) // 2, len(ascent.task.sides) > 0
    if ascent.options.solver is None and (t > (250 if has_sides else 30) or gap < t * 1e-5):
        return 0, 0
    if ascent.options.solver is None and not has_sides and gap < 1e-3:
        return 0, 0
    size = 100 + 2 * len(ascent.task.sides)
    return size, int(np.clip(gap * 1e5, 200, 2_000) * min(1, 21 / t) / (1 if has_sides else 10))


def _patience(ascent: Ascent, best: Candidate) -> float:
    """Return how many fruitless exchanges to try: more for a wide gap, fewer if few are possible.

    Designs with replicates get more. Their candidates are, as a rule, a symmetric grid, on which
    the optimum is a rare combinatorial pattern.
    """
    pool = ascent.relaxation.pool
    possible = np.count_nonzero(best.weights > pool.lower) * np.sum(best.weights < pool.upper)
    rate, most = (4e5, 4_000) if pool.upper.min() > 1 else (1e5, 500)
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
