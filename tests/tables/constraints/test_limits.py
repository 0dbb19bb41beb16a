"""The limits that each constraint states, at the edges where an error of one would show."""

import numpy as np
import pandas as pd
import pytest

from skaqua import InfeasibleError, Mean, OptimalSubsampler, Spacing, Strata, Total
from skaqua.tables.constraints.base import Context
from skaqua.tables.constraints.system import build_system
from skaqua.tables.io.labels import Labels


def context(selectable, required=(0, 0, 0), size=None):
    # Each selectable row has the weight 1.
    tally = dict(zip("abc", np.transpose([selectable, required, selectable]), strict=True))
    return Context("strata", "", tally, sum(selectable), sum(selectable), size=size)


def test_a_whole_share_is_both_the_least_and_the_greatest_count():
    (block,) = Strata("s").blocks(context([300, 165, 135], size=20))
    assert block.limits.low.tolist() == [10, 5, 4]
    assert block.limits.high.tolist() == [10, 6, 5]


@pytest.mark.parametrize(
    ("counts", "is_allowed"), [((4, 2, 2), True), ((5, 2, 1), False), ((3, 1, 1), True)]
)
def test_at_a_free_size_a_count_is_less_than_one_from_its_share(counts, is_allowed):
    (block,) = Strata("s").blocks(context([20, 10, 10]))
    one_row_each = block.coefficients(Labels(np.arange(3), list("abc")))(slice(0, 3), 3)
    assert block.limits.excess(np.array(counts) @ one_row_each).any() != is_allowed


@pytest.mark.parametrize(("n_negative", "is_capped"), [(0, True), (1, False)])
def test_a_total_caps_the_size_only_if_no_row_earns_any_back(n_negative, is_capped):
    signs = Context("cost", "", {"signs": np.array([n_negative, 90])}, 100, 100)
    assert Total("cost", max=10).sizes(signs).is_capped == is_capped


def test_required_rows_raise_the_least_size_of_a_stratification():
    stated = [(Strata("s", (1, 5)), context([9, 9, 9], required=[4, 0, 0]))]
    with pytest.raises(InfeasibleError, match="allows 6 to 15 rows"):
        build_system(5, stated, n_units=27, n_required=4, n_params=1, unit="rows")


@pytest.mark.parametrize(("count", "is_stated"), [((0, 2), True), (2, False)])
def test_the_size_is_a_constraint_unless_the_counts_imply_it(count, is_stated):
    stated = [(Strata("s", count), context([9, 9, 9]))]
    system = build_system(6, stated, n_units=27, n_required=0, n_params=1, unit="rows")
    assert any(block is system.size for block, _ in system.linear) == is_stated


def test_a_limit_on_a_mean_that_the_best_rows_meet_changes_nothing():
    X = pd.DataFrame({"x": np.arange(9.0)})
    picker = OptimalSubsampler(2, features=["x"], constraints=[Mean("x", min=1, max=7)])
    assert picker.fit(X).sample_indices_.tolist() == [0, 8]


def test_rows_that_are_exactly_the_least_distance_apart_may_be_selected():
    X = pd.DataFrame({"x": np.arange(5.0)})
    picker = OptimalSubsampler(3, features=["x"], constraints=[Spacing("x", 2)])
    assert picker.fit(X).sample_indices_.tolist() == [0, 2, 4]
