"""Times and memory, and the unit U in which the benchmarks give times."""

import time
import tracemalloc

import numpy as np
from baselines import normal_rows
from sklearn.linear_model import LinearRegression


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def least_time(repeats, function, *arguments):
    time.sleep(0.2)  # BLAS threads spin for a while after the measurement before
    return min(timed(function, *arguments)[0] for _ in range(repeats))


def regression_time(repeats, X):
    return least_time(repeats, LinearRegression().fit, X, X[:, 0])


def unit_time():
    """Print and return the time of LinearRegression().fit on 1,000,000 x 10, the least of 20."""
    unit = regression_time(20, normal_rows(1_000_000, 10, np.random.default_rng(0)))
    print(f"U = {unit:.3f} s")
    return unit


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
