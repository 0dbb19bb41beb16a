import numpy as np
import pytest
from scipy import stats

from skaqua.core.numerics.arrays import uniform_hash

IDS = np.arange(20_000)


@pytest.mark.parametrize("seed", [0, 7, 2**61])
@pytest.mark.parametrize("step", [1, 2, 3])
def test_streams_of_nearby_seeds_are_uniform_and_independent_at_any_shift(seed, step):
    ours, theirs = uniform_hash(IDS, seed), uniform_hash(IDS, seed + step)
    assert stats.kstest(ours, "uniform").pvalue > 1e-3
    assert not np.intersect1d(ours, theirs).size
    for shift in range(-3, 4):
        assert abs(np.corrcoef(ours, np.roll(theirs, shift))[0, 1]) < 0.03
