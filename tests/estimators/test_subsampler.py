import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skaqua
from skaqua import Exclude, IOptimal, Mean, OptimalSampler, OptimalSubsampler, Strata
from skaqua.solvers import solve
from tests.reference import phi, with_intercept

PARAMS = {
    "features": ["a", "b", "tier"],
    "strata": "region",
    "per_stratum": 6,
    "cost": "cost",
    "budget": 90,
}


def regressors(rows):
    return with_intercept(rows.assign(tier=rows["tier"] == "y")[PARAMS["features"]])


@pytest.fixture
def picker(table):
    return OptimalSubsampler(**PARAMS, tol=0.01).fit(table)


def test_fitted_attributes_describe_the_selection(picker, table):
    F, everything = regressors(table[picker.get_support()]), regressors(table)
    L = everything.T @ everything / len(table)
    np.testing.assert_array_equal(picker.get_support(indices=True), picker.sample_indices_)
    np.testing.assert_allclose(picker.information_matrix_, F.T @ F)
    assert picker.criterion_value_ == pytest.approx(phi(F.T @ F, 0))
    assert picker.prediction_variance_ == pytest.approx(np.trace(np.linalg.solve(F.T @ F, L)))
    assert phi(picker.uniform_equivalent_ * L, 0) == pytest.approx(picker.criterion_value_)
    last = picker.history_.iloc[-1]
    assert picker.efficiency_bound_ == pytest.approx(last["value"] / last["bound"])
    assert list(picker.feature_names_in_) == list(table)


def test_the_fitted_table_is_recognised_by_its_used_columns(picker, table, monkeypatch):
    monkeypatch.delattr(solve, "solve_exact")
    same = table.drop(columns="quality").iloc[:, ::-1]
    pd.testing.assert_frame_equal(picker.transform(same), same.iloc[picker.sample_indices_])


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.iloc[::-1],
        lambda X: X.assign(a=X["a"].to_numpy()[::-1]),
        lambda X: X.assign(cost=X["cost"].to_numpy()[::-1]),
        lambda X: X.assign(region=X["region"].to_numpy()[::-1]),
        lambda X: X.assign(b=X["b"].where(X.index != 300, 50.0)),
    ],
)
def test_any_other_table_gets_its_own_optimal_rows_and_no_attribute_changes(picker, table, change):
    before, other = pickle.dumps(picker), change(table)
    pd.testing.assert_frame_equal(picker.transform(other), clone(picker).fit_transform(other))
    assert pickle.dumps(picker) == before


def test_the_fitted_encoding_allows_fewer_levels_and_new_ones(picker, table):
    assert len(picker.transform(table[table["tier"] == "y"])) == 18
    later = table.assign(tier=table["tier"].mask(table.index < 60, "new"))
    assert set(picker.transform(later)["tier"]) == {"new", "x", "y"}
    logistic = clone(picker).set_params(family="binomial", nominal_coef=[0, 1, 1, 1]).fit(table)
    assert "new" in set(logistic.transform(later)["tier"])
    with pytest.raises(ValueError, match="'cost', which is not in X"):
        picker.transform(table.drop(columns="cost"))


def test_a_matrix_constraint_is_never_applied_to_another_table(table):
    rule = LinearConstraint(np.arange(600) < 9, 5)
    picker = OptimalSubsampler(10, features=["a"], constraints=rule).fit(table)
    with pytest.raises(ValueError, match="LinearConstraint on the rows of the fitted table"):
        picker.transform(table.iloc[::-1])


def test_a_table_with_too_few_rows_is_not_returned_silently(table):
    with pytest.warns(UserWarning, match="singular"):
        OptimalSubsampler().fit(table[["a", "b"]]).transform(table.head(2))


def test_a_target_draws_a_warning_that_names_the_right_class(table, target):
    with pytest.warns(UserWarning, match="y is not subsampled.*SubsampledEstimator"):
        OptimalSubsampler(features=["a"]).fit_transform(table, target)


@pytest.mark.parametrize("criterion", ["D", IOptimal(), "robust"])
def test_a_pickle_holds_no_table_and_no_private_class(table, criterion):
    class PublicOnly(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or name in skaqua.__all__, (module, name)
            return super().find_class(module, name)

    X = pd.concat([table] * 20, ignore_index=True).assign(no=False)
    rules = [Strata("tier"), Mean("quality", 1), Exclude("no")]
    picker = OptimalSubsampler(criterion=criterion, constraints=rules, tol=0.01, **PARAMS).fit(X)
    stored = pickle.dumps(picker)
    assert len(stored) < 10_000
    restored = PublicOnly(io.BytesIO(stored)).load()
    pd.testing.assert_frame_equal(restored.transform(X), X.iloc[picker.sample_indices_])
    pd.testing.assert_frame_equal(restored.constraint_report_, picker.constraint_report_)


def test_own_rows_are_scored_against_the_same_bound_in_any_notation(picker, table):
    X = table.set_index(table.index + 1_000)
    mine = X[X["cost"] <= 5].groupby("region").head(6)
    F = regressors(mine)
    for rows in (mine, mine.index, X.index.isin(mine.index), list(mine.index - 1_000)):
        scored = picker.evaluate(X, rows)
        assert scored.feasible
        assert scored.criterion_value == pytest.approx(phi(F.T @ F, 0))
        assert scored.efficiency_bound == pytest.approx(
            picker.efficiency_bound_ * scored.criterion_value / picker.criterion_value_
        )
    assert scored.constraint_report.loc["total cost", "used"] == mine["cost"].sum()


def test_own_rows_that_break_a_limit_or_are_singular_are_marked(picker, table):
    assert not picker.evaluate(table, table[table["cost"] > 5].groupby("region").head(6)).feasible
    assert picker.evaluate(table, [0, 1]).efficiency_bound == 0
    for rows, message in (([1, 1], "more than once"), ([600], "outside"), ([], "at least one")):
        with pytest.raises(ValueError, match=message):
            picker.evaluate(table, rows)


def test_an_unfitted_subsampler_says_so(table):
    with pytest.raises(NotFittedError):
        OptimalSubsampler().transform(table)
    assert not hasattr(OptimalSubsampler(), "constraint_report_")


@pytest.mark.parametrize("cls", [OptimalSubsampler, OptimalSampler])
def test_every_parameter_and_attribute_is_documented(cls, picker):
    names = [*cls().get_params(), *(name for name in vars(picker) if name.endswith("_"))]
    assert [
        name for name in names if f"{name} :" not in cls.__doc__ and f"{name}," not in cls.__doc__
    ] == []


def test_a_notebook_shows_the_summary_with_labels_as_text(table):
    X = table.replace({"region": {"north": "<b>x</b>"}}).rename(columns={"cost": "<i>c</i>"})
    picker = OptimalSubsampler(**{**PARAMS, "cost": "<i>c</i>"}, tol=0.01)
    assert "skaqua-summary" not in picker._repr_html_()
    for page in (picker.fit(X)._repr_html_(), picker._repr_mimebundle_()["text/html"]):
        assert "Selected 18 of 600 rows." in page
        assert "<th>region = &lt;b&gt;x&lt;/b&gt;</th>" in page
        assert "<b>x</b>" not in page
        assert "<i>c</i>" not in page
