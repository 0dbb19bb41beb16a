"""The final check on arrays: its values, and what it does with a false claim."""

import numpy as np
import pytest

from skaqua import CustomCriterion, IOptimal, Kiefer, SingularDesignError
from skaqua.solvers.verification import Claim, verify_design
from tests.reference import named_phi, normal_rows, with_intercept

CANDIDATES = with_intercept(normal_rows(30, 3) + 2)
RUNS = CANDIDATES[:8]
D_VALUE = float(named_phi(RUNS.T @ RUNS, "D", CANDIDATES))


@pytest.mark.parametrize("prior", [None, np.diag([0.0, 1, 2, 3])])
@pytest.mark.parametrize(
    ("name", "criterion"),
    [("D", Kiefer(0)), ("A", Kiefer(1)), (Kiefer(3), Kiefer(3)), ("I", IOptimal())],
)
def test_a_true_claim_is_accepted(name, criterion, prior):
    value = float(named_phi(RUNS.T @ RUNS + (0 if prior is None else prior), name, CANDIDATES))
    claim = Claim(value, bound=2 * value, tol=1e-4)
    verdict = verify_design(RUNS, criterion, claim, prior=prior, region=CANDIDATES)
    assert verdict.value == pytest.approx(value, rel=1e-10)
    assert verdict.efficiency == pytest.approx(0.5)
    assert verdict.status == "feasible"


def test_a_custom_criterion_has_the_efficiency_of_its_homogeneous_version():
    criterion = CustomCriterion(lambda M: np.linalg.slogdet(M)[1])
    claim = Claim(4 * np.log(D_VALUE), bound=4 * np.log(2 * D_VALUE))
    assert verify_design(RUNS, criterion, claim).efficiency == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("value", "bound", "reason"),
    [(1, 1 - 1e-8, "exceeds"), (1.0001, 2, "took it to be"), (0.9999, 2, "took it to be")],
)
def test_a_false_claim_loses_its_bound(value, bound, reason):
    claim = Claim(value * D_VALUE, bound * D_VALUE, tol=0.9)
    with pytest.warns(RuntimeWarning, match=reason):
        verdict = verify_design(RUNS, Kiefer(), claim)
    assert verdict.value == pytest.approx(D_VALUE)
    assert np.isnan([verdict.efficiency, verdict.bound]).all()
    assert verdict.status == "feasible"


@pytest.mark.parametrize(
    "column",
    [
        np.sin(2 * np.pi * 12 * np.arange(8) / 24),
        0.3 + np.spacing(0.3) * (np.arange(8) % 3),
        RUNS[:, 1] / 3 - RUNS[:, 2],
    ],
    ids=["zero", "constant", "collinear"],
)
def test_rounding_noise_adds_no_rank(column):
    with pytest.raises(SingularDesignError, match="rank is 4"):
        verify_design(np.column_stack([RUNS, column]), Kiefer(), Claim(1.0))


@pytest.mark.parametrize("unit", [1e-12, 1e-19, 1e12])
def test_small_and_large_units_are_not_noise(unit):
    value = D_VALUE * np.sqrt(unit)
    verdict = verify_design(RUNS * [1, 1, 1, unit], Kiefer(), Claim(value))
    assert verdict.value == pytest.approx(value, rel=1e-10)
