import numpy as np
import pytest

from skaqua.core.problem.conflicts import Conflicts


@pytest.mark.parametrize("group_size", [1, 3])
def test_conflicts_are_those_of_comparing_every_pair_of_sites(group_size):
    sites = np.random.default_rng(0).random((30, 2))
    sites[4] = np.nan
    owner = np.arange(30) // group_size * group_size
    ids = np.unique(owner)[::-1]
    is_near = np.linalg.norm(sites[:, None] - sites, axis=2) <= 0.3
    expected = [[i != j and is_near[owner == i][:, owner == j].any() for j in ids[2:]] for i in ids]
    conflicts = Conflicts(sites, 0.3, owner)
    np.testing.assert_array_equal(conflicts.between(ids, ids[2:]).toarray(), expected)
    assert conflicts.count(ids) == np.triu(is_near, 1).sum()
