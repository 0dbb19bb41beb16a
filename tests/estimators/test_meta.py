"""What SubsampledEstimator hands on: weights, a cached selection, and y by name."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skaqua import OptimalSubsampler, SubsampledEstimator, Training

FITS = []


class Counting(OptimalSubsampler):
    def fit(self, X, y=None):
        FITS.append(len(X))
        return super().fit(X, y)


class Recording(RegressorMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.weights_ = sample_weight
        return self


def weighted(estimator):
    picker = OptimalSubsampler(30, criterion=Training(Ridge(), weighted=True))
    return SubsampledEstimator(picker, estimator)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("is_pipeline", [False, True])
def test_the_final_model_gets_the_weights_times_the_users(table, target, is_pipeline, routing):
    own = table["cost"].to_numpy()
    keyword = "recording__sample_weight" if is_pipeline and not routing else "sample_weight"
    with config_context(enable_metadata_routing=routing):
        last = Recording().set_fit_request(sample_weight=True) if routing else Recording()
        model = weighted(make_pipeline(FunctionTransformer(), last) if is_pipeline else last)
        model.fit(table[["a", "b"]], target, **{keyword: own})
    picker = model.subsampler_
    fitted = model.estimator_[-1] if is_pipeline else model.estimator_
    assert np.ptp(picker.sample_weight_) > 0
    np.testing.assert_allclose(fitted.weights_, picker.sample_weight_ * own[picker.sample_indices_])


def test_weights_that_cannot_be_passed_on_are_refused(table, target):
    X = table[["a", "b"]]
    with pytest.raises(ValueError, match="cannot be given their weights"):
        weighted(make_pipeline(FunctionTransformer(), KNeighborsRegressor())).fit(X, target)
    with config_context(enable_metadata_routing=True):
        declines = make_pipeline(Recording().set_fit_request(sample_weight=False))
        with pytest.raises(ValueError, match="set_fit_request"):
            weighted(declines).fit(X, target)


def test_a_search_selects_once_for_each_fold_and_size_through_the_subclass(table, target, tmp_path):
    X = table[["a", "b", "region"]]
    ridge = make_pipeline(FunctionTransformer(lambda X: X[["a", "b"]]), Ridge())
    model = SubsampledEstimator(Counting(20), ridge, memory=str(tmp_path))
    grid = {"estimator__ridge__alpha": [0.1, 1, 10], "subsampler__n_samples": [10, 20]}
    FITS.clear()
    cached = GridSearchCV(model, grid, cv=2, refit=False).fit(X, target)
    assert FITS == [300] * 4
    plain = GridSearchCV(clone(model).set_params(memory=None), grid, cv=2).fit(X, target)
    assert cached.best_score_ == plain.best_score_
    FITS.clear()
    for other in (X, X, X.assign(region=X["region"].to_numpy()[::-1])):
        model.fit(other, target)
    assert FITS == [600] * 2


def test_y_by_name_is_hidden_from_the_estimator(table, target):
    X = table[["a", "b"]]
    model = SubsampledEstimator(OptimalSubsampler(20), Ridge())
    expected = model.fit(X, target).predict(X)
    named = X.assign(y=target)
    model.fit(named, "y")
    np.testing.assert_allclose([model.predict(X), model.predict(named)], [expected] * 2)
    assert model.score(named, "y") == model.score(X, target)
