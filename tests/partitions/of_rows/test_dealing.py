import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from skaqua.partitions.of_rows.dealing import assign_many


@pytest.mark.parametrize("k", [2, 3, 5])
def test_enumerated_assignments_are_the_best_ones(k):
    costs = np.random.default_rng(0).normal(size=(40, k, k))
    np.testing.assert_array_equal(assign_many(costs), [linear_sum_assignment(c)[1] for c in costs])
