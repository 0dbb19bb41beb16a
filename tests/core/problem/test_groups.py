import numpy as np

from skaqua.core.problem.groups import Groups
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import MemoryRows

OWNER = np.array([0, 1, 0, 3, 0, 1, 0])
F = np.random.default_rng(0).normal(size=(7, 1, 2))
ROWS = Points(np.arange(7), F, np.zeros(7), np.ones(7), np.zeros(7, dtype=int), np.zeros((7, 0)))
GROUPS = Groups(MemoryRows(ROWS), OWNER)


def test_members_point_to_their_groups_in_any_order():
    ids = np.array([3, 0, 1])
    rows, positions = GROUPS.members(ids)
    np.testing.assert_array_equal(ids[positions], OWNER[rows.ids])


def test_a_group_has_the_information_of_its_rows_however_many_they_are():
    groups = GROUPS.points()
    for group, regressors in zip(groups.ids, groups.F, strict=True):
        rows = F[group == OWNER, 0]
        np.testing.assert_allclose(regressors.T @ regressors, rows.T @ rows)
