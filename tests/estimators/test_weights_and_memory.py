import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from skaqua import OptimalSubsampler, SubsampledEstimator, Training
from skaqua.estimators import caching

X = np.random.default_rng(0).normal(size=(80, 2))
WEIGHTED = OptimalSubsampler(30, criterion=Training(weighted=True))


@pytest.mark.parametrize("ensemble", [VotingRegressor, StackingRegressor])
def test_an_ensemble_takes_weights_if_all_its_members_do(ensemble):
    model = SubsampledEstimator(WEIGHTED, ensemble([("ridge", Ridge())]))
    assert model.fit(X, X[:, 0]).score(X, X[:, 0]) > 0.9
    with pytest.raises(ValueError, match="cannot be given"):
        model.set_params(estimator__ridge=KNeighborsRegressor()).fit(X, X[:, 0])


def test_the_users_own_weights_reach_a_pipeline_under_their_plain_name():
    y = X[:, 0] > 0.5
    own = np.linspace(1, 3, len(X))
    model = SubsampledEstimator(WEIGHTED, make_pipeline(LogisticRegression()))
    rows = model.fit(X, y, sample_weight=own).subsampler_.sample_indices_
    weights = own[rows] * model.subsampler_.sample_weight_
    direct = LogisticRegression().fit(X[rows], y[rows], weights)
    np.testing.assert_allclose(model.predict_proba(X), direct.predict_proba(X))


def column(table):
    return table[:, [0]]


def test_the_cache_notices_an_edited_function(tmp_path, monkeypatch):
    model = SubsampledEstimator(OptimalSubsampler(2, features=column), Ridge(), str(tmp_path))
    model.fit(X, X[:, 0])
    monkeypatch.setattr(column, "__code__", (lambda table: table[:, [1]]).__code__)
    rows = model.fit(X, X[:, 0]).subsampler_.sample_indices_
    assert set(rows) == {X[:, 1].argmin(), X[:, 1].argmax()}


def test_the_cache_says_what_to_do_with_a_lambda(tmp_path):
    picker = OptimalSubsampler(3, features=lambda table: table)
    with pytest.raises(ValueError, match="Define it with def"):
        SubsampledEstimator(picker, Ridge(), str(tmp_path)).fit(X, X[:, 0])


COLUMN = 0


def by_keyword(table, *, position=0):
    return table[:, [position]]


def through_helper(table):
    return column(table)


def by_constant(table):
    return table[:, [COLUMN]]


SECOND_COLUMN = (lambda table: table[:, [1]]).__code__


@pytest.mark.parametrize(
    ("features", "owner", "name", "edited"),
    [
        (partial(column), column, "__code__", SECOND_COLUMN),
        (FunctionTransformer(partial(column)), column, "__code__", SECOND_COLUMN),
        (through_helper, column, "__code__", SECOND_COLUMN),
        (by_keyword, by_keyword, "__kwdefaults__", {"position": 1}),
        (by_constant, sys.modules[__name__], "COLUMN", 1),
    ],
)
def test_the_cache_notices_an_edit_to_all_that_a_function_uses(
    features, owner, name, edited, tmp_path, monkeypatch
):
    model = SubsampledEstimator(OptimalSubsampler(2, features=features), Ridge(), str(tmp_path))
    model.fit(X, X[:, 0])
    monkeypatch.setattr(owner, name, edited)
    rows = model.fit(X, X[:, 0]).subsampler_.sample_indices_
    assert set(rows) == {X[:, 1].argmin(), X[:, 1].argmax()}


def test_the_caches_key_has_the_version_and_every_level_of_the_index(monkeypatch):
    picker = OptimalSubsampler()
    panel = pd.DataFrame(X, index=pd.MultiIndex.from_product([range(8), list("abcdefghij")]))
    key = caching.fingerprint(picker, panel, None)
    assert caching.fingerprint(picker, panel.copy(), None) == key
    assert caching.fingerprint(picker, panel.rename(index={"a": "z"}), None) != key
    monkeypatch.setattr(caching, "version", lambda name: "99")
    assert caching.fingerprint(picker, panel, None) != key


def test_routed_weights_must_reach_the_final_model():
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        with pytest.raises(ValueError, match="cannot be given their weights"):
            SubsampledEstimator(WEIGHTED, make_pipeline(scaler, KNeighborsRegressor())).fit(
                X, X[:, 0]
            )
        final = Ridge().set_fit_request(sample_weight=True)
        model = SubsampledEstimator(WEIGHTED, make_pipeline(scaler, final)).fit(X, X[:, 0])
    assert model.predict(X) == pytest.approx(X[:, 0], abs=0.3)


def test_balancing_the_classes_of_a_weighted_selection_draws_a_warning():
    model = SubsampledEstimator(WEIGHTED, make_pipeline(SVC(class_weight="balanced")))
    with pytest.warns(UserWarning, match="SVC has class_weight='balanced'"):
        model.fit(X, X[:, 0] > 1)
