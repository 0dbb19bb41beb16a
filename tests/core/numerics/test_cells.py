import numpy as np
import pytest

from skaqua.core.numerics.cells import order_by_cells


@pytest.mark.parametrize(("n", "cell_size"), [(0, 3), (1, 1), (7, 9), (64, 4), (103, 5), (50, 1)])
def test_on_a_line_the_cells_are_runs_of_the_sorted_points(n, cell_size):
    ranks = np.random.default_rng(0).permutation(n)
    order = order_by_cells(ranks[:, None].astype(float), cell_size)
    np.testing.assert_array_equal(np.sort(order), np.arange(n))
    np.testing.assert_array_equal(ranks[order] // cell_size, np.arange(n) // cell_size)


def test_the_cells_of_a_square_grid_are_squares():
    grid = np.random.default_rng(0).permutation(np.indices((8, 8), dtype=float).reshape(2, -1).T)
    cells = grid[order_by_cells(grid, 4)].reshape(16, 4, 2)
    assert np.all(np.ptp(cells, axis=1) == 1)


def test_each_block_is_ordered_within_its_own_place():
    points = np.random.default_rng(0).normal(size=(30, 1))
    block = np.repeat([0, 2, 3], [7, 16, 7])
    order = order_by_cells(points, 1, np.array([7, 0, 16, 7]))
    np.testing.assert_array_equal(order, np.lexsort([points[:, 0], block]))
