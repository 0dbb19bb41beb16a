import numpy as np
import pandas as pd
import pytest

from skaqua import Mean, OptimalSubsampler, Strata, Total
from skaqua.solvers.search.feasibility import repair


@pytest.mark.parametrize("criterion", ["D", "robust"])
@pytest.mark.parametrize("seed", range(3))
def test_pairs_meet_an_exact_total_beside_crossed_strata_and_tight_limits(
    monkeypatch, criterion, seed
):
    rng, n = np.random.default_rng(seed), 4_000
    X = pd.DataFrame({name: rng.normal(size=n) for name in ("a", "b", "quality")})
    X = X.assign(**{name: rng.integers(5, size=n) for name in "ghk"})
    X["cents"], X["cost"] = rng.integers(1, 50_000, n) / 100, rng.lognormal(size=n)
    planted = X.sample(40, random_state=seed)
    limits = [Strata(name, planted[name].value_counts()) for name in "ghk"]
    limits += [
        Total("cents", *[planted["cents"].sum()] * 2),
        Total("cost", max=planted["cost"].sum()),
    ]
    limits += [Mean("quality", planted["quality"].mean())]
    walks, meet = [], repair.meet_totals
    monkeypatch.setattr(repair, "meet_totals", lambda *a: walks.append(meet(*a)) or walks[-1])
    picker = OptimalSubsampler(40, criterion=criterion, constraints=limits)
    rows = picker.fit_transform(X)
    assert all(walk is not None for walk in walks)
    assert rows["cents"].sum() == pytest.approx(planted["cents"].sum(), rel=1e-11)
    assert rows["cost"].sum() <= planted["cost"].sum()
    assert rows["quality"].mean() >= planted["quality"].mean()
    assert all(sorted(rows[name]) == sorted(planted[name]) for name in "ghk")
    assert picker.efficiency_bound_ > (0.9 if criterion == "D" else 0.0)
