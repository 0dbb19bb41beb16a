import numpy as np
import pytest

from skaqua.criteria.algebra.objectives import KieferObjective, NumericObjective
from skaqua.criteria.algebra.quadratic import damping_of
from tests.reference import informations, phi

M_PARAMETERS = 4


def setting(responses=1):
    rng = np.random.default_rng(0)
    F, weights = rng.normal(size=(15, responses, M_PARAMETERS)), rng.uniform(0.05, 0.3, 15)
    return F, weights, np.diag(rng.uniform(0.1, 0.3, M_PARAMETERS)), rng.normal(size=15)


def version(gamma, value):
    if gamma == "logdet":
        return np.log(value)
    return (1 + gamma) / 2 * value - (1 - gamma) / 2 / value


@pytest.mark.parametrize("responses", [1, 2])
@pytest.mark.parametrize("gamma", [1.0, -1.0, 0.3, "logdet"])
@pytest.mark.parametrize("p", range(4))
def test_model_error_is_third_order_in_every_version(p, gamma, responses):
    F, weights, prior, direction = setting(responses)
    anchor = KieferObjective(p, np.eye(M_PARAMETERS)).expand(prior + informations(F, weights))
    model = anchor.model(F, prior, damping_of(gamma, anchor.value))
    unit = (
        version(gamma, anchor.value * (1 + 1e-6)) - version(gamma, anchor.value * (1 - 1e-6))
    ) / 2e-6

    def error(step):
        moved = weights + step * direction
        true = version(gamma, phi(prior + informations(F, moved), p)) - version(gamma, anchor.value)
        return abs(true / unit - model(moved))

    assert error(2e-3) / error(1e-3) == pytest.approx(8, rel=0.1)


def papers_q(F, M, p, sign):
    """Section 3's elementwise Q, with its sign corrected."""
    H = np.einsum("ira,irb->iab", F, F)

    def power(k):
        return np.linalg.matrix_power(M, k)

    h = np.einsum("ab,iba->i", power(-p - 1), H)
    curly = sum(
        np.einsum("iab,jba->ij", power(-r) @ H, power(-p - 2 + r) @ H) for r in range(1, p + 2)
    )
    outer = np.outer(h, h) / np.trace(power(-p))
    return h, (curly - (p + 1) * outer) / 2 if sign > 0 else (curly - (p - 1) * outer) / 6


@pytest.mark.parametrize("responses", [1, 3])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("p", range(4))
def test_low_rank_factor_and_kernel_equal_the_papers_dense_q(p, sign, responses):
    F, weights, _, _ = setting(responses)
    M = informations(F, weights)
    anchor, damping = KieferObjective(p, np.eye(M_PARAMETERS)).expand(M), damping_of(sign, 1.0)
    h, Q = papers_q(F, M, p, sign)
    trace = np.trace(np.linalg.matrix_power(M, -p))
    S = anchor.factor(F, damping)
    assert S.shape == (15, M_PARAMETERS * (M_PARAMETERS + 1) // 2)
    np.testing.assert_allclose(anchor.scores(F) * trace, h)
    for ours in (S @ S.T, anchor.kernel(F, damping)):
        np.testing.assert_allclose(ours * trace / (1 if sign > 0 else 3), Q, atol=1e-10 * Q.max())


def test_the_papers_gamma_d_gives_the_log_det_model():
    d = 2.7
    assert damping_of((1 - d**2) / (1 + d**2), d) == pytest.approx(damping_of("logdet", d))


@pytest.mark.parametrize(
    ("function", "p"),
    [
        (lambda M: np.linalg.slogdet(M)[1], 0),
        (lambda M: -np.trace(np.linalg.inv(M)), 1),
        (lambda M: phi(M, 2), 2),
    ],
)
def test_numerical_model_of_any_version_equals_the_analytic_one(function, p):
    F, weights, prior, _ = setting()
    M = prior + informations(F, weights)
    numeric, exact = NumericObjective(function), KieferObjective(p, np.eye(M_PARAMETERS))
    np.testing.assert_allclose(numeric.expand(M).scores(F), exact.expand(M).scores(F), rtol=1e-8)
    np.testing.assert_allclose(
        numeric.expand(M).kernel(F, 1), exact.expand(M).kernel(F, 1), atol=1e-3
    )
    assert numeric.efficiency(M, function(M / 0.8)) == pytest.approx(0.8)
