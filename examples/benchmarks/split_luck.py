"""How much a table's test error changes with the seed of its split, beside train_test_split.

Each table gives at most 1,000 rows, of which a quarter is held out. A figure is the standard
deviation of the test error over the seeds, as a share of that under random splits.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import TABLES, load, standardised
from sklearn.metrics import mean_absolute_error, root_mean_squared_error
from splits import LEARNERS, single_splits

ROWS = 1_000
METRICS = {"absolute": mean_absolute_error, "squared": root_mean_squared_error}


def held_out_errors(X, y, seed):
    """Yield a record of the test error for each way to split, learner and metric."""
    for way, (train, test) in single_splits(X, y, seed).items():
        for name, learner in LEARNERS.items():
            predictions = learner.fit(X[train], y[train]).predict(X[test])
            for metric, measure in METRICS.items():
                error = measure(y[test], predictions)
                yield {"way": way, "learner": name, "metric": metric, "error": error}


def spread_ratios(spec, n_seeds):
    X, y = load(*spec)
    rows = np.random.default_rng(0).permutation(len(X))[:ROWS]
    X = standardised(X[rows], 8)
    records = [record for seed in range(n_seeds) for record in held_out_errors(X, y[rows], seed)]
    spreads = pd.DataFrame(records).pivot_table("error", "way", ["learner", "metric"], "std")
    return spreads.drop("random split") / spreads.loc["random split"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    tasks = (delayed(spread_ratios)(spec, args.seeds) for spec in TABLES["main"])
    ratios = pd.concat(Parallel(args.jobs)(tasks))
    print("Geometric mean over the tables")
    print(np.exp(np.log(ratios).groupby("way").mean()).round(2).to_string())
    print("\nWorst table")
    print(ratios.groupby("way").max().round(2).to_string())


if __name__ == "__main__":
    main()
