"""No cliff: related problems get about equally good selections, whichever route each takes.

Brute force cannot reach the routes for large problems. Every problem here has strata, a budget and
a quality floor. Its fees average 1, and follow a feature in part, so the cheapest rows are poor.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from skaqua import OptimalSubsampler, Training

# The least share of the other problem's worth. A discrepancy falls faster than 1 / size, and the
# luck of a start moves it more than it does the other criteria.
LEAST_RATIO = {
    "D": 0.98,
    "A": 0.98,
    "I": 0.98,
    "robust": 0.85,
    "representative": 0.7,
    "training": 0.7,
}


@dataclass(frozen=True)
class Purchase:
    criterion: str
    n_rows: int
    budget: float
    n_features: int = 3
    size: int | str = "auto"
    floor: float = 0.55
    least_per_region: int = 2
    currency: float = 1.0
    is_shuffled: bool = False

    def __str__(self):
        return f"{self.criterion}-{self.n_rows}x{self.n_features}-{self.budget}-{self.size}"


def table(n_rows, n_features):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(n_rows, n_features))
    fee = np.exp(0.6 * features[:, 0] + 0.3 * rng.normal(size=n_rows))
    return (
        pd.DataFrame(features)
        .add_prefix("x")
        .assign(
            fee=fee / fee.mean(),
            region=rng.choice(3, n_rows, p=[0.6, 0.3, 0.1]),
            grade=rng.random(n_rows),
            y=np.sin(2 * features[:, 0]) + features[:, 1] + 0.3 * rng.normal(size=n_rows),
        )
    )


@cache
def worth(purchase):
    """Return the criterion value, turned so that more is better. The constraints must hold."""
    X = table(purchase.n_rows, purchase.n_features)
    X["fee"] *= purchase.currency
    if purchase.is_shuffled:
        X = X.sample(frac=1, random_state=0)
    is_training = purchase.criterion == "training"
    pilot = ExtraTreesRegressor(10, min_samples_leaf=5, random_state=0)
    picker = OptimalSubsampler(
        purchase.size,
        criterion=Training(pilot=pilot) if is_training else purchase.criterion,
        features=list(X.columns[: purchase.n_features]),
        strata="region",
        per_stratum=(purchase.least_per_region, None),
        cost="fee",
        budget=purchase.budget * purchase.currency,
        quality="grade",
        min_quality=purchase.floor,
    )
    picker.fit(X.drop(columns="y"), X["y"] if is_training else None)
    rows = X.iloc[picker.sample_indices_]
    assert rows["fee"].sum() <= picker.budget * (1 + 1e-9)
    assert rows["grade"].mean() >= purchase.floor - 1e-9
    assert np.bincount(rows["region"], minlength=3).min() >= purchase.least_per_region
    is_discrepancy = purchase.criterion in ("representative", "training")
    return 1 / picker.criterion_value_ if is_discrepancy else picker.criterion_value_


def assert_about_as_good(purchase, other):
    assert worth(purchase) / worth(other) >= LEAST_RATIO[purchase.criterion]


def slow(*purchases):
    return [pytest.param(each, marks=pytest.mark.slow) for each in purchases]


def with_tight_size(purchase):
    """Fix a size that random rows cannot afford."""
    return replace(purchase, size=int(1.15 * purchase.budget))


QUICK = [Purchase("D", 3_000, 500), Purchase("robust", 1_000, 100)]

SMALL = [
    # Up to 60 rows, a loss is polished on its true value.
    *(Purchase(c, n, 14) for c in ("robust", "representative", "training") for n in (60, 70)),
    # So is "robust" with up to 6 selected rows for each parameter.
    Purchase("robust", 500, 16),
    *(Purchase(c, 300, 20) for c in "DAI"),
    # Beyond some thousands of rows, the relaxation's pool is not the whole table.
    *(Purchase(c, n, 700) for c in "DAI" for n in (20_000, 21_000)),
    # SCIP stops at 21 parameters, and Newton's method and judging single swaps at 30.
    *(Purchase(c, 1_500, 150, p) for c, p in zip("DAIDAI", (20, 21, 29, 30, 39, 40), strict=True)),
]

LARGE = [
    Purchase("robust", 21_000, 700),
    # Beyond 5,000 rows a discrepancy is estimated, and that of a large selection is taken by cells.
    Purchase("representative", 5_000, 100),
    Purchase("representative", 8_000, 1_600),
    Purchase("representative", 12_000, 2_300),
    Purchase("training", 5_200, 240),
]

FREE = [*QUICK, *slow(*SMALL, *LARGE)]
TIGHT = [*map(with_tight_size, QUICK), *slow(*map(with_tight_size, SMALL + LARGE))]
FREE_IF_CHEAP = slow(*QUICK, *(each for each in SMALL if each.n_rows == 21_000))


@pytest.mark.parametrize("purchase", FREE, ids=str)
def test_a_free_size_is_about_as_good_as_the_best_fixed_one(purchase):
    for rows_per_budget in (0.85, 1.15, 1.4):
        fixed = replace(purchase, size=int(rows_per_budget * purchase.budget))
        assert_about_as_good(purchase, fixed)


@pytest.mark.parametrize("purchase", TIGHT + FREE_IF_CHEAP, ids=str)
def test_a_larger_budget_is_never_much_worse(purchase):
    assert_about_as_good(replace(purchase, budget=1.1 * purchase.budget), purchase)


@pytest.mark.parametrize("purchase", TIGHT + FREE_IF_CHEAP, ids=str)
def test_a_lower_floor_and_lower_quotas_are_never_much_worse(purchase):
    assert_about_as_good(replace(purchase, floor=0.45, least_per_region=0), purchase)


@pytest.mark.parametrize("purchase", TIGHT + FREE_IF_CHEAP, ids=str)
def test_the_order_of_the_rows_hardly_matters(purchase):
    shuffled = replace(purchase, is_shuffled=True)
    assert_about_as_good(shuffled, purchase)
    assert_about_as_good(purchase, shuffled)


@pytest.mark.parametrize("purchase", TIGHT + FREE_IF_CHEAP, ids=str)
def test_the_unit_of_the_costs_hardly_matters(purchase):
    rescaled = replace(purchase, currency=3e7 if purchase.size == "auto" else 3e-7)
    assert_about_as_good(rescaled, purchase)
    assert_about_as_good(purchase, rescaled)


@pytest.mark.parametrize(
    "purchase",
    slow(
        Purchase("robust", 500, 21, size=24),
        Purchase("representative", 10_000, 1_750, size=2_000),
        Purchase("training", 5_200, 260, size=300),
        Purchase("training", 15_000, 4_400, size=5_000),
    ),
    ids=str,
)
def test_one_row_more_across_a_threshold_hardly_matters(purchase):
    larger = replace(purchase, size=purchase.size + 1)
    assert_about_as_good(larger, purchase)
    assert_about_as_good(purchase, larger)
