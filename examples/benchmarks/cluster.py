"""Select from a Parquet table that is larger than the memory of a two-worker Dask cluster."""

import argparse
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from baselines import normal_rows
from dask.distributed import Client, LocalCluster, wait

from skaqua import OptimalSubsampler

PARTITION_ROWS = 250_000


def write_partition(number, folder):
    rng = np.random.default_rng(number)
    X = pd.DataFrame(normal_rows(PARTITION_ROWS, 10, rng)).add_prefix("x")
    X["stratum"], X["cost"] = rng.integers(50, size=len(X)), rng.lognormal(size=len(X))
    X.to_parquet(Path(folder) / f"part.{number:05}.parquet", compression=None)


def watch_memory(processes, peaks, done):
    while not done.wait(0.02):
        np.maximum(peaks, [process.memory_info().rss / 1e6 for process in processes], out=peaks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000_000)
    args = parser.parse_args()
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**options, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        wait(client.map(write_partition, range(args.rows // PARTITION_ROWS), folder=folder))
        gigabytes = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e9
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        peaks, done = np.zeros(3), threading.Event()
        threading.Thread(
            target=watch_memory, args=([psutil.Process(), *workers], peaks, done), daemon=True
        ).start()

        X, start = dd.read_parquet(folder), time.perf_counter()
        X.sum().compute()
        one_read, start = time.perf_counter() - start, time.perf_counter()
        picker = OptimalSubsampler(strata="stratum", per_stratum=20, cost="cost", budget=500)
        rows = picker.fit_transform(X)
        seconds = time.perf_counter() - start
        done.set()

    print(
        f"{len(rows):,} of {args.rows:,} rows ({gigabytes:.1f} GB), cost {rows['cost'].sum():.2f}"
    )
    print(f"bound {picker.efficiency_bound_:.6f}")
    print(f"{seconds:.0f} s, or {seconds / one_read:.1f} times as long as X.sum()")
    print(f"peak memory: driver {peaks[0]:.0f} MB, workers {peaks[1:].max():.0f} MB")


if __name__ == "__main__":
    main()
