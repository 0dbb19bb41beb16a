"""A new kind of constraint is one class, which nothing else has to know of."""

from dataclasses import dataclass

import dask.dataframe as dd
import numpy as np
import pytest

from skaqua import Constraint, InfeasibleError, OptimalSubsampler


@dataclass(frozen=True)
class WeightedMean(Constraint):
    column: str
    weight: str
    min: float

    limits = (0, np.inf)

    def reads(self):
        return [self.column, self.weight]

    def coefficients(self, values, weights):
        return weights * (values - self.min)


@pytest.fixture(params=[lambda X: X, lambda X: dd.from_pandas(X, 3)], ids=["memory", "dask"])
def X(request, table):
    return request.param(table[["a", "b", "quality", "cost"]])


def test_it_is_obeyed_and_reported_and_its_columns_are_no_features(X):
    floor = WeightedMean("quality", "cost", 8.5)
    picker = OptimalSubsampler(20, constraints=[floor], tol=0.01)
    rows = picker.fit_transform(X)
    assert 8.5 <= np.average(rows["quality"], weights=rows["cost"]) < 8.7
    line = picker.constraint_report_.loc[repr(floor)]
    assert line["used"] == pytest.approx(rows["cost"] @ (rows["quality"] - 8.5))
    assert line["binding"]
    assert list(picker.regressor_names_) == ["intercept", "a", "b"]


def test_it_is_named_when_it_cannot_be_met(X):
    with pytest.raises(InfeasibleError, match=r"WeightedMean\(column='quality', weight='cost'"):
        OptimalSubsampler(20, constraints=[WeightedMean("quality", "cost", 9.99)]).fit(X)


class Cap(Constraint):
    limits = None

    def __init__(self, limits):
        self.limits = limits

    def reads(self):
        return ["cost"]


@pytest.mark.parametrize("criterion", ["D", "representative"])
def test_none_leaves_a_side_of_a_new_kind_open_and_nan_is_refused(table, criterion):
    picker = OptimalSubsampler(8, criterion=criterion, features=["a", "b"])
    assert picker.set_params(constraints=Cap((None, 30))).fit_transform(table)["cost"].sum() <= 30
    assert picker.set_params(constraints=Cap((130, None))).fit_transform(table)["cost"].sum() >= 130
    with pytest.raises(ValueError, match="The limits of Cap must be two numbers"):
        picker.set_params(constraints=Cap((float("nan"), 30))).fit(table)
