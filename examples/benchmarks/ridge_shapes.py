"""The time of a ridge fit by the table's shape, dense and sparse.

There is a cliff if a table takes over twice as long as one with at least its rows and its columns.
Times are processor seconds, the least of the repeats. The exit status is 1 if there is a cliff.
"""

import argparse
import itertools
import time

import numpy as np
from scipy import sparse

from skaqua import OptimalSubsampler

CLIFF = 2.0


def dense_table(n_rows, n_columns, rng):
    """Numbers that share 50 factors of falling strength, with noise."""
    loadings = rng.standard_normal((50, n_columns)) / np.arange(1, 51)[:, None] ** 0.5
    table = rng.standard_normal((n_rows, n_columns))
    table += rng.standard_normal((n_rows, 50)) @ loadings
    return table


def sparse_table(n_rows, n_columns, rng):
    """Like counts of words, with 2 entries in 1,000."""
    return sparse.random_array((n_rows, n_columns), density=0.002, format="csr", rng=rng)


TABLES = {"dense": dense_table, "sparse": sparse_table}


def processor_time(picker, X):
    start = time.process_time()
    picker.fit(X)
    return time.process_time() - start


def sweep(kind, args):
    """Print and return the time for each shape."""
    picker = OptimalSubsampler(args.size, criterion="I", alpha="auto")
    times = {}
    for shape in itertools.product(args.rows, args.columns):
        X = TABLES[kind](*shape, np.random.default_rng(0))
        times[shape] = min(processor_time(picker, X) for _ in range(args.repeats))
        print(
            f"{kind} {shape[0]:,} x {shape[1]:,}: {times[shape]:.2f} s, "
            f"{picker.n_components_ or 'all'} directions, bound {picker.efficiency_bound_:.3f}",
            flush=True,
        )
    return times


def steepest_fall(times):
    """Return the greatest ratio of a table's time to a larger one's, and their two shapes."""
    return max(
        (times[smaller] / times[larger], smaller, larger)
        for smaller, larger in itertools.permutations(times, 2)
        if smaller[0] <= larger[0] and smaller[1] <= larger[1]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", type=int, default=[500, 1_000, 1_500, 2_500, 5_000])
    parser.add_argument("--columns", nargs="+", type=int, default=[1_000, 2_400, 8_000, 20_000])
    parser.add_argument("--kinds", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--size", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    ratios = []
    for kind in args.kinds:
        ratio, smaller, larger = steepest_fall(sweep(kind, args))
        print(f"{kind}: at worst, {smaller} takes {ratio:.2f} times as long as {larger}")
        ratios.append(ratio)
    raise SystemExit(max(ratios) > CLIFF)


if __name__ == "__main__":
    main()
