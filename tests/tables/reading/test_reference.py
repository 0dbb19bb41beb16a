import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from skaqua import OptimalSubsampler, Representative


def people(n, seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 2)), columns=["a", "b"])


POOL = people(400, 0)
TREATED = people(30, 1) / 2 + 0.5


def match(X, reference, **params):
    return OptimalSubsampler(20, criterion=Representative(reference=reference), **params).fit(X)


@pytest.mark.parametrize(("usual", "other"), [(False, True), (1.0, 0.0), (0.0, 250.0)])
def test_a_column_that_is_constant_in_the_reference_alone_is_matched(usual, other):
    # The rows that differ are those nearest the reference, so ignoring the column would pick them.
    differs = ((POOL - 0.5) ** 2).sum(axis=1).rank() <= 40
    X = POOL.assign(mark=np.where(differs, other, usual))
    for seed in range(3):
        picker = match(X, TREATED.assign(mark=usual), random_state=seed)
        assert differs[picker.get_support()].sum() <= 1


@pytest.mark.parametrize(
    ("own", "due"),
    [(0, 1), (True, False), (0, np.arange(30) % 2), (np.arange(400.0), 500 + np.arange(30.0))],
    ids=["flag", "bool", "constant in X", "ranges apart"],
)
def test_a_number_that_no_selection_can_match_is_named(own, due):
    with pytest.warns(UserWarning, match=r"match the reference in \['arm'\]"):
        match(POOL.assign(arm=own), TREATED.assign(arm=due))


@pytest.mark.parametrize(
    ("convert", "name"),
    [(sparse.csr_array, "x2"), (pl.from_pandas, "arm"), (lambda X: dd.from_pandas(X, 2), "arm")],
)
def test_it_is_named_in_any_container(convert, name):
    with pytest.warns(UserWarning, match=rf"match the reference in \['{name}'\]"):
        match(convert(POOL.assign(arm=0.0)), convert(TREATED.assign(arm=1.0)))


@pytest.mark.filterwarnings("error")
def test_a_shared_constant_and_a_rare_overlap_draw_no_warning():
    X = POOL.assign(year=2020, rare=np.arange(400) < 3)
    picker = match(X, TREATED.assign(year=2020, rare=True))
    assert picker.get_support()[:3].all()


def test_incomplete_rows_of_the_reference_are_counted_where_they_are_left_out(recwarn):
    reference = TREATED.assign(a=TREATED["a"].mask(TREATED.index < 12))
    match(POOL, reference, missing="impute")
    assert not recwarn.list
    with pytest.warns(UserWarning, match=r"12 of the reference's 30 rows .* in \['a'\]"):
        match(POOL, reference, missing="exclude")


@pytest.mark.filterwarnings("ignore:The reference has categories")
@pytest.mark.parametrize(
    ("own", "due"), [(["True", "False"], [True, False]), (["yes", "no"], ["Yes", "no"])]
)
def test_categories_that_differ_only_in_type_or_case_are_named(own, due):
    with pytest.warns(UserWarning, match="Column 'wed'.*differ only"):
        match(POOL.assign(wed=own * 200), TREATED.assign(wed=due * 15))


@pytest.mark.parametrize("new", [["z"] * 6, ["y", "z"] * 3])
def test_the_largest_difference_counts_the_categories_that_x_lacks(new, capsys):
    sites = list("pqrstuvw")
    with pytest.warns(UserWarning, match="site=z"):
        picker = match(POOL.assign(site=sites * 50), TREATED.assign(site=sites * 3 + new))
    picker.summary()
    found = re.search(r"reference: (\S+), in the categories of 'site'", capsys.readouterr().out)
    assert float(found[1]) == pytest.approx(-0.2 / np.sqrt(0.2 * 0.8 / 2), abs=1e-3)
