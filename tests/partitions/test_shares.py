import numpy as np
import pytest

from skaqua import (
    RepresentativeKFold,
    probability_sample,
    representative_parts,
    representative_split,
)
from skaqua.partitions.shares import count_rows


@pytest.mark.parametrize("n_rows", [6, 100, 300, 1_000])
def test_a_share_that_is_a_whole_number_of_rows_gives_that_number(n_rows):
    for count in range(1, n_rows):
        for share in (count / n_rows, 1 - (n_rows - count) / n_rows, np.float32(count / n_rows)):
            assert count_rows(share, n_rows, "size") == count


@pytest.mark.parametrize(("share", "count"), [(0.0700001, 8), (0.061, 7), (1e-300, 1)])
def test_any_other_share_is_rounded_up(share, count):
    assert count_rows(share, 100, "size") == count


def test_samples_splits_and_parts_agree_on_a_whole_share():
    X = np.arange(100.0)[:, None]
    assert len(probability_sample(X, 0.07, random_state=0).indices) == 7
    assert len(representative_split(X, test_size=0.07)[1]) == 7
    assert representative_parts(X, shares=[0.93, 0.07]).sum() == 7


def test_a_count_may_be_a_whole_float():
    X = np.arange(100.0)[:, None]
    assert len(probability_sample(X, np.float64(20), random_state=0).indices) == 20
    assert np.bincount(representative_parts(X, shares=4.0)).tolist() == [25] * 4
    assert len(list(RepresentativeKFold(3.0).split(X))) == 3
