"""Requests that are built around a planted selection, so that they are feasible but only just.

Each has three crossed stratifications with exact counts, an exact total, and a budget and a quality
floor with no slack. U is the time of LinearRegression().fit on 1,000,000 x 10.
"""

import argparse

import numpy as np
import pandas as pd
from baselines import normal_rows
from timing import timed, unit_time

from skaqua import Mean, OptimalSubsampler, Strata, Total

ROWS = 30_000


def request(seed):
    """Return a table, and the parameters of a request that its planted rows meet."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(normal_rows(ROWS, rng.integers(2, 9), rng)).add_prefix("x")
    features, size = list(X), int(rng.choice([20, 40, 100, 300]))
    for name in "ghk":
        levels = rng.integers(3, 30)
        X[name] = rng.choice(levels, ROWS, p=rng.dirichlet(np.full(levels, 3)))
    X["units"] = rng.integers(1, rng.choice([10, 100, 1_000, 10_000]), ROWS)
    X["cost"] = np.exp(rng.normal(size=ROWS) + 0.5 * X["x0"]).round(rng.choice([2, 12]))
    X["quality"] = rng.normal(size=ROWS) + 0.5 * np.log1p(X["cost"])
    # Every other request is planted among cheap rows, where the budget binds hard.
    chances = 1 / (0.05 + X["cost"]) ** (seed % 2)
    planted = X.sample(size, weights=chances, random_state=seed)
    limits = [
        Strata(name, planted[name].value_counts().reindex(X[name].unique(), fill_value=0))
        for name in "ghk"
    ]
    limits += [Total("units", *[int(planted["units"].sum())] * 2)]
    limits += [Total("cost", max=planted["cost"].sum()), Mean("quality", planted["quality"].mean())]
    return X, {"features": features, "constraints": limits}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 30], metavar=("FIRST", "END"))
    args = parser.parse_args()
    unit, records = unit_time(), []
    for seed in range(*args.seeds):
        X, params = request(seed)
        for criterion in ("D", "robust"):
            seconds, fitted = timed(OptimalSubsampler(criterion=criterion, **params).fit, X)
            records.append((criterion, seconds / unit, fitted.efficiency_bound_))
            print(
                f"{seed} {criterion}: {fitted.n_samples_} rows, {records[-1][1]:.1f} U, bound "
                f"{records[-1][2]:.4f}",
                flush=True,
            )
    results = pd.DataFrame(records, columns=["criterion", "U", "bound"]).groupby("criterion")
    print(results.agg({"U": ["median", "max"], "bound": ["median", "min"]}).round(3))


if __name__ == "__main__":
    main()
