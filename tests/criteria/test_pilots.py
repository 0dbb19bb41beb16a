"""A user's pilot gets y as the user gave it, and its parameters can be searched."""

import numpy as np
import pytest
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor, Ridge
from sklearn.tree import DecisionTreeRegressor

from skaqua import OptimalSubsampler, Training

X = np.random.default_rng(0).normal(size=(90, 2))


def rows(pilot, y, **params):
    picker = OptimalSubsampler(12, criterion=Training(pilot), **params)
    return picker.fit(X, y).sample_indices_.tolist()


@pytest.mark.parametrize("pilot", [PoissonRegressor(), GammaRegressor()])
def test_a_pilot_for_positive_amounts_is_given_positive_amounts(pilot):
    assert len(rows(pilot, np.exp(X[:, 0]))) == 12


@pytest.mark.parametrize("labels", [(5, 6, 7), ("a", "b", "c"), (1.0, 2.0, 3.0)])
def test_a_pilots_class_weight_goes_to_the_class_that_it_names(labels):
    codes = np.digitize(X[:, 0] + X[:, 1] ** 2, [0, 1.5])
    expected = rows(LogisticRegression(class_weight={1: 20}), codes)
    assert expected != rows(LogisticRegression(), codes)
    assert (
        rows(LogisticRegression(class_weight={labels[1]: 20}), np.take(labels, codes)) == expected
    )


def test_a_pilots_parameters_are_set_on_a_copy():
    pilot = Ridge()
    picker = OptimalSubsampler(criterion=Training(pilot)).set_params(criterion__pilot__alpha=3.0)
    assert picker.get_params()["criterion__pilot__alpha"] == 3.0
    assert pilot.alpha == 1.0
    picker.set_params(criterion__pilot__max_depth=2, criterion__pilot=DecisionTreeRegressor())
    assert picker.criterion.pilot.max_depth == 2
    with pytest.raises(ValueError, match="no parameter 'pilot__alpha'"):
        OptimalSubsampler(criterion="training").set_params(criterion__pilot__alpha=1.0)
