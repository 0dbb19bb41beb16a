"""Coordinates for a wide table: in the span of its rows, or in its leading directions.

A ridge penalty is the same in every direction, so any orthonormal basis keeps the model. Cross
products are fast, but their rounding errors are relative to the largest column. So the columns
that dwarf the penalty are set apart, and are never squared.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from sklearn.utils.extmath import randomized_range_finder

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense, column_squares, scale_columns
from skaqua.core.numerics.noise import EPSILON

# Columns are moderate while all their squares sum to less than this multiple of the penalty. The
# rounding errors of their cross products are then under 10⁻⁷ of the penalty.
MODERATE_TOTAL = 1e7

# Relative to the largest, a smaller eigenvalue of the cross products is a rounding error.
EIGENVALUE_NOISE = 16 * EPSILON

# Directions of nearly equal variance serve equally well, so a rough decomposition is enough.
POWER_STEPS = 1


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis of some columns as they are, and of directions among the others.

    Attributes
    ----------
    columns : ndarray of shape (h,)
    directions : ndarray of shape (p, c)
        They are 0 in those columns.
    """

    columns: Array
    directions: Array

    def coordinates(self, rows: Matrix) -> Array:
        """Return the coordinates of some rows, of shape (k, h + c)."""
        return np.hstack([as_dense(rows[:, self.columns]), rows @ self.directions])


def _large_columns(rows: Matrix, alpha: float) -> Array:
    """Return the columns that are not moderate, the largest first."""
    squares = column_squares(rows)
    order = np.argsort(squares)
    is_large = np.cumsum(squares[order]) > MODERATE_TOTAL * alpha
    return order[is_large][::-1]


def without_columns(rows: Matrix, columns: Array) -> Matrix:
    """Return the rows with zeros in these columns."""
    if not len(columns):
        return rows
    factors = np.ones(rows.shape[1])
    factors[columns] = 0.0
    return scale_columns(rows, factors)


def row_space(
    rows: Matrix, anchors: Array, alpha: float, has_intercept: bool
) -> tuple[Array, Array]:
    """Restate rows and some other points in few coordinates, with no loss.

    Parameters
    ----------
    rows : ndarray or sparse array of shape (n, p)
    anchors : ndarray of shape (k, p)
        Other points that the space must hold.
    alpha : float
        The penalty, over the greatest weight of a row.
    has_intercept : bool
        Whether all the points may be moved alike.

    Returns
    -------
    rows : ndarray of shape (n, d)
    anchors : ndarray of shape (k, d)
    """
    large = _large_columns(rows, alpha)
    placed_rows, placed_anchors = _by_cross_products(
        without_columns(rows, large), as_dense(without_columns(anchors, large))
    )
    if not len(large):
        return placed_rows, placed_anchors

    check_dense(rows.shape[0], len(large), "Reducing so wide a table")
    placed_rows = np.hstack([as_dense(rows[:, large]), placed_rows])
    placed_anchors = np.hstack([anchors[:, large], placed_anchors])
    if has_intercept:
        # The rows then span one direction less, which would be collinear with the intercept.
        centre = placed_rows.mean(axis=0)
        placed_rows -= centre
        placed_anchors -= centre
    # With the largest columns first, and with pivoting, each column keeps its own precision.
    order = np.argsort(-np.abs(placed_rows).max(axis=0))
    basis, triangle, pivots = linalg.qr(placed_rows.T[order], mode="economic", pivoting=True)
    placed_rows = triangle.T[np.argsort(pivots)]
    basis = _extend_basis(basis, placed_anchors[:, order])
    padding = np.zeros((len(placed_rows), basis.shape[1] - placed_rows.shape[1]))
    return np.hstack([placed_rows, padding]), placed_anchors[:, order] @ basis


def _by_cross_products(rows: Matrix, anchors: Array) -> tuple[Array, Array]:
    """Return coordinates of both that have the same inner products."""
    cross = rows @ anchors.T
    products = np.block([[as_dense(rows @ rows.T), cross], [cross.T, anchors @ anchors.T]])
    lengths = np.sqrt(products.diagonal())
    divisors = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(products / np.outer(divisors, divisors))
    kept = values >= EIGENVALUE_NOISE * values[-1]
    placed = vectors[:, kept] * np.sqrt(values[kept]) * lengths[:, None]
    return placed[: rows.shape[0]], placed[rows.shape[0] :]


def _extend_basis(basis: Array, points: Array) -> Array:
    """Add orthonormal columns to a basis until it holds the points."""
    extended = np.empty((len(basis), basis.shape[1] + len(points)))
    width = basis.shape[1]
    extended[:, :width] = basis
    for point in points:
        known = extended[:, :width]
        remainder = point - known @ (point @ known)
        first_length = np.linalg.norm(remainder)
        # The second round removes the first's rounding errors. If they were all of it, the point
        # lies in the basis.
        remainder -= known @ (remainder @ known)
        length = np.linalg.norm(remainder)
        if length > first_length / 2 and width < len(basis):
            extended[:, width] = remainder / length
            width += 1
    return extended[:, :width]


def _leading_span(rows: Matrix, count: int, seed: int) -> Array:
    """Return orthonormal columns that roughly span the rows' `count` leading directions."""
    # In units of its largest column, the table is within the range of single precision.
    unit = np.sqrt(column_squares(rows).max()) or 1.0
    found = randomized_range_finder(
        (rows.T / unit).astype(np.float32),
        size=count,
        n_iter=POWER_STEPS,
        # Without this, a few heavy rows would leave no digits to the others.
        power_iteration_normalizer="LU",
        random_state=seed % 2**32,
    ).astype(float)
    # They are orthonormal to single precision, and the bound needs double.
    return found @ np.linalg.inv(np.linalg.cholesky(found.T @ found)).T


def summarise(points: Array, count: int, seed: int) -> Array:
    """Return at most `count` points that span some others, or else their leading directions."""
    if len(points) <= count:
        return points
    inside = points @ _leading_span(points, min(count, points.shape[1]), seed)
    mixtures, lengths, _ = np.linalg.svd(inside, full_matrices=False)
    # Mixtures of the points lie in their span to double precision.
    return mixtures[:, lengths**2 > EIGENVALUE_NOISE * lengths[0] ** 2].T @ points


def leading_directions(rows: Matrix, anchors: Array, alpha: float, count: int, seed: int) -> Basis:
    """Find about `count` directions in which the rows vary most, and add those of the anchors.

    The shapes are those of `row_space`. Here the rows come weighted, and `alpha` is the penalty
    itself. A poor choice loosens the bound, and cannot break it.
    """
    check_dense(max(rows.shape), count, "Reducing so wide a table")
    columns = _large_columns(rows, alpha)[: count // 2]
    others = np.setdiff1d(np.arange(rows.shape[1]), columns)
    rest = rows[:, others] if len(columns) else rows

    found = _leading_span(rest, min(count - len(columns), len(others)), seed)
    extended = _extend_basis(found, anchors[:, others])
    directions = np.zeros((rows.shape[1], extended.shape[1]))
    directions[others] = extended
    return Basis(columns, directions)
