"""What a selection is worth to several learners, as a ratio to what random rows are.

A split takes at most 3,000 rows and tests on a third. A regressor's error is the mean squared
distance of its predictions from those of the same learner on all the training rows, and "target"
is the Cramér-von Mises distance from the target's distribution. A classifier's error is its log
loss, and its random rows are stratified by class. A table's ratio is that of the medians.
"""

import argparse

import baselines
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import TABLES, geometric_mean, load, standardised
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skaqua import OptimalSubsampler

MOST_ROWS, UNIFORM_DRAWS, KERNEL_CENTRES = 3_000, 5, 300


def ours(criterion, with_y=False):
    def select(X, y, size, rng):
        picker = OptimalSubsampler(size, criterion=criterion, random_state=rng)
        return picker.fit(X, y if with_y else None).sample_indices_

    return select


def theirs(rule, with_y=False):
    return lambda X, y, size, rng: rule(
        standardised(np.c_[X, y] if with_y else X, np.inf), size, rng
    )


METHODS = {
    "stratified": theirs(baselines.stratified),
    "leverage": theirs(baselines.leverage_sampling),
    "IBOSS": theirs(baselines.iboss),
    "Kennard-Stone": theirs(baselines.kennard_stone),
    "k-means": theirs(baselines.k_means),
    "twinning": theirs(baselines.twin),
    **{criterion: ours(criterion) for criterion in ("D", "I", "robust", "representative")},
    "twinning+y": theirs(baselines.twin, with_y=True),
    "representative+y": ours("representative", with_y=True),
}


def predictions(Z, y, Z_test):
    kernel = Nystroem(
        gamma=0.25 / Z.shape[1], n_components=min(len(Z), KERNEL_CENTRES), random_state=0
    )
    learners = {
        "OLS": LinearRegression(),
        "kernel ridge": make_pipeline(kernel, RidgeCV(np.logspace(-3, 1, 9))),
        "forest": ExtraTreesRegressor(30, min_samples_leaf=2, random_state=0),
    }
    return {name: learner.fit(Z, y).predict(Z_test) for name, learner in learners.items()}


def regression_errors(Z, y, Z_test, y_test):
    full, ordered = predictions(Z, y, Z_test), np.sort(y)

    def errors(rows):
        shares = (
            np.searchsorted(np.sort(each), ordered, "right") / len(each) for each in (y[rows], y)
        )
        own = predictions(Z[rows], y[rows], Z_test)
        distances = {name: np.mean((own[name] - full[name]) ** 2) for name in full}
        return {"target": np.mean(np.subtract(*shares) ** 2), **distances}

    return errors


def class_errors(Z, y, Z_test, y_test):
    def loss(learner, rows):
        chances = np.zeros((len(y_test), max(y.max(), y_test.max()) + 1))
        seen = np.unique(y[rows])
        chances[:, seen] = (
            1 if len(seen) == 1 else learner.fit(Z[rows], y[rows]).predict_proba(Z_test)
        )
        # A forest's vote of 0 would otherwise count as certainty.
        chances = (chances + 0.005) / (1 + 0.005 * chances.shape[1])
        return log_loss(y_test, chances, labels=range(chances.shape[1]))

    learners = {
        "logistic": LogisticRegression(),
        "forest": RandomForestClassifier(50, random_state=0),
    }
    return lambda rows: {name: loss(learner, rows) for name, learner in learners.items()}


def true_model_errors(Z, y, Z_test, y_test):
    """Where the linear model is true, its expected excess error is known exactly."""
    F, F_test = baselines.with_intercept(Z), baselines.with_intercept(Z_test)

    def variance(rows):
        return np.trace(np.linalg.solve(F[rows].T @ F[rows], F_test.T @ F_test)) / len(F_test)

    return lambda rows: {"OLS": variance(rows) - variance(slice(None))}


SCORES = {"classes": class_errors, "linear": true_model_errors}


def one_split(X, y, seed, args):
    rng = np.random.default_rng(seed)
    rows = rng.permutation(len(X))[:MOST_ROWS]
    (test, train), Z = np.split(rows, [len(rows) // 3]), standardised(X, 8)
    errors = SCORES.get(args.tables, regression_errors)(Z[train], y[train], Z[test], y[test])
    options = {"train_size": args.size, "stratify": y[train] if args.tables == "classes" else None}
    draws = (
        train_test_split(np.arange(len(train)), random_state=UNIFORM_DRAWS * seed + j, **options)
        for j in range(UNIFORM_DRAWS)
    )
    chosen = [("uniform", rows) for rows, _ in draws]
    chosen += [(name, METHODS[name](X[train], y[train], args.size, rng)) for name in args.methods]
    return [{"method": name, **errors(rows)} for name, rows in chosen]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", choices=[*TABLES, "linear"], default="main")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--size", type=int, default=100)
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    data = {spec[0]: load(*spec) for spec in TABLES.get(args.tables, [])}
    if args.tables == "linear":
        X = baselines.normal_rows(100_000, 5, np.random.default_rng(0))
        data = {"simulated": (X, X.sum(axis=1))}
    ratios = {}
    for name, (X, y) in data.items():
        found = Parallel(args.jobs)(delayed(one_split)(X, y, s, args) for s in range(args.splits))
        medians = (
            pd.DataFrame([row for split in found for row in split])
            .groupby("method", sort=False)
            .median()
        )
        ratios[name] = medians.drop("uniform") / medians.loc["uniform"]
    by_method = pd.concat(ratios).groupby(level=1, sort=False)
    for title, table in {
        "geometric mean": by_method.apply(geometric_mean, least=0.001),
        "worst table": by_method.max(),
    }.items():
        print(f"\n{title}, N = {args.size}\n{table.to_string(float_format='%.2f')}")
    if args.tables == "classes":
        print(pd.concat(ratios).to_string(float_format="%.2f"))


if __name__ == "__main__":
    main()
