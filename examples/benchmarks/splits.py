"""The bias and the spread of test scores from representative splits, beside random ones.

A trial draws 400 rows of a large table and splits them. The estimate is the test rows' mean squared
error, and the truth is the same fitted model's on 5,000 other rows. Bias is the ratio of their
means, less 1. Spread is the standard deviation of the estimate, and error its root mean squared
distance from the truth, both as a share of the truth. Each is averaged over the tables.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import TABLES, load, standardised
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, train_test_split

from skaqua import RepresentativeKFold, representative_split

ROWS, OTHERS = 400, 5_000
LEARNERS = {
    "linear": LinearRegression(),
    "forest": RandomForestRegressor(20, min_samples_leaf=3, random_state=0),
}


def splits(X, y, seed):
    """Return each method's pairs of training and test positions."""
    numbered = pd.DataFrame(X)
    held_out = {
        "random split": train_test_split(numbered, random_state=seed),
        "representative split": representative_split(numbered, random_state=seed),
        "representative split, with y": representative_split(numbered, y, random_state=seed),
    }
    return {name: [(sets[0].index, sets[1].index)] for name, sets in held_out.items()} | {
        "random 5-fold": list(KFold(5, shuffle=True, random_state=seed).split(X)),
        "representative 5-fold, with y": list(RepresentativeKFold(random_state=seed).split(X, y)),
    }


def trial(X, y, seed):
    own, others = np.split(np.random.default_rng(seed).permutation(len(X))[: ROWS + OTHERS], [ROWS])
    records = []
    for method, pairs in splits(X[own], y[own], seed).items():
        for name, learner in LEARNERS.items():
            errors = []
            for train, test in pairs:
                learner.fit(X[own[train]], y[own[train]])
                errors.append(
                    [np.mean((learner.predict(X[r]) - y[r]) ** 2) for r in (own[test], others)]
                )
            records.append((method, name, *np.mean(errors, axis=0)))
    return records


def summary(trials):
    estimate, truth = trials["estimate"], trials["truth"]
    figures = {"bias": estimate.mean() - truth.mean(), "spread": estimate.std()}
    return pd.Series(figures | {"error": np.sqrt(np.mean((estimate - truth) ** 2))}) / truth.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--tables", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    tables = (load(*spec) for spec in TABLES["main"])
    summaries = []
    for X, y in [each for each in tables if len(each[0]) > ROWS + OTHERS][: args.tables]:
        found = Parallel(args.jobs)(
            delayed(trial)(standardised(X, 8), y, seed) for seed in range(args.trials)
        )
        trials = pd.DataFrame(
            [row for rows in found for row in rows],
            columns=["method", "learner", "estimate", "truth"],
        )
        summaries.append(
            trials.groupby(["learner", "method"], sort=False)[["estimate", "truth"]].apply(summary)
        )
    print(
        (sum(summaries) / len(summaries))
        .sort_index(level=0, sort_remaining=False)
        .to_string(float_format="%.3f")
    )


if __name__ == "__main__":
    main()
