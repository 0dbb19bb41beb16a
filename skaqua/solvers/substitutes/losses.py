"""The best substitutes under a loss. No bound rules any out, so they are sought in a pool."""

from collections.abc import Callable
from functools import partial

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.streams import Stream
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, blocks, draw_ids, fetch
from skaqua.criteria.losses.on_a_pool import LossExpansion, PoolLoss
from skaqua.criteria.losses.on_a_table import TableLoss
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.substitutes.vacancies import NOBODY, Substitutes, Vacancies

# Where the quadratic model only ranks the swaps, about so many in all get their true loss.
TRIED_SWAPS = 10_000


def _first_substitutes(vacancies: Vacancies, leavers: Array, chunk: Chunk) -> Array:
    """Return the id of some substitute for each leaver that has one in a chunk."""
    found = np.full(len(vacancies.selected), NOBODY)
    for block in blocks(chunk):
        applicants = vacancies.applicants(block)
        for leaver in leavers[found[leavers] == NOBODY]:
            screened = vacancies.screen(leaver, applicants)
            position = vacancies.first_admitted(leaver, applicants, screened)
            if position != NOBODY:
                found[leaver] = applicants.points.ids[position]
    return found[found != NOBODY]


def _pool(problem: PresolvedSet, vacancies: Vacancies, leavers: Array, size: int) -> Points:
    """Return the selected points, about `size` others, and a substitute for each that has any."""
    rows = problem.original.rows
    if len(rows) <= size:
        return fetch(rows)
    drawn = draw_ids(rows, size, Stream.POOL.seed(problem.seed))
    fitting = rows.reduce(partial(_first_substitutes, vacancies, leavers), np.concatenate)
    return fetch(rows, np.concatenate([vacancies.selected.ids, drawn, fitting]))


def _modelled_gains(expansion: LossExpansion, leaving: int, entering: Array) -> Array:
    """Return the quadratic model of some swaps in a pool, less the terms that they all share."""
    cross = expansion.kernel(np.array([leaving]), entering)[0]
    return expansion.slopes[entering] - expansion.curvatures[entering] + 2 * cross


def substitutes_by_loss(
    problem: PresolvedSet,
    selected: Points,
    leavers: Array,
    table_loss: TableLoss,
    loss_on: Callable[[Points], PoolLoss],
) -> Substitutes:
    """Find substitutes for the points at some positions of a feasible selection.

    `loss_on` gives the loss over any of the problem's own points, which may be groups.
    """
    vacancies = Vacancies(problem, selected)
    pool = _pool(problem, vacancies, leavers, table_loss.pool_size)
    applicants = vacancies.applicants(pool)
    selected_places = np.searchsorted(pool.ids, selected.ids)
    applicant_places = np.searchsorted(pool.ids, applicants.points.ids)
    weights = np.isin(pool.ids, selected.ids).astype(float)
    loss = loss_on(pool)
    expansion = loss.expand(weights)

    def loss_after(leaver: int, entering: list[int]) -> float:
        changed = weights.copy()
        changed[selected_places[leaver]] = 0
        changed[applicant_places[entering]] = 1
        return loss(changed)

    # The model is exact only while the number of rows stays, and groups differ in size.
    is_model_exact = table_loss.is_quadratic and problem.original.groups is None
    n_tried = 1 if is_model_exact else max(TRIED_SWAPS // len(leavers), 1)

    def best_substitute(leaver: int) -> tuple[int, float]:
        screened = vacancies.screen(leaver, applicants)
        if not len(screened):
            return NOBODY, np.nan
        gains = _modelled_gains(expansion, selected_places[leaver], applicant_places[screened])
        ranked = screened[np.argsort(-gains, kind="stable")]
        tried = sorted(ranked[:n_tried], key=lambda position: loss_after(leaver, [position]))
        ranked[:n_tried] = tried
        winner = vacancies.first_admitted(leaver, applicants, ranked)
        if winner == NOBODY:
            return NOBODY, np.nan
        return applicants.points.ids[winner], table_loss.value(loss_after(leaver, [winner]))

    ids, values_with = zip(*map(best_substitute, leavers), strict=True)
    return Substitutes(
        value=table_loss.value(expansion.loss),
        leavers=selected.ids[leavers],
        values_without=np.array([table_loss.value(loss_after(leaver, [])) for leaver in leavers]),
        ids=np.array(ids),
        values_with=np.array(values_with),
    )
