import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from skaqua import (
    InfeasibleError,
    SingularDesignError,
    approximate_design,
    exact_design,
    factorial_grid,
)
from tests.reference import all_weights, informations, phi, slow

LINE = np.vander(np.linspace(-1, 1, 5), 2)


def test_a_design_is_immutable_also_after_pickling():
    design = exact_design(LINE, 4)
    for copy in (design, pickle.loads(pickle.dumps(design))):
        np.testing.assert_array_equal(copy.weights, [2, 0, 0, 0, 2])
        with pytest.raises(ValueError, match="read-only"):
            copy.weights[0] = 5
        with pytest.raises(AttributeError):
            copy.status = "mine"


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_a_budget_alone_sets_the_size(form):
    cost, weights = np.array([3, 1, 1, 2, 4]), all_weights(5, most=5)
    design = exact_design(
        LINE, constraints=LinearConstraint(form([cost]), ub=11), max_replicates=None
    )
    assert design.criterion_value == pytest.approx(
        phi(informations(LINE, weights[weights @ cost <= 11]), 0).max()
    )


def test_replicate_limits_may_differ_by_point_and_come_as_constraints():
    expected = [1, 2, 0, 0, 3]
    np.testing.assert_array_equal(
        exact_design(LINE, 6, max_replicates=[1, 2, 9, 0, 3]).weights, expected
    )
    rows = LinearConstraint(2 * np.eye(5), ub=[3, 4, 18, 0, 6])
    np.testing.assert_array_equal(exact_design(LINE, 6, constraints=rows).weights, expected)


def test_one_trial_can_augment_a_prior_of_low_rank():
    design = exact_design(LINE, 1, prior=np.outer(LINE[0], LINE[0]))
    np.testing.assert_array_equal(design.support, [4])


def test_fractional_replicate_limits_bound_an_approximate_design():
    x = np.linspace(-1, 1, 30_001)
    design = approximate_design(np.vander(x, 2), 1, max_replicates=1 / 6_000)
    assert np.abs(x[design.weights > 1e-5]).min() == pytest.approx(0.8, abs=0.002)
    assert design.status == "optimal"


def test_a_large_categorical_model_reports_a_finite_value():
    grid = factorial_grid({"a": list(range(100)), "b": list(range(2))})
    F = pd.get_dummies(grid.astype(str), drop_first=True).assign(one=1).to_numpy(float) * 1e4
    design = exact_design(F, 200)
    assert np.linalg.slogdet(design.information_matrix)[1] > np.log(np.finfo(float).max)
    assert design.criterion_value == pytest.approx(np.exp(np.linalg.slogdet(F.T @ F)[1] / 101))


@pytest.mark.parametrize("function", [exact_design, approximate_design])
def test_candidates_of_low_rank_are_reported_as_that(function):
    with pytest.raises(
        SingularDesignError, match="candidate points have rank 2, but the model has 3"
    ):
        function(np.vander([-1.0, 1.0, 1.0, -1.0], 3), 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"size": 1}, SingularDesignError, "fewer than the model's 2 parameters"),
        ({"size": None}, ValueError, "Nothing limits"),
        ({"size": 2.5}, ValueError, "size must be a positive integer"),
        ({"size": 6, "max_replicates": 1}, InfeasibleError, "from 0 to 5 trials"),
        ({"max_replicates": [1, 2]}, ValueError, "max_replicates"),
        ({"max_replicates": -1}, ValueError, "max_replicates"),
        ({"F": [[1, np.nan], [1, 2]]}, ValueError, "NaN or inf at 1 of"),
        ({"F": [1, 2, 3]}, ValueError, "shape"),
        ({"F": np.ones((600, 2_501))}, ValueError, "limit is 2,500"),
        ({"constraints": LinearConstraint(np.ones(4), 0, 1)}, ValueError, "4 columns"),
        ({"constraints": [np.ones(5)]}, TypeError, "LinearConstraint"),
        ({"constraints": LinearConstraint(np.ones((3_001, 5)), 0)}, ValueError, "limit is 3,000"),
        ({"prior": np.eye(3)}, ValueError, "prior must have shape"),
        (
            {"anchor": np.ones((2, 2)), "method": "conic"},
            ValueError,
            "anchor must be positive definite",
        ),
        ({"gamma": 2}, ValueError, "gamma"),
        ({"method": "greedy"}, ValueError, "method"),
        ({"tol": -1}, ValueError, "tol"),
        ({"time_limit": 0}, ValueError, "time_limit"),
        ({"random_state": "x"}, ValueError, "random_state"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        exact_design(**{"F": LINE, "size": 4, **arguments})


def test_the_users_arrays_are_not_changed():
    F, A, limits = (
        LINE + 1,
        sparse.csr_array(np.array([[1.0, 0, 0, 0, 0], [1, 1, 0, 0, 0]])),
        np.full(5, 3.0),
    )
    exact_design(F, 4, constraints=LinearConstraint(A, ub=1), max_replicates=limits)
    assert np.array_equal(F, LINE + 1)
    assert (A.sum(), limits.sum()) == (3, 15)


@pytest.mark.parametrize(
    ("order", "largest"),
    [(5, 48), (6, 160), (7, 576), (8, 4_096), slow(9, 14_336), slow(10, 73_728)],
)
def test_largest_determinants_of_sign_matrices(order, largest):
    """OEIS A003433."""
    F = np.array(list(itertools.product([-1, 1], repeat=order)))
    rows = np.repeat(F, exact_design(F, order).weights, axis=0)
    assert round(abs(np.linalg.det(rows))) == largest
