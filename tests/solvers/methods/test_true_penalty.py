"""Selections under a penalty that some columns dwarf, against brute force in high precision."""

import numpy as np
import pytest

from skaqua import Kiefer, OptimalSubsampler
from tests.precise import Oracle
from tests.test_proofs import compare, subsets


@pytest.mark.parametrize(
    ("criterion", "scale", "n_empty"),
    [("A", 1e8, 0), ("A", 1e13, 0), (Kiefer(2), 1e9, 0), ("A", 1e9, 12)],
    ids=["A", "huge", "Kiefer", "wide"],
)
def test_the_only_row_that_informs_a_large_column_is_kept(criterion, scale, n_empty):
    X = np.zeros((9, 2 + n_empty))
    X[:, 0] = scale * np.random.default_rng(0).normal(size=9)
    X[0] = [3 * scale, 3 * scale, *np.zeros(n_empty)]
    picker = OptimalSubsampler(4, criterion=criterion, alpha=1.0).fit(X)
    outcome = compare(picker, Oracle.of_table(X, 1.0), criterion, subsets(9, 4))
    assert 0 in picker.sample_indices_
    assert outcome.verdict() == "proved"
    assert outcome.reached > 0.98 * outcome.best


def test_that_row_is_left_out_where_the_penalty_alone_knows_enough():
    # Row 0 tells nothing of the intercept, which is known far less well than the slope.
    X = np.r_[1e12, np.zeros(8)][:, None]
    picker = OptimalSubsampler(3, criterion="A", alpha=100.0).fit(X)
    assert 0 not in picker.sample_indices_
