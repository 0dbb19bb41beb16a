import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from skaqua import Mean, OptimalSubsampler, Strata, Total

PARAMS = {
    "features": ["a", "b"],
    "cost": "cost",
    "budget": 150,
    "quality": "quality",
    "min_quality": 7,
}


def test_the_report_gives_each_limit_and_what_is_used(table):
    rules = [
        Strata("tier"),
        Total("a", -99, 99),
        Mean("b", max=5),
        LinearConstraint(np.arange(600) < 50, 3),
    ]
    picker = OptimalSubsampler(
        30, strata="region", per_stratum=(2, 12), constraints=rules, **PARAMS
    )
    chosen, report = picker.fit_transform(table), picker.constraint_report_
    expected = {
        "n_samples": (30, 30, 30, True),
        "total cost": (-np.inf, 150, chosen["cost"].sum(), True),
        "mean quality": (7, np.inf, chosen["quality"].mean(), True),
        "total a": (-99, 99, chosen["a"].sum(), False),
        "mean b": (-np.inf, 5, chosen["b"].mean(), False),
    }
    for name, line in expected.items():
        assert tuple(report.loc[name, ["min", "max", "used", "binding"]]) == pytest.approx(line)
    assert report.loc["total a", "shadow_price"] == 0
    assert report.loc["constraints[3][0]", "used"] == (chosen.index < 50).sum()
    assert report.loc["region = east", "used"] == (chosen["region"] == "east").sum()
    assert report.loc["tier = x", "used"] == (chosen["tier"] == "x").sum()


@pytest.mark.parametrize("criterion", ["D", "I"])
@pytest.mark.parametrize(
    ("line", "parameter", "step"),
    [
        ("total cost", "budget", 0.2),
        ("mean quality", "min_quality", 0.01),
        ("n_samples", "n_samples", 1),
    ],
)
def test_a_shadow_price_is_the_slope_of_the_bound(table, criterion, line, parameter, step):
    params = {"n_samples": 30, "criterion": criterion, **PARAMS}

    def bound(change):
        moved = {**params, parameter: params[parameter] + change}
        return OptimalSubsampler(**moved).fit(table).history_["bound"].iloc[-1]

    price = OptimalSubsampler(**params).fit(table).constraint_report_.loc[line, "shadow_price"]
    assert price == pytest.approx((bound(step) - bound(-step)) / (2 * step), rel=0.1)


def test_summary_prints_the_bound_and_cuts_a_long_list_of_strata(table, capsys):
    picker = OptimalSubsampler(features=["a"], strata="cost", per_stratum=1).fit(table)
    picker.summary()
    text = capsys.readouterr().out
    assert "Selected 19 of 600 rows" in text
    assert (
        0 <= picker.efficiency_bound_ - float(text.split("at least ")[1].split("%")[0]) / 100 < 2e-5
    )
    assert "and 11 more" in text
