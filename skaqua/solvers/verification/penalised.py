"""The value of a design under a ridge penalty, in the full model however wide it is.

With the intercept eliminated, the information on the p slopes is S = ZᵀZ + αI, where Z holds the
design's centred rows. If Q spans those rows, S is α outside Q, so only a small block is factorised.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skaqua.core.errors import MAX_DENSE_ENTRIES, SingularDesignError
from skaqua.core.numerics.arrays import Array, Index
from skaqua.core.numerics.dense_or_sparse import Matrix, as_dense, column_squares
from skaqua.solvers.verification.factorisation import triangular_factor
from skaqua.solvers.verification.values import power_mean

# A column's residual is found as a difference of squares only if its mean square is below this
# multiple of the penalty. The difference then keeps ten digits of the variance.
MODERATE_SQUARE = 1e3

# The factorisation is cubic in the lesser of the rows and the columns. This many take a minute.
MAX_RANK = 5_000


@dataclass(frozen=True)
class PenalisedRows:
    """k rows of regressors, with the intercept's apart from the penalised ones.

    Attributes
    ----------
    constants : ndarray of shape (k,) or None
        The intercept's regressor, which is the root of a row's weight. None if there is none.
    features : ndarray or sparse array of shape (k, p)
    """

    constants: Array | None
    features: Matrix

    @staticmethod
    def split(regressors: Array, has_intercept: bool) -> "PenalisedRows":
        """Split regressors whose first column is the intercept's, if there is one."""
        if has_intercept:
            return PenalisedRows(regressors[:, 0], regressors[:, 1:])
        return PenalisedRows(None, regressors)

    def used_columns(self) -> Index:
        """Return an index that includes every column with an entry other than 0."""
        if isinstance(self.features, np.ndarray):
            return slice(None)
        return np.unique(self.features.indices)

    def can_be_factorised(self) -> bool:
        """Tell whether `factorise_penalised` fits in time and memory."""
        n_rows, n_columns = self.features[:, self.used_columns()].shape
        return min(n_rows, n_columns) <= MAX_RANK and n_rows * n_columns <= MAX_DENSE_ENTRIES


@dataclass(frozen=True)
class PenalisedFactor:
    """A design's information under a penalty.

    Attributes
    ----------
    alpha : float
    total_weight : float or None
        The information on the intercept. None if there is none.
    mean : ndarray of shape (p,)
        The weighted mean of the design's features, or zeros without an intercept.
    columns : slice or ndarray
        The features in which the design is not 0.
    basis : ndarray of shape (n_columns, r)
        Q, in those features.
    triangle : ndarray of shape (r, r)
        R with RᵀR = QᵀSQ.
    """

    alpha: float
    total_weight: float | None
    mean: Array
    columns: Index
    basis: Array
    triangle: Array

    @property
    def n_parameters(self) -> int:
        return len(self.mean) + int(self.total_weight is not None)

    def prediction_variance(self, targets: PenalisedRows) -> float:
        """Return the sum of fᵀM⁻¹f over some rows."""
        features = targets.features
        constants = targets.constants
        variance = 0.0
        if constants is None or self.total_weight is None:
            constants = np.zeros(features.shape[0])
        else:
            variance = constants @ constants / self.total_weight

        squares = column_squares(features)
        squares += self.mean * (self.mean * (constants @ constants) - 2 * (constants @ features))
        is_large = np.zeros(len(squares), dtype=bool)
        typical_row = constants @ constants or len(constants)
        is_large[self.columns] = squares[self.columns] > MODERATE_SQUARE * self.alpha * typical_row
        large_basis = self.basis[is_large[self.columns]]
        moderate_basis = np.where(is_large[self.columns, None], 0.0, self.basis)

        large = as_dense(features[:, np.flatnonzero(is_large)])
        large = large - np.outer(constants, self.mean[is_large])
        moderate_part = features[:, self.columns] @ moderate_basis
        moderate_part -= np.outer(constants, self.mean[self.columns] @ moderate_basis)
        inside = moderate_part + large @ large_basis

        outside = np.sum((large - inside @ large_basis.T) ** 2)
        outside += squares[~is_large].sum() - 2 * np.sum(moderate_part * inside)
        outside += np.sum((inside.T @ inside) * (moderate_basis.T @ moderate_basis))
        standardised = linalg.solve_triangular(self.triangle, inside.T, trans="T")
        return float(variance + np.sum(standardised**2) + outside / self.alpha)

    def kiefer_value(self, p: int, origin: Array) -> float:
        """Return Φp⁺, where the intercept is the prediction at the features `origin`."""
        n_outside = len(self.mean) - len(self.triangle)
        if p == 0:
            log_determinant = 2 * np.log(np.abs(self.triangle.diagonal())).sum()
            log_determinant += n_outside * np.log(self.alpha) + np.log(self.total_weight or 1.0)
            return float(np.exp(log_determinant / self.n_parameters))
        variances = np.linalg.svd(self._deviations(origin), compute_uv=False) ** 2
        counts = np.append(np.ones(len(variances)), self.n_parameters - len(variances))
        return power_mean(np.append(variances, 1 / self.alpha), p, counts)

    def _deviations(self, origin: Array) -> Array:
        """Return a root of M⁻¹ over the intercept, Q and the part of the origin outside Q."""
        slopes = linalg.solve_triangular(self.triangle, np.eye(len(self.triangle)))
        if self.total_weight is None:
            return slopes
        outside = origin - self.mean
        inside = np.zeros(len(slopes))
        # The second round removes the rounding errors that a distant origin leaves in the first.
        for _ in range(2):
            step = outside[self.columns] @ self.basis
            outside[self.columns] -= self.basis @ step
            inside += step
        if len(slopes) < len(origin):
            slopes = linalg.block_diag(slopes, 1 / np.sqrt(self.alpha))
            inside = np.append(inside, np.linalg.norm(outside))
        deviations = linalg.block_diag(1 / np.sqrt(self.total_weight), slopes)
        deviations[0, 1:] = inside @ slopes
        return deviations


def factorise_penalised(design: PenalisedRows, alpha: float) -> PenalisedFactor:
    """Factorise the information in a design's weighted rows, with a penalty on every slope."""
    columns = design.used_columns()
    rows = as_dense(design.features[:, columns])
    mean = np.zeros(design.features.shape[1])
    total_weight = None
    if design.constants is not None:
        total_weight = float(design.constants @ design.constants)
        if total_weight == 0:
            raise SingularDesignError("The result is singular: none of its rows has any weight.")
        mean[columns] = design.constants @ rows / total_weight
        rows = _contrasts(rows - np.outer(design.constants, mean[columns]), design.constants)

    basis, coordinates = _span(rows)
    penalty = np.sqrt(alpha) * np.eye(basis.shape[1])
    triangle = triangular_factor(np.vstack([coordinates, penalty]))
    return PenalisedFactor(alpha, total_weight, mean, columns, basis, triangle)


def _contrasts(centred: Array, constants: Array) -> Array:
    """Return k − 1 rows with the cross product of k centred ones, by a Householder reflection.

    Otherwise the rounding errors of a huge column would pass for a k-th direction.
    """
    divisor = constants[0] + np.copysign(np.linalg.norm(constants), constants[0])
    return centred[1:] - np.outer(constants[1:] / divisor, centred[0])


def _span(rows: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis, as columns, of a space that holds the rows, and them in it."""
    n_rows, n_columns = rows.shape
    if n_rows >= n_columns:
        return np.eye(n_columns), rows
    if n_rows == 0:
        return np.zeros((n_columns, 0)), np.zeros((0, 0))
    # With the largest features first, and with pivoting, each feature keeps its own precision.
    order = np.argsort(-np.abs(rows).max(axis=0))
    sorted_basis, triangle, _ = linalg.qr(rows.T[order], mode="economic", pivoting=True)
    return sorted_basis[np.argsort(order)], triangle.T
