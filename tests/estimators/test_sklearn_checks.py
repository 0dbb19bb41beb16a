import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

from skaqua import OptimalSampler, OptimalSubsampler, SubsampledEstimator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAME_LENGTH = "asserts that the output has as many rows as the input"
ONE_ROW_OUT_FOR_EACH_ROW_IN = {
    "check_transformer_general": SAME_LENGTH,
    "check_transformer_data_not_an_array": SAME_LENGTH,
    "check_methods_sample_order_invariance": "indexes the output by a permutation of the input",
    "check_methods_subset_invariance": "transforms each row alone, and expects it back",
}
REPEATS = dict.fromkeys(
    [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")],
    "has fewer rows than parameters, and expects a repeated row to be selected as often",
)


@parametrize_with_checks(
    [
        OptimalSubsampler(),
        OptimalSampler(),
        SubsampledEstimator(OptimalSubsampler(), Ridge()),
        SubsampledEstimator(OptimalSubsampler(), LogisticRegression()),
    ],
    expected_failed_checks=lambda each: {} if isinstance(each, SubsampledEstimator) else REPEATS,
)
def test_defaults_pass_every_check(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [
        OptimalSubsampler(0.8, tol=0.01),
        OptimalSampler(0.8, tol=0.01),
        # One feature, since some checks have as few rows as parameters, and so none to spare.
        SubsampledEstimator(OptimalSubsampler(0.8, features=[0], tol=0.01), Ridge()),
        SubsampledEstimator(OptimalSubsampler(0.8, features=[0], tol=0.01), LogisticRegression()),
    ],
    expected_failed_checks=lambda estimator: {
        OptimalSubsampler: ONE_ROW_OUT_FOR_EACH_ROW_IN | REPEATS,
        OptimalSampler: REPEATS,
    }.get(type(estimator), {}),
)
def test_checks_pass_when_rows_are_really_dropped(estimator, check):
    check(estimator)
