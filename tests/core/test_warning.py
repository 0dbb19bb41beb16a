import numpy as np
import pytest
from sklearn.linear_model import Ridge

from skaqua import OptimalSubsampler, SubsampledEstimator

IDLE = OptimalSubsampler(5, criterion="representative", tol=0.5)


@pytest.mark.parametrize("call", [IDLE.fit_transform, SubsampledEstimator(IDLE, Ridge()).fit])
def test_a_warning_names_the_users_own_line(call):
    X = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.warns(UserWarning, match="tol") as caught:
        call(X, X[:, 0])
    assert {warning.filename for warning in caught} == {__file__}
