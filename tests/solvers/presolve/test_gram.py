"""The whitening of a Gram matrix, against the rows themselves."""

import numpy as np
import pytest

from skaqua.core.numerics.whitening import Centring
from skaqua.core.problem.rows import MemoryRows
from skaqua.solvers.presolve.gram import find_whitening, gram
from tests.reference import normal_rows, with_intercept
from tests.solvers.problems import points_of

N_ROWS = 200


def whitening_of(F, offsets=None, extra=None):
    """Whiten regressors from which `offsets` have been subtracted already."""
    rows = MemoryRows(points_of(F))
    centring = Centring(np.zeros(F.shape[1]) if offsets is None else offsets)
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


@pytest.mark.parametrize("weakness", [1.0, 1e-5])
@pytest.mark.parametrize("n_extra", [0, 4])
def test_the_rows_and_the_prior_together_come_out_white(weakness, n_extra):
    nearly_collinear = np.array([[1, 0, 1], [0, 1, 1], [0, 0, weakness]])
    F = normal_rows(N_ROWS, 3) @ nearly_collinear
    extra = normal_rows(4, 3, seed=1)[:n_extra] @ nearly_collinear
    whitening = whitening_of(F, extra=extra)
    white = np.vstack([F / np.sqrt(N_ROWS), extra]) @ whitening.forward
    np.testing.assert_allclose(white.T @ white, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(whitening.backward @ whitening.forward, np.eye(3), atol=1e-9)
