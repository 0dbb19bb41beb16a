"""The best substitutes under an information criterion, among all the rows and in one pass.

The criterion is concave, so its tangent at the selection bounds the value of every swap. Applicants
are tried in the order of their scores, until that bound falls below the best swap so far.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skaqua.core.numerics.arrays import Array, cross_product, is_singular, squared_norms, transform
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, blocks
from skaqua.criteria.algebra.exchange_formulas import KernelEntries
from skaqua.criteria.algebra.objectives import Objective
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.substitutes.vacancies import NOBODY, Applicants, Substitutes, Vacancies


class _Swaps(ABC):
    """The values of swaps at one selection. Its methods take regressors that are not whitened."""

    def __init__(self, problem: Presolved, selected: Points) -> None:
        self._objective: Objective = problem.objective
        self._forward = problem.whitening.forward
        self._selected = transform(selected.F, self._forward)
        self.M = problem.information(problem.prepare(selected), np.ones(len(selected)))
        self._expansion = problem.objective.expand(self.M)
        self._score_matrix = self._forward @ self._expansion.score_matrix
        self._rest_scores = self._expansion.score_of(self.M) - self.scores(selected.F)

    def scores(self, F: Array) -> Array:
        """Return what each point adds to the tangent."""
        return squared_norms(F, self._score_matrix)

    def least_scores(self, leavers: Array | int, values: Array) -> Array:
        """Return the score without which no substitute reaches each leaver's value."""
        needed = 1 + (values - self._expansion.value) / self._expansion.slope
        return needed / (1 + self._objective.margin) - self._rest_scores[leavers]

    def thinned(self, leaver: int, F: Array, tried: Array, waiting: Array, value: float) -> Array:
        """Return the positions in F that may still reach a value, now that some have been tried."""
        return waiting

    @abstractmethod
    def among(self, F: Array) -> Callable[[int, Array], Array]:
        """Return a function of a leaver and some positions in F, which values those swaps."""


class _SwapsByFormula(_Swaps):
    """Swaps of single rows, under a criterion that has an exchange formula."""

    def __init__(self, problem: Presolved, selected: Points) -> None:
        super().__init__(problem, selected)
        self._to_frame = self._forward @ self._expansion.frame
        self._leaving = selected.F[:, 0] @ self._to_frame

    def among(self, F: Array) -> Callable[[int, Array], Array]:
        return partial(self._values, F[:, 0] @ self._to_frame)

    def _values(self, in_frame: Array, leaver: int, positions: Array) -> Array:
        leaving = self._leaving[leaver]
        entering = in_frame[positions]
        squares = entering**2

        def entries(weights: Array) -> KernelEntries:
            weighted = leaving * weights
            return KernelEntries(leaving @ weighted, squares @ weights, entering @ weighted)

        formula = self._objective.exchange_formula
        assert formula is not None
        m = len(leaving)
        gains = formula.gains(entries(np.ones(m)), partial(entries, self._expansion.gradient), m)
        return self._expansion.value * np.exp(gains)


class _SwapsByValue(_Swaps):
    """Any swaps, each valued from its own information matrix."""

    def among(self, F: Array) -> Callable[[int, Array], Array]:
        # A table of categories has many copies of each row, which no bound tells apart.
        distinct, kinds = np.unique(F, axis=0, return_inverse=True)
        return partial(self._values, transform(distinct, self._forward), kinds.ravel())

    def _values(self, distinct: Array, kinds: Array, leaver: int, positions: Array) -> Array:
        rest = self.M - cross_product(self._selected[leaver])
        wanted, places = np.unique(kinds[positions], return_inverse=True)
        values = [self._objective.value(rest + cross_product(F)) for F in distinct[wanted]]
        return np.array(values)[places]

    def thinned(self, leaver: int, F: Array, tried: Array, waiting: Array, value: float) -> Array:
        """Bound the swaps by the tangent at each tried one too, since values are dear here."""
        tangent_at = self._objective.tangent_function
        if tangent_at is None or not len(waiting):
            return waiting
        rest = self.M - cross_product(self._selected[leaver])
        for anchor in transform(np.unique(F[tried], axis=0), self._forward):
            tangent = tangent_at(rest + cross_product(anchor))
            # Near a singular matrix, the tangent has lost its digits.
            if tangent is None or is_singular(rest + cross_product(anchor)):
                continue
            B = tangent.score_matrix
            scores = np.sum(B * (rest @ B)) + squared_norms(F[waiting], self._forward @ B)
            waiting = waiting[tangent.value * scores * (1 + self._objective.margin) >= value]
            if not len(waiting):
                break
        return waiting


@dataclass(frozen=True)
class _Best:
    """The best substitute so far for each leaver, and the value with it."""

    ids: Array
    values: Array

    @staticmethod
    def none(n_leavers: int) -> _Best:
        return _Best(np.full(n_leavers, NOBODY), np.full(n_leavers, -np.inf))

    def is_beaten(self, leavers: Array | int, ids: Array, values: Array) -> Array:
        """Tell which substitutes are better. Of two that are as good, the earlier row is."""
        wins_tie = (self.ids[leavers] == NOBODY) | (ids < self.ids[leavers])
        held = self.values[leavers]
        return (ids != NOBODY) & ((values > held) | ((values == held) & wins_tie))

    @staticmethod
    def of_all(parts: list[_Best]) -> _Best:
        best = _Best.none(len(parts[0].ids))
        for part in parts:
            is_better = best.is_beaten(np.arange(len(best.ids)), part.ids, part.values)
            best.ids[is_better] = part.ids[is_better]
            best.values[is_better] = part.values[is_better]
        return best


def _scan(swaps: _Swaps, vacancies: Vacancies, chunk: Chunk) -> _Best:
    best = _Best.none(len(vacancies.selected))
    leavers = np.flatnonzero(vacancies.selected.lower == 0)
    for block in blocks(chunk):
        least = swaps.least_scores(leavers, best.values[leavers])
        is_promising = swaps.scores(block.F) >= least.min(initial=np.inf)
        applicants = vacancies.applicants(block.take(np.flatnonzero(is_promising)))
        if len(applicants.points):
            _try_applicants(swaps, vacancies, applicants, leavers, best)
    return best


def _try_applicants(
    swaps: _Swaps, vacancies: Vacancies, applicants: Applicants, leavers: Array, best: _Best
) -> None:
    """Put into `best` any applicant that is a better substitute."""
    scores = swaps.scores(applicants.points.F)
    order = np.argsort(-scores)
    scores = scores[order]
    applicants = applicants.take(order)
    values_of = swaps.among(applicants.points.F)
    n_promising = np.searchsorted(
        -scores, -swaps.least_scores(leavers, best.values[leavers]), "right"
    )

    for leaver, count in zip(leavers[n_promising > 0], n_promising[n_promising > 0], strict=True):
        waiting = vacancies.screen(leaver, applicants.take(slice(count)))
        # A good swap rules out many others, so the batches start small and double.
        batch_size = 1
        while len(waiting):
            batch = waiting[:batch_size]
            ids = applicants.points.ids[batch]
            values = values_of(leaver, batch)
            better = np.flatnonzero(best.is_beaten(leaver, ids, values))
            ranked = batch[better[np.lexsort((ids[better], -values[better]))]]
            winner = vacancies.first_admitted(leaver, applicants, ranked)
            if winner != NOBODY:
                best.ids[leaver] = applicants.points.ids[winner]
                best.values[leaver] = values[np.searchsorted(batch, winner)]
            waiting = waiting[batch_size:]
            waiting = waiting[scores[waiting] >= swaps.least_scores(leaver, best.values[leaver])]
            waiting = swaps.thinned(
                leaver, applicants.points.F, batch, waiting, best.values[leaver]
            )
            batch_size *= 2


def substitutes_by_information(
    problem: Presolved, selected: Points, full_value: Callable[[float], float]
) -> Substitutes:
    """Find a substitute for each of the problem's own points in a feasible selection.

    `full_value` turns a value of the problem's objective into the user's.
    """
    # The selected groups may be single rows while others are not.
    are_single_rows = problem.start.F.shape[1] == 1
    has_formula = are_single_rows and problem.objective.exchange_formula is not None
    swaps = (_SwapsByFormula if has_formula else _SwapsByValue)(problem, selected)
    scan = partial(_scan, swaps, Vacancies(problem, selected))
    best = problem.original.rows.reduce(scan, _Best.of_all)

    # To leave with no substitute is to be swapped for a point that has no information.
    values_of = swaps.among(np.zeros_like(selected.F[:1]))
    first = np.zeros(1, dtype=np.intp)
    without = np.concatenate([values_of(leaver, first) for leaver in range(len(selected))])

    def in_full(values: Array) -> Array:
        return np.array([full_value(value) if value > 0 else value for value in values])

    return Substitutes(
        value=full_value(problem.objective.value(swaps.M)),
        leavers=selected.ids,
        values_without=in_full(without),
        ids=best.ids,
        values_with=np.where(best.ids == NOBODY, np.nan, in_full(best.values)),
    )
