"""Select from a Parquet table that is larger than the memory of a two-worker Dask cluster."""

import argparse
import tempfile
import threading
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from baselines import normal_rows
from dask.distributed import Client, LocalCluster, wait
from sklearn.ensemble import HistGradientBoostingRegressor
from timing import timed

from skaqua import OptimalSubsampler, SubsampledEstimator

PARTITION_ROWS = 250_000


def write_partition(number, folder):
    rng = np.random.default_rng(number)
    X = pd.DataFrame(normal_rows(PARTITION_ROWS, 10, rng)).add_prefix("x")
    X["y"] = np.sin(X["x0"]) + X["x1"] * X["x2"] + rng.normal(size=len(X))
    X["stratum"] = rng.integers(50, size=len(X))
    X["cost"] = rng.lognormal(size=len(X))
    X.to_parquet(Path(folder) / f"part.{number:05}.parquet", compression=None)


def watch_memory(processes, peaks, done):
    while not done.wait(0.02):
        np.maximum(peaks, [process.memory_info().rss / 1e6 for process in processes], out=peaks)


def small_model():
    return HistGradientBoostingRegressor(max_iter=50, max_leaf_nodes=8)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--memory", default="1GB", help="each worker's limit")
    parser.add_argument("--sizes", type=int, nargs="*", default=[1_000, 4_000], help="to train on")
    args = parser.parse_args()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**options, memory_limit=args.memory, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        wait(client.map(write_partition, range(args.rows // PARTITION_ROWS), folder=folder))
        gigabytes = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e9
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        peaks, done = np.zeros(3), threading.Event()
        threading.Thread(
            target=watch_memory, args=([psutil.Process(), *workers], peaks, done), daemon=True
        ).start()

        X = dd.read_parquet(folder)
        one_read, _ = timed(X.sum().compute)
        picker = OptimalSubsampler(strata="stratum", per_stratum=20, cost="cost", budget=500)
        seconds, rows = timed(picker.fit_transform, X, "y")
        cost = rows["cost"].sum()
        print(f"{len(rows):,} of {args.rows:,} rows ({gigabytes:.1f} GB), cost {cost:.2f}")
        print(f"bound {picker.efficiency_bound_:.6f}")
        print(f"{seconds:.0f} s, or {seconds / one_read:.1f} times as long as X.sum()")

        table = X.drop(columns=["stratum", "cost"])
        for size in args.sizes:
            model = SubsampledEstimator(
                OptimalSubsampler(size, criterion="training"), small_model()
            )
            seconds, _ = timed(model.fit, table, "y")
            score = model.score(table.partitions[:4], "y")
            print(f"training on {size:,} rows: {seconds / one_read:.1f} times, R² = {score:.3f}")
        done.set()
        n_lost = sum(not worker.is_running() for worker in workers)

    print(f"peak memory: driver {peaks[0]:.0f} MB, workers {peaks[1:].max():.0f} MB; {n_lost} lost")


if __name__ == "__main__":
    main()
