"""Time and energy distance of representative rows beside the twinning package's, on normal columns.

The distance is in z-scores, which is what twinning minimises. It is given as a share of its mean
over uniform samples, and is summed over all pairs of a 100,000-row table. On a larger table, its
constant term, which is the same for both, is estimated.
"""

import argparse

import numpy as np
import twinning
from baselines import normal_rows
from sklearn.metrics import pairwise_distances_chunked
from timing import peak_megabytes, timed, unit_time

from skaqua import OptimalSubsampler, representative_parts


def mean_distances(A, B):
    chunks = pairwise_distances_chunked(
        A, B, reduce_func=lambda D, _: D.mean(axis=1), working_memory=16
    )
    return np.concatenate(list(chunks))


def energy_share(Z, rows, probes, potential):
    """The mean of (distance to the rows less that to the table) over the table, less the rows'."""
    over_table = np.mean(mean_distances(Z[probes], Z[rows]) - potential)
    over_rows = np.mean(mean_distances(Z[rows], Z[rows]) - mean_distances(Z[rows], Z))
    return (over_table - over_rows) / (potential.mean() * (1 / len(rows) - 1 / len(Z)))


def select(X, size):
    return OptimalSubsampler(size, criterion="representative").fit(X).sample_indices_


def split(X, size):
    share = size / len(X)
    return np.flatnonzero(representative_parts(X, shares=[share, 1 - share]) == 0)


def twin(X, size):
    return twinning.twin(X, len(X) // size, u1=0)


CASES = {
    "select": (1_000_000, 1_000, [twin, select]),
    "split": (100_000, 20_000, [twin, split, select]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks the tables")
    args = parser.parse_args()
    unit = unit_time()
    for name in args.cases:
        full_rows, full_size, methods = CASES[name]
        n = int(args.scale * full_rows)
        size = int(args.scale * full_size)
        X = normal_rows(n, 10, np.random.default_rng(0))
        Z = (X - X.mean(axis=0)) / X.std(axis=0)
        probes = np.arange(n if n <= 100_000 else 3_000)
        potential = mean_distances(Z[probes], Z)
        for method in methods:
            seconds, rows = timed(method, X, size)
            share = energy_share(Z, rows, probes, potential)
            memory = "" if method is twin else f", peak {peak_megabytes(method, X, size):.0f} MB"
            print(
                f"{size:,} of {n:,}, {method.__name__}: {seconds / unit:.1f} U, energy "
                f"{share:.3f}{memory}",
                flush=True,
            )


if __name__ == "__main__":
    main()
