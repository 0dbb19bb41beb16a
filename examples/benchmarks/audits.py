"""The bias, error and coverage of `probability_sample`, with the target unseen.

A twentieth of at most 4,000 rows of each table is sampled, and three things are estimated: the
target's mean, a heavy-tailed total, and the proportion of rows in the target's top 2%.

bias      The mean error, in standard errors of that mean over the trials. Within 3 is chance.
error     The root mean squared error, as a share of a simple random sample's.
coverage  How often the 95% interval holds the truth.
random    The same for Student's interval from a simple random sample.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import TABLES, load
from scipy import stats

from skaqua import probability_sample

MOST_ROWS = 4_000
SHARE = 0.05


def quantities(y):
    """Return what is estimated. The heavy tail is a lognormal in the target's ranks."""
    normal_scores = stats.norm.ppf(stats.rankdata(y, "ordinal") / (len(y) + 1))
    return {
        "mean": y,
        "heavy tail": np.exp(1.5 * normal_scores),
        "rare": normal_scores > stats.norm.ppf(0.98),
    }


def random_sample_covers(values, size, rng):
    drawn = rng.choice(values, size, replace=False)
    error = drawn.std(ddof=1) * np.sqrt(1 / size - 1 / len(values))
    return abs(drawn.mean() - values.mean()) <= stats.t.ppf(0.975, size - 1) * error


def audit(spec, n_trials):
    X, y = load(*spec)
    rng = np.random.default_rng(0)
    kept = rng.permutation(len(X))[:MOST_ROWS]
    size = int(SHARE * len(kept))
    samples = [probability_sample(X[kept], size, random_state=seed) for seed in range(n_trials)]
    records = []
    for name, values in quantities(y[kept]).items():
        truth = values.mean()
        estimates = [sample.estimate(values[sample.indices]) for sample in samples]
        errors = np.array([each.mean - truth for each in estimates])
        random_error = values.std(ddof=1) * np.sqrt(1 / size - 1 / len(values))
        records.append(
            {
                "quantity": name,
                "table": spec[0],
                "rows": size,
                "bias": errors.mean() / stats.sem(errors),
                "error": np.sqrt(np.mean(errors**2)) / random_error,
                "coverage": np.mean([each.low <= truth <= each.high for each in estimates]),
                "random": np.mean([random_sample_covers(values, size, rng) for _ in samples]),
            }
        )
    return pd.DataFrame(records)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--tables", choices=["main", "tuning", "unseen"], default="main")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    found = Parallel(args.jobs)(delayed(audit)(spec, args.trials) for spec in TABLES[args.tables])
    for name, figures in pd.concat(found).groupby("quantity", sort=False):
        print(f"\n{name}: the error's geometric mean is {stats.gmean(figures['error']):.2f}")
        print(figures.drop(columns="quantity").to_string(index=False, float_format="%.3f"))


if __name__ == "__main__":
    main()
