import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skaqua.partitions.of_rows.quotas import draw_quotas
from skaqua.partitions.of_rows.rounding import round_table
from skaqua.partitions.shares import Shares

counts = st.lists(st.integers(1, 60), min_size=2, max_size=9).map(np.array)


@given(counts, counts, st.integers(0, 99))
def test_every_entry_and_sum_is_rounded_up_or_down(row_sums, weights, seed):
    table = np.outer(row_sums, weights / weights.sum())
    rounded = round_table(table, np.random.default_rng(seed))
    assert np.abs(rounded - table).max() < 1 - 1e-9
    assert np.abs(rounded.sum(axis=0) - table.sum(axis=0)).max() < 1 - 1e-9
    np.testing.assert_array_equal(rounded.sum(axis=1), row_sums)


def test_rounding_is_unbiased():
    table = np.outer([1, 2, 7, 13], [0.07, 0.3, 0.63])
    rng = np.random.default_rng(0)
    mean = np.mean([round_table(table, rng) for _ in range(2_000)], axis=0)
    assert mean == pytest.approx(table, abs=0.035)


@given(counts, counts, st.integers(0, 99))
def test_reserving_rows_for_small_classes_keeps_every_sum(class_sizes, weights, seed):
    rng = np.random.default_rng(seed)
    sizes = rng.multinomial(class_sizes.sum(), weights / weights.sum())
    quotas = draw_quotas(class_sizes, Shares(sizes.astype(float), training=0), rng)
    assert quotas.min() >= 0
    np.testing.assert_array_equal(quotas.sum(axis=0), sizes)
    np.testing.assert_array_equal(quotas.sum(axis=1), class_sizes)
    assert np.count_nonzero(quotas[:, 0]) == min(len(class_sizes), sizes[0])
