"""What a criterion can ask of a table: a regression model, the feature columns, and y."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import BATCH_ROWS, Array, smallest, square_root, uniform_hash
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense
from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.in_hand import information_root, no_rows
from skaqua.core.problem.rows import Chunk, Rows, draw_ids, fetch
from skaqua.criteria.preparation.reduction import Reduction


@dataclass(frozen=True)
class RegressionModel:
    """What is known of a model besides its regressors, which travel with the rows.

    Attributes
    ----------
    centring : Centring
        How the rows' regressors relate to the user's.
    prior : ndarray of shape (m, m), optional
        Information already in hand, in the user's units.
    earlier_runs : ndarray of shape (q, m), optional
        More of it, as regressors. Far from 0, they keep digits that their cross product loses.
    moments_root : ndarray of shape (q, m), optional
        K such that KᵀK is the mean of ffᵀ over the centred rows, where they are weighted and so do
        not give it. That product would lose the digits of nearly collinear regressors.
    reduce_rank : bool
        Whether collinear regressors are reduced to their column space rather than refused.
    is_ridged : bool
        Whether the prior is a penalty on every parameter but the intercept.
    reduction : Reduction
        Turns a value into the user's, where the rows hold only some directions of a wide model.
    rank_advice : str
        What else a user can do when there are too few rows for the parameters.
    n_components : int, optional
        How many directions the rows hold, if others were dropped in which the table does vary.
    in_hand : ndarray
        The ids of the table's rows that `earlier_runs` stands for. If there are any, a design is
        judged by what it adds to them.
    """

    centring: Centring
    prior: Array | None = None
    moments_root: Array | None = None
    reduce_rank: bool = False
    is_ridged: bool = False
    reduction: Reduction = field(default_factory=Reduction)
    rank_advice: str = "use fewer features"
    earlier_runs: Array | None = None
    n_components: int | None = None
    in_hand: Array = field(default_factory=no_rows)

    def with_rows_in_hand(self, rows: Rows, ids: Array) -> "RegressionModel":
        """Take some of the model's rows as its earlier runs."""
        if not len(ids):
            return self
        earlier_runs = self.centring.restore(information_root(rows, ids))
        return replace(self, earlier_runs=earlier_runs, in_hand=ids)

    @property
    def alpha(self) -> float:
        """The user's penalty."""
        return 0.0 if self.reduction.ridge is None else self.reduction.ridge.alpha

    def prior_root(self) -> Array:
        """Return centred rows, of shape (q, m), whose cross product is the information in hand."""
        parts = [np.zeros((0, len(self.centring.offsets)))]
        if self.prior is not None:
            parts.append(square_root(self.prior))
        if self.earlier_runs is not None:
            parts.append(self.earlier_runs)
        return self.centring.centre(np.vstack(parts))


@dataclass(frozen=True)
class Columns:
    """Columns of a table as p numbers for each row, with an indicator for every category.

    Attributes
    ----------
    rows : Rows
        The rows that have these columns. For y, those in which it is known.
    is_number : ndarray of shape (p,)
        False for the indicators.
    origin : ndarray of shape (p,)
        The number of the table's column that each came from.
    root_weights : Rows, optional
        The table's rows, with the root of their `sample_weight` as the one regressor.
    """

    rows: Rows
    is_number: Array
    origin: Array
    root_weights: Rows | None = field(default=None, kw_only=True)

    @staticmethod
    def of_numbers(rows: Rows, width: int) -> "Columns":
        """Describe rows that hold numbers alone."""
        return Columns(rows, np.ones(width, dtype=bool), np.arange(width))

    @property
    def width(self) -> int:
        return len(self.is_number)

    def sample(self, size: int, seed: int) -> Array:
        """Return the sorted ids of about so many random rows, or of all if there are no more."""
        return draw_ids(self.rows, size, seed)

    def weights(self, ids: Array) -> Array | None:
        """Return the weights of the rows with these sorted ids, or None if all are equal."""
        return None if self.root_weights is None else fetch(self.root_weights, ids).F[:, 0, 0] ** 2

    def by_weight(self, rows: Matrix, ids: Array, count: int) -> Matrix:
        """Repeat the rows with these sorted ids as their weights say, up to `count` in all.

        Whole weights that add up to no more give exactly the table of repeated rows.
        """
        weights = self.weights(ids)
        if weights is None:
            return rows
        whole = np.round(weights)
        if np.allclose(weights, whole, atol=0) and whole.sum() <= count:
            weights = whole
        else:
            weights = weights * count / weights.sum()
        repeats = np.diff(np.round(np.cumsum(weights)), prepend=0).astype(int)
        return rows[np.repeat(np.arange(len(ids)), repeats)]

    def map(self, function: Callable[[Matrix], Matrix], ids: Array) -> Matrix:
        """Apply a function to the rows with these sorted ids, a block at a time, in one pass.

        The function gets a matrix of shape (k, p), which is sparse if the table is held so, and
        returns k rows.
        """
        held, layout = self.rows.as_held()

        def scan(chunk: Chunk) -> list[Matrix]:
            wanted = np.flatnonzero(np.isin(chunk.ids_at(slice(0, len(chunk))), ids))
            starts = range(0, len(wanted), BATCH_ROWS)
            blocks = (chunk.take(wanted[start : start + BATCH_ROWS]) for start in starts)
            return [function(layout.matrix(block.F)) for block in blocks]

        results = held.reduce(scan, lambda parts: [block for part in parts for block in part])
        if sparse.issparse(results[0]):
            return sparse.csr_array(sparse.vstack(results))
        return np.concatenate(results)

    def present(self, ids: Array) -> Array:
        """Return those of some sorted ids that these rows have."""
        return self.rows.reduce(
            lambda chunk: np.intersect1d(chunk.ids_at(slice(0, len(chunk))), ids, True),
            np.concatenate,
        )

    def matrix(self, ids: Array) -> Matrix:
        """Return the rows with these sorted ids, as a sparse matrix if the table is held so."""
        return self.map(lambda block: block, ids)

    def dense(self, ids: Array) -> Array:
        """Return the rows with these sorted ids, shape (k, p)."""
        return as_dense(self.matrix(ids))


@dataclass(frozen=True)
class Target(Columns):
    """y, in the rows in which it is known.

    Attributes
    ----------
    names : list of str
        A name for each of the p numbers.
    classes : list
        For each column of y: its classes in the order of their indicators, or None for numbers.
    """

    names: list[str]
    classes: list[list[Any] | None]

    def describe(self) -> str:
        """Say how each column was read, since a count can pass for classes."""
        kinds = ["numbers" if own is None else f"{len(own):,} classes" for own in self.classes]
        return f"y was read as {' and '.join(dict.fromkeys(kinds))}; target_type can change that."


def thinned(ids: Array, count: int, seed: int) -> Array:
    """Return a uniform sample of at most `count` of some sorted ids, sorted."""
    return ids[np.sort(smallest(uniform_hash(ids, seed), count))]


@dataclass(frozen=True)
class TableInputs:
    """What a goal is built from. What it does not read is None, as is a y that was not given."""

    model: RegressionModel | None = None
    columns: Columns | None = None
    target: Target | None = None
    reference: Columns | None = None


class Regression(NamedTuple):
    """A linear model on a table, and a criterion in that model's terms."""

    feasible_set: FeasibleSet
    model: RegressionModel
    criterion: Any


class Reference(NamedTuple):
    """Another table's columns, and what a summary says of selected rows beside them."""

    columns: Columns
    describe_balance: Callable[[Array], str]


class Candidates(Protocol):
    """A table that has been read, with its constraints. A criterion asks it for what it needs."""

    @property
    def seed(self) -> int:
        """The seed of the whole fit."""

    @property
    def likely_size(self) -> float:
        """About how many rows will be selected."""

    @property
    def fixed_size(self) -> int | None:
        """How many rows or groups will be selected, unless the search decides that."""

    @property
    def is_restricted(self) -> bool:
        """Whether anything but the size limits the selection."""

    @property
    def is_weighted(self) -> bool:
        """Whether the rows have a `sample_weight`."""

    @property
    def in_hand(self) -> Array:
        """The sorted ids of the rows that the user has already. The feasible set bars them."""

    def regression(self, criterion: Any) -> Regression:
        """Return the feasible set with regressors on its rows, and their model."""

    def feasible_set(self) -> FeasibleSet:
        """Return the feasible set, with no regressors."""

    def pool(self, size: int, seed: int, also: Array | None = None) -> FeasibleSet:
        """Return it on about so many random rows, those that the constraints need, and `also`."""

    def columns(self) -> Columns:
        """Return the features as plain columns."""

    def reference(self, table: Any) -> Reference:
        """Read another table so that it lines up with `columns`."""
