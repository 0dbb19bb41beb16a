"""Criterion values in 160-digit arithmetic, by textbook formulas, as an oracle for any scaling."""

from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import wraps

import numpy as np

DIGITS = 160
_SHORT = Context(prec=20)
ZERO = Decimal("1e-110")  # relative to its diagonal entry, a smaller pivot is a rounding error


def precisely(function):
    @wraps(function)
    def wrapped(*args, **kwargs):
        with localcontext(prec=DIGITS):
            return function(*args, **kwargs)

    return wrapped


def decimals(array):
    """Convert floats exactly."""
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(array, dtype=float).astype(object))


@precisely
def standardised(X):
    centred = X - X.sum(axis=0) / len(X)
    deviations = np.sqrt((centred * centred).sum(axis=0) / len(X))
    return centred / np.where(deviations > 0, deviations, Decimal(1))


def inverse_and_determinant(M):
    """Gauss-Jordan elimination of a positive semidefinite matrix. None if it is singular."""
    m = len(M)
    work = np.hstack([M, decimals(np.eye(m))])
    determinant = Decimal(1)
    for j in range(m):
        pivot = work[j, j]
        if pivot <= ZERO * M[j, j]:
            return None
        determinant *= pivot
        row = work[j] / pivot
        work = work - np.outer(work[:, j], row)
        work[j] = row
    return work[:, m:], determinant


def in_row_space(X):
    """Return coordinates with the rows' inner products, by Cholesky's method."""
    kernel = X @ X.T
    diagonal = kernel.diagonal().copy()
    columns = []
    for j in range(len(X)):
        if kernel[j, j] > ZERO * diagonal[j]:
            columns.append(kernel[:, j] / kernel[j, j].sqrt())
            kernel = kernel - np.outer(columns[-1], columns[-1])
    return np.column_stack(columns)


@dataclass
class Oracle:
    """Values of designs on the regressors F. `n_unseen` more parameters have only the penalty."""

    F: np.ndarray
    prior: np.ndarray
    moments: np.ndarray
    weights: np.ndarray
    alpha: Decimal = Decimal(0)
    n_unseen: int = 0

    @staticmethod
    @precisely
    def of_matrix(F, prior=None, earlier=None):
        F = decimals(F)
        m = F.shape[1]
        known = decimals(np.zeros((m, m)) if prior is None else prior)
        if earlier is not None:
            known = known + decimals(earlier).T @ decimals(earlier)
        return Oracle(F, known, F.T @ F / len(F), decimals(np.ones(len(F))))

    @staticmethod
    @precisely
    def of_table(X, alpha=0.0, intercept=True, standardise=False, weights=None, region=None):
        n, p = X.shape
        points = decimals(X if region is None else np.vstack([X, region]))
        if standardise:
            points = standardised(points)
        if alpha and p > len(points):
            points = in_row_space(points)
        n_unseen = p - points.shape[1]
        F = np.hstack([decimals(np.ones((len(points), int(intercept)))), points])
        prior = decimals(alpha * np.diag(np.arange(F.shape[1]) >= intercept))
        targets = F if region is None else F[n:]
        weights = decimals(np.ones(n) if weights is None else weights)
        moments = targets.T @ targets / len(targets)
        return Oracle(F[:n], prior, moments, weights, Decimal(alpha), n_unseen)

    @precisely
    def value(self, rows, criterion):
        """The value of "D", "A", "I" or Kiefer(2) for these rows, which may repeat."""
        runs = self.F[list(rows)]
        found = inverse_and_determinant(self.prior + (runs.T * self.weights[list(rows)]) @ runs)
        if found is None:
            return 0.0
        inverse, determinant = found
        m = len(inverse) + self.n_unseen
        alpha = self.alpha or Decimal(1)
        if criterion == "D":
            logarithm = (determinant * alpha**self.n_unseen).log10(_SHORT)
            return 10 ** float(logarithm / m)
        if criterion == "I":
            return float(m / (inverse * self.moments).sum())
        if criterion == "A":
            return float(m / (inverse.trace() + self.n_unseen / alpha))
        return float((m / ((inverse * inverse).sum() + self.n_unseen / alpha**2)).sqrt())
