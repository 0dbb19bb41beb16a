"""Purchases at the edge of their limits get a selection, and a report that reads true."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from skaqua import Mean, OptimalSubsampler, Spacing, subsample_path
from skaqua.plot import plot_path
from skaqua.solvers.mip import scip
from tests.reference import WINE, needs_wine

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 3)), columns=list("abc")).assign(held=np.arange(200) < 2)
FEATURES = ["a", "b"]


@pytest.mark.parametrize("criterion", ["robust", "representative", "training"])
def test_a_loss_keeps_new_rows_apart_from_rows_in_hand(criterion):
    apart = [Spacing(FEATURES, 0.6)]
    picker = OptimalSubsampler(8, criterion=criterion, existing="held", constraints=apart)
    rows = picker.set_params(features=FEATURES).fit_transform(X, "c")
    assert pdist(pd.concat([X.head(1), rows])[FEATURES]).min() >= 0.6
    assert pdist(pd.concat([X.iloc[1:2], rows])[FEATURES]).min() >= 0.6


def test_rows_in_hand_that_training_cannot_use_draw_a_warning():
    picker = OptimalSubsampler(8, criterion="training", existing="held", missing="exclude")
    with pytest.warns(UserWarning, match="2 rows in hand have no y"):
        picker.fit(X, X["c"].mask(X["held"]))


@needs_wine
def test_the_greatest_size_under_many_shares_is_not_put_to_a_solver(monkeypatch):
    monkeypatch.setattr(scip, "_run", lambda model: pytest.fail("SCIP was started"))
    wines = pd.read_csv(WINE).sample(20_000, random_state=0).assign(held=np.arange(20_000) < 50)
    limits = {"cost": "price", "budget": 3_000, "quality": "points", "min_quality": 92}
    limits |= {"strata": "country", "existing": "held", "missing": "exclude"}
    picker = OptimalSubsampler(criterion="representative", features=["points", "price"], **limits)
    assert picker.fit_transform(wines)["price"].sum() <= 3_000


def test_a_floor_that_cannot_be_raised_binds_and_has_no_price():
    picker = OptimalSubsampler(20, features=FEATURES, quality="top", min_quality=1)
    line = picker.fit(X.assign(top=1 * (X["c"] > 0))).constraint_report_.loc["mean top"]
    assert line["binding"]
    assert np.isnan(line["shadow_price"])


def test_both_sides_of_a_mean_share_a_line_whose_price_is_the_slope_of_the_bound():
    def fit(mean):
        return OptimalSubsampler(
            20, features=FEATURES, constraints=[Mean("c", mean, mean + 1e-3)], tol=1e-6
        ).fit(X)

    line = fit(0.8).constraint_report_.loc["mean c"]
    assert (line["min"], line["max"]) == (0.8, pytest.approx(0.801))
    low, high = (fit(mean).history_["bound"].iloc[-1] for mean in (0.79, 0.81))
    assert line["shadow_price"] == pytest.approx((high - low) / 0.02, rel=0.1)


@pytest.mark.parametrize(
    ("groups", "sizes", "is_drawn"),
    [(None, [4, 8], True), ("five", [4, 8], False), (None, {"n_samples": [0.1, 0.2]}, False)],
)
def test_random_rows_are_drawn_beside_a_path_only_if_its_sizes_count_rows(groups, sizes, is_drawn):
    picker = OptimalSubsampler(features=FEATURES, groups=groups)
    ax = plot_path(subsample_path(picker, X.assign(five=X.index // 5), sizes), "uniform_equivalent")
    assert ("random rows" in [line.get_label() for line in ax.lines]) == is_drawn
    assert ax.get_xlabel() == ("groups selected" if groups else "rows selected")
