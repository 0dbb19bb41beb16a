"""y and weights that come beside X reach the rows that they belong to, or are refused."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline
from sklearn import config_context
from sklearn.linear_model import LinearRegression

from skaqua import OptimalSampler, OptimalSubsampler, RepresentativeKFold, SubsampledEstimator

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(200, 3)), columns=["a", "b", "y"])
X = TABLE[["a", "b"]]
WEIGHTS = np.where(X["a"] > 0, 10.0, 1.0)


def model(criterion="D"):
    return SubsampledEstimator(OptimalSubsampler(20, criterion=criterion), LinearRegression())


@pytest.mark.parametrize("criterion", ["D", "representative"])
@pytest.mark.parametrize("kind", ["frame", "array"])
def test_a_lazy_y_that_is_longer_than_x_is_refused(kind, criterion):
    lazy = dd.from_pandas(TABLE, npartitions=3)
    shorter, y = lazy[lazy["a"] > 0][["a", "b"]], lazy["y"]
    if kind == "array":
        shorter, y = da.from_array(X.to_numpy()[:100], 40), da.from_array(TABLE["y"].to_numpy(), 40)
    with pytest.raises(ValueError, match="but y has"):
        OptimalSampler(20, criterion=criterion).fit_resample(shorter, y)
    with pytest.raises(ValueError, match="but y has"):
        model(criterion).fit(shorter, y)


def test_lazy_weights_that_are_longer_than_x_are_refused():
    lazy = dd.from_pandas(TABLE, npartitions=3)
    with pytest.raises(ValueError, match="but sample_weight has 200"):
        model().fit(lazy[lazy["a"] > 0], "y", sample_weight=lazy["b"] ** 2)


def test_labels_in_memory_beside_a_lazy_table_are_refused_by_name():
    picker = OptimalSubsampler(5, criterion="learning")
    with pytest.raises(TypeError, match="both be on Dask"):
        picker.fit(dd.from_pandas(X, npartitions=3), np.full(len(X), np.nan))


def test_the_models_weights_may_name_a_column():
    picker = OptimalSubsampler(20, features=["a", "b"])
    named = SubsampledEstimator(picker, LinearRegression())
    named.fit(TABLE.assign(w=WEIGHTS), "y", sample_weight="w")
    given = model().fit(X, TABLE["y"], sample_weight=WEIGHTS)
    np.testing.assert_allclose(named.estimator_.coef_, given.estimator_.coef_)


@pytest.mark.parametrize("are_same", [True, False])
def test_the_models_weights_count_unless_the_selection_has_counted_them(are_same):
    own = WEIGHTS if are_same else X["b"].to_numpy() ** 2
    fitted = model("representative")
    fitted.fit(X, TABLE["y"], subsampler__sample_weight=WEIGHTS, sample_weight=own)
    rows = fitted.subsampler_.sample_indices_
    expected = LinearRegression().fit(
        X.iloc[rows], TABLE["y"][rows], None if are_same else own[rows]
    )
    np.testing.assert_allclose(fitted.estimator_.coef_, expected.coef_)


def test_requested_weights_reach_a_sampler_in_imbalanced_learns_pipeline():
    direct = OptimalSampler(20, criterion="representative")
    direct.fit_resample(X, TABLE["y"], sample_weight=WEIGHTS)
    with config_context(enable_metadata_routing=True):
        sampler = OptimalSampler(20, criterion="representative").set_fit_request(sample_weight=True)
        pipeline = make_pipeline(sampler, LinearRegression().set_fit_request(sample_weight=False))
        pipeline.fit(X, TABLE["y"], sample_weight=WEIGHTS)
    np.testing.assert_array_equal(pipeline[0].sample_indices_, direct.sample_indices_)


def test_folds_of_images_are_those_of_their_pixels():
    images = np.random.default_rng(0).random((60, 3, 3))
    folds = [
        [test.tolist() for _, test in RepresentativeKFold(3).split(each)]
        for each in (images, images.reshape(60, 9))
    ]
    assert folds[0] == folds[1]
