import numpy as np
import pytest

from skaqua.core.problem.formats import DENSE, Packed, Uncentred

RNG = np.random.default_rng(0)


def packed(m):
    F = np.stack([RNG.normal(size=(50, 3)), RNG.integers(m, size=(50, 3))], axis=1)
    dense = np.zeros((50, m))
    np.add.at(dense, (np.arange(50)[:, None], F[:, 1].astype(int)), F[:, 0])
    return Packed(m), F, dense


def uncentred(m):
    X, centres = RNG.normal(size=(50, m - 1)) + 3, RNG.normal(size=m - 1)
    return Uncentred(m, centres), X[:, None], np.column_stack([np.ones(50), X - centres])


def plain(m):
    X = RNG.normal(size=(50, m))
    return DENSE, X[:, None], X


@pytest.mark.parametrize("make", [packed, uncentred, plain])
@pytest.mark.parametrize(("m", "rank"), [(5, 5), (5, 2), (40, 40), (40, 39), (40, 30)])
def test_each_format_gives_the_products_of_the_dense_regressors(make, m, rank):
    (form, F, dense), matrix = make(m), RNG.normal(size=(m, rank))
    np.testing.assert_allclose(form.gram(F), dense.T @ dense, atol=1e-10)
    np.testing.assert_allclose(
        form.norms(matrix)(F), np.sum((dense @ matrix) ** 2, axis=1), rtol=1e-10
    )
