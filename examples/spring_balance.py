"""The paper's section 6.1: weighing 6 items on a spring balance, in 6 to 30 trials.

Runs one step of AQuA with the positive and the negative model, from the exact anchor and from one
of efficiency 0.95, beside the default method. Efficiencies are relative to the default's design.
The whole study takes about seven minutes.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from skaqua import approximate_design, exact_design, factorial_grid

ITEMS = factorial_grid({f"x{j}": [0, 1] for j in range(1, 7)})
F = ITEMS.to_numpy(dtype=float)
VALUE = {"D": lambda M: np.linalg.det(M) ** (1 / 6), "A": lambda M: 6 / np.trace(np.linalg.inv(M))}
VERSIONS = {"positive": (1.0, "^"), "negative": (-1.0, "v")}


def perturbed(optimum, criterion, rng):
    """Mix the optimum with a random design of size 1 until its efficiency is 0.95."""
    random, value = (F.T * rng.dirichlet(np.full(len(F), 0.3))) @ F, VALUE[criterion]
    share = brentq(lambda s: value(optimum + s * (random - optimum)) - 0.95 * value(optimum), 0, 1)
    return optimum + share * (random - optimum)


def timed(size, **options):
    start = time.perf_counter()
    return exact_design(F, size, **options).criterion_value, time.perf_counter() - start


def study(criterion, args):
    optimum = approximate_design(F, criterion=criterion).information_matrix
    rng, records = np.random.default_rng(0), []
    one_step = {"criterion": criterion, "method": args.method, "max_iter": 1}
    for size in args.sizes:
        best, seconds = timed(size, criterion=criterion)
        records.append((size, "default", "", 1.0, seconds))
        for name, anchor in (("exact", optimum), ("perturbed", perturbed(optimum, criterion, rng))):
            for version, (gamma, _) in VERSIONS.items():
                options = {"anchor": size * anchor, "gamma": gamma, "time_limit": args.time_limit}
                value, seconds = timed(size, **one_step, **options)
                records.append((size, name, version, value / best, seconds))
    return pd.DataFrame(records, columns=["size", "anchor", "version", "efficiency", "seconds"])


def draw(results, criterion, axes):
    for anchor, (left, right) in zip(("exact", "perturbed"), axes, strict=True):
        for version, (_, marker) in VERSIONS.items():
            rows = results[(results["anchor"] == anchor) & (results["version"] == version)]
            left.plot(rows["size"], rows["efficiency"], marker, fillstyle="none", label=version)
            right.semilogy(rows["size"], rows["seconds"], marker, fillstyle="none")
        left.set(title=f"{criterion}, {anchor} anchor", xlabel="trials", ylabel="efficiency")
        right.set(xlabel="trials", ylabel="seconds")
        left.legend()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=range(6, 31))
    parser.add_argument("--method", choices=["conic", "iqp"], default="conic")
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for each step")
    parser.add_argument("--figure", help="save the paper's figures to this image file")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # SCIP seldom finishes its proof here
    figure, axes = plt.subplots(4, 2, figsize=(10, 12), layout="constrained")
    for (criterion, balanced), panels in zip(
        (("D", 7), ("A", 10)), (axes[:2], axes[2:]), strict=True
    ):
        design = exact_design(F, balanced, criterion=criterion)
        print(f"\n{criterion}-optimal for any multiple of {balanced} trials ({design.status}):")
        print(ITEMS.assign(trials=design.weights).iloc[design.support].to_string(index=False))

        results = study(criterion, args)
        table = results.pivot(index="size", columns=["anchor", "version"], values="efficiency")
        print(f"\n{criterion}-efficiency\n{table.round(4).to_string()}\n")
        results["best"] = results["efficiency"] > 1 - 1e-9
        summary = results.groupby(["anchor", "version"]).agg(
            best=("best", "sum"), least=("efficiency", "min"), mean_seconds=("seconds", "mean")
        )
        print(summary.round(4).to_string(), flush=True)
        draw(results, criterion, panels)
    if args.figure:
        figure.savefig(args.figure)


if __name__ == "__main__":
    main()
