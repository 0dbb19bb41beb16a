import numpy as np
import pytest
from scipy.special import expit

from skaqua import OptimalSubsampler
from tests.reference import all_weights, informations, normal_rows, phi, with_intercept

BETA = np.array([-0.5, 1.0, -0.7])
WEIGHT = {"binomial": lambda eta: expit(eta) * expit(-eta), "poisson": np.exp}


def simulate(family, n, beta=BETA):
    X, rng = normal_rows(n, 2), np.random.default_rng(1)
    eta = with_intercept(X) @ beta
    return X, rng.poisson(np.exp(eta)) if family == "poisson" else 1 * (rng.random(n) < expit(eta))


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_weighted_selection_is_the_brute_force_optimum(family, criterion):
    X, variances = normal_rows(11, 2) + 1, np.random.default_rng(0).uniform(0.2, 5, 11)
    F, subsets = with_intercept(X), all_weights(11)
    weight = 1 / variances if family == "gaussian" else WEIGHT[family](F @ BETA)
    options = {"noise_variance": 2} if family == "gaussian" else {"nominal_coef": BETA}
    picker = OptimalSubsampler(5, criterion=criterion, features=[0, 1], family=family, **options)
    picker.fit(np.column_stack([X, variances]))
    M = informations(F, subsets[subsets.sum(axis=1) == 5] * weight)
    best = phi(M, int(criterion != "D"), F.T @ F / 11 if criterion == "I" else None).max()
    assert picker.criterion_value_ == pytest.approx(best)
    np.testing.assert_allclose(
        picker.information_matrix_, informations(F, picker.get_support() * weight)
    )


def test_logistic_selection_sits_at_the_known_optimal_logits():
    x = np.linspace(-6, 6, 2_401)[:, None]
    chosen = OptimalSubsampler(4, family="binomial", nominal_coef=[0, 1]).fit_transform(x)
    np.testing.assert_allclose(np.abs(chosen), 1.5434, atol=0.03)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_pilot_fit_recovers_the_coefficients_from_few_labels(family):
    X, y = simulate(family, 5_000)
    picker = OptimalSubsampler(50, family=family).fit(X * [1e3, 1] + [0, 50], y)
    assert len(picker.pilot_indices_) == 200
    slopes = picker.nominal_coef_[1:] * [1e3, 1]
    np.testing.assert_allclose([picker.nominal_coef_[0] + 50 * slopes[1], *slopes], BETA, atol=0.45)


def test_a_pilot_grows_until_it_has_seen_a_rare_class():
    X, y = simulate("binomial", 50_000, np.array([-6.5, 1, 0]))
    picker = OptimalSubsampler(50, family="binomial").fit(X, np.where(y, "yes", "no"))
    assert y[picker.pilot_indices_].sum() == 10
    assert picker.nominal_coef_[0] == pytest.approx(-6.5, abs=1)


def test_separated_classes_give_a_finite_pilot_and_rows_near_the_boundary():
    X = normal_rows(5_000, 2)
    picker = OptimalSubsampler(50, family="binomial").fit(X, X[:, 0] > 0)
    assert 3 < picker.nominal_coef_[1] < 30
    assert np.abs(X[picker.sample_indices_, 0]).max() < 0.6


def test_the_pilot_uses_labelled_rows_only():
    X, y = simulate("poisson", 5_000)
    picker = OptimalSubsampler(50, family="poisson").fit(
        X, np.where(np.arange(5_000) < 150, y, np.nan)
    )
    np.testing.assert_array_equal(picker.pilot_indices_, np.arange(150))


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({"family": "binomial"}, None, "Give nominal_coef, or pass y"),
        ({"family": "binomial"}, np.zeros(60), "two classes"),
        ({"family": "binomial"}, np.arange(60) % 3, "two classes"),
        ({"family": "poisson"}, -np.ones(60), "never negative"),
        ({"family": "poisson"}, np.ones(59), "60 rows, but y has 59"),
        ({"family": "poisson", "nominal_coef": [1, 2]}, None, "3 finite numbers"),
        ({"family": "poisson", "nominal_coef": [900, 0, 0]}, None, "Poisson mean"),
        ({"nominal_coef": BETA}, None, "family is 'gaussian'"),
        ({"family": "gamma"}, None, "family must be"),
        ({"noise_variance": 1}, None, "must be positive"),
    ],
)
def test_bad_input_is_named(params, y, message):
    with pytest.raises(ValueError, match=message):
        OptimalSubsampler(10, **params).fit(normal_rows(60, 2), y)
