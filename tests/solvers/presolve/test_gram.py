"""The whitening of a Gram matrix, against the rows themselves."""

import numpy as np
import pytest

from skaqua.core.points import Points
from skaqua.core.rows import MemoryRows
from skaqua.core.whitening import Centring
from skaqua.solvers.presolve.gram import find_whitening, gram
from tests.reference import normal_rows, with_intercept

N_ROWS = 200


def whitening_of(F, offsets=None, extra=None):
    """Whiten regressors from which `offsets` have been subtracted already."""
    n, m = F.shape
    strata = np.zeros(n, dtype=int)
    points = Points(np.arange(n), F[:, None], np.zeros(n), np.ones(n), strata, np.zeros((n, 0)))
    rows = MemoryRows(points)
    centring = Centring(np.zeros(m) if offsets is None else offsets)
    return find_whitening(rows, gram(rows), centring, extra)


@pytest.mark.parametrize(
    ("column", "offset"),
    [
        (np.zeros(N_ROWS), 0.0),
        (np.sin(np.pi * (np.arange(N_ROWS) % 5)), 0.0),
        (np.spacing(1e6) * (np.arange(N_ROWS) % 2), 1e6),
    ],
    ids=["zero", "computed zero", "computed constant"],
)
def test_a_column_of_rounding_errors_is_exactly_null(column, offset):
    F = np.insert(with_intercept(normal_rows(N_ROWS, 2)), 2, column, axis=1)
    whitening = whitening_of(F, offsets=np.array([0, 0, offset, 0]))
    assert not whitening.forward[2].any()
    np.testing.assert_array_equal(whitening.null, np.eye(4)[:, [2]])
    white = F @ whitening.forward
    np.testing.assert_allclose(white.T @ white / N_ROWS, np.eye(3), atol=1e-12)


def test_a_column_in_tiny_units_is_no_rounding_error():
    F = with_intercept(normal_rows(N_ROWS, 2) * [1, 1e-30])
    assert whitening_of(F).rank == 3


def test_a_penalty_keeps_the_direction_of_a_huge_constant():
    F = with_intercept(normal_rows(N_ROWS, 2) * [1, 0])
    penalty_root = np.eye(3)[1:]
    assert whitening_of(F, offsets=np.array([0, 0, 1.7e18]), extra=penalty_root).rank == 3


def test_rows_of_zeros_have_rank_zero():
    whitening = whitening_of(np.zeros((5, 3)))
    assert whitening.rank == 0
    assert whitening.null.shape == (3, 3)
