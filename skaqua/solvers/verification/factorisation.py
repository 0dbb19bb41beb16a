"""The rank and the triangular factor of a design's information, from its runs."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skaqua.core.errors import SingularDesignError
from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.noise import (
    EPSILON,
    ROUNDING_ERRORS,
    is_rounding_noise,
    relative_precisions,
)
from skaqua.core.numerics.whitening import Centring

# Between columns of unit length, a smaller coefficient is a rounding error. It is set to 0, since
# the columns' units could magnify it.
NEGLIGIBLE_COEFFICIENT = 1e-10


@dataclass(frozen=True)
class Factor:
    """A square root of the information matrix M of centred regressors, and of its inverse.

    Attributes
    ----------
    centring : Centring
        How the centred regressors relate to the user's.
    root : ndarray of shape (rank, m)
        rootᵀ root is M.
    inverse_root : ndarray of shape (m, rank)
        inverse_root inverse_rootᵀ is a generalised inverse of M.
    null : ndarray of shape (m, m − rank)
        For each dependent column, the combination that is 0, with a coefficient of 1 for itself.
    log_determinant : float
        That of M's block for the independent columns.
    n_ignored : int
        How many of the dependent columns differ from their combination by more than rounding.
    """

    centring: Centring
    root: Array
    inverse_root: Array
    null: Array
    log_determinant: float
    n_ignored: int


def centre_on_constant(runs: Array) -> Centring:
    """Centre runs of shape (k, m) on their first row, if one of the columns is a constant."""
    is_constant = np.all(runs == runs[0], axis=0) & (runs[0] != 0)
    if not is_constant.any():
        return Centring(np.zeros(runs.shape[1]))
    # An intercept is preferred, because dividing by 1 is exact.
    constant = int(np.argmax(is_constant * (1 + (runs[0] == 1))))
    offsets = runs[0] / runs[0, constant]
    offsets[constant] = 0.0
    return Centring(offsets, constant)


def triangular_factor(rows: Array) -> Array:
    """Return R of shape (m, m) with RᵀR = rowsᵀ rows. Each column keeps its own precision."""
    n_columns = rows.shape[1]
    triangle = np.zeros((n_columns, n_columns))
    triangle[: len(rows)] = np.linalg.qr(rows, mode="r")
    return triangle


def factorise(rows: Array, centring: Centring, rank: int) -> Factor:
    """Factorise the information in some rows.

    Parameters
    ----------
    rows : ndarray of shape (k, m)
        Centred regressors, each times the root of its weight, and the rows of a prior's root.
    centring : Centring
    rank : int
        The number of parameters that the design must estimate.

    Raises
    ------
    SingularDesignError
        If the rows have a lower rank.
    """
    triangle = triangular_factor(rows)
    lengths = _column_lengths(triangle)
    magnitudes = _column_lengths(centring.restore(triangle) * centring.scales)
    root_count = np.sqrt(len(rows))
    is_noise = is_rounding_noise(lengths / root_count, magnitudes / root_count)
    lengths[is_noise] = 1.0
    triangle = np.where(is_noise, 0.0, triangle / lengths)

    order = np.arange(len(triangle))
    if rank < len(triangle) or np.abs(triangle.diagonal()).min() < np.sqrt(EPSILON):
        triangle, order = linalg.qr(triangle, mode="r", pivoting=True)
    # What is left of each column, of length 1, once the earlier ones are taken out of it.
    remainders = np.abs(triangle.diagonal())
    found_rank = int(np.count_nonzero(remainders > ROUNDING_ERRORS * EPSILON))
    if found_rank < rank:
        raise SingularDesignError(_singular_message(found_rank, rank, is_noise))

    independent = order[:rank]
    dependent = order[rank:]
    inverse = linalg.lapack.dtrtri(triangle[:rank, :rank])[0]
    coefficients = inverse @ triangle[:rank, rank:]
    n_ignored = 0
    if len(dependent):
        errors = relative_precisions(rows, centring) * magnitudes / lengths
        explained = errors[dependent] + errors[independent] @ np.abs(coefficients)
        n_ignored = int(np.count_nonzero(remainders[rank:] > explained))
    coefficients[np.abs(coefficients) < NEGLIGIBLE_COEFFICIENT] = 0.0

    root = np.zeros((rank, len(order)))
    root[:, order] = triangle[:rank]
    inverse_root = np.zeros((len(order), rank))
    inverse_root[independent] = inverse
    null = np.zeros((len(order), len(dependent)))
    null[order] = np.vstack([-coefficients, np.eye(len(dependent))])
    return Factor(
        centring=centring,
        root=root * lengths,
        inverse_root=inverse_root / lengths[:, None],
        null=null / lengths[:, None] * lengths[dependent],
        log_determinant=2 * float(np.log(remainders[:rank] * lengths[independent]).sum()),
        n_ignored=n_ignored,
    )


def _column_lengths(matrix: Array) -> Array:
    """Return the columns' norms, without squaring a huge or a tiny number."""
    largest = np.abs(matrix).max(axis=0)
    return largest * np.linalg.norm(matrix / np.where(largest > 0, largest, 1.0), axis=0)


def _singular_message(found_rank: int, rank: int, is_noise: Array) -> str:
    message = f"The result is singular: its rank is {found_rank}, but the model has {rank} "
    message += "parameters."
    if is_noise.any():
        message += (
            f" Regressor {np.argmax(is_noise)} (counting from 0) does not vary in it, but for "
            "rounding errors. If it holds real values that small, rescale it."
        )
    return message + " Allow more runs or more variety among them, or use a smaller model."
