import numpy as np
import pytest

from skaqua.core.numerics import arrays
from skaqua.core.numerics.whitening import Centring, Whitening
from skaqua.core.problem import rows
from skaqua.core.problem.formats import DENSE, Uncentred
from skaqua.core.problem.groups import Groups
from skaqua.core.problem.points import Points


def points_of(F):
    k = len(F)
    costs = np.arange(k, dtype=float)[:, None]
    return Points(np.arange(k), F, np.zeros(k), np.ones(k), np.zeros(k, dtype=int), costs)


def test_a_draw_and_its_ids_are_the_same_sample_however_the_rows_are_cut(monkeypatch):
    table = rows.MemoryRows(points_of(np.ones((2_000, 1, 1))))
    ids = rows.draw_ids(table, 200, seed=3)
    assert 150 < len(ids) < 250
    monkeypatch.setattr(rows, "CHUNK_ROWS", 300)
    np.testing.assert_array_equal(rows.draw(table, 200, seed=3).ids, ids)


def test_held_rows_are_read_dense_unless_they_are_asked_for_as_held():
    held = rows.MemoryRows(points_of(np.full((4, 1, 1), 5.0)))
    form = Uncentred(2, np.array([2.0]))
    table = rows.HeldRows(held, form)
    np.testing.assert_array_equal(rows.fetch(table).F, np.tile([1.0, 3.0], (4, 1, 1)))
    assert table.as_held()[0] is held
    assert table.as_held()[1] is form
    assert held.as_held()[1] is DENSE


@pytest.mark.parametrize("k", [0, 6])
def test_points_need_no_regressors(k):
    points = points_of(np.zeros((k, 1, 0)))
    (block,) = rows.blocks(points)
    nothing = np.zeros((0, 0))
    assert Points.join([block, block]).F.shape == (2 * k, 1, 0)
    assert DENSE.matrix(block.F).shape == (k, 0)
    assert DENSE.gram(block.F).shape == (0, 0)
    assert arrays.transform(block.F, nothing).shape == (k, 1, 0)
    assert arrays.information(block.F, np.ones(k)).shape == (0, 0)
    np.testing.assert_array_equal(DENSE.norms(nothing)(block.F), np.zeros(k))


def test_groups_need_no_regressors():
    table = rows.MemoryRows(points_of(np.zeros((5, 1, 0))))
    groups = Groups(table, owner=np.array([0, 0, 2, 0, 2])).points()
    assert groups.F.shape == (2, 1, 0)
    np.testing.assert_array_equal(groups.dense[:, 0], [0 + 1 + 3, 2 + 4])


def test_a_model_with_no_parameters_is_regular_and_can_be_whitened():
    nothing = np.zeros((0, 0))
    whitening = Whitening(Centring(np.zeros(0)), nothing, nothing, nothing)
    assert whitening.whiten(np.zeros((3, 1, 0))).shape == (3, 1, 0)
    assert whitening.restore_information(whitening.whiten_information(nothing)).shape == (0, 0)
    assert whitening.log_volume() == 0
    assert arrays.inverse_root(nothing).shape == (0, 0)
    assert not arrays.is_singular(nothing)
