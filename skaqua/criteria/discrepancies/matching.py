"""The energy distance between a selection and another table, as for controls of a treated group."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense
from skaqua.core.numerics.streams import Stream
from skaqua.criteria.discrepancies.cell_discrepancy import CellDiscrepancy
from skaqua.criteria.discrepancies.discrepancy import (
    EXACT_POINTS,
    PROBES,
    Discrepancy,
    Distribution,
)
from skaqua.criteria.discrepancies.energy import (
    MAX_COORDINATES,
    MAX_EXACT_SIZE,
    precision,
)
from skaqua.criteria.discrepancies.kernels import NegativeDistance, with_norms
from skaqua.criteria.discrepancies.placement import MANY_COLUMNS, Placement
from skaqua.criteria.discrepancies.samples import SAMPLE_FACTOR, SAMPLE_ROWS, pool_size, sample_size
from skaqua.criteria.losses.on_a_table import LossInputs
from skaqua.criteria.preparation.inputs import Columns, thinned

# Few rows may be near the reference, so the candidates are its nearest neighbours among so many.
SEARCHED_ROWS = 500_000


# Rows of X that join the reference in fixing the units, as a share of it. They give a scale to a
# column that is constant in the reference.
X_SHARE = 0.1


def _stack(upper: Matrix, lower: Matrix) -> Matrix:
    if sparse.issparse(upper) or sparse.issparse(lower):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(upper), sparse.csr_array(lower)]))
    return np.vstack([upper, lower])


def _with_rows_of_x(fitted: Matrix, columns: Columns, ids: Array, seed: int) -> Matrix:
    """Add some of X's rows to the reference's, so that each number varies if it does in X.

    A placement ignores a column that is constant in the rows that it is fitted to.
    """
    n_own = max(int(X_SHARE * fitted.shape[0]), 2)
    sample = _stack(fitted, columns.matrix(thinned(ids, n_own, seed)))
    least = as_dense(sample.min(axis=0)).ravel()
    most = as_dense(sample.max(axis=0)).ravel()
    constant = np.flatnonzero(columns.is_number & (least == most))
    # So many are words or the like, and a row for each would swamp the reference.
    if not 0 < len(constant) <= MANY_COLUMNS:
        return sample

    ids = thinned(ids, SAMPLE_ROWS, seed)
    differs = columns.map(lambda rows: as_dense(rows[:, constant]) != least[constant], ids)
    # The table's first such row could be its most extreme, if it is sorted.
    order = np.random.default_rng(seed).permutation(len(ids))
    firsts = order[differs[order].argmax(axis=0)]
    added = np.unique(ids[firsts[differs.any(axis=0)]])
    return _stack(sample, columns.matrix(added)) if len(added) else sample


class _Matching(Discrepancy):
    """A discrepancy to a table whose rows cannot be selected."""

    def __init__(
        self,
        place: Callable[[Array], Array],
        reference: Distribution,
        nearest_rows: Array,
        inputs: LossInputs,
    ) -> None:
        self._nearest_rows = nearest_rows
        size = inputs.size
        super().__init__(NegativeDistance(), place, reference, size, pool_size(size), inputs.seed)

    def preferred_rows(self) -> Array:
        return self._nearest_rows


class _MatchingByCells(_Matching, CellDiscrepancy):
    """The same, with its sums taken by cells."""


def _nearest_rows(ids: Array, candidates: Array, queries: Array, count: int, seed: int) -> Array:
    """Return the ids of each query's nearest candidate, then of its second nearest, and so on."""
    n_neighbours = min(int(np.ceil(count / len(queries))), len(ids))
    search = NearestNeighbors(n_neighbors=n_neighbours, algorithm="brute").fit(candidates)
    neighbours = search.kneighbors(queries, return_distance=False).T.ravel()
    _, first_seen = np.unique(neighbours, return_index=True)
    nearest = neighbours[np.sort(first_seen)]
    # If the neighbourhoods overlap too much to fill the pool, any other rows follow.
    others = np.setdiff1d(np.arange(len(ids)), nearest)
    np.random.default_rng(Stream.POOL.seed(seed)).shuffle(others)
    return ids[np.concatenate([nearest, others])]


def resemble_reference(inputs: LossInputs) -> Discrepancy:
    """Return the energy distance between a selection and the reference table."""
    columns = inputs.columns
    reference = inputs.reference
    assert columns is not None
    if reference is None:
        raise ValueError("A reference table is for the estimators, which read it as they read X.")
    seed = Stream.REFERENCE_SAMPLE.seed(inputs.seed)
    reference_ids = reference.sample(sample_size(reference, inputs.size), seed)
    searched = columns.sample(int(max(SEARCHED_ROWS, SAMPLE_FACTOR * inputs.size)), seed)

    fitted = reference.matrix(thinned(reference_ids, EXACT_POINTS, seed))
    sample = _with_rows_of_x(fitted, columns, searched, Stream.DIRECTIONS.seed(inputs.seed))
    max_width = MAX_COORDINATES / len(searched)
    placement = Placement.fit(sample, columns.is_number, inputs.seed, max_width)
    dtype = precision(len(reference_ids))
    centre = placement(fitted, dtype).mean(axis=0)

    def place_block(rows: Matrix) -> Array:
        return with_norms(placement(rows, dtype) - centre)

    distribution = Distribution(reference.map(place_block, reference_ids))
    queried = thinned(np.arange(len(distribution)), PROBES, seed)
    queries = distribution.points[queried, NegativeDistance.location]
    candidates = columns.map(lambda rows: placement(rows, np.float32) - centre, searched)
    nearest = _nearest_rows(searched, candidates, queries, pool_size(inputs.size), inputs.seed)

    is_large = inputs.size > MAX_EXACT_SIZE and len(distribution) > EXACT_POINTS
    kind = _MatchingByCells if is_large else _Matching
    return kind(partial(columns.map, place_block), distribution, nearest, inputs)
