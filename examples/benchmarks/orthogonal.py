"""D-efficiency of main-effects designs against an orthogonal array, which exists in every case.

Each figure is the median of three seeds, and each time the longest, in units of U.
"""

import argparse

import numpy as np
import pandas as pd
from timing import timed, unit_time

from skaqua import design_experiment, exact_design, factorial_grid

# Levels, factors and runs.
FROM_GRID = [(2, 12, 16), (2, 15, 16), (2, 16, 20), (3, 4, 9), (3, 7, 18), (4, 5, 16), (5, 6, 25)]
FROM_FACTORS = [*FROM_GRID, (2, 19, 20), (2, 20, 24), (2, 25, 28), (2, 40, 48), (3, 13, 27)]


def regressors(runs, levels):
    """Contrasts under which an orthogonal array has the identity as its mean information."""
    contrasts = np.linalg.qr(np.vander(np.arange(levels), increasing=True))[0][:, 1:] * levels**0.5
    return np.column_stack(
        [np.ones(len(runs)), *(contrasts[runs[name].astype(int)] for name in runs)]
    )


def from_grid(factors, levels, size, seed):
    F = regressors(factorial_grid(factors), levels)
    seconds, design = timed(lambda: exact_design(F, size, random_state=seed))
    return seconds, design.criterion_value / size


def from_factors(factors, levels, size, seed):
    seconds, plan = timed(lambda: design_experiment(factors, size, random_state=seed))
    F = regressors(pd.DataFrame(plan.runs), levels)
    return seconds, np.linalg.det(F.T @ F / size) ** (1 / F.shape[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-runs", type=int, default=48)
    args, unit = parser.parse_args(), unit_time()
    for solve, cases in ((from_grid, FROM_GRID), (from_factors, FROM_FACTORS)):
        for levels, count, size in (case for case in cases if case[2] <= args.most_runs):
            factors = {f"x{j}": [str(level) for level in range(levels)] for j in range(count)}
            seconds, values = np.transpose(
                [solve(factors, levels, size, seed) for seed in range(3)]
            )
            print(
                f"{solve.__name__} {levels}^{count} in {size}: {np.median(values):.3f} (least "
                f"{values.min():.3f}), {seconds.max() / unit:.1f} U",
                flush=True,
            )


if __name__ == "__main__":
    main()
