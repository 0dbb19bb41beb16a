"""What each question of a purchase costs on the wine reviews, in plain fits.

PATH is as for examples/wine.py. Each time is the least of a few runs, which take turns.
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.base import clone
from timing import peak_megabytes, timed

from skaqua import InfeasibleError, OptimalSubsampler, subsample_path

PLAN = OptimalSubsampler(
    features=["points", "log_price"],
    strata="country",
    per_stratum=1,
    cost="price",
    budget=1000,
    quality="points",
    min_quality=90,
    existing="tasted",
)


def load_wines(path):
    wines = pd.read_csv(path).dropna(subset=["country", "points", "price"])
    return wines.assign(log_price=np.log(wines["price"]), tasted=False)


def with_half_in_hand(wines):
    """Mark every second wine of each country, so that each has one left."""
    return wines.assign(tasted=wines.groupby("country").cumcount() % 2 == 1)


def refusal(wines):
    try:
        clone(PLAN).set_params(budget=500).fit(wines)
    except InfeasibleError as error:
        return error.remedy
    raise AssertionError("The request is feasible.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", metavar="PATH")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    wines = load_wines(args.path)
    half = with_half_in_hand(wines)
    fitted = clone(PLAN).fit(wines)
    budgets = {"budget": np.linspace(950, 1900, 20)}
    questions = {
        "a fit": lambda: clone(PLAN).fit(wines),
        "half of the rows in hand": lambda: clone(PLAN).fit(half),
        "explain": lambda: fitted.explain(wines),
        "an infeasible request, with its remedy": lambda: refusal(wines),
        "a path of 20 budgets": lambda: subsample_path(PLAN, wines, budgets),
    }
    runs = [[timed(ask)[0] for ask in questions.values()] for _ in range(args.repeats)]
    seconds = np.min(runs, axis=0)
    for name, own in zip(questions, seconds, strict=True):
        print(f"{name}: {own:.2f} s, {own / seconds[0]:.2f} fits")
    for name in list(questions)[:2]:
        print(f"{name}: {peak_megabytes(questions[name]):.1f} MB")


if __name__ == "__main__":
    main()
