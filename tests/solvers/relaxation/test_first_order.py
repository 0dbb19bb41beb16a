"""The first-order relaxation and the formats of a pass, against Newton's method."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skaqua import InfeasibleError, Kiefer, Mean, OptimalSubsampler, Strata, Total
from skaqua.criteria.algebra.objectives import KieferObjective
from tests.reference import normal_rows, phi, with_intercept


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(normal_rows(900, 33)).add_prefix("x")
    return X.assign(
        g=rng.integers(6, size=900), h=rng.integers(3, size=900), cost=rng.lognormal(size=900)
    )


@pytest.mark.parametrize("p", range(5))
def test_the_cheap_tangent_is_that_of_the_expansion(p):
    F, K = normal_rows(90, 40), np.random.default_rng(1).normal(size=(40, 40))
    objective = KieferObjective(p, K)
    tangent = objective.tangent_function(F.T @ F)
    here = objective.expand(F.T @ F)
    root = tangent.score_matrix
    np.testing.assert_allclose(tangent.scores(F[:, None]), here.scores(F[:, None]))
    assert tangent.value == pytest.approx(phi(F.T @ F, p, K.T @ K) if p else phi(F.T @ F, 0))
    np.testing.assert_allclose(root @ root.T, here.score_matrix @ here.score_matrix.T, atol=1e-12)


@pytest.mark.parametrize("criterion", ["D", "I", Kiefer(2)], ids=str)
@pytest.mark.parametrize(
    "params",
    [
        {"n_samples": 150},
        {
            "constraints": [
                Strata("g", 25),
                Strata("h", 50),
                Total("cost", max=110),
                Mean("x0", min=0.2),
            ]
        },
        {"constraints": [Strata("g", (10, 40)), Total("cost", max=70)]},
    ],
    ids=["size", "sides", "free"],
)
def test_it_proves_nearly_the_bound_that_newtons_method_does(wide, monkeypatch, criterion, params):
    picker = OptimalSubsampler(criterion=criterion, features=list(wide)[:33], **params)
    rough = picker.fit(wide).history_["bound"].iloc[-1]
    assert picker.evaluate(wide, picker.sample_indices_).feasible
    assert picker.efficiency_bound_ > 0.9
    monkeypatch.setattr("skaqua.solvers.search.route.MANY_PARAMETERS", 99)
    scored = picker.evaluate(wide, picker.sample_indices_)
    assert 1 - 2e-5 < rough * scored.efficiency_bound / scored.criterion_value < 1.002


def test_it_proves_infeasibility_and_takes_groups(wide):
    picker = OptimalSubsampler(100, features=list(wide)[:33], cost="cost", budget=15)
    with pytest.raises(InfeasibleError, match="lowest total"):
        picker.fit(wide)
    X = pd.DataFrame(normal_rows(900, 45)).assign(unit=np.arange(900) // 3)
    assert OptimalSubsampler(60, groups="unit").fit(X).efficiency_bound_ > 0.95


@pytest.mark.parametrize("kind", ["labels", "only labels", "sparse", "plain"])
@pytest.mark.parametrize("criterion", ["D", "A"])
def test_a_pass_in_any_format_gives_the_bound_of_dense_rows(monkeypatch, kind, criterion):
    rng, n = np.random.default_rng(0), 21_000
    X = pd.DataFrame(
        {"x": rng.normal(size=n) + 1e6, "kind": pd.Categorical(rng.integers(40, size=n))}
    )
    if kind == "only labels":
        X = X[["kind"]]
    elif kind == "sparse":
        X = sparse.csr_array((rng.normal(size=n), (np.arange(n), rng.integers(40, size=n))))
    elif kind == "plain":
        X = normal_rows(n, 34) + 2
    criterion = "I" if kind == "labels" and criterion == "A" else criterion
    picker = OptimalSubsampler(400, criterion=criterion, tol=0.01).fit(X)
    F = with_intercept(
        X.toarray() if kind == "sparse" else pd.get_dummies(pd.DataFrame(X), drop_first=True)
    )
    chosen = F[picker.sample_indices_]
    np.testing.assert_allclose(picker.information_matrix_, chosen.T @ chosen, rtol=1e-7, atol=1e-4)
    monkeypatch.setattr("skaqua.tables.reading.dataset.PACKING_COST", 10**6)
    monkeypatch.setattr("skaqua.tables.reading.summary._MODERATE", 0)
    dense = picker.evaluate(X, picker.sample_indices_)
    assert dense.criterion_value == pytest.approx(picker.criterion_value_)
    assert dense.efficiency_bound == pytest.approx(picker.efficiency_bound_, abs=3e-3)
