import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skaqua import Kiefer, OptimalSubsampler, exact_design
from tests.reference import normal_rows, phi, with_intercept

LIMITS = {"features": ["a", "b"], "strata": "region", "per_stratum": 4, "cost": "cost"}


@pytest.mark.parametrize("criterion", ["D", "I"])
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1, 1e9), (1e-9, 0), (1e9, 1e9)])
def test_rescaling_or_shifting_a_feature_leaves_the_efficiency(table, criterion, scale, shift):
    picker = OptimalSubsampler(criterion=criterion, budget=50, **LIMITS)
    bound, rows = picker.fit(table).efficiency_bound_, picker.sample_indices_
    picker.fit(table.assign(a=table["a"] * scale + shift))
    assert picker.efficiency_bound_ == pytest.approx(bound, abs=1e-6)
    np.testing.assert_array_equal(picker.sample_indices_, rows)


@pytest.mark.parametrize("criterion", ["D", "I"])
@pytest.mark.parametrize("unit", [100, 1e-6, 1e6])
def test_the_unit_of_cost_does_not_matter(table, criterion, unit):
    plain = OptimalSubsampler(criterion=criterion, budget=50, **LIMITS).fit(table)
    scaled = OptimalSubsampler(criterion=criterion, budget=50 * unit, **LIMITS)
    scaled.fit(table.assign(cost=table["cost"] * unit))
    assert scaled.efficiency_bound_ == pytest.approx(plain.efficiency_bound_, abs=1e-6)
    assert table["cost"].iloc[scaled.sample_indices_].sum() <= 50


@pytest.mark.parametrize("criterion", ["D", "A", "I", Kiefer(2), "robust"])
def test_collinear_and_constant_columns_reduce_to_their_column_space(criterion):
    X = normal_rows(300, 2) + np.array([3, -1])
    wide = np.column_stack([X, X @ [2, -1], np.full(300, 7.0), np.zeros(300)])
    picker = OptimalSubsampler(20, criterion=criterion).fit(wide)
    F = with_intercept(wide)[picker.sample_indices_]
    np.testing.assert_allclose(picker.information_matrix_, F.T @ F, atol=1e-8)
    if criterion in ("I", "robust"):
        narrow = OptimalSubsampler(20, criterion=criterion).fit(X)
        assert picker.prediction_variance_ == pytest.approx(
            narrow.prediction_variance_, rel=1e-3 if criterion == "I" else 0.5
        )
    else:
        p = {"D": 0, "A": 1}.get(criterion, 2)
        expected = phi(np.diag(np.linalg.eigvalsh(F.T @ F)[-3:]), p)
        assert picker.criterion_value_ == pytest.approx(expected)
        assert picker.efficiency_bound_ > 0.99


@given(st.integers(0, 99), st.integers(-6, 6), st.floats(-1e3, 1e3))
def test_d_value_is_reported_in_the_users_units(seed, exponent, shift):
    X = normal_rows(40, 2, seed)
    picker = OptimalSubsampler(20, tol=0.01).fit((X + shift) * [10.0**exponent, 1])
    F = with_intercept(X)[picker.sample_indices_]
    assert picker.criterion_value_ == pytest.approx(phi(F.T @ F, 0) * 10 ** (2 * exponent / 3))


def test_an_ill_conditioned_model_keeps_its_rank():
    x = np.linspace(0, 1, 201)
    raw = exact_design(np.vander(x, 9), 9)
    orthogonal = exact_design(np.polynomial.legendre.legvander(2 * x - 1, 8), 9)
    assert raw.efficiency_bound == pytest.approx(orthogonal.efficiency_bound, abs=2e-4)
