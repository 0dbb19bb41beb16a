import numpy as np
import pytest
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skaqua import OptimalSubsampler, SubsampledEstimator, Training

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
