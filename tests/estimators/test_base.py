import pickle

import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge

from skaqua import Kiefer, OptimalSampler, OptimalSubsampler, Robust, SubsampledEstimator


@pytest.mark.parametrize("criterion", [Kiefer(2), Robust(3.0)])
def test_a_criterions_parameters_are_listed_as_they_are_set(criterion):
    picker = OptimalSubsampler(criterion=criterion)
    nested = [name for name in picker.get_params() if name.startswith("criterion__")]
    assert len(nested) == 1
    assert picker.set_params(**{nested[0]: 5}).get_params()[nested[0]] == 5
    assert clone(picker).set_params(**picker.get_params()).criterion == picker.criterion


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_n_iter_is_within_max_iter(table):
    picker = OptimalSubsampler(5, features=["a", "b"], max_iter=1).fit(table.head(40))
    assert picker.n_iter_ == 1 < len(picker.history_)


@pytest.mark.parametrize("params", [{"missing": "drop"}, {"tol": 2}, {"budget": 3}, {"trim": 1}])
def test_parameters_are_checked_before_the_table_is_looked_at(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        OptimalSubsampler(**params).fit(object())


def test_a_subclass_has_its_own_fit_called(table, target):
    class FirstHalf(OptimalSampler):
        def fit(self, X, y=None):
            return super().fit(X[:300])

    X = table[["a", "b"]]
    model = SubsampledEstimator(FirstHalf(8, tol=0.1), Ridge()).fit(X, target)
    assert model.subsampler_.sample_indices_.max() < 300
    assert FirstHalf(8, tol=0.1).fit_resample(X, target)[0].index.max() < 300


def test_a_pickled_formula_names_no_private_class_and_no_other_library(table):
    picker = OptimalSubsampler(12, features="~ bs(a, df=4) + C(tier, Sum)", tol=0.1).fit(table)
    stored = pickle.dumps(picker)
    assert b"formulaic" not in stored
    assert b"skaqua.tables" not in stored
    assert pickle.loads(stored).transform(table).equals(picker.transform(table))
