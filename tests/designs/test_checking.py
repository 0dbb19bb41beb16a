"""The final check withholds a plan that a faulty search has spoilt."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from skaqua import Continuous, Exclude, Include, Mean, Spacing, Strata, Total, design_experiment
from skaqua.designs import experiment

TABLE = pd.DataFrame({"x": [0.0, 1, 2, 3], "first": [True, False, False, False]})
TABLE["last"] = TABLE["x"] == 3


def spoil(monkeypatch, planner, change):
    original = getattr(experiment, planner)
    monkeypatch.setattr(experiment, planner, lambda *given: change(original(*given)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "x <= 0.5"}, "the rule where='x <= 0.5'"),
        ({"where": lambda runs: runs["x"] <= 0.5}, "the rule where=<lambda>"),
        ({"constraints": [Total("x", max=1)]}, "the constraints"),
    ],
)
def test_a_run_that_has_strayed_is_caught(monkeypatch, options, message):
    spoil(monkeypatch, "plan_from_factors", lambda found: replace(found, runs=found.runs * 1.001))
    with pytest.raises(RuntimeError, match=message):
        design_experiment({"x": Continuous(0, 1)}, 4, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [Total("x", max=6)]},
        {"constraints": [Mean("x", max=2)]},
        {"constraints": [Spacing("x", 1)]},
        {"constraints": [Strata("x", {1: 1})]},
        {"constraints": [Include("first")]},
        {"constraints": [Exclude("last")]},
        {"constraints": [LinearConstraint([[0, 0, 1, 1]], ub=2)]},
    ],
)
def test_a_wrong_choice_of_candidates_is_caught(monkeypatch, options):
    def choose_the_last_two(found):
        ids = np.array([2, 3, 3])
        runs = TABLE.iloc[ids].reset_index(drop=True)
        return replace(found, runs=runs, choice=replace(found.choice, ids=ids))

    spoil(monkeypatch, "plan_from_table", choose_the_last_two)
    with pytest.raises(RuntimeError, match="the constraints"):
        design_experiment(TABLE, 3, model="~ x", **options)


def test_a_row_of_the_table_that_the_rule_forbids_is_caught(monkeypatch):
    spoil(
        monkeypatch,
        "plan_from_table",
        lambda found: replace(found, runs=TABLE[::3].reset_index(drop=True)),
    )
    with pytest.raises(RuntimeError, match="not allowed"):
        design_experiment(TABLE, 2, model="~ x", where="x < 3")


def test_blocks_of_the_wrong_sizes_are_caught(monkeypatch):
    spoil(monkeypatch, "plan_from_factors", lambda found: replace(found, blocks=1 - found.blocks))
    with pytest.raises(RuntimeError, match="sizes of the blocks"):
        design_experiment({"x": [0, 1]}, blocks=[2, 4])
