"""The bias and the spread of test scores from representative splits, beside random ones.

A trial draws 400 rows of a large table and holds out a quarter, once or in four folds. The estimate
is the test rows' mean squared error, and the truth is the same fitted model's on 5,000 other rows.
All figures are shares of the mean truth, averaged over the tables.

bias    The mean of the estimate less the truth. That of random rows is 0 but for chance.
excess  The bias less that of random folds of the same 400 rows, which cancels most of that chance.
        Each fold is drawn as a single split is, so the folds show a split's excess more exactly.
+-      The standard error of the excess.
spread  The standard deviation of the estimate.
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

ROWS = 400
OTHER_ROWS = 5_000
BASELINE = "random folds"
LEARNERS = {
    "linear": LinearRegression(),
    "forest": RandomForestRegressor(20, min_samples_leaf=3, random_state=0),
}


def single_splits(X, y, seed):
    """Return each method's training and test positions for one held-out quarter."""
    numbered = pd.DataFrame(X)
    held_out = {
        "random split": train_test_split(numbered, random_state=seed),
        "representative split": representative_split(numbered, random_state=seed),
        "representative split, with y": representative_split(numbered, y, random_state=seed),
    }
    return {name: (train.index, test.index) for name, (train, test, *_) in held_out.items()}


def splits(X, y, seed):
    """Return each method's pairs of training and test positions."""
    pairs = {name: [pair] for name, pair in single_splits(X, y, seed).items()}
    folds = RepresentativeKFold(4, random_state=seed)
    pairs[BASELINE] = list(KFold(4, shuffle=True, random_state=seed).split(X))
    pairs["representative folds"] = list(folds.split(X))
    pairs["representative folds, with y"] = list(folds.split(X, y))
    return pairs


def squared_error(learner, X, y):
    return np.mean((learner.predict(X) - y) ** 2)


def trial(X, y, seed):
    drawn = np.random.default_rng(seed).permutation(len(X))[: ROWS + OTHER_ROWS]
    own, others = np.split(drawn, [ROWS])
    records = []
    for method, pairs in splits(X[own], y[own], seed).items():
        for name, learner in LEARNERS.items():
            for train, test in pairs:
                learner.fit(X[own[train]], y[own[train]])
                records.append(
                    {
                        "learner": name,
                        "method": method,
                        "seed": seed,
                        "estimate": squared_error(learner, X[own[test]], y[own[test]]),
                        "truth": squared_error(learner, X[others], y[others]),
                    }
                )
    return pd.DataFrame(records).groupby(["learner", "method", "seed"], sort=False).mean()


def summarise(trials):
    """Return one table's figures for each learner and method."""
    trials = trials / trials[["truth"]].groupby("learner").transform("mean").to_numpy()
    bias = trials["estimate"] - trials["truth"]
    baseline = bias.xs(BASELINE, level="method").reindex(bias.index.droplevel("method"))
    figures = trials.assign(bias=bias, excess=bias - baseline.to_numpy())
    return figures.groupby(["learner", "method"], sort=False).agg(
        bias=("bias", "mean"),
        excess=("excess", "mean"),
        error=("excess", "sem"),
        spread=("estimate", "std"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--tables", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    summaries = []
    for spec in TABLES["main"]:
        X, y = load(*spec)
        if len(X) > ROWS + OTHER_ROWS:
            X = standardised(X, 8)
            trials = Parallel(args.jobs)(delayed(trial)(X, y, s) for s in range(args.trials))
            summaries.append(summarise(pd.concat(trials)))
        if len(summaries) == args.tables:
            break
    means = sum(summaries) / len(summaries)
    means["error"] = np.sqrt(sum(each["error"] ** 2 for each in summaries)) / len(summaries)
    means = means.rename(columns={"error": "+-"}).sort_index(level=0, sort_remaining=False)
    print(means.to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
