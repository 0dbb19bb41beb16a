"""Fits on a local Dask cluster that loses a worker."""

import os
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster, get_worker

from skaqua import OptimalSubsampler

N_PARTITIONS = 6
PARTITION_ROWS = 4_000
FATAL_PARTITION = 3
FATAL_PASS = 3
CLUSTER = {
    "n_workers": 2,
    "threads_per_worker": 1,
    "processes": True,
    "host": "127.0.0.1",
    "dashboard_address": None,
}


def lazy_table(log=None):
    """A table that is made anew in each pass. With a log, one reading kills its own worker."""

    def partition(number):
        if log is not None and number == FATAL_PARTITION:
            get_worker()  # This raises anywhere but on a worker.
            with open(log, "a") as readers:
                print(os.getpid(), file=readers)
            if len(log.read_text().split()) == FATAL_PASS:
                os.kill(os.getpid(), signal.SIGKILL)
        rng = np.random.default_rng(number)
        index = number * PARTITION_ROWS + np.arange(PARTITION_ROWS)
        frame = pd.DataFrame(rng.normal(size=(PARTITION_ROWS, 3)), index, list("abc"))
        return frame.assign(cost=rng.lognormal(size=len(frame)), region=index % 3)

    return dd.from_map(partition, range(N_PARTITIONS), meta=partition(0).head(0))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_worker_that_is_killed_in_the_middle_of_a_fit_changes_no_row(tmp_path):
    def fit(X):
        options = {"strata": "region", "cost": "cost", "budget": 40}
        return OptimalSubsampler(90, features=list("abc"), **options).fit(X)

    log = tmp_path / "readers"
    with LocalCluster(**CLUSTER) as cluster, Client(cluster) as client:
        undisturbed = fit(lazy_table())
        workers = set(client.run(os.getpid).values())
        X = lazy_table(log)
        assert not log.exists()
        disturbed = fit(X)
        readers = [int(each) for each in log.read_text().split()]
        survivors = set(client.run(os.getpid).values())

    victim = readers[FATAL_PASS - 1]
    assert workers - survivors == {victim}
    # Another worker took up the lost reading, and the fit went on to at least one more pass.
    assert len(readers) >= FATAL_PASS + 2
    assert victim not in readers[FATAL_PASS:]
    np.testing.assert_array_equal(disturbed.sample_indices_, undisturbed.sample_indices_)
    assert disturbed.efficiency_bound_ == undisturbed.efficiency_bound_
