"""Every option, under every criterion, changes the result or is named in an error or a warning."""

import warnings
from inspect import signature

import numpy as np
import pandas as pd
import pytest

from skaqua import Include, Kiefer, OptimalSubsampler, Representative
from skaqua.solvers.mip import through_cvxpy

CRITERIA = ["D", "I", Kiefer(2), "robust", "representative", "training"]

OPTIONS = {
    "n_samples": {"n_samples": 9},
    "features": {"features": ["a"]},
    "fit_intercept": {"fit_intercept": False},
    "alpha": {"alpha": 5.0},
    "strata": {"strata": "kind", "per_stratum": {"p": 1}},
    "per_stratum": {"per_stratum": 2},
    "cost": {"cost": "price", "budget": 12},
    "budget": {"budget": 12},
    "quality": {"quality": "price", "min_quality": 8},
    "min_quality": {"min_quality": 8},
    "constraints": {"constraints": [Include("first")]},
    "groups": {"groups": "batch"},
    "existing": {"existing": "first"},
    "target_type": {"target_type": "numbers"},
    "trim": {"trim": 0.4},
    "family": {"family": "poisson", "nominal_coef": [0, 1, 1]},
    "nominal_coef": {"nominal_coef": [0, 1, 1]},
    "noise_variance": {"noise_variance": "price"},
    "method": {"method": "conic"},
    "solver": {"solver": "SCIP"},
    "tol": {"tol": 0.9},
    "max_iter": {"max_iter": 1},
    "time_limit": {"time_limit": 1e-9},
}
# These say how to read X or how to run, and do so alike under every criterion.
UNIVERSAL = {"criterion", "missing", "random_state", "n_jobs", "verbose"}


def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(1, 1, (60, 2)), columns=["a", "b"])
    X = X.assign(kind=rng.choice(["p", "q"], 60), price=rng.uniform(1, 9, 60), first=X.index < 3)
    return X.assign(batch=X.index // 2)


def outcome(criterion, params):
    """Return what a fit gives, and all that it says."""
    X = table()
    y = np.digitize(X["a"] + X["b"], [1, 2, 3])
    picker = OptimalSubsampler(7, features=["a", "b"], criterion=criterion).set_params(**params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            picker.fit(X, y)
        except ValueError as error:
            return None, str(error)
    result = picker.sample_indices_.tolist(), picker.history_.to_json()
    return result, " ".join(str(each.message) for each in caught)


def test_the_options_here_are_all_that_there_are():
    assert OPTIONS.keys() | UNIVERSAL == signature(OptimalSubsampler).parameters.keys()


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_an_option_changes_the_result_or_is_named(criterion, monkeypatch):
    solver_calls = []
    solve = through_cvxpy.solve
    monkeypatch.setattr(through_cvxpy, "solve", lambda *a: solver_calls.append(1) or solve(*a))
    default, said = outcome(criterion, {})
    assert not said
    silent = set()
    for name, params in OPTIONS.items():
        solver_calls.clear()
        result, said = outcome(criterion, params)
        if result == default and name not in said and not solver_calls:
            silent.add(name)
    # A cap on the integer programs is idle by chance, where no second one is needed.
    is_concave = criterion not in ("robust", "representative", "training")
    assert silent <= ({"max_iter"} if is_concave else set())


def test_a_weight_on_y_is_named_where_there_is_no_y():
    with pytest.warns(UserWarning, match="target_weight has no effect"):
        OptimalSubsampler(5, criterion=Representative(3.0)).fit(table())
    with pytest.raises(ValueError, match="target_weight has no effect"):
        Representative(3.0, reference=table())
