"""A list, a formula and a transformer all see a column as the one reader does."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    Binarizer,
    FunctionTransformer,
    KBinsDiscretizer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from skaqua import IOptimal, OptimalSubsampler
from skaqua.criteria.preparation.inputs import as_dense
from skaqua.tables.reading.reader import read_table
from skaqua.tables.reading.reference import read_like
from skaqua.tables.reading.settings import Settings

N = 24
NUMBERS = {
    "floats": lambda k: k / 4,
    "numerals": lambda k: f" {k / 4} ",
    "decimal commas": lambda k: f"{k},5",
    "thousands": lambda k: f"{k + 1},000.5",
    "ISO dates": lambda k: f"2024-03-{k + 1:02}",
    "day first": lambda k: f"{k + 13}/03/2024",
    "timestamps": lambda k: pd.Timestamp(2024, 3, k + 1),
}
CATEGORIES = {"words": lambda k: "pqr"[k % 3], "codes": lambda k: f"00{k % 3}"}


def regressors(X, features, **options):
    """Return the regressors in the user's units, with the rows that they belong to."""
    data = read_table(X, Settings(features=features, **options))
    rows = data.columns().sample(len(X), seed=0)
    return data.encoding.centring.restore(as_dense(data.feature_matrix())), rows


def outcome(X, features, missing):
    with warnings.catch_warnings(action="ignore"):
        try:
            return regressors(X, features, missing=missing)
        except ValueError as error:
            return str(error)


@st.composite
def messy_columns(draw):
    spelling = draw(st.sampled_from([*NUMBERS, *CATEGORIES]))
    spell = (NUMBERS | CATEGORIES)[spelling]
    more = draw(st.lists(st.integers(0, 15), min_size=N - 8, max_size=N - 8))
    cells = [spell(k) for k in [*range(8), *more]]
    holes = [None]
    dtypes = [None, object]
    if spelling == "floats":
        holes += [np.inf]
        dtypes += ["Float64"]
    elif spelling != "timestamps":
        holes += ["", " ", "n/a", "?"] if spelling in NUMBERS else ["", " "]
        dtypes += ["string"]
    for row in draw(st.sets(st.integers(8, N - 1), max_size=5)):
        cells[row] = draw(st.sampled_from(holes))
    return pd.Series(cells, dtype=draw(st.sampled_from(dtypes))), spelling in NUMBERS


@settings(max_examples=25)
@given(messy_columns(), st.sampled_from(["error", "exclude", "impute"]))
def test_a_messy_column_gives_the_same_regressors_under_every_featurizer(messy, missing):
    column, is_numeric = messy
    X = pd.DataFrame({"a": np.sin(np.arange(N)), "mess": column, "unused": None})
    steps = ["passthrough"]
    if is_numeric:  # This identity takes only numbers, and none that are missing.
        steps.append(PolynomialFeatures(1, include_bias=False))
    transformers = [make_column_transformer((step, ["a", "mess"])) for step in steps]

    expected = outcome(X, ["a", "mess"], missing)
    for features in ["~ a + mess", lambda X: X[["a", "mess"]], *transformers]:
        found = outcome(X, features, missing)
        assert type(found) is type(expected), (features, found)
        if isinstance(expected, str):
            assert "mess'" in found
        else:
            np.testing.assert_array_equal(found[1], expected[1])
            np.testing.assert_allclose(found[0], expected[0], atol=1e-9)


@pytest.fixture
def holed(table):
    """Ten rows lack a, and lie so far out in b that any design wants them."""
    X = table[["a", "b", "tier"]].head(80)
    return X.assign(a=X["a"].mask(X.index < 10), b=X["b"].mask(X.index < 10, 30 * X["b"]))


def on_a(step):
    return make_column_transformer((step, ["a"]), ("passthrough", ["b"]))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "features",
    [
        on_a(Binarizer()),
        on_a(Binarizer(threshold=99)),
        on_a(KBinsDiscretizer(3, strategy="uniform")),
        on_a(SimpleImputer()),
        make_pipeline(on_a(SimpleImputer()), FunctionTransformer(sparse.csr_array)),
        lambda X: np.column_stack([X["a"].to_numpy() > 0, X["b"]]),
    ],
)
def test_exclude_leaves_out_rows_that_miss_a_value_which_is_used(holed, features, convert):
    X = holed.assign(tier=holed["tier"].mask(holed.index > 60))
    _, rows = regressors(convert(X), features, missing="exclude")
    np.testing.assert_array_equal(rows, np.arange(10, 80))


@pytest.mark.parametrize("missing", ["impute", "exclude"])
@pytest.mark.parametrize("dtype", ["Int64", "Float32", "int64[pyarrow]", object, "string"])
def test_nullable_columns_reach_a_transformer_as_floats_do(holed, dtype, missing):
    X = holed[["a", "b"]].assign(a=(10 * holed["a"]).round())
    nullable = X.astype({"a": "Int64"}).astype({"a": dtype})
    found, expected = (regressors(each, PCA(2), missing=missing) for each in (nullable, X))
    np.testing.assert_allclose(found[0], expected[0], atol=1e-4)


@pytest.mark.parametrize("dtype", ["string", "boolean"])
def test_nullable_categories_reach_an_encoder(holed, dtype):
    column = (holed["b"] > 0).astype(dtype).mask(holed.index < 10)
    _, rows = regressors(column.to_frame(), OneHotEncoder(), missing="exclude")
    np.testing.assert_array_equal(rows, np.arange(10, 80))


def test_imputing_comes_before_a_function_as_it_does_before_a_formula(holed):
    by_function, _ = regressors(holed, lambda X: X[["a"]] ** 2, missing="impute")
    by_formula, _ = regressors(holed, "~ I(a**2)", missing="impute")
    np.testing.assert_allclose(by_function, by_formula)
    assert by_formula[0, 1] == pytest.approx(holed["a"].median() ** 2)


def test_a_transformer_whose_fit_is_spoilt_by_a_missing_value_is_fitted_again(holed):
    class Centre(BaseEstimator):
        def fit(self, X, y=None):
            self.mean_ = np.asarray(X).mean()
            return self

        def transform(self, X):
            return X - self.mean_

    found, _ = regressors(holed[["a"]], Centre(), missing="impute")
    filled = holed["a"].fillna(holed["a"].median())
    np.testing.assert_allclose(found[:, 1], filled - filled.mean())


@pytest.mark.parametrize("missing", ["error", "impute"])
def test_a_transformer_may_impute_parse_and_encode_for_itself(holed, missing):
    X = holed.assign(
        code=np.resize(["1", "2"], 80),
        price=[f"${k % 7}" for k in range(80)],
        day=np.resize(["1/2/2020", "1/5/2020"], 80),
    )
    features = make_column_transformer(
        (SimpleImputer(strategy="constant", fill_value=9), ["a"]),
        (OneHotEncoder(categories=[["2"]], handle_unknown="ignore"), ["code"]),
        (FunctionTransformer(lambda s: s.str[1:].astype(float).to_frame()), "price"),
        (FunctionTransformer(lambda s: pd.to_datetime(s).dt.day.to_frame()), "day"),
    )
    expected = [X["a"].fillna(9), X["code"] == "2", np.arange(80) % 7, np.resize([2, 5], 80)]
    found, _ = regressors(X, features, missing=missing)
    np.testing.assert_allclose(found[:, 1:], np.column_stack(expected))


def test_a_stored_transformer_reads_another_table_as_it_read_the_first(table):
    dates = pd.date_range("2020-01-01", periods=90)
    X = table[["a"]].head(90).assign(day=dates.strftime("%d/%m/%Y"))
    stored = pickle.dumps(OptimalSubsampler(6, features=StandardScaler(), tol=0.01).fit(X))
    listed = OptimalSubsampler(6, tol=0.01).fit(X)
    ambiguous = X[dates.day <= 12]
    assert pickle.loads(stored).transform(ambiguous).equals(listed.transform(ambiguous))


def test_a_missing_value_is_blamed_on_its_own_column(holed):
    for features in ("~ b + I(a * b)", PCA(2)):
        with pytest.raises(ValueError, match="column 'a' in 10 rows") as caught:
            regressors(holed[["b", "a"]], features)
        assert "'b'" not in str(caught.value)


def test_a_formula_loses_no_rows_to_a_column_that_it_does_not_use(holed):
    X = holed.rename(columns={"b": "a b"})
    _, rows = regressors(X, "~ `a b` + I(`a b`**2)", missing="exclude")
    assert len(rows) == 80


def test_a_formula_reads_a_region_as_it_read_the_table(table):
    X = table.head(60).assign(rooms=["1", "2", "3+"] * 20)
    criterion = IOptimal(region=X[X["rooms"] == "2"])
    by_formula, by_list = (
        OptimalSubsampler(8, criterion=criterion, features=features).fit(X).criterion_value_
        for features in ("~ a + rooms", ["a", "rooms"])
    )
    assert by_formula == pytest.approx(by_list, rel=1e-4)


@pytest.mark.parametrize("options", [{"alpha": 1.0}, {"as_regressors": False}])
def test_without_a_rank_to_keep_a_formula_gives_every_category_a_dummy(table, options):
    by_formula, by_list = (
        read_table(table, Settings(features=features, **options))
        for features in ("~ a + region", ["a", "region"])
    )
    np.testing.assert_allclose(by_formula.feature_matrix(), by_list.feature_matrix())
    np.testing.assert_array_equal(by_formula.columns().is_number, by_list.columns().is_number)
    np.testing.assert_array_equal(by_formula.columns().origin, by_list.columns().origin)


def test_a_criterion_with_no_intercept_takes_a_formula_with_none(table):
    picker = OptimalSubsampler(6, criterion="representative", features="~ 0 + a + tier")
    assert picker.fit(table.head(60)).regressor_names_.tolist() == ["a", "tier[x]", "tier[y]"]


def test_another_table_lines_up_with_the_first_and_a_new_category_sets_no_dummy(table):
    data = read_table(
        table, Settings(features=["tier", "a"], missing="impute", as_regressors=False)
    )
    other = pd.DataFrame({"a": [1.0, None, 5.0], "tier": ["y", "new", "x"]})
    found = read_like(data, other).dense(np.arange(3))
    np.testing.assert_array_equal(found, [[0, 1, 1], [0, 0, 3], [1, 0, 5]])


def test_a_sparse_column_that_is_stored_in_every_row_is_centred():
    rng = np.random.default_rng(0)
    X = np.column_stack([1.7e9 + rng.uniform(0, 100, 50), rng.random(50) < 0.3])
    dense, held_sparse = (OptimalSubsampler(6).fit(each) for each in (X, sparse.csr_array(X)))
    assert held_sparse.criterion_value_ == pytest.approx(dense.criterion_value_, rel=1e-4)


def test_dates_far_in_the_future_count_as_days():
    dates = [pd.Timestamp("1970-01-03").date(), None, pd.Timestamp("9999-12-31").date()]
    found, _ = regressors(pd.DataFrame({"end": dates}), None, missing="exclude")
    np.testing.assert_array_equal(found[:, 1], [2, 2_932_896])
