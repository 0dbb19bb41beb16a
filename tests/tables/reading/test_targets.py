"""How y is read, and the safeguards for its classes and for groups."""

import numpy as np
import pandas as pd
import pytest

from skaqua import Include, OptimalSubsampler


def picker(size, **params):
    return OptimalSubsampler(size, criterion="representative", **params)


@pytest.mark.parametrize(
    "target",
    [lambda X: 2 * X["a"] + X["b"] / 4, lambda X: (X["a"] > 1).map({True: "high", False: "low"})],
    ids=["number", "class"],
)
def test_rows_with_no_y_do_not_narrow_the_next_round(target):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(1_500, 3)), columns=list("abc"))
    X["done"] = X.index < 60
    fitted = picker(120, constraints=[Include("done")], missing="impute")
    fitted.fit(X, target(X).where(X["done"]))
    new = X[fitted.get_support() & ~X["done"]]
    assert new["a"].std() == pytest.approx(X["a"].std(), rel=0.15)


def many_classes():
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(25), [200, 100] + [3] * 23))
    return rng.normal(size=(len(y), 3)), y


def test_many_integer_codes_are_classes_if_the_user_says_so_and_draw_a_warning_if_not():
    X, y = many_classes()
    with pytest.warns(UserWarning, match="target_type='classes'"):
        picker(60).fit(X, y)
    for fitted in (picker(60, target_type="classes").fit(X, y), picker(60).fit(X, y.astype(str))):
        assert len(set(y[fitted.sample_indices_])) == 25


def test_more_classes_than_rows_draw_a_warning_and_text_is_no_number():
    X, y = many_classes()
    with pytest.warns(UserWarning, match="too many to keep a row of each"):
        picker(10, target_type="classes").fit(X, y)
    with pytest.raises(ValueError, match="must hold numbers"):
        picker(10, target_type="numbers").fit(X, np.where(y > 0, "yes", "no"))


@pytest.mark.parametrize("params", [{}, {"strata": "kind"}], ids=["free", "strata"])
@pytest.mark.parametrize("spread", [0.6, 1.2])
def test_a_fifth_of_the_groups_holds_about_a_fifth_of_the_rows(spread, params):
    shares = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        customer = np.repeat(np.arange(200), np.ceil(rng.lognormal(1.3, spread, 200)).astype(int))
        X = pd.DataFrame({"customer": customer, "kind": customer % 2})
        X["a"] = rng.normal(size=200)[customer] + rng.normal(size=len(X))
        rows = picker(0.2, features=["a"], groups="customer", **params).fit_transform(X)
        shares.append(len(rows) / len(X))
    assert np.mean(shares) == pytest.approx(0.2, rel=0.1)
