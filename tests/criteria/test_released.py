"""Subclasses and calls that were written against earlier releases give what they gave."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from skaqua import Criterion, IOptimal, Kiefer, OptimalSubsampler, Representative, Robust, Training

X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["a", "b"])
Y = X["a"] + np.cos(3 * X["b"])


def rows(criterion, y=None):
    return OptimalSubsampler(7, criterion=criterion).fit(X, y).sample_indices_.tolist()


@dataclass(frozen=True)
class Picky(Representative):
    @property
    def reads_target(self):
        return super().reads_target and self.target_weight > 2


class Unsupervised(Representative):
    reads = frozenset({"columns"})


def test_a_subclass_decides_whether_y_is_read_by_either_earlier_member():
    assert rows(Picky(), Y) == rows(Unsupervised(), Y) == rows(Representative())
    assert rows(Picky(3.0), Y) == rows(Representative(3.0), Y) != rows(Representative())


def test_a_translated_subclass_can_be_tuned_and_pickled():
    picker = OptimalSubsampler(7, criterion=Picky()).set_params(criterion__target_weight=3.0)
    restored = pickle.loads(pickle.dumps(picker.fit(X, Y)))
    assert type(restored.criterion) is Picky
    assert restored.sample_indices_.tolist() == rows(Representative(3.0), Y)


def test_a_subclass_can_require_y():
    class Supervised(Representative):
        requires_y = True

    y = Y.where(X["a"] > 0)
    picker = OptimalSubsampler(7, criterion=Supervised(), missing="impute").fit(X, y)
    assert y.iloc[picker.sample_indices_].notna().all()


class Tenth:
    def __init__(self, built):
        self.pool_size = built.pool_size
        self.is_quadratic = built.is_quadratic
        self.on = built.on
        self.uniform_size = built.uniform_size
        self.value = lambda loss: built.value(loss) / 10


@pytest.mark.parametrize("base", [Robust, Representative])
def test_a_subclass_can_wrap_its_loss_in_an_object_of_five_members(base):
    class Wrapping(base):
        def loss(self, inputs):
            return Tenth(super().loss(inputs))

    wrapped = OptimalSubsampler(7, criterion=Wrapping(), random_state=1).fit(X)
    plain = OptimalSubsampler(7, criterion=base(), random_state=1).fit(X)
    assert wrapped.criterion_value_ == pytest.approx(plain.criterion_value_ / 10)


def test_a_wrapped_value_above_the_bound_does_not_end_the_search():
    class InPercent(Robust):
        def loss(self, inputs):
            built = super().loss(inputs)
            value = built.value
            built.value = lambda loss: 100 * value(loss)
            return built

    with pytest.warns(RuntimeWarning, match="no efficiency bound"):
        wrapped = OptimalSubsampler(30, criterion=InPercent()).fit(X)
    plain = OptimalSubsampler(30, criterion=Robust()).fit(X)
    assert wrapped.criterion_value_ == pytest.approx(100 * plain.criterion_value_)


@pytest.mark.parametrize("base", [Kiefer, IOptimal])
def test_a_subclass_can_override_widened(base):
    class Halved(base):
        def widened(self, value, kept, m, alpha):
            return super().widened(value, kept, m, alpha) / 2

    wide = np.random.default_rng(0).normal(size=(30, 90))
    plain, halved = (
        OptimalSubsampler(5, criterion=each, alpha=1.0).fit(wide) for each in (base(), Halved())
    )
    assert halved.criterion_value_ == pytest.approx(plain.criterion_value_ / 2)
    assert halved.efficiency_bound_ == pytest.approx(plain.efficiency_bound_)


@pytest.mark.parametrize("reads_y", [False, True])
def test_a_criterion_that_fits_no_model_gets_the_columns_and_any_y_that_it_reads(reads_y):
    class Borrowing(Criterion):
        is_concave = fits_model = merges_copies = False
        reads_target = reads_y

        def loss(self, inputs):
            return Representative().loss(inputs)

    assert rows(Borrowing(), Y) == rows(Representative(), Y if reads_y else None)


def test_a_subclass_keeps_its_second_parameter_and_can_still_take_a_reference():
    @dataclass(frozen=True)
    class Tagged(Representative):
        tag: str = ""

    assert Tagged(1.0, "mine").tag == "mine"
    assert rows(Tagged(1.0, "mine")) == rows(Representative())
    assert rows(Tagged(tag="mine", reference=X + 1)) == rows(Representative(1.0, X + 1))


def test_the_earlier_methods_give_what_they_gave():
    assert Kiefer().widened(4.0, 1, 2, 1.0) == pytest.approx(2.0)
    assert IOptimal().widened(3.0, 1, 2, 1.0) == 6.0
    assert Kiefer().bounding("points", None) == "points"
    assert Kiefer().require_concave("f") is None
    with pytest.raises(ValueError, match="f needs a concave criterion"):
        Robust().require_concave("f")
    assert [each.fits_model for each in (Kiefer(), Robust(), Representative())] == [1, 1, 0]
    assert Training().reads == {"columns", "y"}
    assert Training().requires_y
    assert "alpha" in Kiefer().model_options - Robust().model_options
