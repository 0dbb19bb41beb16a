import pickle

import imblearn.pipeline
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_clusterer, is_regressor
from sklearn.cluster import KMeans
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skaqua import OptimalSampler, OptimalSubsampler, Robust, SubsampledEstimator, subsample_path

LIMITS = {"features": ["a", "b"], "strata": "region", "cost": "cost", "budget": 200, "tol": 0.01}


def model_on_a_and_b(model=None):
    columns = make_column_transformer(("passthrough", ["a", "b"]))
    return make_pipeline(columns, LinearRegression() if model is None else model)


def scale_a_and_b():
    options = {"remainder": "passthrough", "verbose_feature_names_out": False}
    return make_column_transformer((StandardScaler(), ["a", "b"]), **options).set_output(
        transform="pandas"
    )


def test_the_subsampler_is_a_middle_step_or_the_last(table):
    last = make_pipeline(scale_a_and_b(), OptimalSubsampler(30, **LIMITS)).set_output(
        transform="pandas"
    )
    assert list(last.fit_transform(table).index) == list(last[-1].sample_indices_)
    assert list(last.get_feature_names_out()) == list(table)
    middle = make_pipeline(StandardScaler(), OptimalSubsampler(30), PCA(1))
    assert middle.fit_transform(table[["a", "b"]]).shape == (30, 1)
    assert middle[-1].n_samples_ == 30


@pytest.mark.parametrize("after_a_transformer", [False, True])
def test_the_estimator_fits_on_the_selection_and_predicts_every_row(
    table, target, after_a_transformer, tmp_path
):
    subsampled = SubsampledEstimator(OptimalSubsampler(30, **LIMITS), model_on_a_and_b())
    steps = [("scale", scale_a_and_b())] * after_a_transformer + [("model", subsampled)]
    pipeline = clone(Pipeline(steps, memory=str(tmp_path))).fit(table, target)
    rows = pipeline[-1].subsampler_.sample_indices_
    expected = model_on_a_and_b().fit(table.iloc[rows], target.iloc[rows]).predict(table)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(pipeline)).predict(table), expected)
    assert cross_val_score(pipeline, table, target, cv=3).min() > 0.99


def test_a_cached_subsampler_gives_the_same_rows_without_fitting_again(
    table, tmp_path, monkeypatch
):
    steps = [("pick", OptimalSubsampler(30, **LIMITS)), ("end", "passthrough")]
    first = Pipeline(steps, memory=str(tmp_path)).fit_transform(table)
    monkeypatch.delattr("skaqua.solvers.solve.solve_exact")
    pd.testing.assert_frame_equal(Pipeline(steps, memory=str(tmp_path)).fit_transform(table), first)


@pytest.mark.slow
def test_grid_search_over_size_criterion_and_budget(table, target):
    grid = {
        "subsampler__n_samples": [9, 40],
        "subsampler__criterion": ["D", "robust"],
        "subsampler__budget": [150, 400],
    }
    model = SubsampledEstimator(OptimalSubsampler(**LIMITS), model_on_a_and_b())
    search = GridSearchCV(model, grid, cv=2, n_jobs=2, error_score="raise").fit(table, target)
    assert (
        search.best_estimator_.subsampler_.n_samples_
        == search.best_params_["subsampler__n_samples"]
    )
    serial = cross_val_score(search.best_estimator_, table, target, cv=2)
    assert search.best_score_ == pytest.approx(serial.mean(), rel=1e-12)


@pytest.mark.parametrize("routing", [False, True])
def test_sample_weight_is_cut_to_the_selection(table, target, routing):
    X, weights = table[["a", "b"]], table["cost"].tolist()
    with config_context(enable_metadata_routing=routing):
        inner, scorer = LinearRegression(), make_scorer(r2_score)
        if routing:
            scorer.set_score_request(sample_weight=True)
            inner.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = Pipeline([("model", SubsampledEstimator(OptimalSubsampler(20), inner))])
        params = {"sample_weight" if routing else "model__sample_weight": weights}
        pipeline.fit(X, target, **params)
        score = pipeline.score(X, target, sample_weight=weights)
        folds = cross_validate(pipeline, X, target, params=params, scoring=scorer, cv=2)
        assert folds["test_score"].min() > 0.99
    rows = pipeline[-1].subsampler_.sample_indices_
    expected = LinearRegression().fit(X.iloc[rows], target.iloc[rows], table["cost"].iloc[rows])
    np.testing.assert_allclose(pipeline[-1].estimator_.coef_, expected.coef_)
    assert score == pytest.approx(expected.score(X, target, weights))


def test_it_is_the_kind_of_estimator_that_it_wraps(table, target):
    X = table[["a", "b"]]
    regressor, classifier, clusterer = (
        SubsampledEstimator(OptimalSubsampler(40), inner)
        for inner in (LinearRegression(), LogisticRegression(), KMeans(2, random_state=0))
    )
    assert is_regressor(regressor)
    assert is_classifier(classifier)
    assert is_clusterer(clusterer)
    assert not hasattr(regressor, "predict_proba")
    assert regressor.fit(X, np.column_stack([target] * 2)).predict(X).shape == (600, 2)
    assert classifier.fit(X, list(target > 1)).predict_proba(X).shape == (600, 2)
    assert clusterer.fit_predict(X).shape == (600,)


def test_a_class_that_the_selection_lacks_draws_a_warning(table):
    y = np.where(table["a"].abs() < 0.1, "middle", np.where(table["a"] > 0, "high", "low"))
    with pytest.warns(UserWarning, match=r"classes \['middle'\]"):
        SubsampledEstimator(OptimalSubsampler(10), LogisticRegression()).fit(table[["a"]], y)


def test_mistakes_with_a_target_are_named(table, target):
    model = SubsampledEstimator(OptimalSubsampler(30, **LIMITS), LinearRegression())
    with pytest.raises(ValueError, match="ColumnTransformer that picks"):
        model.fit(table, target)
    with pytest.raises(ValueError, match="600 rows, but y has 599"):
        model.fit(table, target[1:])
    with pytest.raises(ValueError, match="sample_weight has 30 values"):
        model.fit(table, target, sample_weight=np.ones(30))
    with pytest.raises(TypeError, match="subsampler comes first"):
        SubsampledEstimator(LinearRegression(), OptimalSubsampler()).fit(table, target)


@pytest.mark.parametrize("classes", [False, True])
def test_the_sampler_works_in_imbalanced_learns_pipeline(table, target, classes):
    y = np.where(target > 1, "high", "low") if classes else target.to_numpy()
    model = model_on_a_and_b(LogisticRegression() if classes else None)
    pipeline = imblearn.pipeline.Pipeline([("pick", OptimalSampler(40, **LIMITS)), *model.steps])
    rows = pipeline.fit(table, y)["pick"].sample_indices_
    expected = clone(model).fit(table.iloc[rows], y[rows]).predict(table)
    np.testing.assert_array_equal(pipeline.predict(table), expected)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_the_path_has_a_row_for_each_size_and_marks_those_that_fail(table, n_jobs):
    picker = OptimalSubsampler(criterion="I", **LIMITS)
    path = subsample_path(picker, table, [2, 10, 0.05, 300, 601], n_jobs=n_jobs)
    assert path["n_samples"].tolist() == [2, 10, 30, 300, 601]
    assert path["status"].iloc[[0, 3, 4]].tolist() == ["singular", "infeasible", "infeasible"]
    assert "budget=200" in path["message"][3]
    fitted = picker.set_params(n_samples=30).fit(table)
    assert path["criterion_value"][2] == fitted.criterion_value_
    assert path["uniform_equivalent"][2] == pytest.approx(3 / path["prediction_variance"][2])
    with pytest.raises(ValueError, match="not in X"):
        subsample_path(picker, table.drop(columns="a"), [10])


def test_a_criterions_own_parameters_can_be_searched(table, target):
    model = SubsampledEstimator(OptimalSubsampler(30, criterion="robust"), LinearRegression())
    grid = {"subsampler__criterion__lack_of_fit": [0.1, 20]}
    search = GridSearchCV(model, grid, cv=2).fit(table[["a", "b"]], target)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert search.best_estimator_.subsampler_.criterion in (Robust(0.1), Robust(20))
    with pytest.raises(ValueError, match=r"Kiefer\(p=0\) has no parameter 'lack_of_fit'"):
        model.set_params(subsampler__criterion="D", subsampler__criterion__lack_of_fit=1)


def test_a_column_selector_names_the_features_once_at_fit(table):
    picker = OptimalSubsampler(9, features=make_column_selector("^[ab]")).fit(table)
    assert list(picker.regressor_names_) == ["intercept", "a", "b"]
    assert list(picker.transform(table.assign(age=1.0)).index) == list(picker.sample_indices_)
