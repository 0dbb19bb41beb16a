import pickle

import numpy as np
import pandas as pd
import pytest

from skaqua.tables.features.formulas.fitted_formula import FittedFormula

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 2, 40) for name in ("a", "b", "dose", "dose rate", "log", "df")}
    return pd.DataFrame({**numbers, "s": pd.Categorical(rng.choice(list("xyz"), 40))})


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ I(`dose rate`**2)", ["dose rate"]),
        ("~ Q('dose rate')", ["dose rate"]),
        ("~ log(a) + np.log(b)", ["a", "b"]),
        ("~ bs(a, df=4)", ["a"]),
        ("~ I(s.isin(['x', 'dose', '`b`']))", ["s"]),
        ("~ I(a.map(lambda b: b * b))", ["a"]),
        ("~ a + b - b", ["a"]),
    ],
)
def test_the_columns_are_those_that_are_read(frame, formula, columns):
    fitted = FittedFormula.fit(formula, frame)
    assert fitted.columns == columns
    np.testing.assert_array_equal(fitted.regressors(frame[columns]), fitted.regressors(frame))


@pytest.mark.parametrize(
    "formula",
    [
        "~ poly(a, 2) + bs(b, df=4) + cr(dose, df=3) + scale(`dose rate`)",
        "~ C(s, Sum):center(a) + C(a > 1.5) + s",
        "~ 0 + s + I(np.where(a > 1.5, a, 0)) + I(b.clip(1.2, 1.8))",
    ],
)
def test_a_stored_formula_is_plain_and_gives_a_row_the_same_regressors(frame, formula):
    fitted = FittedFormula.fit(formula, frame)
    stored = pickle.dumps(fitted.to_state())
    assert b"formulaic" not in stored
    assert b"skaqua" not in stored
    restored = FittedFormula.from_state(pickle.loads(stored))
    np.testing.assert_allclose(restored.regressors(frame[7:8]), fitted.regressors(frame)[7:8])


def test_terms_know_their_columns_and_regressors(frame):
    fitted = FittedFormula.fit("~ s + I(a * b) + s:dose + I(b**2)", frame)
    assert [(term.columns, term.regressors) for term in fitted.terms] == [
        ([], [0]),
        (["s"], [1, 2]),
        (["a", "b"], [3]),
        (["b"], [4]),
        (["dose", "s"], [5, 6, 7]),
    ]
    assert [fitted.is_linear_in(name) for name in ("a", "b", "dose")] == [True, False, True]
    assert not FittedFormula.fit("~ a:center(a)", frame).is_linear_in("a")


@pytest.mark.parametrize(
    "term", ["a^2", "a**3", "a*a", "a:a", "a:b:a", "(a:b)^2", "log(a)^2", "I(a^2)", "`dose rate`^2"]
)
def test_a_term_that_would_vanish_is_refused_with_the_form_to_write(frame, term):
    with pytest.raises(ValueError, match=r"Write '?I\(.*\*\*"):
        FittedFormula.fit(f"~ a + {term}", frame)


@pytest.mark.parametrize("formula", ["~ a*(a + b)", "~ (a + b):(a + b)", "~ a - b"])
def test_a_term_that_may_have_been_meant_draws_a_warning(frame, formula):
    with pytest.warns(UserWarning, match=r"I\(a"):
        FittedFormula.fit(formula, frame)


def test_a_power_of_a_sum_gives_its_interactions(frame):
    assert FittedFormula.fit("~ (a + b)**2", frame).names == ["intercept", "a", "b", "a:b"]
    assert FittedFormula.fit("~ .^2 - 1", frame, dot=["a", "b"]).names == ["a", "b", "a:b"]


@pytest.mark.parametrize(
    "term",
    [
        "I(a > a.median())",
        "I(a - a.mean())",
        "I(a / np.max(a))",
        "a.rank()",
        "np.cumsum(a)",
        "lag(a)",
        "np.gradient(a)",
        "C(a > a.mean())",
        "b:I(a.clip(upper=a.quantile(0.99)))",
        "I(a.groupby(s, observed=True).transform('mean'))",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused(frame, term):
    with pytest.raises(ValueError, match=r"depends on the other rows.*center\(x\)"):
        FittedFormula.fit(f"~ b + {term}", frame)


@pytest.mark.parametrize("term", ["I(a == '1')", "I(a.isin(['1']))", "I(s != 1)"])
def test_numbers_are_not_compared_with_text(frame, term):
    with pytest.raises(ValueError, match="Compare it with"):
        FittedFormula.fit(f"~ {term}", frame)


@pytest.mark.parametrize("names", [["0", "1", "2"], [0, 1, 2], ["Intercept", "a:b", ("c", 1)]])
def test_a_dot_keeps_columns_of_any_name(frame, names):
    numbers = frame.iloc[:, :3].set_axis(names, axis=1)
    fitted = FittedFormula.fit("~ .", numbers)
    assert fitted.names == ["intercept", *map(str, names)]
    np.testing.assert_array_equal(fitted.regressors(numbers)[:, 1:], numbers)


def test_without_baselines_every_category_has_a_dummy(frame):
    fitted = FittedFormula.fit("~ s", frame, has_baselines=False)
    assert fitted.names == ["intercept", "s[x]", "s[y]", "s[z]"]
