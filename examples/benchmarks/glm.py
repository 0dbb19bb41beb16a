"""Mean squared error of GLM coefficients fitted to 1,000 of 100,000 rows, relative to random rows.

Every method may see 1,000 labels, its pilot's included, and fits to them all. OSMAC (Wang, Zhu and
Ma, 2018) is the exception in what it reads: its probabilities need the label of every row.
"""

import argparse

import numpy as np
import pandas as pd
from baselines import normal_rows, uniform, with_intercept
from joblib import Parallel, delayed
from scipy import special
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from skaqua import OptimalSubsampler

ROWS, SIZE, FEATURES, PILOT = 100_000, 1_000, 7, 200


def mean_of(family, predictor):
    return special.expit(predictor) if family == "binomial" else np.exp(predictor)


def fit(family, X, y, weights=None):
    model = LogisticRegression(C=1e9) if family == "binomial" else PoissonRegressor(alpha=0)
    model.set_params(solver="newton-cholesky").fit(X, y, sample_weight=weights)
    return np.append(model.intercept_, model.coef_)


def osmac(family, X, y, rng):
    """Two-step A-optimal sampling with replacement, and an inverse-probability weighted fit."""
    F, pilot = with_intercept(X), uniform(X, PILOT, rng)
    mean = mean_of(family, F @ fit(family, X[pilot], y[pilot]))
    information = (F.T * (mean * (1 - mean) if family == "binomial" else mean)) @ F
    chances = np.abs(y - mean) * np.linalg.norm(F @ np.linalg.inv(information), axis=1)
    chances /= chances.sum()
    rows = np.concatenate([pilot, rng.choice(len(X), SIZE - PILOT, p=chances)])
    # Each row's chance under the two stages together keeps the weights bounded.
    weights = 1 / (PILOT / len(X) + (SIZE - PILOT) * chances[rows])
    return fit(family, X[rows], y[rows], weights / weights.mean())


def squared_errors(family, slope, seed):
    rng = np.random.default_rng(seed)
    X, truth = normal_rows(ROWS, FEATURES, rng), np.append(0.0, np.full(FEATURES, slope))
    mean = mean_of(family, with_intercept(X) @ truth)
    y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)
    options = {"criterion": "A", "family": family, "tol": 0.01, "random_state": seed}
    piloted = OptimalSubsampler(SIZE - PILOT, **options).fit(X, y)
    chosen = {
        "uniform": uniform(X, SIZE, rng),
        "A, pilot": np.union1d(piloted.sample_indices_, piloted.pilot_indices_),
        "A, true coefficients": OptimalSubsampler(SIZE, nominal_coef=truth, **options)
        .fit(X)
        .sample_indices_,
    }
    estimates = {name: fit(family, X[rows], y[rows]) for name, rows in chosen.items()}
    estimates["OSMAC"] = osmac(family, X, y, rng)
    return {name: np.sum((estimate - truth) ** 2) for name, estimate in estimates.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    table = {}
    for family, slope in (("binomial", 0.2), ("binomial", 0.5), ("poisson", 0.1), ("poisson", 0.3)):
        jobs = (delayed(squared_errors)(family, slope, seed) for seed in range(args.repeats))
        errors = pd.DataFrame(Parallel(args.jobs)(jobs)).mean()
        table[f"{family}, slopes {slope}"] = errors.drop("uniform") / errors["uniform"]
    print(pd.DataFrame(table).T.to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
