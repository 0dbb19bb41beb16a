"""Operations on a matrix that may be dense or sparse."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from skaqua.core.numerics.arrays import Array

Matrix: TypeAlias = Array | sparse.csr_array


def as_dense(matrix: Matrix) -> Array:
    """Return a matrix as an ndarray."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def column_squares(matrix: Matrix) -> Array:
    """Return each column's sum of squares."""
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->j", matrix, matrix)
    return (matrix * matrix).sum(axis=0)


def row_squares(matrix: Matrix) -> Array:
    """Return each row's sum of squares."""
    return column_squares(matrix.T)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    """Return a copy with each column multiplied by its factor."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    scaled = sparse.csr_array(matrix, copy=True)
    scaled.data *= factors[scaled.indices]
    return scaled
