"""The check of a search's result on the problem's own rows: its constraints, rank and value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, fetch
from skaqua.criteria.i_optimal import whitened_root
from skaqua.criteria.information import InformationGoal
from skaqua.criteria.preparation.inputs import RegressionModel
from skaqua.solvers.presolve.feasible_set import PresolvedSet
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.verification.designs import recompute
from skaqua.solvers.verification.ridge import has_ridge_formula, recompute_narrow, recompute_wide
from skaqua.solvers.verification.values import Candidates
from skaqua.solvers.verification.verdict import Recomputed

# How far a total of fractional weights may stray, relatively.
FRACTIONAL_TOLERANCE = 1e-9

# The rows of a table with at most so many regressors in all are read again for their mean of ffᵀ.
# For a larger one that would be a good part of the fit, so the presolve's mean is used.
REREAD_ENTRIES = 100_000


@dataclass(frozen=True)
class Selection:
    """A result as it is in the problem that was stated: neither whitened, merged nor clipped.

    Attributes
    ----------
    rows, row_weights : Points, ndarray
        The table's rows, in the order of their ids, and the weight of each.
    units, weights : Points, ndarray
        What the constraints count: those rows again, or else their groups.
    """

    rows: Points
    row_weights: Array
    units: Points
    weights: Array

    @property
    def observed(self) -> tuple[Array, Array]:
        """The ids of the table's rows, and their weights."""
        return self.rows.ids, self.row_weights

    @staticmethod
    def of_units(feasible_set: FeasibleSet, units: Points, weights: Array) -> Selection:
        """Complete a selection of the feasible set's own points."""
        if feasible_set.groups is not None:
            rows, group = feasible_set.groups.members(units.ids)
            return Selection(rows, weights[group], units, weights)
        if np.any(np.diff(units.ids) < 0):
            order = np.argsort(units.ids)
            units = units.take(order)
            weights = weights[order]
        return Selection(units, weights, units, weights)

    @staticmethod
    def of_rows(feasible_set: FeasibleSet, rows: Points) -> Selection:
        """Complete a selection of the table's rows, which may split groups."""
        units = rows if feasible_set.groups is None else feasible_set.groups.joined(rows)
        return Selection(rows, np.ones(len(rows)), units, np.ones(len(units)))


def read_selection(feasible_set: FeasibleSet, ids: Array, weights: Array) -> Selection:
    """Read a design's points afresh from the problem's own rows."""
    order = np.argsort(ids)
    scan = partial(_take_ids, ids=ids[order])
    units = feasible_set.rows.reduce(scan, Points.join)
    assert np.array_equal(units.ids, ids[order]), "the ids of a problem's own rows rise"
    return Selection.of_units(feasible_set, units, weights[order])


def _take_ids(chunk: Chunk, ids: Array) -> Points:
    """Return a chunk's points among some sorted ids. Unlike `fetch`, it tests no other row."""
    n_points = len(chunk)
    if not n_points:
        return chunk.take(ids[:0])
    (first,) = chunk.ids_at(slice(0, 1))
    (last,) = chunk.ids_at(slice(n_points - 1, n_points))
    wanted = ids[(first <= ids) & (ids <= last)]
    if last - first + 1 == n_points:
        return chunk.take(wanted - first)
    return chunk.take(np.searchsorted(chunk.ids_at(slice(0, n_points)), wanted))


def _has_required(problem: PresolvedSet, units: Points) -> bool:
    required = problem.start.ids[problem.start.lower > 0]
    return not len(required) or bool(np.isin(required, units.ids).all())


def meets_constraints(problem: PresolvedSet, selection: Selection) -> bool:
    """Tell whether a selection with integer weights meets every constraint as it was stated."""
    units = selection.units
    if not _has_required(problem, units):
        return False
    groups = problem.original.groups
    if groups is not None and len(groups.members(units.ids)[0]) != len(selection.rows):
        return False
    is_whole = np.array_equal(selection.weights, np.round(selection.weights))
    return is_whole and problem.is_feasible(units, selection.weights)


def nearly_meets_constraints(problem: PresolvedSet, selection: Selection) -> bool:
    """Tell whether fractional weights meet every constraint, but for a solver's tolerance."""
    units = selection.units
    weights = selection.weights
    size = weights.sum()
    outside = np.maximum(units.lower - weights, weights - units.upper)
    counts = np.bincount(units.strata, weights, len(problem.counts))
    scale = np.maximum(problem.linear.magnitude(), problem.units * size)
    return bool(
        _has_required(problem, units)
        and np.all(outside <= FRACTIONAL_TOLERANCE * size)
        and np.all(problem.counts.excess(counts) <= FRACTIONAL_TOLERANCE * size)
        and np.all(problem.linear.excess(units.usage(weights)) <= FRACTIONAL_TOLERANCE * scale)
    )


def recompute_selection(
    goal: InformationGoal, problem: Presolved, selection: Selection, estimate: float
) -> Recomputed:
    """Compute a selection's value in the user's model. `estimate` is the search's value for it."""
    model = goal.model
    ridge = model.reduction.ridge
    if ridge is not None and ridge.table is not None:
        ids = np.union1d(selection.rows.ids, model.in_hand)
        return recompute_wide(ridge, ridge.table, ids, estimate)

    m = len(model.centring.offsets)
    rows = (selection.rows.F * np.sqrt(selection.row_weights)[:, None, None]).reshape(-1, m)
    if ridge is not None and has_ridge_formula(goal.criterion):
        if model.earlier_runs is not None:
            rows = np.vstack([rows, model.centring.centre(model.earlier_runs)])
        return recompute_narrow(ridge, rows, _candidates_root(model, problem))

    if ridge is not None:
        model = replace(model, prior=np.diag(ridge.penalties))
    # The reference is the matrix that was whitened. It only shapes the millionth that is added to
    # a singular region.
    candidates = Candidates(
        root=partial(_candidates_root, model, problem),
        reference_root=lambda: problem.whitening.backward,
    )
    return recompute(
        rows,
        goal.criterion,
        centring=model.centring,
        prior_root=model.prior_root(),
        candidates=candidates,
        rank=problem.whitening.rank,
    )


def _candidates_root(model: RegressionModel, problem: Presolved) -> Array:
    """Return a matrix K such that KᵀK is the mean of ffᵀ over the table's centred regressors."""
    if model.moments_root is not None:
        return model.moments_root
    table = problem.original.observations
    m = len(model.centring.offsets)
    if len(table) * m <= REREAD_ENTRIES:
        return fetch(table).F.reshape(-1, m) / np.sqrt(len(table))
    return whitened_root(problem.moments) @ problem.whitening.backward
